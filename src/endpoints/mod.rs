//! The routes that the gateway answers itself.

pub(crate) mod login;
mod logout;
mod refresh;
mod verify;

use http::{Method, StatusCode};
use pingora::http::RequestHeader;
use pingora::proxy::Session;
use serde_json::json;

#[cfg(fuzzing)]
pub(crate) use self::refresh::refresh_token;
use crate::access::Credential;
use crate::exchange::{Exchange, Reply};
use crate::policy::{Code, Endpoint, Plan, Refusal};

pub(crate) async fn answer(
    exchange: &mut Exchange,
    session: &mut Session,
    plan: &Plan<'_>,
    endpoint: Endpoint,
) -> Result<Reply, Refusal> {
    let request = session.req_header();
    if !endpoint.takes(&request.method) {
        let allowed = if endpoint.takes(&Method::POST) { "POST" } else { "GET, HEAD" };
        return Ok(exchange.refuse(request, Code::MethodNotAllowed.into()).with("Allow", allowed));
    }
    match endpoint {
        Endpoint::Refresh => refresh::answer(exchange, session).await,
        Endpoint::Logout => logout::answer(exchange, request).await,
        Endpoint::Me => me(exchange, request, plan).await,
        Endpoint::Verify => Ok(verify::answer(exchange, request).await),
        Endpoint::Jwks => {
            let (_, rules) = exchange.sessions()?;
            Ok(Reply::json(StatusCode::OK, &rules.issuer.jwks()).with("Cache-Control", "max-age=60"))
        }
    }
}

async fn me(exchange: &mut Exchange, request: &RequestHeader, plan: &Plan<'_>) -> Result<Reply, Refusal> {
    let credential = Credential::of(exchange, request, plan).await?;
    let identity = exchange.caller.insert(credential.caller()?.clone()).identity();
    let user = &identity.user;
    let mut body =
        json!({ "id": user.id, "name": user.name, "roles": user.roles, "sessionId": identity.session });
    if let Some(issuer) = &identity.issuer {
        body["issuer"] = json!(**issuer);
    }
    Ok(Reply::json(StatusCode::OK, &body))
}
