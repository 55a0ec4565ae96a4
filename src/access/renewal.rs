//! A refresh, whether it was asked for or happens inside a request.

use std::sync::Arc;

use http::StatusCode;
use pingora::http::RequestHeader;

use super::{keep, profile};
use crate::exchange::{Exchange, Passage};
use crate::gateway::{BackendLogin, Caller, Login, Method};
use crate::policy::{Code, Condition, Refusal};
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
    let (Via::Login(path) | Via::Users(path)) = &record.via else { return Ok(Word::Unchanged) };
    let is_same_kind = |login: &&Login| login.backend().is_some() == matches!(record.via, Via::Login(_));
    let candidates = exchange.snapshot.logins.iter().filter(is_same_kind);
    // A login whose path has changed is still the same one, if there is no other of its kind.
    let only = candidates.clone().next().filter(|_| candidates.clone().count() == 1);
    let login = candidates.clone().find(|login| login.paths.contains(path)).or(only);
    match (login.map(|login| &login.method), &record.via) {
        (Some(Method::Accounts(accounts)), _) => {
            Ok(accounts.find(&record.user.id).await?.map_or(Word::Gone, Word::Is))
        }
        (Some(Method::Backend(backend)), _) => match &backend.recheck {
            Some(disabled) => recheck(exchange, request, caller, (session, record), backend, disabled).await,
            None => Ok(Word::Unchanged),
        },
        (None, Via::Users(_)) => Ok(Word::Gone),
        (None, _) => Ok(Word::Unchanged),
    }
}

/// Only a clear no ends the session. A backend that is down must not sign anybody out.
async fn recheck(
    exchange: &Exchange,
    request: &RequestHeader,
    caller: &Arc<Caller>,
    (session, record): (SessionId, &Record),
    backend: &BackendLogin,
    disabled: &[Condition],
) -> Result<Word, Refusal> {
    const UNAVAILABLE: Code = Code::UpstreamUnavailable;
    let (sessions, rules) = exchange.sessions()?;
    let held = Arc::new(record.held(&rules, session)?);
    let mut passage = Passage::internal(backend.upstream);
    passage.held = Some(Arc::clone(&held));
    let page = profile::fetch(exchange, request, backend, &passage, Some(caller), None)
        .await
        .map_err(|_| UNAVAILABLE)?;
    let answer = page.answer();

    let gone = backend.keep.iter().flat_map(|keep| &keep.gone);
    if page.is_refusal() || gone.chain(disabled).any(|condition| condition.holds(&answer, page.path())) {
        // If the credential changed during the call, the answer is about the old one.
        let ended = sessions.end_if_current(&rules, session, &held, Time::now()).await?;
        return if ended { Ok(Word::Gone) } else { Err(UNAVAILABLE.into()) };
    }
    if answer.status != StatusCode::OK {
        log::warn!("the profile answered a recheck with status {}", answer.status.as_u16());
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
