//! `POST /auth/logout`.

use std::sync::Arc;

use http::StatusCode;
use pingora::http::RequestHeader;

use super::session_token::session_token;
use crate::authn::{Carrier, Occasion, Principal};
use crate::browser::{Jar, REFRESH_COOKIE, SignInCount, remember_return, wants_page, with_next};
use crate::edge::RequestContext;
use crate::http::{Fields, Reply};
use crate::pipeline::{check_factor, entrance, logins_for, way_back};
use crate::refusal::{Code, Refusal};
use crate::routing::Path;
use crate::session::SessionManager;
use crate::snapshot::{Node, Snapshot};
use crate::token::{AccessToken, Realm, Time};

pub(super) async fn answer(
    node: Node<'_>,
    context: &mut RequestContext,
    request: &RequestHeader,
) -> Result<Reply, Refusal> {
    let everywhere = wants_all(request)?;
    let (token, carrier) = match session_token(node, context, request).await {
        Err(refusal) if refusal.is_unauthorized() => {
            return back_to_login(node.snapshot, context, request, None, None).ok_or(refusal);
        }
        found => found?,
    };
    let SessionManager { sessions, rules } = node.manager()?;
    if everywhere {
        let principal = require_live(node, context, request, &token, carrier).await?;
        check_factor(node, &principal).await?;
        // This session goes last: if the store fails on the way, its token can ask again.
        sessions.end_user(&rules, &principal.sessions(true), Time::now()).await?;
    }
    let session = token.session().ok_or(Code::TokenInvalid)?;
    let is_form = carrier == Carrier::Cookie && wants_page(request);
    let onward = if is_form { node.logins()?.after_logout(context, session).await } else { None };
    sessions.end(&rules, session, Some(&token.verified), Time::now()).await?;
    context.audit_token(if everywhere { "logout_all" } else { "logout" }, &token);
    node.snapshot.browser.sign_out(context, request);
    let page = back_to_login(node.snapshot, context, request, token.realm(), onward)
        .filter(|_| carrier == Carrier::Cookie);
    Ok(page.unwrap_or_else(|| Reply::new(StatusCode::NO_CONTENT)))
}

/// A form's POST is a navigation too, and should end on a page: that of the user's own realm,
/// from which the next user goes on to `next`. A session that began at a provider goes `onward` instead.
fn back_to_login(
    snapshot: &Snapshot,
    context: &mut RequestContext,
    request: &RequestHeader,
    realm: Option<&Realm>,
    onward: Option<String>,
) -> Option<Reply> {
    if !wants_page(request) {
        return None;
    }
    let logins =
        logins_for(snapshot, &context.client.host, None).into_iter().filter(|login| login.in_cookies);
    let login = logins.min_by_key(|login| snapshot.authorizer.realms.of_login(login.index) != realm)?;
    let next = Fields::Form(Path::split(request.raw_path()).1).get("next").unwrap_or_default();
    let target = way_back(&snapshot.router, context, next.as_bytes());
    if let Some(target) = target {
        remember_return(context, request, target);
    }
    // A provider that still knows the browser would sign it straight in again.
    let signed_out =
        snapshot.pages.as_ref().filter(|_| login.oidc().is_some()).map(|it| it.logout_path.clone());
    if let Some(page) = onward.or(signed_out) {
        let mut reply = Reply::redirect(StatusCode::SEE_OTHER, page);
        SignInCount(0).store(context, request, &mut reply);
        return Some(reply);
    }
    let page = entrance(snapshot, context, None, login);
    Some(Reply::redirect(StatusCode::SEE_OTHER, with_next(page, target.unwrap_or_default())))
}

/// A value that is neither is refused, so that nobody believes their other sessions have ended.
pub(super) fn wants_all(request: &RequestHeader) -> Result<bool, Refusal> {
    let mut query = form_urlencoded::parse(Path::split(request.raw_path()).1);
    match query.find(|(name, _)| name == "all").map(|(_, value)| value.to_ascii_lowercase()).as_deref() {
        None | Some("false" | "0") => Ok(false),
        Some("true" | "1") => Ok(true),
        Some(_) => Err(Code::BadRequest.because("`all` is true or false.")),
    }
}

/// An old token found in a log must not be able to sign its user out everywhere.
async fn require_live(
    node: Node<'_>,
    context: &RequestContext,
    request: &RequestHeader,
    token: &Arc<AccessToken>,
    carrier: Carrier,
) -> Result<Principal, Refusal> {
    let live = |token: &Arc<AccessToken>| {
        Principal::new(token, carrier, Occasion::Request, node.liveness(), context.now)
    };
    match (live(token), Jar::of(context, request).get(REFRESH_COOKIE).filter(|_| carrier == Carrier::Cookie))
    {
        (Err(refusal), Some(refresh)) if refusal.code == Code::TokenExpired => {
            let pair = node
                .logins()?
                .refresh(context, request, (token, carrier), &String::from_utf8_lossy(&refresh))
                .await?;
            live(&node.snapshot.authenticator.tokens.verify(pair.access.as_bytes(), node.sessions).await?)
        }
        (principal, _) => principal,
    }
}
