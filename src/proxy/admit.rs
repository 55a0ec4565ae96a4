//! What happens to a request: it is forwarded, answered here, or refused.

use std::sync::Arc;

use http::{StatusCode, Version, header};
use pingora::http::RequestHeader;
use pingora::proxy::Session;

use super::forwarding::Forwarding;
use crate::access::{browser, endings, judge, keep};
use crate::config::Ends;
use crate::exchange::{Edit, Exchange, Link, Passage, Place, Reply, Role, declared_length};
use crate::policy::{Code, Cors, Path, Plan, Refusal, Target, host_name};
use crate::{admin, endpoints};

pub(super) enum Step {
    Forward(Forwarding),
    Reply(Box<Reply>),
}

impl From<Reply> for Step {
    fn from(reply: Reply) -> Self {
        Self::Reply(Box::new(reply))
    }
}

/// All but plain forwarding is boxed, which keeps the future of the common request small.
pub(super) async fn admit(exchange: &mut Exchange, session: &mut Session) -> Result<Step, Refusal> {
    check_framing(session)?;
    let request = session.req_header();
    match exchange.peer.role {
        Role::Admin => return Ok(Box::pin(admin::answer(exchange, session)).await.into()),
        Role::RedirectToHttps { port } if !exchange.client.https => {
            return redirect_to_https(exchange, request, port);
        }
        Role::RedirectToHttps { .. } | Role::Proxy => {}
    }
    if let Some(reply) = preflight(exchange, request) {
        return Ok(reply.into());
    }

    let snapshot = Arc::clone(&exchange.snapshot);
    let plan = snapshot.plan(&request.method, &exchange.client.host, request.raw_path(), &request.headers)?;
    exchange.trace.place = match (plan.target, plan.route) {
        (Target::Route, Some(route)) => Place::Route(route.rank),
        _ => Place::Gateway,
    };
    if let Target::Endpoint(endpoint) = plan.target {
        return Box::pin(endpoints::answer(exchange, session, &plan, endpoint)).await.map(Step::from);
    }

    let verdict = match judge(exchange, request, &plan).await {
        Ok(verdict) => verdict,
        Err(refusal) => {
            return browser::to_login_page(exchange, request, &plan, refusal).map(Step::from).ok_or(refusal);
        }
    };
    let max_body = max_body(exchange, &plan);
    if max_body < usize::MAX && declared_length(request).is_some_and(|length| length > max_body) {
        return Err(Code::TooLarge.into());
    }
    let passage = Passage::new(&snapshot, &plan, verdict.permit, verdict.token, request.raw_path());
    let ends_more = exchange.session().is_some() && (ends(&plan, Ends::Others) || ends(&plan, Ends::All));
    let mut passage = match (plan.target, passage) {
        (Target::SignIn { login, .. }, mut passage) if !ends_more => {
            // Some apps have their logout on the same path, told apart by the query.
            if let Some(passage) = passage.as_mut().filter(|_| ends(&plan, Ends::Current)) {
                keep::load(exchange, passage).await?;
                Box::pin(endings::end_current(exchange, session, verdict.shown.as_deref())).await?;
            }
            let sign_in =
                endpoints::login::sign_in(exchange, session, &snapshot.logins[login], passage, max_body);
            return Box::pin(sign_in).await.map(Step::from);
        }
        (Target::SignInPage { login, .. }, None) => {
            return Ok(endpoints::login::show_page(exchange, request, &snapshot.logins[login]).into());
        }
        (_, passage) => {
            passage.ok_or(Code::NoRoute.because("This gateway only verifies requests, and forwards none."))?
        }
    };

    // A login page is shown as to a stranger, or the backend would send the browser away from it.
    let is_plain_login_page =
        !matches!(plan.target, Target::Route) && plan.matched.iter().all(|it| it.query.is_empty());
    if !is_plain_login_page && let Err(refusal) = keep::load(exchange, &mut passage).await {
        exchange.caller = None;
        return browser::to_login_page(exchange, request, &plan, refusal).map(Step::from).ok_or(refusal);
    }
    if ends_more {
        return Box::pin(endings::call_and_end(exchange, session, &plan, &passage, max_body))
            .await
            .map(Step::from);
    }
    if ends(&plan, Ends::Current) {
        Box::pin(endings::end_current(exchange, session, verdict.shown.as_deref())).await?;
    } else if let Some(caller) = verdict.shown.filter(|_| exchange.session().is_some()) {
        Link::watch(caller, exchange.now);
    }
    Ok(Step::Forward(Forwarding::begin(exchange, session, passage, max_body)))
}

/// What Pingora lets through, but a backend might read differently.
fn check_framing(session: &mut Session) -> Result<(), Refusal> {
    let request = session.req_header();
    let only = |name| {
        let mut values = request.headers.get_all(name).into_iter();
        values.next().map(|value| values.next().is_none().then_some(value.as_bytes()))
    };
    let is_chunked = |coding: &[u8]| coding.eq_ignore_ascii_case(b"chunked");
    let is_number = |length: &[u8]| length.iter().all(u8::is_ascii_digit);
    if (request.version == Version::HTTP_11 && !request.headers.contains_key(header::HOST))
        || only(header::TRANSFER_ENCODING).is_some_and(|coding| !coding.is_some_and(is_chunked))
        || only(header::CONTENT_LENGTH).is_some_and(|length| !length.is_some_and(is_number))
    {
        session.set_keepalive(None);
        return Err(Code::BadRequest.because("The request lacks a Host, or its length is ambiguous."));
    }
    Ok(())
}

fn redirect_to_https(exchange: &mut Exchange, request: &RequestHeader, port: u16) -> Result<Step, Refusal> {
    exchange.trace.place = Place::Gateway;
    Path::parse(Path::split(request.raw_path()).0)?;
    let host = host_name(exchange.client.host.as_bytes()).filter(|name| !name.is_empty());
    let host = host.ok_or(Code::BadRequest.because("The Host is malformed."))?;
    let origin = if port == 443 { format!("https://{host}") } else { format!("https://{host}:{port}") };
    Ok(Reply::redirect(StatusCode::PERMANENT_REDIRECT, [origin.as_bytes(), request.raw_path()].concat())
        .into())
}

fn preflight(exchange: &mut Exchange, request: &RequestHeader) -> Option<Reply> {
    let (cors, headers) = (exchange.snapshot.cors.as_ref()?, &request.headers);
    if !Cors::is_preflight(&request.method, headers) || exchange.is_forward_auth(request) {
        return None;
    }
    exchange.trace.place = Place::Gateway;
    let mut reply = Reply::new(StatusCode::NO_CONTENT);
    reply.header.remove_header(&header::CACHE_CONTROL);
    if !cors.grant(headers).is_empty() {
        cors.preflight(headers).into_iter().for_each(|(name, value)| reply.header.add(name, value));
    }
    Some(reply)
}

/// The strictest limit of any reading.
fn max_body(exchange: &Exchange, plan: &Plan<'_>) -> usize {
    let default = exchange.snapshot.limits.body_bytes.map_or(usize::MAX, |size| size.0.0);
    plan.matched.iter().map(|route| route.max_body.unwrap_or(default)).min().unwrap_or(default)
}

fn ends(plan: &Plan<'_>, which: Ends) -> bool {
    plan.matched.iter().any(|route| route.ends == Some(which))
}
