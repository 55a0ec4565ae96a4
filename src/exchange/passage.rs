//! How one request goes to a backend.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderValue;
use pingora::http::RequestHeader;
use pingora::upstreams::peer::HttpPeer;

use super::{Edit, Exchange, Reply};
use crate::gateway::{Destination, Snapshot, Upstream};
use crate::policy::{Path, Permit, Plan, Refusal, Route};
use crate::session::{Held, Kept};

pub(crate) struct Passage {
    upstream: usize,
    route: Option<usize>,
    /// The path and query to send, where they are not the client's.
    pub(super) target: Option<Vec<u8>>,
    /// The route's prefix is missing from that path.
    pub(super) stripped: bool,
    pub(super) private: bool,
    /// The client has the backend's credential itself. That is settled at the login, so it goes
    /// by the gateway's mode and not the route's.
    pub(crate) shadow: bool,
    pub(crate) token: TokenHeader,
    /// Set for a signed-in request to an upstream whose credential is kept.
    pub(crate) held: Option<Arc<Held>>,
}

/// What becomes of the header that carries access tokens.
#[derive(Clone)]
pub(crate) enum TokenHeader {
    Pass,
    Remove,
    Replace(HeaderValue),
}

impl Passage {
    /// No request is forwarded without one of these, and so none without a [`Permit`].
    pub(crate) fn new(
        snapshot: &Snapshot,
        plan: &Plan<'_>,
        permit: Permit,
        token: TokenHeader,
        target: &[u8],
    ) -> Option<Self> {
        let destination = snapshot.destination(plan)?;
        Some(Self {
            upstream: destination.upstream,
            route: plan.route.map(|route| route.rank),
            target: rewrite_target(&destination, plan, target),
            stripped: destination.prefix.is_some(),
            private: permit.is_private(),
            shadow: snapshot.shadow,
            token,
            held: None,
        })
    }

    /// For a call that the gateway makes on its own account.
    pub(crate) fn internal(upstream: usize) -> Self {
        let token = TokenHeader::Pass;
        Self {
            upstream,
            route: None,
            target: None,
            stripped: false,
            private: false,
            shadow: false,
            token,
            held: None,
        }
    }

    pub(crate) fn upstream<'s>(&self, snapshot: &'s Snapshot) -> &'s Upstream {
        &snapshot.upstreams[self.upstream]
    }

    pub(super) fn route<'s>(&self, snapshot: &'s Snapshot) -> Option<&'s Route> {
        self.route.map(|rank| &snapshot.policy.routes[rank])
    }

    /// The session's credential, if it is this upstream's.
    pub(crate) fn kept(&self, snapshot: &Snapshot) -> Option<&Kept> {
        self.held
            .as_ref()?
            .kept
            .as_ref()
            .filter(|kept| kept.upstream == self.upstream(snapshot).pool.settings.name)
    }

    /// The path that the backend gets.
    pub(crate) fn path<'a>(&'a self, request: &'a RequestHeader) -> &'a [u8] {
        Path::split(self.target.as_deref().unwrap_or(request.raw_path())).0
    }

    /// Applies the route's timeouts.
    pub(crate) fn tune(&self, snapshot: &Snapshot, peer: &mut HttpPeer) {
        let Some(Route { timeouts, .. }) = self.route(snapshot) else { return };
        let options = &mut peer.options;
        for (setting, own) in [
            (&mut options.total_connection_timeout, timeouts.connect),
            (&mut options.read_timeout, timeouts.read),
            (&mut options.write_timeout, timeouts.write),
            (&mut options.idle_timeout, timeouts.idle),
        ] {
            *setting = own.map(|span| *span).or(*setting);
        }
    }
}

/// The query loses any parameter that may carry a token, and keeps the rest byte for byte.
fn rewrite_target(destination: &Destination<'_>, plan: &Plan<'_>, target: &[u8]) -> Option<Vec<u8>> {
    let (sent, query) = Path::split(target);
    let path = destination.rewrite(sent);
    let Some(secret) =
        plan.route.and_then(|route| route.query_token.as_deref()).filter(|_| !query.is_empty())
    else {
        return path.map(|path| [path, &target[sent.len()..]].concat());
    };
    let is_secret = |pair: &[u8]| form_urlencoded::parse(pair).any(|(name, _)| name == secret);
    let others: Vec<&[u8]> = query.split(|&byte| byte == b'&').filter(|pair| !is_secret(pair)).collect();
    let mark: &[u8] = if others.is_empty() { b"" } else { b"?" };
    Some([path.unwrap_or(sent), mark, &others.join(&b'&')].concat())
}

impl Exchange {
    /// Sends a request that [`Exchange::outbound`] has prepared, and reads the whole answer.
    pub(crate) async fn call(
        &self,
        passage: &Passage,
        mut request: RequestHeader,
        body: Bytes,
        limit: usize,
    ) -> Result<Reply, Refusal> {
        let pool = &passage.upstream(&self.snapshot).pool;
        // The gateway reads this answer, and does not know every coding that the client does.
        request.remove_if(|name| name == http::header::ACCEPT_ENCODING);
        match pool.call(request, body, limit, |peer| passage.tune(&self.snapshot, peer)).await {
            Ok(response) => Ok(Reply { header: response.header, body: response.body }),
            Err(failure) => {
                log::warn!("upstream {}: {failure} (request {})", pool.settings.name, self.id());
                Err(failure.refusal())
            }
        }
    }
}
