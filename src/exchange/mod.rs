//! One request and its answer: what is known about them, and how they change on the way.

mod audit;
mod body;
mod caching;
mod headers;
mod inbound;
mod link;
mod outbound;
mod passage;
mod reply;
mod watch;

use std::sync::Arc;
use std::time::Instant;

use http::{HeaderValue, Method, Uri, header};
use pingora::http::RequestHeader;

pub(crate) use self::body::{Fields, declared_length, read_body};
pub(crate) use self::headers::Edit;
pub(crate) use self::link::{LINK, Link, Peer, Role};
pub(crate) use self::passage::{Passage, TokenHeader};
pub(crate) use self::reply::{Reply, is_grpc};
use crate::gateway::{Caller, Gateway, Snapshot};
use crate::policy::cookies::Jar;
use crate::policy::{Client, Code, Refusal};
use crate::session::{self, Opening, Rules, Sessions, Via};
use crate::telemetry::{Access, METRICS};
use crate::token::{SessionId, Time};

/// What the log shows for a client that left before it had an answer.
const CLIENT_LEFT: u16 = 499;
const MAX_REQUEST_ID: usize = 128;

/// It is counted and logged when it is dropped, which happens however the request ends.
pub(crate) struct Exchange {
    pub(crate) gateway: &'static Gateway,
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) peer: Peer,
    pub(crate) client: Client,
    pub(crate) id: HeaderValue,
    /// When the request arrived.
    pub(crate) now: Time,
    pub(crate) caller: Option<Arc<Caller>>,
    /// `Set-Cookie` values for the answer, whatever it turns out to be.
    pub(crate) cookies: Vec<HeaderValue>,
    pub(crate) trace: Trace,
}

/// What the metrics and the access log are told.
pub(crate) struct Trace {
    started: Instant,
    /// `None` with the access log off.
    line: Option<(Method, Uri)>,
    pub(crate) place: Place,
    pub(crate) status: u16,
    /// For a refusal that gRPC has sent as a 200, the status to count and log.
    stands_for: Option<u16>,
    pub(crate) bytes: usize,
    pub(crate) error: Option<Code>,
    pub(crate) shadowed: Option<Code>,
}

#[derive(Clone, Copy)]
pub(crate) enum Place {
    Nowhere,
    Gateway,
    Route(usize),
}

impl Exchange {
    pub(crate) fn begin(
        gateway: &'static Gateway,
        snapshot: Arc<Snapshot>,
        peer: Peer,
        request: &RequestHeader,
    ) -> Self {
        let headers = &request.headers;
        let authority = || request.uri.authority()?.as_str().parse().ok();
        let host =
            headers.get(header::HOST).cloned().or_else(authority).unwrap_or(HeaderValue::from_static(""));
        let client = Client::new(peer.address, peer.tls, host, headers, &snapshot.trusted_proxies);
        let is_plain = |id: &&HeaderValue| (1..=MAX_REQUEST_ID).contains(&id.len()) && id.to_str().is_ok();
        let given_id =
            client.proxied.then(|| headers.get("x-request-id").filter(is_plain).cloned()).flatten();
        let trace = Trace {
            started: Instant::now(),
            line: snapshot.log.access.then(|| (request.method.clone(), request.uri.clone())),
            place: Place::Nowhere,
            status: CLIENT_LEFT,
            stands_for: None,
            bytes: 0,
            error: None,
            shadowed: None,
        };
        let id = given_id.unwrap_or_else(new_request_id);
        Self {
            gateway,
            snapshot,
            peer,
            client,
            id,
            now: Time::now(),
            caller: None,
            cookies: Vec::new(),
            trace,
        }
    }

    pub(crate) fn id(&self) -> &str {
        self.id.to_str().unwrap_or_default()
    }

    pub(crate) fn jar<'a>(&self, request: &'a RequestHeader) -> Jar<'a> {
        Jar { request: &request.headers, https: self.client.https }
    }

    /// The gateway's sessions and their rules. One that issues no tokens has no such routes.
    pub(crate) fn sessions(&self) -> Result<(&'static Sessions, Arc<Rules>), Refusal> {
        self.gateway.sessions.as_ref().zip(self.snapshot.rules.clone()).ok_or(Code::NoRoute.into())
    }

    /// A session for this client, as yet with no user.
    pub(crate) fn opening(&self, request: &RequestHeader, via: Via) -> Opening {
        let agent = request.headers.get(header::USER_AGENT).map_or(&[][..], HeaderValue::as_bytes);
        let (address, agent) = (self.client.address.to_string(), String::from_utf8_lossy(agent).into_owned());
        Opening { user: None, via, address, agent, persistent: true, kept: None }
    }

    /// The caller's session, if they have one of ours.
    pub(crate) fn session(&self) -> Option<SessionId> {
        self.caller.as_ref()?.token.session()
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        if self.peer.role == Role::Admin {
            return;
        }
        let (trace, snapshot) = (&self.trace, &self.snapshot);
        let metrics = match trace.place {
            Place::Nowhere => &snapshot.stray_metrics,
            Place::Gateway => &snapshot.own_metrics,
            Place::Route(rank) => &snapshot.meters[rank].metrics,
        };
        let (status, duration) = (trace.stands_for.unwrap_or(trace.status), trace.started.elapsed());
        metrics.observe(status, duration);
        trace.error.inspect(|code| METRICS.refusals.with_label_values(&[code.name()]).inc());

        let Some((method, uri)) = &trace.line else { return };
        let forwarded = (self.client.address != self.peer.address).then(|| self.client.address.to_string());
        let entry = Access {
            time: self.now + duration,
            address: forwarded.as_deref().or(self.peer.text.to_str().ok()).unwrap_or_default(),
            method: method.as_str(),
            host: self.client.host(),
            path: uri.path(),
            status,
            bytes: trace.bytes,
            duration,
            route: &metrics.name,
            request_id: self.id(),
            user: self.caller.as_ref().map(|caller| caller.identity().user.id.as_str()),
            error: trace.error.map(Code::name),
            shadowed: trace.shadowed.map(Code::name),
        };
        entry.write();
    }
}

/// It only has to be unique, not secret.
fn new_request_id() -> HeaderValue {
    let mut text = [0; uuid::fmt::Simple::LENGTH];
    uuid::Uuid::from_u128(fastrand::u128(..)).simple().encode_lower(&mut text);
    HeaderValue::from_bytes(&text).unwrap_or(HeaderValue::from_static("-"))
}

/// What the client is told. The operator is told more, here.
impl From<session::Error> for Refusal {
    fn from(error: session::Error) -> Self {
        use session::Error::{Crypto, Ended, Invalid, Overloaded, Reused, Store, TooLarge, Unreadable};
        let refusal = match error {
            Invalid => return Code::RefreshInvalid.into(),
            Ended => return Code::SessionEnded.into(),
            Reused => return Code::RefreshReused.into(),
            Overloaded => return Code::Overloaded.into(),
            TooLarge(_) => {
                Code::UpstreamFailed.because("The user's roles and claims are too large for a token.")
            }
            Unreadable(..) | Store(_) => Code::StoreUnavailable.into(),
            Crypto(_) => Code::Overloaded.into(),
        };
        log::error!("{error}");
        refusal
    }
}
