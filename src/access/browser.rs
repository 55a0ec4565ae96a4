//! Browser mode: the pair in cookies, refreshed inside a request, and the way to the login page.

use std::time::Duration;

use http::{Method, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};
use pingora::http::RequestHeader;

use super::{Credential, Source, renew};
use crate::config::Persistence;
use crate::exchange::{Exchange, Fields, Reply};
use crate::gateway::Login;
use crate::policy::cookies::{ACCESS, REFRESH, RETURN};
use crate::policy::{Code, Path, Plan, Refusal, Target, host_name, is_cross_origin, method_overrides};
use crate::token::Pair;

const RETURN_LIFETIME: Duration = Duration::from_secs(600);
/// A longer address would not fit in a cookie, or in the login page's own address.
const MAX_RETURN: usize = 3000;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

pub(super) async fn credential(
    exchange: &mut Exchange,
    request: &RequestHeader,
    plan: &Plan<'_>,
    text: &[u8],
) -> Credential {
    let mut credential = Credential::check(exchange, Source::Cookie, text).await;
    // Only we set this cookie, and only to a token of our own.
    let Some(caller) = credential.shown.clone().filter(|caller| caller.token.session().is_some()) else {
        return Credential::refused(Source::Cookie, Code::TokenInvalid.into());
    };
    if is_forged(exchange, request) {
        // A login has its own check, and no need of the session that it is about to replace.
        let refusal = if matches!(plan.target, Target::SignIn { .. }) {
            Code::TokenInvalid.into()
        } else {
            Refusal::CROSS_ORIGIN
        };
        return Credential { standing: Err(refusal), ..credential };
    }
    credential.text = exchange.snapshot.forward_token.then(|| text.to_vec());
    let code = credential.standing.err().map(|refusal| refusal.code);
    if code == Some(Code::SessionEnded) {
        exchange.cookies = exchange.jar(request).clear_pair();
    }
    let is_due = matches!(code, None | Some(Code::TokenExpired)) && exchange.now >= caller.token.expires();
    if !is_due || matches!(plan.target, Target::SignIn { .. }) {
        return credential;
    }
    let Some(token) = exchange.jar(request).get(REFRESH) else { return credential };
    match Box::pin(renew(exchange, request, &caller, &String::from_utf8_lossy(&token))).await {
        Ok(pair) => Box::pin(adopt_pair(exchange, request, &pair)).await,
        Err(refusal) if refusal.is_unauthorized() => {
            exchange.cookies = exchange.jar(request).clear_pair();
            Credential { standing: Err(refusal), ..credential }
        }
        // Within the leeway the old token still serves.
        Err(refusal) => Credential { standing: credential.standing.map_err(|_| refusal), ..credential },
    }
}

/// Sets the cookies, and lets this request go on under the new token.
pub(super) async fn adopt_pair(exchange: &mut Exchange, request: &RequestHeader, pair: &Pair) -> Credential {
    set_pair(exchange, request, pair);
    match exchange.snapshot.callers.verify(pair.access.as_bytes()).await {
        Ok(caller) => Credential {
            source: Source::Cookie,
            standing: exchange.gateway.standing(&exchange.snapshot, &caller.token, exchange.now),
            shown: Some(caller),
            text: Some(pair.access.clone().into_bytes()),
        },
        Err(refusal) => Credential::refused(Source::Cookie, refusal),
    }
}

/// Both cookies last as long as the session, since a refresh needs the expired access token.
pub(crate) fn set_pair(exchange: &mut Exchange, request: &RequestHeader, pair: &Pair) {
    let persistent = match exchange.snapshot.cookies {
        Some(Persistence::Fixed(persistent)) => persistent,
        Some(Persistence::Backend) | None => pair.persistent,
    };
    let (jar, lifetime) =
        (exchange.jar(request), persistent.then(|| pair.session_expires.since(pair.issued)));
    exchange.cookies =
        [jar.set(ACCESS, &pair.access, lifetime), jar.set(REFRESH, &pair.refresh, lifetime)].concat();
}

/// Clears our cookies and, outside shadow mode, the backend's.
pub(crate) fn sign_out(exchange: &mut Exchange, request: &RequestHeader) {
    clear_cookies(exchange, request, !exchange.snapshot.shadow);
}

fn clear_cookies(exchange: &mut Exchange, request: &RequestHeader, backends_too: bool) {
    let (jar, snapshot) = (exchange.jar(request), &exchange.snapshot);
    let ours = snapshot.cookies.map(|_| jar.clear_pair());
    let logins = snapshot.logins.iter().filter(|_| backends_too);
    let theirs = logins.flat_map(|login| jar.expire(&login.backend_cookies, &login.cookie_scopes));
    exchange.cookies = ours.into_iter().flatten().chain(theirs).collect();
}

/// Whether another site could be acting here with the user's cookies.
pub(super) fn is_forged(exchange: &Exchange, request: &RequestHeader) -> bool {
    let acts = || {
        let overrides =
            method_overrides(&request.method, &request.headers, Path::split(request.raw_path()).1);
        request.headers.contains_key(header::UPGRADE)
            || !overrides.iter().chain([&request.method]).all(Method::is_safe)
    };
    is_foreign(exchange, request) && acts()
}

/// From another origin, and not one that `cors` trusts with cookies.
pub(crate) fn is_foreign(exchange: &Exchange, request: &RequestHeader) -> bool {
    let trusted = exchange
        .snapshot
        .cors
        .as_ref()
        .filter(|cors| cors.credentials)
        .zip(request.headers.get(header::ORIGIN));
    is_cross_origin(&request.headers, &exchange.client)
        && !trusted.is_some_and(|(cors, origin)| cors.names(origin))
}

/// Whether a browser will show the answer as a page.
pub(crate) fn is_navigation(request: &RequestHeader) -> bool {
    let accepts_html =
        |accept: &http::HeaderValue| memchr::memmem::find(accept.as_bytes(), b"text/html").is_some();
    match request.headers.get("sec-fetch-mode") {
        Some(mode) => mode == "navigate",
        None => request.headers.get(header::ACCEPT).is_some_and(accepts_html),
    }
}

/// The login that browsers are sent to.
pub(crate) fn login(exchange: &Exchange) -> Option<&Login> {
    let host = host_name(exchange.client.host.as_bytes())?;
    exchange.snapshot.logins.iter().find(|login| login.in_cookies && login.hosts.contains(&host))
}

/// The redirect that stands in for a 401 on a page load.
pub(crate) fn to_login_page(
    exchange: &mut Exchange,
    request: &RequestHeader,
    plan: &Plan<'_>,
    refusal: Refusal,
) -> Option<Reply> {
    let is_page_load = matches!(request.method, Method::GET | Method::HEAD) && is_navigation(request);
    // Signing in again is no remedy for one who is signed in, as on another issuer's route.
    if !is_page_load || !refusal.is_unauthorized() || exchange.session().is_some() {
        return None;
    }
    let mut page = login(exchange)?.page.clone();
    let may_hold_token = plan.route.is_some_and(|route| route.query_token.is_some());
    let target = if may_hold_token { Path::split(request.raw_path()).0 } else { request.raw_path() };
    let wanted = Some(percent_encode(target, ESCAPED).to_string())
        .filter(|it| it.len() <= MAX_RETURN && is_local(target));
    if let Some(wanted) = wanted.as_ref().filter(|_| !page.contains('#')) {
        page = format!("{page}{}next={wanted}", if page.contains('?') { '&' } else { '?' });
    }
    // A backend that still knew the browser would send it from the login page straight back.
    clear_cookies(exchange, request, true);
    exchange.cookies.extend(exchange.jar(request).set(
        RETURN,
        &wanted.unwrap_or_default(),
        Some(RETURN_LIFETIME),
    ));
    exchange.trace.error = Some(refusal.code);
    Some(Reply::redirect(StatusCode::FOUND, page))
}

/// Where the browser was going when it was sent to sign in. It is forgotten with this answer.
pub(crate) fn take_return(exchange: &mut Exchange, request: &RequestHeader) -> Option<Vec<u8>> {
    let jar = exchange.jar(request);
    let target: Vec<u8> = percent_decode(&jar.get(RETURN)?).collect();
    exchange.cookies.extend(jar.set(RETURN, "", None));
    is_local(&target).then_some(target)
}

/// The `next` in the address of the form that was submitted. Tabs share the cookie, but not this.
pub(crate) fn next_of_form(request: &RequestHeader) -> Option<Vec<u8>> {
    let referer = request.headers.get(header::REFERER).map(http::HeaderValue::as_bytes);
    let mut addresses = std::iter::once(request.raw_path()).chain(referer);
    let next = addresses.find_map(|address| Fields::Form(Path::split(address).1).get("next"))?;
    Some(next.into_bytes()).filter(|next| is_local(next))
}

/// Whether every browser would read this as a path on this site.
pub(crate) fn is_local(target: &[u8]) -> bool {
    let is_plain = |byte: &u8| !byte.is_ascii_control() && !matches!(byte, b'\\' | b' ');
    target.starts_with(b"/") && !target.starts_with(b"//") && target.iter().all(is_plain)
}
