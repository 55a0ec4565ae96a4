//! What bounds `keep.import`: a rate, and one attempt for all the requests that bring the same cookie.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use pingora::http::RequestHeader;
use quick_cache::sync::Cache;

use crate::browser::is_gateway_cookie;
use crate::edge::RequestContext;
use crate::http::{CookieNames, cookies, network};
use crate::refusal::{Code, Refusal};
use crate::token::{Pair, Time, fingerprint};

const IMPORTS_PER_SECOND: NonZeroU32 = NonZeroU32::new(20).unwrap();

/// What one address gains in a second. It may use [`IMPORTS_PER_SECOND`] at once.
const PER_ADDRESS: NonZeroU32 = NonZeroU32::new(10).unwrap();

/// Long enough for all the requests that a browser sent before it had our cookies.
const REMEMBERED: Duration = Duration::from_secs(10);

pub(crate) struct Imports {
    rate: DefaultDirectRateLimiter,
    by_network: Cache<IpAddr, Arc<DefaultDirectRateLimiter>>,
    /// What became of a cookie and when, so that a page's many requests make one session.
    recent: Cache<String, (Time, Option<Pair>)>,
}

impl Imports {
    pub(crate) fn new() -> Self {
        Self {
            rate: RateLimiter::direct(Quota::per_second(IMPORTS_PER_SECOND)),
            by_network: Cache::new(1024),
            recent: Cache::new(1024),
        }
    }

    /// Runs `import`, unless the request has none of the cookies `names`, or another has just run it.
    pub(crate) async fn once(
        &self,
        context: &RequestContext,
        request: &RequestHeader,
        names: &CookieNames,
        import: impl Future<Output = Result<Option<Pair>, Refusal>>,
    ) -> Result<Option<Pair>, Refusal> {
        if !cookies::sent(&request.headers).any(|cookie| names.contains(cookie.name)) {
            return Ok(None);
        }
        // The outcome is shared only with requests that the backend could not have told apart: it
        // may go by the host, by a cookie that is not kept, or by the second of two with one name.
        let sent = cookies::sent(&request.headers).filter(|it| !is_gateway_cookie(it)).map(|it| it.text);
        let lines: Vec<&[u8]> = std::iter::once(context.client.host.as_bytes()).chain(sent).collect();
        let key = fingerprint(lines.join(&b'\n'));
        self.recent.remove_if(&key, |(time, _)| context.now.since(*time) > REMEMBERED);
        let attempt = async {
            let own = || {
                Ok::<_, Refusal>(Arc::new(RateLimiter::direct(
                    Quota::per_second(PER_ADDRESS).allow_burst(IMPORTS_PER_SECOND),
                )))
            };
            self.by_network
                .get_or_insert_with(&network(context.client.address), own)?
                .check()
                .map_err(|_| Code::Overloaded)?;
            self.rate.check().map_err(|_| Code::Overloaded)?;
            Ok::<_, Refusal>((context.now, import.await?))
        };
        Ok(self.recent.get_or_insert_async(&key, attempt).await?.1)
    }
}
