//! The admin listener: probes and metrics for anyone, the rest for the admin token.

mod console;
pub(crate) mod explain;
mod probes;
pub(crate) mod sessions;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use http::{Method, StatusCode, header};
use percent_encoding::percent_decode_str;
use pingora::http::RequestHeader;
use pingora::proxy::Session;

use crate::exchange::{Exchange, Fields, Reply};
use crate::policy::{Code, Path, Refusal};
use crate::token::fingerprint;

pub(crate) async fn answer(exchange: &mut Exchange, session: &mut Session) -> Reply {
    match route(exchange, session).await {
        Ok(reply) => reply,
        Err(refusal) => exchange.refuse_plainly(refusal),
    }
}

async fn route(exchange: &mut Exchange, session: &mut Session) -> Result<Reply, Refusal> {
    let request = session.req_header();
    let target = String::from_utf8_lossy(request.raw_path()).into_owned();
    let (path, query) =
        (target.split('?').next().unwrap_or_default(), Fields::Form(Path::split(target.as_bytes()).1));
    let segments: Vec<_> =
        path.split('/').skip(1).map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
    let segments: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
    let method = if request.method == Method::HEAD { Method::GET } else { request.method.clone() };

    let authorized = authorize(exchange, request);
    let allowed = match (&segments[..], method) {
        (["healthz"], Method::GET) => return Ok(Reply::content(StatusCode::OK, "text/plain", "ok\n")),
        (["readyz"], Method::GET) => return probes::ready(exchange),
        (["metrics"], Method::GET) => return Ok(probes::metrics(exchange)),
        (["healthz" | "readyz" | "metrics"], _) => "GET, HEAD",
        // The page holds no data, and is where a browser can be asked for the token.
        (["console"], Method::GET) if exchange.snapshot.admin_token.is_some() => {
            return Ok(console::page(authorized.is_ok()));
        }
        (segments, method) => match (authorized.map(|()| segments)?, method) {
            (["explain"], Method::GET) => return explain::answer(exchange.gateway, &query),
            (["sessions"], Method::GET) => return sessions::list(exchange, &query).await,
            (["sessions"], Method::POST) => return sessions::create(exchange, session).await,
            (["sessions", id], Method::DELETE) => return sessions::end(exchange, id).await,
            (["users", user, "sessions"], Method::DELETE) => return sessions::end_user(exchange, user).await,
            (["console" | "explain"], _) => "GET, HEAD",
            (["sessions"], _) => "GET, HEAD, POST",
            (["sessions", _] | ["users", _, "sessions"], _) => "DELETE",
            _ => return Err(Code::NoRoute.into()),
        },
    };
    Ok(exchange.refuse_plainly(Code::MethodNotAllowed.into()).with("Allow", allowed))
}

fn authorize(exchange: &Exchange, request: &RequestHeader) -> Result<(), Refusal> {
    let wanted = exchange.snapshot.admin_token.as_ref();
    let wanted =
        wanted.ok_or(Code::NoRoute.because("The admin API is off, since there is no admin.token."))?;
    let sent = request
        .headers
        .get(header::AUTHORIZATION)
        .ok_or(Code::TokenMissing.because("Send the admin token."))?;
    let token = sent
        .as_bytes()
        .split_at_checked("Bearer ".len())
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "));
    let sent = fingerprint(token.map_or(sent.as_bytes(), |(_, token)| token));
    let same = verify_slices_are_equal(sent.as_bytes(), wanted.as_bytes());
    same.map_err(|_| Code::TokenInvalid.because("This is not the admin token."))
}
