//! An answer that is whole in memory, and the one place where a refusal becomes HTTP.

use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};
use pingora::http::{IntoCaseHeaderName, RequestHeader, ResponseHeader};
use pingora::protocols::http::HttpTask;
use pingora::proxy::Session;
use serde_json::Value;

use super::{Edit, Exchange, caching};
use crate::gateway::{Filled, Responses};
use crate::policy::{Code, Refusal};

pub(crate) struct Reply {
    pub(crate) header: ResponseHeader,
    pub(crate) body: Bytes,
}

impl Reply {
    /// It is not cacheable unless it goes on to say so.
    pub(crate) fn new(status: StatusCode) -> Self {
        #[expect(clippy::expect_used, reason = "only a conversion to StatusCode can fail")]
        let header = ResponseHeader::build(status, None).expect("a status");
        Self { header, body: Bytes::new() }.uncacheable()
    }

    pub(crate) fn content(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Self {
        let reply = Self::new(status).with("Content-Type", kind).with("X-Content-Type-Options", "nosniff");
        Self { body: body.into(), ..reply }
    }

    pub(crate) fn json(status: StatusCode, body: &Value) -> Self {
        Self::content(status, "application/json", body.to_string())
    }

    pub(crate) fn redirect(status: StatusCode, location: impl TryInto<HeaderValue>) -> Self {
        Self::new(status).with("Location", location)
    }

    pub(crate) fn with(mut self, name: impl IntoCaseHeaderName, value: impl TryInto<HeaderValue>) -> Self {
        self.header.set(name, value);
        self
    }

    /// Replaces a backend's body, and drops the headers that were true of that one only.
    pub(crate) fn rewrite(&mut self, body: &Value) {
        self.header.remove_if(|name| {
            matches!(name.as_str(), "content-encoding" | "content-md5" | "digest" | "etag")
        });
        self.body = body.to_string().into();
    }

    pub(crate) fn uncacheable(mut self) -> Self {
        caching::forbid_storing(&mut self.header);
        self
    }
}

impl From<Filled> for Reply {
    fn from(filled: Filled) -> Self {
        let reply = Self::json(filled.status, &filled.body);
        filled.headers.into_iter().fold(reply, |reply, (name, value)| reply.with(name, value))
    }
}

impl Exchange {
    /// The refusal in the shape that the config gives to errors, or as a gRPC status.
    pub(crate) fn refuse(&mut self, request: &RequestHeader, refusal: Refusal) -> Reply {
        let snapshot = std::sync::Arc::clone(&self.snapshot);
        if self.is_forward_auth(request) {
            return self.refuse_plainly(refusal);
        }
        if !is_grpc(request) {
            return self.refuse_in(&snapshot.responses, refusal);
        }
        (self.trace.error, self.trace.stands_for) = (Some(refusal.code), Some(refusal.status.as_u16()));
        Reply::content(StatusCode::OK, "application/grpc", "")
            .with("grpc-status", grpc_status(refusal))
            .with("grpc-message", format!("{}: {}", refusal.code.name(), refusal.message))
    }

    /// With its real status. To a proxy that asks about a request, any 200 means "let it pass".
    pub(crate) fn refuse_plainly(&mut self, refusal: Refusal) -> Reply {
        self.refuse_in(&Responses::default(), refusal)
    }

    /// Whether a proxy may be asking about a request, even one too malformed to reach `/auth/verify`.
    pub(crate) fn is_forward_auth(&self, request: &RequestHeader) -> bool {
        self.snapshot.forward_auth && request.headers.contains_key("x-forwarded-uri")
    }

    fn refuse_in(&mut self, responses: &Responses, refusal: Refusal) -> Reply {
        self.trace.error = Some(refusal.code);
        let mut reply = Reply::from(responses.error(refusal, self.id())).with("X-Request-Id", &self.id);
        if refusal.is_unauthorized() {
            let is_bad_token = !matches!(refusal.code, Code::TokenMissing | Code::LoginFailed);
            reply.header.set(
                "WWW-Authenticate",
                if is_bad_token { r#"Bearer error="invalid_token""# } else { "Bearer" },
            );
        }
        if let Some(seconds) = refusal.retry_seconds() {
            reply.header.set("Retry-After", seconds);
        }
        reply
    }

    pub(crate) async fn send(&mut self, session: &mut Session, reply: Reply) -> pingora::Result<()> {
        let Reply { mut header, body } = reply;
        self.finish(session.req_header(), &mut header);
        header.remove_header(&header::TRANSFER_ENCODING);
        let is_head = session.req_header().method == http::Method::HEAD;
        let has_no_body = matches!(header.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        if !(has_no_body || (is_head && body.is_empty())) {
            header.set("Content-Length", body.len());
        }
        // A gRPC status with no message must end the stream in its one HEADERS frame.
        let ends = body.is_empty() || is_head || has_no_body;
        self.trace.bytes = if ends { 0 } else { body.len() };
        let mut tasks = vec![HttpTask::Header(Box::new(header), ends)];
        tasks.extend((!ends).then(|| HttpTask::Body(Some(body), true)));
        session.response_duplex_vec(tasks).await.map(drop)
    }
}

pub(crate) fn is_grpc(request: &RequestHeader) -> bool {
    let kind = request.headers.get(header::CONTENT_TYPE).map_or(&[][..], HeaderValue::as_bytes);
    matches!(kind.strip_prefix(b"application/grpc"), Some([] | [b'+' | b';', ..]))
}

fn grpc_status(refusal: Refusal) -> u16 {
    const INVALID_ARGUMENT: u16 = 3;
    const DEADLINE_EXCEEDED: u16 = 4;
    const PERMISSION_DENIED: u16 = 7;
    const RESOURCE_EXHAUSTED: u16 = 8;
    const UNIMPLEMENTED: u16 = 12;
    const UNAVAILABLE: u16 = 14;
    const UNAUTHENTICATED: u16 = 16;
    match refusal.status.as_u16() {
        400 => INVALID_ARGUMENT,
        401 => UNAUTHENTICATED,
        403 => PERMISSION_DENIED,
        404 | 405 => UNIMPLEMENTED,
        413 | 414 | 429 | 431 => RESOURCE_EXHAUSTED,
        504 => DEADLINE_EXCEEDED,
        _ => UNAVAILABLE,
    }
}
