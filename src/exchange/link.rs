//! What a connection and the request on it tell each other. Pingora stands between the two and
//! has no place for it, so it travels with the task.

use std::cell::{Cell, RefCell};
use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderValue;

use super::watch::Watch;
use crate::gateway::{Caller, Gateway};
use crate::policy::Refusal;
use crate::token::Time;

tokio::task_local! {
    pub(crate) static LINK: Link;
}

pub(crate) struct Link {
    pub(crate) peer: Peer,
    /// Set where the connection has already decided to refuse its next request.
    pub(crate) refusal: Cell<Option<Refusal>>,
    watched: RefCell<Option<Watch>>,
}

/// The other end of a connection, and the listener that it came to.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    /// The address, written out once for all of the connection's requests.
    pub(crate) text: HeaderValue,
    pub(crate) tls: bool,
    pub(crate) role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Proxy,
    RedirectToHttps { port: u16 },
    Admin,
}

impl Peer {
    pub(crate) fn new(address: IpAddr, tls: bool, role: Role) -> Self {
        let address = address.to_canonical();
        let text = address.to_string().try_into().unwrap_or(HeaderValue::from_static("unknown"));
        Self { address, text, tls, role }
    }
}

impl Link {
    pub(crate) fn new(peer: Peer) -> Self {
        Self { peer, refusal: Cell::new(None), watched: RefCell::new(None) }
    }

    /// Has the request that began at `since` cut off if this caller's session ends.
    pub(crate) fn watch(caller: Arc<Caller>, since: Time) {
        LINK.with(|link| link.watched.replace(Some(Watch::new(caller, since))));
    }

    /// Counts the watched request's age from `since`; with `None`, leaves it alone until further notice.
    pub(crate) fn watch_from(since: Option<Time>) {
        LINK.with(|link| link.watched.borrow_mut().iter_mut().for_each(|watch| watch.since = since));
    }

    pub(crate) fn unwatch() {
        LINK.with(|link| link.watched.take());
    }

    pub(crate) fn outlives_its_session(gateway: &'static Gateway) -> bool {
        LINK.with(|link| {
            link.watched.borrow_mut().as_mut().is_some_and(|watch| watch.is_over(gateway, Time::now()))
        })
    }
}
