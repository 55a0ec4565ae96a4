//! One client's connection, from its TLS handshake to its last request.

use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::time::Duration;

use bytes::BytesMut;
use pingora::apps::HttpServerApp;
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::head::{self, Head, Patience};
use super::http2;
use super::listeners::Door;
use super::wire::Wire;
use super::workers::Worker;
use crate::exchange::{LINK, Link, Peer};
use crate::gateway::{Gateway, Turn};
use crate::policy::{Code, Refusal};

/// How often a request under way is checked against the ended sessions.
pub(super) const TICK: Duration = Duration::from_millis(400);
/// A connection beyond the limit has this long to ask, and be told so.
const SURPLUS_PATIENCE: Duration = Duration::from_secs(1);

pub(super) async fn serve(
    worker: &'static Worker,
    stream: std::net::TcpStream,
    address: IpAddr,
    door: Door,
    is_surplus: bool,
) {
    let Ok(stream) = stream.set_nodelay(true).and_then(|()| TcpStream::from_std(stream)) else { return };
    let limit = *worker.gateway.current().limits.header_timeout;
    let first_wait = if is_surplus { limit.min(SURPLUS_PATIENCE) } else { limit };
    let stream: Stream = match door.tls {
        None => Box::new(Wire::new(stream)),
        Some(listener) => {
            let Some(config) = worker.gateway.current().process.listeners[listener].tls.clone() else {
                return;
            };
            let Ok(Ok(stream)) =
                timeout(first_wait, Box::pin(TlsAcceptor::from(config).accept(stream))).await
            else {
                return;
            };
            Box::new(Wire::new(stream))
        }
    };
    let link = Link::new(Peer::new(address, door.tls.is_some(), door.role));
    LINK.scope(link, converse(worker, stream, first_wait, is_surplus)).await;
}

async fn converse(worker: &'static Worker, mut stream: Stream, first_wait: Duration, is_surplus: bool) {
    // One timer serves all of a connection's requests: setting one for each would cost more.
    let mut tick = pin!(sleep(TICK));
    let mut first_wait = Some(first_wait);
    loop {
        let patience = Patience { worker, first_wait: first_wait.take() };
        let is_first = patience.first_wait.is_some();
        let (head, refusal) = match head::read(&mut stream, tick.as_mut(), patience).await {
            Some(Head::Http1(_)) if is_surplus => (stand_in(), Some(Code::Overloaded.into())),
            Some(Head::Http1(head)) => (head, None),
            Some(Head::Refused(refusal)) => (stand_in(), Some::<Refusal>(refusal)),
            Some(Head::Http2(preface)) if is_first && !is_surplus => {
                return Box::pin(http2::serve(worker, Box::new(Wire::resume(stream, preface)))).await;
            }
            Some(Head::Http2(_)) | None => return,
        };
        Turn::wait().await;
        if refusal.is_some() {
            LINK.with(|link| link.refusal.set(refusal));
        }
        let mut session = ServerSession::new_http1(stream);
        session.set_pipelined_prefix(head);
        let request = worker.proxy.process_new_http(session, &worker.stopping);
        let Some(Some(reused)) = while_session_lasts(worker.gateway, tick.as_mut(), request).await else {
            return;
        };
        Link::unwatch();
        stream = reused.consume().0;
    }
}

/// Takes the place of a head that is refused unread, so that the refusal is like any other.
fn stand_in() -> BytesMut {
    BytesMut::from("GET / HTTP/1.1\r\nHost: unknown\r\nConnection: close\r\n\r\n")
}

/// Drops the request, and with it both of its connections, if its caller's session ends.
pub(super) async fn while_session_lasts<T>(
    gateway: &'static Gateway,
    mut tick: Pin<&mut Sleep>,
    mut request: impl Future<Output = T> + Unpin,
) -> Option<T> {
    loop {
        tokio::select! {
            biased;
            outcome = &mut request => return Some(outcome),
            () = &mut tick => tick.as_mut().reset(Instant::now() + TICK),
        }
        if Link::outlives_its_session(gateway) {
            return None;
        }
    }
}
