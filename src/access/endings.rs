//! Routes with `ends_sessions`.

use std::sync::Arc;
use std::time::Duration;

use pingora::proxy::Session;

use super::profile::Page;
use super::{browser, keep};
use crate::config::Ends;
use crate::exchange::{Exchange, Passage, Reply, read_body};
use crate::gateway::Caller;
use crate::policy::{Code, Plan, Refusal};
use crate::session::{self, Rules, Selection, Sessions, Spared};
use crate::token::Time;

const MAX_REQUEST: usize = 1 << 20;
const MAX_ANSWER: usize = 8 << 20;
const RETRY: Duration = Duration::from_secs(1);
const RETRIES: usize = 600;

/// `current` comes before the request is forwarded, so that it holds whatever the backend does.
pub(crate) async fn end_current(
    exchange: &mut Exchange,
    session: &Session,
    shown: Option<&Caller>,
) -> Result<(), Refusal> {
    if let Some((caller, id)) = shown.and_then(|caller| Some((caller, caller.token.session()?))) {
        let (sessions, rules) = exchange.sessions()?;
        if sessions.end(&rules, id, Some(&caller.token), Time::now()).await? {
            exchange.audit_caller("logout", caller);
        }
        browser::sign_out(exchange, session.req_header());
    }
    Ok(())
}

/// `others` and `all` depend on the answer, so the client gets it only once they have taken effect.
pub(crate) async fn call_and_end(
    exchange: &mut Exchange,
    session: &mut Session,
    plan: &Plan<'_>,
    passage: &Passage,
    max_body: usize,
) -> Result<Reply, Refusal> {
    // This body is held in memory, so only a limit that was meant for this route may be higher.
    let has_own_limit = plan.matched.iter().any(|route| route.ends.is_some() && route.max_body.is_some());
    let body = read_body(session, if has_own_limit { max_body } else { max_body.min(MAX_REQUEST) }).await?;
    let (request, caller) = (session.req_header(), exchange.caller.clone().ok_or(Code::TokenMissing)?);
    // The client chooses how long its body takes.
    if exchange.gateway.has_ended(&caller.token) {
        return Err(Code::SessionEnded.into());
    }
    let mut outbound = request.clone();
    exchange.outbound(passage, Some(&caller), &mut outbound).map_err(|_| Code::BadRequest)?;
    let mut page =
        Page::new(exchange.call(passage, outbound, body, MAX_ANSWER).await?, passage.path(request));

    let answer = page.answer();
    let succeeded = plan
        .matched
        .iter()
        .filter(|route| route.success.as_ref().is_some_and(|it| it.proves_success(&answer, page.path())));
    let ends: Vec<Ends> = succeeded.filter_map(|route| route.ends).collect();
    let mut peek = keep::follow(exchange, passage, request, &mut page.reply.header).await;
    if let Some(wait) = keep::look(exchange, passage, request, &mut peek, &page.reply.body) {
        tokio::time::sleep(wait).await;
    }
    if !ends.is_empty() {
        let spares_this = !ends.contains(&Ends::All);
        end_user(exchange, &caller, spares_this).await?;
        if !spares_this {
            browser::sign_out(exchange, request);
        }
    }
    exchange.inbound(passage, &mut page.reply.header);
    Ok(page.reply)
}

async fn end_user(exchange: &Exchange, caller: &Caller, spares_this: bool) -> Result<(), Refusal> {
    let (sessions, rules) = exchange.sessions()?;
    let except = Spared::of(&caller.token).filter(|_| spares_this);
    let selection = Selection { user: caller.identity().user.id.clone(), except, before: Some(Time::now()) };
    exchange.audit_caller(if spares_this { "logout_others" } else { "logout_all" }, caller);
    let outcome = sessions.end_user(&rules, &selection, Time::now()).await;
    if matches!(outcome, Err(session::Error::Store(_))) {
        tokio::spawn(insist(sessions, rules, selection));
    }
    Ok(outcome.map(drop)?)
}

/// The backend has changed the password already, so no client would know to ask again.
async fn insist(sessions: &Sessions, rules: Arc<Rules>, selection: Selection) {
    for _ in 0..RETRIES {
        tokio::time::sleep(RETRY).await;
        if !matches!(sessions.end_user(&rules, &selection, Time::now()).await, Err(session::Error::Store(_)))
        {
            return;
        }
    }
    log::error!("the sessions of user {} were not ended, as the store is still unavailable", selection.user);
}
