//! A route's rate limit on this node.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use quick_cache::sync::Cache;

use crate::config::RateKey;
use crate::policy::{Code, Refusal, network};
use crate::token::Identity;

/// Beyond this many clients, those who come least are forgotten first.
const CLIENTS: usize = 100_000;

pub(crate) struct Limiter {
    pub(super) quota: Quota,
    pub(super) by: RateKey,
    clients: Cache<Key, Arc<DefaultDirectRateLimiter>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    Network(IpAddr),
    User(Option<Arc<str>>, String),
}

impl Limiter {
    pub(super) fn new(quota: Quota, by: RateKey) -> Self {
        Self { quota, by, clients: Cache::new(CLIENTS) }
    }

    pub(crate) fn admit(&self, address: IpAddr, identity: Option<&Identity>) -> Result<(), Refusal> {
        let key = match identity.filter(|_| self.by == RateKey::User) {
            Some(identity) => Key::User(identity.issuer.clone(), identity.user.id.clone()),
            None => Key::Network(network(address)),
        };
        let create = || Ok::<_, Infallible>(Arc::new(RateLimiter::direct(self.quota)));
        let Ok(limiter) = self.clients.get_or_insert_with(&key, create);
        let wait = limiter.check().map_err(|until| until.wait_time_from(limiter.clock().now()));
        wait.map_err(|wait| Refusal::from(Code::RateLimited).retry_after(wait))
    }
}
