//! From a token's text to an [`AccessToken`], with a bounded memory of those already verified.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::claim_warnings::ClaimWarnings;
use super::jwks_fetcher::KeyFetcher;
use crate::http::Batch;
use crate::oauth::Clients;
use crate::realm::{RealmGone, Realms};
use crate::refusal::{Code, Refusal};
use crate::session::Sessions;
use crate::telemetry::METRICS;
use crate::token::{AccessToken, Flaw, Realm, RealmClaim, Rejection, Time, Verified, Verifier};

/// What an entry costs beside the text that it holds.
const ENTRY_BYTES: usize = 900;

pub(crate) struct TokenCache {
    pub(super) verifier: Verifier,
    pub(crate) clients: Option<Clients>,
    warnings: ClaimWarnings,
    realms: Arc<Realms>,
    pub(crate) fetchers: Vec<Arc<KeyFetcher>>,
    cache: Cache<Bytes, Arc<AccessToken>, TokenSize>,
}

#[derive(Clone)]
struct TokenSize;

impl Weighter<Bytes, Arc<AccessToken>> for TokenSize {
    /// The claims are held three times: in the token, parsed, and as headers.
    fn weight(&self, text: &Bytes, _: &Arc<AccessToken>) -> u64 {
        (ENTRY_BYTES + text.len() * 3) as u64
    }
}

impl TokenCache {
    pub(crate) fn new(
        verifier: Verifier,
        realms: Arc<Realms>,
        fetchers: Vec<Arc<KeyFetcher>>,
        bytes: usize,
    ) -> Self {
        let cache = Cache::with_weighter((bytes / (2 * ENTRY_BYTES)).max(1), bytes as u64, TokenSize);
        Self { verifier, clients: None, warnings: ClaimWarnings::default(), realms, fetchers, cache }
    }

    pub(crate) fn with_clients(self, clients: Option<Clients>) -> Self {
        Self { clients, ..self }
    }

    /// For a token that a client is using. Its first use is reported to `sessions`, for reuse detection.
    pub(crate) async fn recognise(
        &self,
        text: &[u8],
        sessions: Option<&Sessions>,
        now: Time,
    ) -> Result<Arc<AccessToken>, Refusal> {
        match self.recall(text) {
            Some(token) => Ok(token),
            None => Box::pin(self.learn(text, sessions, now)).await,
        }
    }

    fn recall(&self, text: &[u8]) -> Option<Arc<AccessToken>> {
        self.cache
            .get(text)
            .filter(|token| !token.verified.is_withdrawn())
            .inspect(|_| METRICS.cache_hits.inc())
    }

    /// Verifying is a stage of its own, which new tokens take in a batch.
    async fn learn(
        &self,
        text: &[u8],
        sessions: Option<&Sessions>,
        now: Time,
    ) -> Result<Arc<AccessToken>, Refusal> {
        Batch::wait().await;
        // A page's requests bring the same new token all at once.
        if let Some(token) = self.recall(text) {
            return Ok(token);
        }
        METRICS.cache_misses.inc();
        let token = self.verify(text, sessions).await?;
        let is_worth_keeping =
            !token.verified.is_expired(now) && !token.verified.is_premature(now) && token.realm.is_ok();
        if is_worth_keeping {
            self.cache.insert(token.text.clone(), Arc::clone(&token));
            sessions.inspect(|sessions| sessions.sight(&token.verified));
        }
        Batch::wait().await;
        Ok(token)
    }

    /// Neither caches the token nor marks it as used.
    pub(crate) async fn verify(
        &self,
        text: &[u8],
        sessions: Option<&Sessions>,
    ) -> Result<Arc<AccessToken>, Refusal> {
        let began = Instant::now();
        let mut outcome = self.verifier.verify(text);
        if let Err(Rejection::UnknownKey(issuer) | Rejection::NoKeys(issuer)) = &outcome
            && let Some(fetcher) = self.fetchers.iter().find(|fetcher| fetcher.origin.name == *issuer)
        {
            Arc::clone(fetcher).demand().await;
            if fetcher.keys.was_replaced_since(began) {
                outcome = self.verifier.verify(text);
            }
            if fetcher.is_failing() && matches!(outcome, Err(Rejection::UnknownKey(_))) {
                return Err(Code::KeysUnavailable.into());
            }
        }
        let verified = outcome.map_err(|rejection| match rejection {
            Rejection::NoKeys(_) => Code::KeysUnavailable,
            Rejection::Invalid(Flaw::NoUser(cause)) => {
                self.warnings.no_user(&cause);
                Code::TokenInvalid
            }
            Rejection::Invalid(_) | Rejection::UnknownKey(_) => Code::TokenInvalid,
        })?;
        self.warnings.unusable(&verified);
        Ok(self.complete(verified, text, sessions).await.ok_or(Code::TokenInvalid)?)
    }

    /// As [`TokenCache::verify`], for the gateway's own tokens alone. No other issuer's keys are fetched.
    pub(crate) async fn verify_own(&self, text: &[u8], sessions: &Sessions) -> Option<Arc<AccessToken>> {
        let verified = self.verifier.verify(text).ok().filter(|token| token.identity().issuer.is_none())?;
        self.complete(verified, text, Some(sessions)).await
    }

    /// Adds what the config says of the token's realm or client. `None` if that client is gone.
    async fn complete(
        &self,
        mut verified: Verified,
        text: &[u8],
        sessions: Option<&Sessions>,
    ) -> Option<Arc<AccessToken>> {
        if let Some(name) = verified.client() {
            let client = self.clients.as_ref()?.get(name).filter(|client| client.is_confidential())?;
            verified.limit_to(&client.roles, &client.grant.scopes);
        }
        let realm = self.realm_of(&verified, sessions).await;
        Some(Arc::new(AccessToken::new(verified, text, realm)))
    }

    /// Asks the store only about a token from before the config had these realms.
    async fn realm_of(
        &self,
        token: &Verified,
        sessions: Option<&Sessions>,
    ) -> Result<Option<Realm>, Refusal> {
        const UNKNOWN: Refusal =
            Code::StoreUnavailable.because("Only the session store knows this token's realm.");
        let Some(session) = token.session() else { return Ok(None) };
        match token.realm() {
            _ if token.generation().is_none() => return Ok(self.realms.adopted().cloned()),
            RealmClaim::Named(name) if let Some(realm) = self.realms.named(name) => {
                return Ok(Some(realm.clone()));
            }
            RealmClaim::NoRealm => return Ok(None),
            RealmClaim::Unstated if !self.realms.are_several() => return Ok(self.realms.lone().cloned()),
            RealmClaim::Named(_) | RealmClaim::Unstated => {}
        }
        let record =
            sessions.ok_or(UNKNOWN)?.record(session, Time::now()).await?.ok_or(Code::SessionEnded)?;
        let realm = self.realms.of_session(record.provenance());
        Ok(realm
            .map_err(|RealmGone| Code::SessionEnded.because("This session's realm is gone. Sign in again."))?
            .cloned())
    }

    /// The names of the `trust` entries.
    pub(crate) fn issuers(&self) -> impl Iterator<Item = &str> + Clone {
        self.verifier.authorities.iter().filter_map(|authority| authority.name.as_deref())
    }
}
