//! What is known about one request, and its line in the logs.

use std::sync::Arc;
use std::time::Instant;

use http::{HeaderValue, Method, Uri, Version, header};
use pingora::http::RequestHeader;

use super::client::Client;
use super::connection::{Connection, Role};
use super::settings::Edge;
use crate::refusal::Code;
use crate::routing::StepCount;
use crate::telemetry;
use crate::telemetry::{AccessLine, METRICS, RouteMetrics};
use crate::token::{AccessToken, Envelope, Realm, SessionId, Time};

/// What the log shows for a client that left before it had an answer.
const CLIENT_LEFT: u16 = 499;
const MAX_REQUEST_ID: usize = 128;

/// It is counted and logged when it is dropped, which happens however the request ends.
pub(crate) struct RequestContext {
    pub(crate) edge: Arc<Edge>,
    pub(crate) connection: Arc<Connection>,
    pub(crate) client: Client,
    pub(crate) id: HeaderValue,
    /// Of HTTP, as the client speaks it.
    pub(crate) version: Version,
    /// When the request arrived.
    pub(crate) now: Time,
    pub(crate) cookies: SetCookies,
    /// Whether a 401 challenges the client for the app's own password.
    pub(crate) asks_for_basic: bool,
    pub(crate) steps: StepCount,
    pub(crate) trace: Trace,
}

/// `Set-Cookie` values for the answer, whatever it turns out to be.
#[derive(Default)]
pub(crate) struct SetCookies {
    pub(crate) fields: Vec<HeaderValue>,
    /// The pair that they set or clear, if any, and when that was decided.
    pub(crate) pair: Option<(Envelope, Time)>,
}

/// What the metrics and the access log are told.
pub(crate) struct Trace {
    started: Instant,
    /// `None` with the access log off.
    line: Option<(Method, Uri)>,
    pub(crate) handler: Handler,
    pub(crate) caller: Option<Arc<AccessToken>>,
    pub(crate) status: u16,
    /// For a refusal that gRPC has sent as a 200, the status to count and log.
    pub(super) stands_for: Option<u16>,
    pub(crate) bytes: usize,
    pub(crate) error: Option<Code>,
    pub(crate) shadowed: Option<Code>,
}

/// What a request is counted under.
pub(crate) enum Handler {
    Nothing,
    Gateway,
    Route(Arc<RouteMetrics>),
}

impl RequestContext {
    pub(crate) fn begin(edge: Arc<Edge>, connection: Arc<Connection>, request: &RequestHeader) -> Self {
        let headers = &request.headers;
        let authority = || request.uri.authority()?.as_str().parse().ok();
        let host =
            headers.get(header::HOST).cloned().or_else(authority).unwrap_or(HeaderValue::from_static(""));
        let trusted = if connection.source_is_unknown { &[][..] } else { &edge.trusted_proxies };
        let client = Client::new(connection.peer, connection.tls, host, headers, trusted);
        let is_plain = |id: &&HeaderValue| (1..=MAX_REQUEST_ID).contains(&id.len()) && id.to_str().is_ok();
        let given_id =
            client.proxied.then(|| headers.get("x-request-id").filter(is_plain).cloned()).flatten();
        let trace = Trace {
            started: Instant::now(),
            line: edge.access_log.then(|| (request.method.clone(), request.uri.clone())),
            handler: Handler::Nothing,
            caller: None,
            status: CLIENT_LEFT,
            stands_for: None,
            bytes: 0,
            error: None,
            shadowed: None,
        };
        let id = given_id.unwrap_or_else(new_request_id);
        Self {
            edge,
            connection,
            client,
            id,
            version: request.version,
            now: Time::now(),
            cookies: SetCookies::default(),
            asks_for_basic: false,
            steps: StepCount::default(),
            trace,
        }
    }

    pub(crate) fn id(&self) -> &str {
        self.id.to_str().unwrap_or_default()
    }

    /// A line of the audit log, with the address and the request that it came from.
    pub(crate) fn audit(
        &self,
        event: &str,
        user: Option<&str>,
        realm: Option<&Realm>,
        session: Option<SessionId>,
    ) {
        let (address, session) = (self.client.address.to_string(), session.map(|id| id.to_string()));
        let fields = [
            ("userId", user),
            ("realm", realm.and_then(Realm::qualifier)),
            ("sessionId", session.as_deref()),
            ("address", Some(&address)),
            ("requestId", Some(self.id())),
        ];
        telemetry::audit(event, &fields);
    }

    pub(crate) fn audit_client(&self, event: &str, client: Option<&str>) {
        let address = self.client.address.to_string();
        telemetry::audit(
            event,
            &[("clientId", client), ("address", Some(&address)), ("requestId", Some(self.id()))],
        );
    }

    pub(crate) fn audit_token(&self, event: &str, token: &AccessToken) {
        self.audit(event, Some(&token.identity().user.id), token.realm(), token.session());
    }
}

impl From<Vec<HeaderValue>> for SetCookies {
    fn from(fields: Vec<HeaderValue>) -> Self {
        Self { fields, pair: None }
    }
}

impl Drop for RequestContext {
    fn drop(&mut self) {
        if self.connection.role == Role::Admin {
            return;
        }
        let trace = &self.trace;
        let metrics = match &trace.handler {
            Handler::Nothing => &self.edge.stray_metrics,
            Handler::Gateway => &self.edge.own_metrics,
            Handler::Route(metrics) => metrics,
        };
        let (status, duration) = (trace.stands_for.unwrap_or(trace.status), trace.started.elapsed());
        metrics.observe(status, duration);
        trace.error.inspect(|code| METRICS.refusals.with_label_values(&[code.name()]).inc());

        let Some((method, uri)) = &trace.line else { return };
        let forwarded =
            (self.client.address != self.connection.peer).then(|| self.client.address.to_string());
        let client = trace.caller.as_ref().and_then(|token| token.verified.client());
        let entry = AccessLine {
            time: self.now + duration,
            address: forwarded.as_deref().or(self.connection.peer_text.to_str().ok()).unwrap_or_default(),
            method: method.as_str(),
            host: self.client.host(),
            path: uri.path(),
            status,
            bytes: trace.bytes,
            duration,
            route: &metrics.name,
            request_id: self.id(),
            user: trace
                .caller
                .as_ref()
                .filter(|_| client.is_none())
                .map(|token| token.identity().user.id.as_str()),
            client,
            realm: trace.caller.as_ref().and_then(|token| token.realm()?.qualifier()),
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
