//! Counting failed logins, by address and by account, in the store that the nodes share.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use quick_cache::sync::Cache;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use unicode_normalization::UnicodeNormalization;

use super::{Result, Sessions};
use crate::config::FailedLogins;
use crate::policy::network;
use crate::token::{Time, fingerprint};

/// A failure is counted only once it is known. So that a burst of guesses cannot all slip in
/// before that, an address or an account has this many logins under way, and the rest wait.
const AT_ONCE: usize = 16;

pub(super) type Gates = Cache<String, Arc<Semaphore>>;

pub(super) fn gates() -> Gates {
    Cache::new(8192)
}

/// Django takes `ｂob` for `bob`, and MySQL `bób` too, so all of them share one count.
fn plain(name: &str) -> String {
    let is_accent = |c: char| ('\u{300}'..='\u{36f}').contains(&c);
    let is_unseen = |c: char| c.is_control() || matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{feff}');
    let letters: String = name.nfkd().filter(|&c| !is_accent(c) && !is_unseen(c)).collect();
    letters.trim().to_uppercase().to_lowercase()
}

/// A login that may go ahead. Dropping it counts nothing.
pub(crate) struct Attempt {
    counters: Vec<(String, u64)>,
    window: Duration,
    turns: Vec<OwnedSemaphorePermit>,
}

impl Sessions {
    /// The inner error is how long the caller is locked out for.
    pub(crate) async fn attempt(
        &self,
        limits: &FailedLogins,
        address: IpAddr,
        accounts: &[String],
    ) -> Result<std::result::Result<Attempt, Duration>> {
        let account = |name: &String| (format!("account:{}", fingerprint(plain(name))), limits.per_account);
        let mut counters: Vec<_> = accounts.iter().map(account).collect();
        counters.push((format!("address:{}", network(address)), limits.per_address));
        counters.retain(|(_, limit)| *limit > 0);
        // One order for everyone, so that no two logins wait for each other.
        counters.sort();
        counters.dedup();
        let mut attempt = Attempt { counters, window: *limits.window, turns: Vec::new() };
        // Asked before the wait too, so that an outage is not found out sixteen at a time.
        if let Some(wait) = self.lockout(&attempt).await? {
            return Ok(Err(wait));
        }
        for (name, _) in &attempt.counters {
            let Ok(gate) = self.gates.get_or_insert_with(name, || {
                Ok::<_, std::convert::Infallible>(Arc::new(Semaphore::new(AT_ONCE)))
            });
            attempt.turns.extend(gate.acquire_owned().await);
        }
        Ok(self.lockout(&attempt).await?.map_or(Ok(attempt), Err))
    }

    pub(crate) async fn count_failure(&self, attempt: Attempt) -> Result<()> {
        let now = Time::now();
        try_join_all(attempt.counters.iter().map(|(name, _)| self.store.count(name, 1, attempt.window, now)))
            .await?;
        Ok(())
    }

    async fn lockout(&self, attempt: &Attempt) -> Result<Option<Duration>> {
        let now = Time::now();
        let counts = try_join_all(
            attempt.counters.iter().map(|(name, _)| self.store.count(name, 0, attempt.window, now)),
        )
        .await?;
        let exceeded =
            counts.iter().zip(&attempt.counters).filter(|(count, (_, limit))| count.value >= *limit);
        Ok(exceeded.map(|(count, _)| count.remaining).max())
    }
}
