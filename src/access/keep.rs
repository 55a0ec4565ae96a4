//! Following what the backend does to a credential that the gateway keeps for it.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, StatusCode, header};
use indexmap::IndexMap;
use pingora::http::{RequestHeader, ResponseHeader};

use super::browser;
use crate::exchange::{Edit, Exchange, Link, Passage};
use crate::policy::cookies::{self, Names, SetCookie};
use crate::policy::{Answer, Code, Refusal};
use crate::session::Kept;
use crate::token::{SessionId, Time};

/// The largest JSON answer that `keep.gone` looks into.
const MAX_PEEK: usize = 8 << 10;
/// A body filter cannot wait for the store, so it holds the answer back for this long instead.
const HEAD_START: Duration = Duration::from_millis(100);

/// An answer on its way through, whose body may yet say that the backend's session is gone.
pub(crate) struct Peek {
    status: StatusCode,
    headers: HeaderMap,
    body: Vec<u8>,
}

/// Has `passage` hold the caller's credential, if its upstream has any kept.
pub(crate) async fn load(exchange: &Exchange, passage: &mut Passage) -> Result<(), Refusal> {
    if passage.upstream(&exchange.snapshot).keep.is_none() || exchange.caller.is_none() {
        return Ok(());
    }
    let Some(session) = exchange.session() else {
        // Another issuer's user has none, and may not bring one either.
        passage.held = Some(Arc::default());
        return Ok(());
    };
    let (sessions, rules) = exchange.sessions()?;
    let is_known = |name: &str| exchange.snapshot.upstreams.iter().any(|it| it.pool.settings.name == name);
    match Box::pin(sessions.held(&rules, session, exchange.now)).await {
        Ok(held) if held.kept.as_ref().is_some_and(|kept| !is_known(&kept.upstream)) && !passage.shadow => {
            return Err(Code::SessionEnded
                .because("This session was made for a backend that is gone. Sign in again."));
        }
        Ok(held) => passage.held = Some(held),
        // The client still has its own copy.
        Err(_) if passage.shadow => {}
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

/// Takes note of what an answer's head does to the credential, and hides that from the client.
pub(crate) async fn follow(
    exchange: &mut Exchange,
    passage: &Passage,
    request: &RequestHeader,
    response: &mut ResponseHeader,
) -> Option<Box<Peek>> {
    let snapshot = Arc::clone(&exchange.snapshot);
    let (keep, session) =
        passage.kept(&snapshot).and(passage.upstream(&snapshot).keep.as_ref()).zip(exchange.session())?;
    let answer = Answer::new(response.status, &response.headers, &[], Time::now());
    let mut peek = None;
    if keep
        .gone
        .iter()
        .any(|condition| !condition.needs_body() && condition.holds(&answer, passage.path(request)))
    {
        if end(exchange, passage, session).await {
            browser::sign_out(exchange, request);
        }
    } else {
        follow_cookies(exchange, passage, session, &answer).await;
        if keep.gone.iter().any(|condition| condition.needs_body()) && may_be_small_json(&response.headers) {
            peek = Some(Box::new(Peek {
                status: response.status,
                headers: response.headers.clone(),
                body: Vec::new(),
            }));
        }
    }
    if !passage.shadow {
        hide(response, &keep.cookies);
    }
    peek
}

/// Looks at the next piece of a body. Returns how long to hold that piece back.
pub(crate) fn look(
    exchange: &Exchange,
    passage: &Passage,
    request: &RequestHeader,
    slot: &mut Option<Box<Peek>>,
    piece: &[u8],
) -> Option<Duration> {
    let mut peek = slot.take().filter(|peek| peek.body.len() + piece.len() <= MAX_PEEK)?;
    peek.body.extend_from_slice(piece);
    let plain = Answer::inflate(&peek.headers, &peek.body, MAX_PEEK).unwrap_or_default();
    let answer = Answer::new(peek.status, &peek.headers, &plain, Time::now());
    let gone = &passage.upstream(&exchange.snapshot).keep.as_ref()?.gone;
    if !gone.iter().any(|condition| condition.needs_body() && condition.holds(&answer, passage.path(request)))
    {
        *slot = Some(peek);
        return None;
    }
    tokio::spawn(end(exchange, passage, exchange.session()?));
    Some(HEAD_START)
}

/// The future says whether the session has ended, which a late answer does not bring about.
fn end(exchange: &Exchange, passage: &Passage, session: SessionId) -> impl Future<Output = bool> + use<> {
    Link::unwatch();
    let facts = exchange.sessions().ok().zip(passage.held.clone());
    async move {
        let Some(((sessions, rules), held)) = facts else { return false };
        // If the store is down, the backend will say the same to the next request.
        sessions
            .end_if_current(&rules, session, &held, Time::now())
            .await
            .map_err(Refusal::from)
            .unwrap_or(false)
    }
}

pub(super) async fn follow_cookies(
    exchange: &Exchange,
    passage: &Passage,
    session: SessionId,
    answer: &Answer<'_>,
) {
    let snapshot = &exchange.snapshot;
    let (Some(old), Some(keep)) = (passage.kept(snapshot), &passage.upstream(snapshot).keep) else { return };
    if !answer.cookies().any(|cookie| keep.cookies.contains(cookie.name)) {
        return;
    }
    let mut cookies = old.cookies.clone();
    apply(&mut cookies, answer);
    cookies.retain(|name, _| keep.cookies.contains(name));
    let (Ok((sessions, rules)), Some(held), true) =
        (exchange.sessions(), passage.held.clone(), cookies != old.cookies)
    else {
        return;
    };
    if let Err(error) =
        sessions.replace_kept(&rules, session, &held, &Kept { cookies, ..old.clone() }, Time::now()).await
    {
        log::error!("the new credential of session {session} is known to this node only: {error}");
    }
}

/// The cookies that a browser has, ours aside, once it has seen `answer`.
pub(crate) fn browser_cookies(
    request: &RequestHeader,
    answer: Option<&Answer<'_>>,
) -> IndexMap<String, String> {
    let mut all = IndexMap::new();
    for cookie in cookies::sent(&request.headers).filter(|cookie| !cookie.is_ours()) {
        all.entry(cookie.name.to_owned())
            .or_insert_with(|| String::from_utf8_lossy(cookie.value).into_owned());
    }
    answer.inspect(|answer| apply(&mut all, answer));
    all
}

pub(crate) fn apply(cookies: &mut IndexMap<String, String>, answer: &Answer<'_>) {
    for (name, value) in answer.final_cookies() {
        match value {
            Some(value) => cookies.insert(name.to_owned(), value.into_owned()),
            None => cookies.shift_remove(name),
        };
    }
}

/// Removes the `Set-Cookie` fields for these names.
pub(crate) fn hide(response: &mut ResponseHeader, names: &Names) {
    let fields = response.headers.get_all(header::SET_COOKIE);
    let is_kept = |field: &&http::HeaderValue| names.contains(SetCookie::parse(field, Time::default()).name);
    if fields.iter().any(|field| is_kept(&field)) {
        let others: Vec<_> = fields.iter().filter(|field| !is_kept(field)).cloned().collect();
        response.remove_header(&header::SET_COOKIE);
        others.into_iter().for_each(|field| response.add("Set-Cookie", field));
    }
}

/// Some backends label their JSON as plain text or HTML, so only streams are ruled out by type.
fn may_be_small_json(headers: &HeaderMap) -> bool {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    match text(header::CONTENT_LENGTH).and_then(|length| length.parse::<usize>().ok()) {
        Some(length) => length <= MAX_PEEK,
        None => text(header::CONTENT_TYPE).is_none_or(|kind| kind.contains("json")),
    }
}
