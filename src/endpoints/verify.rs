//! `/auth/verify`: the decision, for a proxy that forwards the request itself.

use std::sync::Arc;

use http::{Method, StatusCode};
use pingora::http::RequestHeader;

use crate::access::judge;
use crate::exchange::{Edit, Exchange, Place, Reply};
use crate::policy::{Code, Path, Refusal, Target};

/// A proxy goes by the status, so no template or redirect may stand in for a refusal.
pub(super) async fn answer(exchange: &mut Exchange, request: &RequestHeader) -> Reply {
    match verify(exchange, request).await {
        Ok(reply) => reply,
        Err(refusal) => exchange.refuse_plainly(refusal),
    }
}

async fn verify(exchange: &mut Exchange, asking: &RequestHeader) -> Result<Reply, Refusal> {
    if !exchange.client.proxied {
        return Err(Code::Forbidden.because("Only a trusted proxy may ask."));
    }
    let (method, target) = (only(asking, "x-forwarded-method")?, only(asking, "x-forwarded-uri")?);
    let method = Method::from_bytes(&method.to_ascii_uppercase()).map_err(|_| Code::BadRequest)?;
    // Otherwise the request would be judged as one for the gateway's own host, past its host's rules.
    if asking.headers.get_all("x-forwarded-host").iter().any(|host| *host != exchange.client.host) {
        return Err(Code::BadRequest.because("The forwarded host is malformed."));
    }
    let snapshot = Arc::clone(&exchange.snapshot);
    let plan = snapshot.plan(&method, &exchange.client.host, target, &asking.headers)?;
    let is_open = match plan.target {
        Target::Route => true,
        // The proxy would send another spelling on as it is, and to a backend that may be another page.
        Target::SignInPage { path, .. } => path.as_bytes() == Path::split(target).0,
        Target::SignIn { .. } | Target::Endpoint(_) => false,
    };
    if !is_open {
        return Err(
            Code::Forbidden.because("The proxy must send this path to the gateway, not to the backend.")
        );
    }
    if let Some(route) = plan.route {
        exchange.trace.place = Place::Route(route.rank);
    }

    let mut request = asking.clone();
    request.set_method(method);
    request.set_raw_path(target).map_err(|_| Code::BadPath)?;
    judge(exchange, &request, &plan).await?;
    let mut reply = Reply::new(StatusCode::OK).with("X-Request-Id", &exchange.id);
    for (name, value) in exchange.caller.iter().flat_map(|caller| &caller.headers) {
        reply.header.add(name.clone(), value);
    }
    Ok(reply)
}

fn only<'r>(request: &'r RequestHeader, name: &str) -> Result<&'r [u8], Refusal> {
    let mut values = request.headers.get_all(name).into_iter();
    match (values.next(), values.next()) {
        (Some(value), None) => Ok(value.as_bytes()),
        _ => Err(Code::BadRequest.because("Send exactly one X-Forwarded-Method and one X-Forwarded-Uri.")),
    }
}
