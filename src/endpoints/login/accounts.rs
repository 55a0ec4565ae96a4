//! Signing in a user whom the gateway knows itself.

use http::StatusCode;
use pingora::http::RequestHeader;

use super::page::Form;
use super::throttle;
use crate::access::browser;
use crate::exchange::{Exchange, Fields, Reply};
use crate::gateway::Login;
use crate::policy::{Code, Refusal};
use crate::session::{Accounts, Opening};
use crate::telemetry::METRICS;
use crate::token::{Pair, Time};

pub(super) async fn sign_in(
    exchange: &mut Exchange,
    request: &RequestHeader,
    login: &Login,
    accounts: &Accounts,
    body: &[u8],
) -> Result<Reply, Refusal> {
    let fields = Fields::parse(body);
    let outcome = check(exchange, request, login, accounts, &fields).await;
    let is_page = login.in_cookies && browser::is_navigation(request);
    let (username, next) =
        (fields.get("username").unwrap_or_default(), fields.get("next").unwrap_or_default());
    let pair = match outcome {
        Err(refusal) if is_page => {
            exchange.trace.error = Some(refusal.code);
            return Ok(Form {
                action: login.path(),
                next: &next,
                username: &username,
                refusal: Some(refusal),
            }
            .reply());
        }
        outcome => outcome?,
    };
    if login.in_cookies {
        browser::set_pair(exchange, request, &pair);
    }
    if !is_page {
        return Ok(exchange.snapshot.responses.pair(&pair, !login.in_cookies).into());
    }
    let remembered = browser::take_return(exchange, request);
    let target = Some(next.into_bytes()).filter(|next| browser::is_local(next)).or(remembered);
    Ok(Reply::redirect(StatusCode::SEE_OTHER, target.unwrap_or_else(|| b"/".to_vec())))
}

async fn check(
    exchange: &Exchange,
    request: &RequestHeader,
    login: &Login,
    accounts: &Accounts,
    fields: &Fields<'_>,
) -> Result<Pair, Refusal> {
    let (Some(name), Some(password)) = (fields.get("username"), fields.get("password")) else {
        return Err(Code::BadRequest.because("Send `username` and `password`, as JSON or as a form."));
    };
    let (sessions, rules) = exchange.sessions()?;
    let attempt = throttle::begin(exchange, std::slice::from_ref(&name)).await?;
    let Some(user) = accounts.check(&rules, &name, password).await? else {
        throttle::fail(exchange, Some(attempt)).await;
        return Err(Code::LoginFailed.into());
    };
    drop(attempt);
    let opening = Opening { user: Some(user), ..exchange.opening(request, login.via()) };
    let pair = sessions.begin(&rules, &opening, Time::now()).await?;
    METRICS.logins.count(true);
    exchange.audit_opening("login", &opening, &pair);
    Ok(pair)
}
