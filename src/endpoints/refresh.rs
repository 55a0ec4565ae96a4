//! `POST /auth/refresh`.

use http::{HeaderMap, Method};
use pingora::http::RequestHeader;
use pingora::proxy::Session;
use serde_json::Value;

use super::session_token::session_token;
use crate::authn::{Carrier, Credential};
use crate::browser::{Jar, REFRESH_COOKIE};
use crate::edge::RequestContext;
use crate::forward::Forward;
use crate::http::{Fields, Reply, read_body, while_client_waits};
use crate::legacy::aspnet::ShadowRefresh;
use crate::refusal::{Code, Refusal};
use crate::routing::{Path, RequestLine};
use crate::snapshot::{Node, Snapshot};
use crate::telemetry::METRICS;
use crate::token::AccessToken;

const MAX_BODY: usize = 16 << 10;

pub(super) async fn answer(
    node: Node<'_>,
    context: &mut RequestContext,
    session: &mut Session,
) -> Result<Reply, Refusal> {
    let body = read_body(session, context.client.address, MAX_BODY).await?;
    let request = session.req_header();
    // The access token comes first, so that nobody without one of ours can ask for RSA work.
    let access = session_token(node, context, request).await;
    let in_cookies = matches!(access, Ok((_, Carrier::Cookie)));
    let in_cookie = || {
        Jar::of(context, request)
            .get(REFRESH_COOKIE)
            .map(|token| String::from_utf8_lossy(&token).into_owned())
    };
    let refresh = if in_cookies { Ok(in_cookie()) } else { Fields::parse(&body).map(refresh_token) };
    let refresh =
        refresh.and_then(|token| token.ok_or(Code::BadRequest.because("The request has no refresh token.")));
    let refresh = refresh.as_deref().map_err(|refusal| *refusal);

    let token = access.as_ref().map(|(token, _)| &**token).map_err(|refusal| *refusal);
    if let Some(forward) = to_adopted_app(node.snapshot, context, request, token.ok()).filter(|_| !in_cookies)
        && let Some(shadow) = ShadowRefresh::judge(&node.manager()?, token, refresh, context.now).await?
    {
        let request = request.clone();
        return while_client_waits(session, shadow.forward(context, &request, &forward, body)).await;
    }

    let (access, carrier) = access.inspect_err(|_| METRICS.refreshes.count(false))?;
    let outcome = node.logins()?.refresh(context, request, (&access, carrier), refresh?).await;
    match &outcome {
        Ok(pair) if in_cookies => node.snapshot.browser.set_pair(context, request, pair),
        Err(refusal) if in_cookies && refusal.is_unauthorized() => {
            node.snapshot.browser.clear_pair(context, request)
        }
        _ => {}
    }
    Ok(context.edge.responses.pair(&outcome?, !in_cookies).into())
}

/// In shadow mode, the way to the adopted app's own refresh. The app does not know `/auth/refresh`.
fn to_adopted_app(
    snapshot: &Snapshot,
    context: &RequestContext,
    request: &RequestHeader,
    token: Option<&AccessToken>,
) -> Option<Forward> {
    let (paths, (sent, _)) = (&snapshot.shadow_refresh_paths, Path::split(request.raw_path()));
    let path = paths.iter().find(|path| path.as_bytes().eq_ignore_ascii_case(sent)).or(paths.first())?;
    let target = [path.as_bytes(), &request.raw_path()[sent.len()..]].concat();
    let line = RequestLine::new(&Method::POST, &context.client.host, &target, &HeaderMap::new())
        .sent_from(context.client.address);
    let (mut plan, nobody) = (line.plan_for_backend(&snapshot.router).ok()?, Credential::missing());
    plan.path = Some(path);
    match token {
        // The app shares our key, so it would take another realm's user for one of its own.
        Some(token) if !snapshot.authorizer.is_known_at(&plan, &line, token) => return None,
        // An expired token passes no route that is enforced already, but it is good for a refresh.
        Some(_) => plan.guards.clear(),
        None => {}
    }
    snapshot.forwarder.forward(snapshot.authorizer.authorize(&line, &plan, &nobody.caller).ok()?, &nobody)
}

/// Clients send a JSON object, a JSON string, a form or the bare token, under any `Content-Type`.
pub(crate) fn refresh_token(body: Fields<'_>) -> Option<String> {
    let is_named = |name: &str| name.replace('_', "").eq_ignore_ascii_case("refreshtoken");
    let token = match body {
        Fields::Json(Value::String(text)) => text,
        Fields::Json(json) => {
            json.as_object()?.iter().find(|(name, _)| is_named(name))?.1.as_str()?.to_owned()
        }
        form @ Fields::Form(text) => form.all(is_named).into_iter().next().or_else(|| {
            let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_+/=\r\n".contains(byte);
            let text = text.trim_ascii();
            text.iter().all(is_base64).then(|| String::from_utf8_lossy(text).into_owned())
        })?,
    };
    // A space may be a form decoder's `+`, so in a named token only line endings are cut.
    Some(token.trim_matches(['\r', '\n']).to_owned()).filter(|token| !token.trim().is_empty())
}
