//! From a token's text to who is calling, with a bounded memory of the tokens already verified.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderValue;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::Turn;
use crate::policy::{Code, IdentityHeaders, Refusal};
use crate::session::Sessions;
use crate::telemetry::METRICS;
use crate::token::{Identity, Rejection, Time, Verified, Verifier};
use crate::upstream::KeyFetcher;

/// What an entry costs beside the text that it holds.
const ENTRY_BYTES: usize = 900;

/// A verified token, and the headers that announce it to a backend.
pub(crate) struct Caller {
    pub(crate) token: Verified,
    pub(crate) headers: Vec<(Bytes, HeaderValue)>,
}

pub(crate) struct Callers {
    verifier: Verifier,
    pub(crate) fetchers: Vec<Arc<KeyFetcher>>,
    pub(crate) headers: IdentityHeaders,
    cache: Cache<Box<[u8]>, Arc<Caller>, BySize>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Box<[u8]>, Arc<Caller>> for BySize {
    /// The claims are held three times: in the token, parsed, and as headers.
    fn weight(&self, text: &Box<[u8]>, _: &Arc<Caller>) -> u64 {
        (ENTRY_BYTES + text.len() * 3) as u64
    }
}

impl Caller {
    pub(crate) fn identity(&self) -> &Identity {
        self.token.identity()
    }
}

impl Callers {
    pub(super) fn new(
        verifier: Verifier,
        fetchers: Vec<Arc<KeyFetcher>>,
        headers: IdentityHeaders,
        cache_bytes: usize,
    ) -> Self {
        let cache =
            Cache::with_weighter((cache_bytes / (2 * ENTRY_BYTES)).max(1), cache_bytes as u64, BySize);
        Self { verifier, fetchers, headers, cache }
    }

    /// For a token that a client is using. Its first use is reported to `sessions`.
    pub(crate) async fn recognise(
        &self,
        text: &[u8],
        sessions: Option<&Sessions>,
        now: Time,
    ) -> Result<Arc<Caller>, Refusal> {
        match self.recall(text) {
            Some(caller) => Ok(caller),
            None => Box::pin(self.learn(text, sessions, now)).await,
        }
    }

    fn recall(&self, text: &[u8]) -> Option<Arc<Caller>> {
        self.cache
            .get(text)
            .filter(|caller| !caller.token.is_withdrawn())
            .inspect(|_| METRICS.cache_hits.inc())
    }

    /// Verifying is a stage of its own, which new tokens take in a group.
    async fn learn(
        &self,
        text: &[u8],
        sessions: Option<&Sessions>,
        now: Time,
    ) -> Result<Arc<Caller>, Refusal> {
        Turn::wait().await;
        // A page's requests bring the same new token all at once.
        if let Some(caller) = self.recall(text) {
            return Ok(caller);
        }
        METRICS.cache_misses.inc();
        let caller = self.verify(text).await?;
        if timeliness(&caller.token, now).is_ok() {
            self.cache.insert(text.into(), Arc::clone(&caller));
            sessions.inspect(|sessions| sessions.sight(&caller.token));
        }
        Turn::wait().await;
        Ok(caller)
    }

    /// Leaves no trace, as is right for a token that is only shown or has just been issued.
    pub(crate) async fn verify(&self, text: &[u8]) -> Result<Arc<Caller>, Refusal> {
        let mut outcome = self.verifier.verify(text);
        if let Err(Rejection::UnknownKey(issuer) | Rejection::NoKeys(issuer)) = &outcome
            && let Some(fetcher) = self.fetchers.iter().find(|fetcher| fetcher.origin.name == *issuer)
        {
            Arc::clone(fetcher).demand().await;
            outcome = self.verifier.verify(text);
            if fetcher.is_failing() && matches!(outcome, Err(Rejection::UnknownKey(_))) {
                return Err(Code::KeysUnavailable.into());
            }
        }
        match outcome {
            Ok(token) => Ok(Arc::new(Caller { headers: self.headers.render(token.identity()), token })),
            Err(Rejection::NoKeys(_)) => Err(Code::KeysUnavailable.into()),
            Err(Rejection::Invalid | Rejection::UnknownKey(_)) => Err(Code::TokenInvalid.into()),
        }
    }

    /// The names of the `trust` entries.
    pub(super) fn issuers(&self) -> impl Iterator<Item = &str> + Clone {
        self.verifier.authorities.iter().filter_map(|authority| authority.name.as_deref())
    }
}

pub(crate) fn timeliness(token: &Verified, now: Time) -> Result<(), Refusal> {
    if token.is_premature(now) {
        Err(Code::TokenInvalid.because("The access token is not valid yet."))
    } else if token.is_expired(now) {
        Err(Code::TokenExpired.into())
    } else {
        Ok(())
    }
}
