//! Finishing and sending an answer, and the one place where a refusal becomes HTTP.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, StatusCode, Version, header};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::HttpTask;
use pingora::proxy::Session;

use super::connection::Role;
use super::context::RequestContext;
use super::cors::Cors;
use super::responses::Responses;
use super::unread;
use crate::http::{Edit, Reply, forbid_storing, has_item, is_grpc};
use crate::refusal::{Code, Refusal};

impl RequestContext {
    /// The refusal in the shape that the config gives to errors, or as a gRPC status. The former
    /// carries the refusal along, so that a browser can be shown a page instead.
    pub(crate) fn refuse(&mut self, request: &RequestHeader, refusal: Refusal) -> Reply {
        let edge = Arc::clone(&self.edge);
        if self.is_forward_auth(request) {
            return self.refuse_plainly(refusal);
        }
        if !is_grpc(request) {
            let mut reply = self.refuse_in(&edge.responses, refusal);
            reply.header.extensions_mut().insert(refusal);
            return reply;
        }
        let reply = Reply::content(StatusCode::OK, "application/grpc", "");
        self.grpc_trailers(refusal).iter().fold(reply, |reply, (name, value)| reply.with(name.clone(), value))
    }

    /// The refusal as the fields that end a gRPC call.
    pub(crate) fn grpc_trailers(&mut self, refusal: Refusal) -> HeaderMap {
        (self.trace.error, self.trace.stands_for) = (Some(refusal.code), Some(refusal.status.as_u16()));
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", grpc_status(refusal).into());
        if let Ok(message) = format!("{}: {}", refusal.code.name(), refusal.message).try_into() {
            trailers.insert("grpc-message", message);
        }
        trailers
    }

    /// With its real status. To a proxy that asks about a request, any 200 means "let it pass".
    pub(crate) fn refuse_plainly(&mut self, refusal: Refusal) -> Reply {
        self.refuse_in(&Responses::default(), refusal)
    }

    /// Whether a proxy may be asking about a request, even one too malformed to reach `/auth/verify`.
    pub(crate) fn is_forward_auth(&self, request: &RequestHeader) -> bool {
        self.edge.forward_auth && request.headers.contains_key("x-forwarded-uri")
    }

    fn refuse_in(&mut self, responses: &Responses, refusal: Refusal) -> Reply {
        self.trace.error = Some(refusal.code);
        let mut reply = Reply::from(responses.error(refusal, self.id())).with("X-Request-Id", &self.id);
        if refusal.is_unauthorized() {
            let is_bad_token = !matches!(refusal.code, Code::TokenMissing | Code::LoginFailed);
            reply.header.remove_header(&header::WWW_AUTHENTICATE);
            // First, since some clients and proxies read only one.
            if self.asks_for_basic {
                reply.header.add("WWW-Authenticate", r#"Basic realm="API", charset="UTF-8""#);
            }
            reply.header.add(
                "WWW-Authenticate",
                if is_bad_token { r#"Bearer error="invalid_token""# } else { "Bearer" },
            );
        }
        if let Some(seconds) = refusal.retry_seconds() {
            reply.header.set("Retry-After", seconds);
        }
        reply
    }

    /// Whether this is a CORS preflight that the gateway answers.
    pub(crate) fn is_preflight(&self, request: &RequestHeader) -> bool {
        self.edge.cors.is_some()
            && Cors::is_preflight(&request.method, &request.headers)
            && !self.is_forward_auth(request)
    }

    pub(crate) fn answer_preflight(&self, request: &RequestHeader) -> Reply {
        let mut reply = Reply::new(StatusCode::NO_CONTENT);
        reply.header.remove_header(&header::CACHE_CONTROL);
        for cors in self.edge.cors.iter().filter(|cors| !cors.grant(&request.headers).is_empty()) {
            cors.preflight(&request.headers)
                .into_iter()
                .for_each(|(name, value)| reply.header.add(name, value));
        }
        reply
    }

    /// What every answer gets, the backend's or our own.
    pub(crate) fn finish(&mut self, request: &RequestHeader, response: &mut ResponseHeader) {
        self.trace.status = response.status.as_u16();
        response.set_version(Version::HTTP_11);
        if !self.cookies.fields.is_empty() {
            self.cookies.fields.drain(..).for_each(|cookie| response.add("Set-Cookie", cookie));
            forbid_storing(response);
        }
        if let Some(hsts) = self.edge.hsts.as_ref().filter(|_| self.client.https) {
            response.set("Strict-Transport-Security", hsts);
        }
        if let Some(cors) = self.edge.cors.as_ref().filter(|_| self.connection.role != Role::Admin) {
            cors.grant(&request.headers).into_iter().for_each(|(name, value)| response.set(name, value));
            if !has_item(&response.headers, &header::VARY, "origin") {
                response.add("Vary", HeaderValue::from_static("Origin"));
            }
        }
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
        let sending = session.response_duplex_vec(tasks);
        if self.version == Version::HTTP_2 && self.trace.caller.is_none() {
            return unread::within_budget(self.client.address, self.trace.bytes, sending).await.map(drop);
        }
        sending.await.map(drop)
    }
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
        408 | 504 => DEADLINE_EXCEEDED,
        _ => UNAVAILABLE,
    }
}
