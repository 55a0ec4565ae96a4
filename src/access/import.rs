//! `keep.import`: making a session for a browser that the backend signed in before we came.

use std::time::Duration;

use http::StatusCode;
use pingora::http::RequestHeader;

use super::{Credential, Source, browser, keep, profile};
use crate::exchange::{Exchange, Passage};
use crate::gateway::{BackendLogin, Login};
use crate::policy::cookies::Names;
use crate::policy::{Code, Plan, Refusal, decide, host_name};
use crate::session::{Kept, Opening};
use crate::token::{Pair, Time, fingerprint};

/// Long enough for all the requests that a browser sent before it had our cookies.
const REMEMBERED: Duration = Duration::from_secs(10);

/// Replaces a missing `credential`, if the request has a cookie to import and needs a user.
pub(super) async fn attempt(
    exchange: &mut Exchange,
    request: &RequestHeader,
    plan: &Plan<'_>,
    credential: &mut Credential,
) {
    let is_open =
        decide(plan, Err(Code::TokenMissing.into())).is_ok_and(|permit| permit.shadowed().is_none());
    if is_open || browser::is_forged(exchange, request) {
        return;
    }
    let snapshot = std::sync::Arc::clone(&exchange.snapshot);
    for (login, backend) in snapshot.logins.iter().filter_map(|login| Some((login, login.backend()?))) {
        let is_here =
            host_name(exchange.client.host.as_bytes()).is_some_and(|host| login.hosts.contains(&host));
        let Some(keep) = backend.keep.as_ref().filter(|_| is_here) else { continue };
        match once(exchange, request, login, backend, &keep.cookies).await {
            Ok(None) => continue,
            Err(refusal) => *credential = Credential::refused(Source::Nowhere, refusal),
            Ok(Some(pair)) => {
                *credential = browser::adopt_pair(exchange, request, &pair).await;
                if !snapshot.shadow {
                    exchange
                        .cookies
                        .extend(exchange.jar(request).expire(&keep.cookies, &login.cookie_scopes));
                }
            }
        }
        return;
    }
}

/// Requests with the same cookie share one attempt and its outcome.
async fn once(
    exchange: &Exchange,
    request: &RequestHeader,
    login: &Login,
    backend: &BackendLogin,
    names: &Names,
) -> Result<Option<Pair>, Refusal> {
    let sent = keep::browser_cookies(request, None);
    let theirs: Vec<_> = sent.iter().filter(|(name, _)| names.contains(name)).collect();
    let Some(imports) = backend.imports.as_ref().filter(|_| !theirs.is_empty()) else { return Ok(None) };
    let key = fingerprint(format!("{theirs:?}"));
    imports.recent.remove_if(&key, |(time, _)| exchange.now.since(*time) > REMEMBERED);
    let attempt = async {
        imports.rate.check().map_err(|_| Code::Overloaded)?;
        Ok::<_, Refusal>((exchange.now, import(exchange, request, login, backend, names).await?))
    };
    Ok(imports.recent.get_or_insert_async(&key, attempt).await?.1)
}

async fn import(
    exchange: &Exchange,
    request: &RequestHeader,
    login: &Login,
    backend: &BackendLogin,
    names: &Names,
) -> Result<Option<Pair>, Refusal> {
    let passage = Passage::internal(backend.upstream);
    let page = profile::fetch(exchange, request, backend, &passage, None, None).await?;
    let answer = page.answer();
    if page.disowns(backend) || answer.status.is_redirection() {
        return Ok(None);
    }
    if answer.status != StatusCode::OK {
        return Err(Code::UpstreamUnavailable.into());
    }
    // A page that names nobody is the one that a stranger sees.
    let Ok(user) = backend.user.as_ref().map(|source| source.read(&answer)).transpose() else {
        return Ok(None);
    };

    let mut cookies = keep::browser_cookies(request, Some(&answer));
    cookies.retain(|name, _| names.contains(name));
    let upstream = passage.upstream(&exchange.snapshot).pool.settings.name.clone();
    let kept = Some(Kept { upstream, host: exchange.client.host().to_owned(), cookies, bearer: None });
    // A request does not tell how long its cookie was meant to last.
    let opening = Opening { user, kept, persistent: false, ..exchange.opening(request, login.via()) };
    let (sessions, rules) = exchange.sessions()?;
    let pair = sessions.begin(&rules, &opening, Time::now()).await?;
    exchange.audit_opening("import", &opening, &pair);
    Ok(Some(pair))
}
