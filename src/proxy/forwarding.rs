//! A request that has been admitted, on its way to a backend and back.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::proxy::Session;
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorType, Result};

use crate::access::keep::{self, Peek};
use crate::exchange::{Exchange, Link, Passage, is_grpc};
use crate::token::Time;
use crate::upstream::Backend;

pub(super) const BODY_TOO_LARGE: ErrorType = ErrorType::HTTPStatus(413);

pub(super) struct Forwarding {
    pub(super) passage: Passage,
    max_body: usize,
    /// How long it may be silent, if it is a WebSocket or a gRPC stream.
    stream_timeout: Option<Duration>,
    backend: Option<Arc<Backend>>,
    failed: Vec<Arc<Backend>>,
    peek: Option<Box<Peek>>,
    /// It asks for a change, and has no answer yet.
    awaits_outcome: bool,
}

impl Forwarding {
    pub(super) fn begin(
        exchange: &Exchange,
        session: &mut Session,
        passage: Passage,
        max_body: usize,
    ) -> Self {
        let is_stream = session.is_upgrade_req() || (session.is_http2() && is_grpc(session.req_header()));
        let stream_timeout = is_stream.then_some(*exchange.snapshot.limits.stream_timeout);
        if is_stream {
            session.set_read_timeout(stream_timeout);
        }
        let awaits_outcome = !is_stream && !session.req_header().method.is_safe();
        Self {
            passage,
            max_body,
            stream_timeout,
            backend: None,
            failed: Vec::new(),
            peek: None,
            awaits_outcome,
        }
    }

    pub(super) fn next_peer(&mut self, exchange: &Exchange) -> Result<Box<HttpPeer>> {
        let backend = self.passage.upstream(&exchange.snapshot).pool.pick(&self.failed, exchange.now);
        let backend = backend.ok_or_else(|| Error::new_up(ErrorType::new("no server's address is known")))?;
        let mut peer = Box::new(self.backend.insert(backend).peer.clone());
        peer.options.read_timeout = self.stream_timeout.or(peer.options.read_timeout);
        self.passage.tune(&exchange.snapshot, &mut peer);
        Ok(peer)
    }

    /// Gives up on the current server, and says whether there is another.
    pub(super) fn pass_over(&mut self, exchange: &Exchange) -> bool {
        self.failed.extend(self.backend.take().inspect(|backend| backend.note_failure()));
        self.passage.upstream(&exchange.snapshot).pool.has_untried(&self.failed)
    }

    /// For a body whose length was not declared. WebSocket messages are no body.
    pub(super) fn check_size(&self, session: &Session) -> Result<()> {
        if session.body_bytes_read() > self.max_body && !session.was_upgraded() {
            return Err(Error::new_down(BODY_TOO_LARGE));
        }
        Ok(())
    }

    /// Once the backend has all of a change, a logout cannot stop it, and the client must learn how it went.
    pub(super) fn note_sent(&self) {
        if self.awaits_outcome {
            Link::watch_from(None);
        }
    }

    pub(super) async fn respond(
        &mut self,
        exchange: &mut Exchange,
        request: &RequestHeader,
        response: &mut ResponseHeader,
    ) {
        if response.status.is_informational() && response.status != StatusCode::SWITCHING_PROTOCOLS {
            return;
        }
        if std::mem::take(&mut self.awaits_outcome) {
            Link::watch_from(Some(Time::now()));
        }
        if self.passage.held.is_some() {
            self.peek = Box::pin(keep::follow(exchange, &self.passage, request, response)).await;
        }
        exchange.inbound(&self.passage, response);
        if response.status.is_redirection() {
            exchange.warn_of_loop(&self.passage, request, response);
        }
        exchange.finish(request, response);
    }

    pub(super) fn look(
        &mut self,
        exchange: &Exchange,
        request: &RequestHeader,
        piece: &[u8],
    ) -> Option<Duration> {
        keep::look(exchange, &self.passage, request, &mut self.peek, piece)
    }
}
