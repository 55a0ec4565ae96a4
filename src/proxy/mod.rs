//! A request's way through Pingora's proxy, hook by hook.

mod admit;
mod failure;
mod forwarding;
mod unchunked;

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::Version;
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::modules::http::HttpModules;
use pingora::proxy::{FailToProxy, ProxyHttp, Session};
use pingora::upstreams::peer::HttpPeer;
use pingora::{Error, ErrorType, Result};

use self::admit::{Step, admit};
use self::forwarding::Forwarding;
use crate::exchange::{Exchange, LINK, is_grpc};
use crate::gateway::{Gateway, Turn};

const LINGER: Duration = Duration::from_secs(1);

pub(crate) struct Proxy {
    pub(crate) gateway: &'static Gateway,
}

/// Boxed, because Pingora moves its context from future to future.
type Context = Option<Box<Request>>;

pub(crate) struct Request {
    exchange: Exchange,
    forwarding: Option<Forwarding>,
}

/// Pingora calls the later hooks only for a request that `request_filter` let through.
fn admitted(context: &mut Context) -> Result<(&mut Exchange, &mut Forwarding)> {
    match context.as_deref_mut() {
        Some(Request { exchange, forwarding: Some(forwarding) }) => Ok((exchange, forwarding)),
        _ => Err(Error::new_in(ErrorType::InternalError)),
    }
}

#[async_trait]
impl ProxyHttp for Proxy {
    type CTX = Context;

    fn new_ctx(&self) -> Context {
        None
    }

    /// Not even the default one, which would look at every answer to compress none.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    async fn request_filter(&self, session: &mut Session, context: &mut Context) -> Result<bool> {
        let (peer, refusal) = LINK.with(|link| (link.peer.clone(), link.refusal.take()));
        let exchange = Exchange::begin(self.gateway, self.gateway.snapshot(), peer, session.req_header());
        let Request { exchange, forwarding } =
            &mut **context.insert(Box::new(Request { exchange, forwarding: None }));
        let patience = Some(*exchange.snapshot.limits.idle_timeout);
        session.set_read_timeout(patience);
        session.set_write_timeout(patience);
        let step = match refusal {
            // Its head was not read, so it could have been anything.
            Some(refusal) => Ok(exchange.refuse_plainly(refusal).into()),
            None => admit(exchange, session).await,
        };
        let reply = match step {
            Ok(Step::Forward(admitted)) => {
                *forwarding = Some(admitted);
                if session.req_header().version == Version::HTTP_10 {
                    unchunked::install(session);
                }
                return Ok(false);
            }
            Ok(Step::Reply(reply)) => *reply,
            Err(refusal) => exchange.refuse(session.req_header(), refusal),
        };
        if self.gateway.is_draining() {
            session.set_keepalive(None);
        }
        Box::pin(exchange.send(session, reply)).await.map(|()| true)
    }

    async fn upstream_peer(&self, _: &mut Session, context: &mut Context) -> Result<Box<HttpPeer>> {
        let (exchange, forwarding) = admitted(context)?;
        forwarding.next_peer(exchange)
    }

    async fn upstream_request_filter(
        &self,
        _: &mut Session,
        request: &mut RequestHeader,
        context: &mut Context,
    ) -> Result<()> {
        let (exchange, forwarding) = admitted(context)?;
        exchange.outbound(&forwarding.passage, exchange.caller.as_deref(), request)?;
        Turn::wait().await;
        Ok(())
    }

    async fn request_body_filter(
        &self,
        session: &mut Session,
        _: &mut Option<Bytes>,
        is_last: bool,
        context: &mut Context,
    ) -> Result<()> {
        let (_, forwarding) = admitted(context)?;
        if is_last {
            forwarding.note_sent();
        }
        forwarding.check_size(session)
    }

    async fn response_filter(
        &self,
        session: &mut Session,
        response: &mut ResponseHeader,
        context: &mut Context,
    ) -> Result<()> {
        let (exchange, forwarding) = admitted(context)?;
        if self.gateway.is_draining() {
            session.set_keepalive(None);
        }
        forwarding.respond(exchange, session.req_header(), response).await;
        Ok(())
    }

    fn response_body_filter(
        &self,
        session: &mut Session,
        piece: &mut Option<Bytes>,
        _: bool,
        context: &mut Context,
    ) -> Result<Option<Duration>> {
        let (exchange, forwarding) = admitted(context)?;
        let piece = piece.as_deref().unwrap_or_default();
        exchange.trace.bytes += piece.len();
        Ok(forwarding.look(exchange, session.req_header(), piece))
    }

    fn fail_to_connect(
        &self,
        _: &mut Session,
        _: &HttpPeer,
        context: &mut Context,
        mut error: Box<Error>,
    ) -> Box<Error> {
        let has_another =
            admitted(context).is_ok_and(|(exchange, forwarding)| forwarding.pass_over(exchange));
        error.set_retry(has_another);
        error
    }

    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        context: &mut Context,
        was_reused: bool,
    ) -> Box<Error> {
        let retry = failure::may_repeat(session, &error)
            && (was_reused
                || admitted(context).is_ok_and(|(exchange, forwarding)| forwarding.pass_over(exchange)));
        error.set_retry(retry);
        error
    }

    async fn fail_to_proxy(
        &self,
        session: &mut Session,
        error: &Error,
        context: &mut Context,
    ) -> FailToProxy {
        if let Ok((exchange, forwarding)) = admitted(context) {
            failure::answer(exchange, &forwarding.passage, session, error).await;
        }
        FailToProxy { error_code: 0, can_reuse_downstream: false }
    }

    /// An HTTP/2 stream that is dropped unread is reset, and some clients then throw its answer away.
    async fn logging(&self, session: &mut Session, _: Option<&Error>, context: &mut Context) {
        let is_answered = session.is_http2() && session.response_written().is_some();
        if is_answered && !session.is_body_done() && !is_grpc(session.req_header()) {
            // The request is over, as far as the log and the metrics go.
            *context = None;
            let _ = Box::pin(tokio::time::timeout(LINGER, session.drain_request_body())).await;
        }
    }

    /// Pingora's line would quote the query.
    fn suppress_error_log(&self, _: &Session, _: &Context, _: &Error) -> bool {
        true
    }
}
