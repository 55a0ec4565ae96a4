//! A refresh, whether it was asked for or happens inside a request.

use std::sync::Arc;

use http::{StatusCode, header};
use pingora::http::RequestHeader;

use super::{keep, profile};
use crate::exchange::{Exchange, Passage};
use crate::gateway::{BackendLogin, Caller, Login, Method};
use crate::policy::{Code, Refusal};
use crate::session::{Record, Via};
use crate::telemetry::METRICS;
use crate::token::{Pair, SessionId, Time, User};

/// What the user's source says of them now.
enum Word {
    Unchanged,
    Is(User),
    Gone,
}

pub(crate) async fn renew(
    exchange: &Exchange,
    request: &RequestHeader,
    caller: &Arc<Caller>,
    token: &str,
) -> Result<Pair, Refusal> {
    let outcome = attempt(exchange, request, caller, token).await;
    METRICS.refreshes.count(outcome.is_ok());
    if outcome.as_ref().is_err_and(|refusal| refusal.code == Code::RefreshReused) {
        METRICS.reuse.inc();
        exchange.audit_caller("refresh_reused", caller);
    }
    outcome
}

async fn attempt(
    exchange: &Exchange,
    request: &RequestHeader,
    caller: &Arc<Caller>,
    token: &str,
) -> Result<Pair, Refusal> {
    let (sessions, rules) = exchange.sessions()?;
    let proof = sessions.prove(&rules, &caller.token, token).await?;
    let mut client = exchange.opening(request, Via::Adoption);
    if let Some(record) = sessions.record(proof.session, Time::now()).await? {
        match ask(exchange, request, caller, proof.session, &record).await? {
            Word::Unchanged => {}
            Word::Is(user) => client.user = Some(user),
            Word::Gone => {
                sessions.end(&rules, proof.session, Some(&caller.token), Time::now()).await?;
                exchange.audit_caller("user_gone", caller);
                return Err(Code::SessionEnded.into());
            }
        }
    }
    Ok(sessions.refresh(&rules, proof, &client, Time::now()).await?)
}

async fn ask(
    exchange: &Exchange,
    request: &RequestHeader,
    caller: &Arc<Caller>,
    session: SessionId,
    record: &Record,
) -> Result<Word, Refusal> {
    let (Via::Login(name) | Via::Users(name)) = &record.via else { return Ok(Word::Unchanged) };
    let is_backends = matches!(record.via, Via::Login(_));
    let logins = exchange.snapshot.logins.iter().filter(|login| login.backend().is_some() == is_backends);
    // A login that has gained a `host` is known by its path, unless it has become several.
    let by_path: Vec<&Login> = logins.clone().filter(|login| login.paths.contains(name)).collect();
    let by_name = logins.clone().find(|login| login.names().any(|own| own == *name));
    let Some(login) = by_name.or(by_path.first().copied().filter(|_| by_path.len() == 1)) else {
        // Another login may have a user of the same name, who is somebody else.
        return Ok(if is_backends { Word::Unchanged } else { Word::Gone });
    };
    match &login.method {
        Method::Accounts(accounts) => Ok(accounts.find(&record.user.id).await?.map_or(Word::Gone, Word::Is)),
        Method::Backend(backend) if backend.recheck.is_some() => {
            recheck(exchange, request, caller, (session, record), login, backend).await
        }
        Method::Backend(_) => Ok(Word::Unchanged),
    }
}

/// Only a clear no ends the session. A backend that is down must not sign anybody out.
async fn recheck(
    exchange: &Exchange,
    request: &RequestHeader,
    caller: &Arc<Caller>,
    (session, record): (SessionId, &Record),
    login: &Login,
    backend: &BackendLogin,
) -> Result<Word, Refusal> {
    const UNAVAILABLE: Code = Code::UpstreamUnavailable;
    let (sessions, rules) = exchange.sessions()?;
    let held = Arc::new(record.held(&rules, session)?);
    // It began before `keep` was on, so there is nothing to ask with.
    if held.kept.is_none() && backend.keep.is_some() {
        return Ok(Word::Unchanged);
    }
    let mut passage = Passage::internal(backend.upstream);
    passage.held = Some(Arc::clone(&held));
    let page = profile::fetch(exchange, request, backend, &passage, Some(caller), None)
        .await
        .map_err(|_| UNAVAILABLE)?;
    let answer = page.answer();

    // A redirect to anywhere else may be to a maintenance page.
    let location = answer.headers.get(header::LOCATION).and_then(|location| location.to_str().ok());
    if page.disowns(backend) || (answer.status.is_redirection() && location.is_some_and(|to| login.is_at(to)))
    {
        // If the credential changed during the call, the answer is about the old one.
        let ended = sessions.end_if_current(&rules, session, &held, Time::now()).await?;
        return if ended { Ok(Word::Gone) } else { Err(UNAVAILABLE.into()) };
    }
    if answer.status != StatusCode::OK {
        log::warn!(
            "the profile answered a recheck with status {}, which `recheck.disabled` does not name",
            answer.status.as_u16()
        );
        return Err(UNAVAILABLE.into());
    }
    keep::follow_cookies(exchange, &passage, session, &answer).await;
    let Some(source) = &backend.user else { return Ok(Word::Unchanged) };
    match source.read(&answer) {
        Ok(user) if user.id == record.user.id => Ok(Word::Is(user)),
        Ok(_) => Ok(Word::Gone),
        Err(reason) => {
            log::error!("the profile names no user at a recheck: {reason}");
            Err(UNAVAILABLE.into())
        }
    }
}
