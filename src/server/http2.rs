//! A connection that speaks HTTP/2, on which each stream is a task of its own.

use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora::server::ShutdownWatch;
use tokio::time::sleep;

use super::connection::{TICK, while_session_lasts};
use super::workers::Worker;
use crate::exchange::{LINK, Link, Peer};

/// The proxy, with a [`Link`] around each stream.
struct Streams {
    worker: &'static Worker,
    peer: Peer,
    options: HttpServerOptions,
}

pub(super) async fn serve(worker: &'static Worker, stream: Stream) {
    let mut options = HttpServerOptions::default();
    options.h2c = true;
    options.h2_idle_timeout = Some(*worker.gateway.current().limits.idle_timeout);
    let streams = Arc::new(Streams { worker, peer: LINK.with(|link| link.peer.clone()), options });
    streams.process_new(stream, &worker.stopping).await;
}

#[async_trait]
impl HttpServerApp for Streams {
    async fn process_new_http(
        self: &Arc<Self>,
        session: ServerSession,
        stopping: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        let (request, tick) = (self.worker.proxy.process_new_http(session, stopping), pin!(sleep(TICK)));
        LINK.scope(Link::new(self.peer.clone()), while_session_lasts(self.worker.gateway, tick, request))
            .await?
    }

    fn h2_options(&self) -> Option<H2Options> {
        let mut options = default_h2_options();
        options.max_header_list_size(self.worker.gateway.current().limits.header_bytes.0.0 as u32);
        Some(options)
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&self.options)
    }
}
