//! `POST /auth/logout`.

use http::StatusCode;
use pingora::http::RequestHeader;

use crate::access::{Source, browser, renew, shown_token};
use crate::exchange::{Exchange, Reply};
use crate::gateway::Caller;
use crate::policy::cookies::REFRESH;
use crate::policy::{Code, Path, Refusal};
use crate::session::{Selection, Spared};
use crate::token::Time;

pub(super) async fn answer(exchange: &mut Exchange, request: &RequestHeader) -> Result<Reply, Refusal> {
    let everywhere = wants_all(request)?;
    // A form's POST is a navigation too, and should end on a page.
    let page = browser::login(exchange).map(|login| login.page.clone());
    let page = page.filter(|_| request.headers.get("sec-fetch-mode").is_some_and(|mode| mode == "navigate"));
    let (caller, source) = match (shown_token(exchange, request).await, &page) {
        (Err(refusal), Some(page)) if refusal.is_unauthorized() => {
            return Ok(Reply::redirect(StatusCode::SEE_OTHER, page));
        }
        (shown, _) => shown?,
    };
    exchange.caller = Some(caller.clone());
    let (sessions, rules) = exchange.sessions()?;
    if everywhere {
        require_live(exchange, request, &caller, source).await?;
        let selection = Selection {
            user: caller.identity().user.id.clone(),
            except: Spared::of(&caller.token),
            before: None,
        };
        // This session goes last: if the store fails on the way, its token can ask again.
        sessions.end_user(&rules, &selection, Time::now()).await?;
    }
    let session = caller.token.session().ok_or(Code::TokenInvalid)?;
    sessions.end(&rules, session, Some(&caller.token), Time::now()).await?;
    exchange.audit_caller(if everywhere { "logout_all" } else { "logout" }, &caller);

    browser::sign_out(exchange, request);
    Ok(match page.filter(|_| source == Source::Cookie) {
        Some(page) => Reply::redirect(StatusCode::SEE_OTHER, page),
        None => Reply::new(StatusCode::NO_CONTENT),
    })
}

/// A value that is neither is refused, so that nobody believes their other sessions have ended.
fn wants_all(request: &RequestHeader) -> Result<bool, Refusal> {
    let mut query = form_urlencoded::parse(Path::split(request.raw_path()).1);
    match query.find(|(name, _)| name == "all").map(|(_, value)| value.to_ascii_lowercase()).as_deref() {
        None | Some("false" | "0") => Ok(false),
        Some("true" | "1") => Ok(true),
        Some(_) => Err(Code::BadRequest.because("`all` is true or false.")),
    }
}

/// An old token found in a log must not be able to sign its user out everywhere.
async fn require_live(
    exchange: &Exchange,
    request: &RequestHeader,
    caller: &std::sync::Arc<Caller>,
    source: Source,
) -> Result<(), Refusal> {
    let standing = exchange.gateway.standing(&exchange.snapshot, &caller.token, exchange.now);
    let refresh = exchange.jar(request).get(REFRESH).filter(|_| source == Source::Cookie);
    match (standing, refresh) {
        (Err(refusal), Some(token)) if refusal.code == Code::TokenExpired => {
            renew(exchange, request, caller, &String::from_utf8_lossy(&token)).await.map(drop)
        }
        _ => standing,
    }
}
