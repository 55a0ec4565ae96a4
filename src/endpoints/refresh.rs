//! `POST /auth/refresh`.

use pingora::proxy::Session;
use serde_json::Value;

use crate::access::{Source, browser, renew, shown_token};
use crate::exchange::{Exchange, Fields, Reply, read_body};
use crate::policy::cookies::REFRESH;
use crate::policy::{Code, Refusal};
use crate::telemetry::METRICS;

const MAX_BODY: usize = 16 << 10;

pub(super) async fn answer(exchange: &mut Exchange, session: &mut Session) -> Result<Reply, Refusal> {
    let body = read_body(session, MAX_BODY).await?;
    let request = session.req_header();
    // The access token comes first, so that nobody without one of ours can ask for RSA work.
    let (caller, source) =
        shown_token(exchange, request).await.inspect_err(|_| METRICS.refreshes.count(false))?;
    exchange.caller = Some(caller.clone());
    let in_cookies = source == Source::Cookie;
    let token = if in_cookies {
        exchange.jar(request).get(REFRESH).map(|token| String::from_utf8_lossy(&token).into_owned())
    } else {
        refresh_token(&body)
    };
    let token = token.ok_or(Code::BadRequest.because("The request has no refresh token."))?;

    let outcome = renew(exchange, request, &caller, &token).await;
    match &outcome {
        Ok(pair) if in_cookies => browser::set_pair(exchange, request, pair),
        Err(refusal) if in_cookies && refusal.is_unauthorized() => {
            exchange.cookies = exchange.jar(request).clear_pair()
        }
        _ => {}
    }
    Ok(exchange.snapshot.responses.pair(&outcome?, !in_cookies).into())
}

/// Clients send a JSON object, a JSON string, a form or the bare token, under any `Content-Type`.
pub(crate) fn refresh_token(body: &[u8]) -> Option<String> {
    let is_named = |name: &str| name.replace('_', "").eq_ignore_ascii_case("refreshtoken");
    let token = match Fields::parse(body) {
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
