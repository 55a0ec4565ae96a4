//! The call to `login.profile`, which asks the backend who a credential belongs to.

use bytes::Bytes;
use http::{Method, StatusCode};
use pingora::http::RequestHeader;

use crate::exchange::{Edit, Exchange, Passage, Reply};
use crate::gateway::{BackendLogin, Caller};
use crate::policy::{Answer, Code, Path, Refusal};
use crate::session::Kept;
use crate::token::Time;

/// Of a login's answer or a profile, before and after it is inflated.
pub(crate) const MAX_ANSWER: usize = 1 << 20;

/// What a backend may tie its session to, or trace a call by.
const COPIED: [&str; 7] =
    ["Host", "Cookie", "User-Agent", "Accept-Language", "X-Forwarded-For", "traceparent", "tracestate"];

/// An answer that the gateway reads.
pub(crate) struct Page {
    pub(crate) reply: Reply,
    /// The body with its coding undone; empty if that cannot be done.
    plain: Vec<u8>,
    /// What was asked for.
    target: Vec<u8>,
}

impl Page {
    pub(crate) fn new(reply: Reply, target: &[u8]) -> Self {
        let plain = Answer::inflate(&reply.header.headers, &reply.body, MAX_ANSWER).unwrap_or_default();
        Self { reply, plain, target: target.to_vec() }
    }

    pub(crate) fn answer(&self) -> Answer<'_> {
        Answer::new(self.reply.header.status, &self.reply.header.headers, &self.plain, Time::now())
    }

    pub(crate) fn is_readable(&self) -> bool {
        self.reply.body.is_empty() || !self.plain.is_empty()
    }

    pub(crate) fn path(&self) -> &[u8] {
        Path::split(&self.target).0
    }

    /// Whether the backend does not know the credential, as against being unable to tell.
    pub(super) fn disowns(&self, backend: &BackendLogin) -> bool {
        let answer = self.answer();
        let mut conditions =
            backend.keep.iter().flat_map(|keep| &keep.gone).chain(backend.recheck.iter().flatten());
        matches!(answer.status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
            || conditions.any(|condition| condition.holds(&answer, self.path()))
    }
}

/// The call carries what `passage` holds and names `caller`. `fresh` is a credential that no
/// session holds yet, and replaces the request's cookies.
pub(crate) async fn fetch(
    exchange: &Exchange,
    client: &RequestHeader,
    backend: &BackendLogin,
    passage: &Passage,
    caller: Option<&Caller>,
    fresh: Option<&Kept>,
) -> Result<Page, Refusal> {
    let target = backend.profile.as_ref().ok_or(Code::UpstreamFailed)?.path.as_bytes();
    let mut request = RequestHeader::build(Method::GET, target, None).map_err(|_| Code::UpstreamFailed)?;
    for name in COPIED {
        client.headers.get_all(name).iter().for_each(|value| request.add(name, value));
    }
    request.set("Accept", "application/json, */*;q=0.8");
    if let Some(fresh) = fresh {
        let cookies: Vec<String> =
            fresh.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        request.remove_header("cookie");
        if !cookies.is_empty() {
            request.set("Cookie", cookies.join("; ").into_bytes());
        }
        fresh
            .bearer
            .iter()
            .for_each(|token| request.set("Authorization", format!("Bearer {token}").into_bytes()));
    }
    exchange.outbound(passage, caller, &mut request).map_err(|_| Code::UpstreamFailed)?;
    // A user may have other roles on another host, so the one who is refreshing does not choose it.
    let signed_in_at = passage.kept(&exchange.snapshot).map(|kept| kept.host.as_str());
    if let Some(host) = signed_in_at.filter(|host| !host.is_empty() && *host != exchange.client.host()) {
        request.set("X-Forwarded-Host", host);
        if passage.upstream(&exchange.snapshot).pool.settings.host.is_none() {
            request.set("Host", host);
        }
    }
    Ok(Page::new(exchange.call(passage, request, Bytes::new(), MAX_ANSWER).await?, target))
}
