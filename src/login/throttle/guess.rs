//! One guess. It is counted as a failure before it is tried, and given back if it turns out to be
//! none. So a guess that cannot be counted is not tried, and no burst passes a limit.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use http::StatusCode;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{sleep, timeout};

use super::counters;
use super::gate::Gate;
use crate::edge::FailedLogins;
use crate::refusal::{Code, Refusal};
use crate::session;
use crate::store::{Count, Store};
use crate::token::{Realm, Time};

const MAX_ACCOUNTS: usize = 8;
/// Of all the names in a login. A client may have encrypted its own.
const MAX_NAME_BYTES: usize = 8 << 10;
/// For an address, in a window. It bounds the accounts that one can have the store count.
const MAX_DOUBTFUL: u64 = 2000;
const MAX_WAIT: Duration = Duration::from_secs(10);
const BUSY: Refusal = Code::Overloaded.because("Too many logins are waiting. Try again.");

/// The logins that wait or are under way, on this node.
static LOGINS: Semaphore = Semaphore::const_new(4096);

/// The throttle, as it applies to one client.
#[derive(Clone, Copy)]
pub(crate) struct Throttle<'a> {
    pub(crate) store: &'a Arc<dyn Store>,
    pub(crate) limits: &'a FailedLogins,
    pub(crate) address: IpAddr,
}

/// What became of a guess.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Wrong,
    /// Right, or never looked at.
    Harmless,
    /// The backend answered 500 or something unusable, or the client left first. That may be an
    /// outage, so the address is spared. It may be a refusal too, so the account is not.
    Doubtful,
    /// No failure, but among the address's doubts. So it is with a pending login, since where all
    /// steps share a path a client can make a wrong code look like a right password. And so with an
    /// API credential that met a fault, which its script will try again and again.
    Inconclusive,
}

impl Verdict {
    /// By the reason for which the backend's verdict is not known.
    pub(crate) fn of_fault(refusal: Refusal) -> Self {
        if refusal == Refusal::UNUSABLE_ANSWER { Self::Doubtful } else { Self::Harmless }
    }

    /// By the status with which a backend did not let somebody in.
    pub(crate) fn of_refusal(status: StatusCode) -> Self {
        match status.as_u16() {
            // The app was not reached, or did not look.
            429 | 502..=504 => Self::Harmless,
            500.. => Self::Doubtful,
            _ => Self::Wrong,
        }
    }
}

/// A login that may go ahead.
pub(crate) struct Guess {
    /// `None` once it is settled.
    counts: Option<Counts>,
    /// The verdict if it is dropped, as when its client leaves.
    if_dropped: Verdict,
}

struct Counts {
    store: Arc<dyn Store>,
    window: Duration,
    address: IpAddr,
    /// The address's, if it has a limit, and then the accounts'.
    counters: Vec<Counter>,
    _login: SemaphorePermit<'static>,
}

struct Counter {
    gate: Gate,
    limit: u64,
    is_address: bool,
    /// Whether this guess took the last of its room.
    was_last: bool,
}

impl Throttle<'_> {
    /// The cheap check, for before a login's body is read.
    pub(crate) async fn check_address(self) -> Result<(), Refusal> {
        let Some(counter) = self.counters(None, &[])?.pop() else { return Ok(()) };
        let (store, window) = (&**self.store, *self.limits.window);
        let doubts = counters::of_doubts(self.address);
        let (_, doubts) = tokio::try_join!(counter.has_room(store, window), add(store, &doubts, 0, window))?;
        if doubts.value < MAX_DOUBTFUL { Ok(()) } else { Err(locked_out(doubts)) }
    }

    /// For `work` that comes before a guess can be counted, and of which one address gets only its share.
    pub(crate) async fn in_turn<T>(self, work: impl Future<Output = T>) -> Result<T, Refusal> {
        let mut gate = Gate::join(format!("uncounted:{}", counters::of_address(self.address))).ok_or(BUSY)?;
        timeout(MAX_WAIT, gate.take_turn()).await.map_err(|_| BUSY)?;
        Ok(work.await)
    }

    /// Waits for its turn, and refuses a caller who is locked out.
    pub(crate) async fn guess(
        self,
        realm: Option<&Realm>,
        accounts: &[String],
        if_dropped: Verdict,
    ) -> Result<Guess, Refusal> {
        // Otherwise the real name could hide among decoys.
        if accounts.len() > MAX_ACCOUNTS {
            return Err(Code::BadRequest.because("The login names too many accounts."));
        }
        if accounts.iter().map(String::len).sum::<usize>() > MAX_NAME_BYTES {
            return Err(Code::BadRequest.because("The account's name is over 8 KiB."));
        }
        let counts = Counts {
            store: Arc::clone(self.store),
            window: *self.limits.window,
            address: self.address,
            counters: self.counters(realm, accounts)?,
            _login: LOGINS.try_acquire().map_err(|_| BUSY)?,
        };
        let mut guess = timeout(MAX_WAIT, counts.begin()).await.map_err(|_| BUSY)??;
        guess.if_dropped = if_dropped;
        Ok(guess)
    }

    pub(crate) fn counter_names(self, realm: Option<&Realm>, accounts: &[String]) -> Vec<String> {
        self.limits_on(realm, accounts).into_iter().map(|(name, _)| name).collect()
    }

    /// The names of the counters that a guess would be held to, each with its limit.
    fn limits_on(self, realm: Option<&Realm>, accounts: &[String]) -> Vec<(String, u64)> {
        let mut accounts: Vec<_> = accounts
            .iter()
            .map(|name| (counters::of_account(realm, name), self.limits.per_account))
            .collect();
        // One order for everyone, so that no two logins wait for each other. The address comes
        // first, so that its queue holds no account's turn.
        accounts.sort();
        accounts.dedup();
        let all = [(counters::of_address(self.address), self.limits.per_address)].into_iter().chain(accounts);
        all.filter(|(_, limit)| *limit > 0).collect()
    }

    fn counters(self, realm: Option<&Realm>, accounts: &[String]) -> Result<Vec<Counter>, Refusal> {
        let counter = |(index, (name, limit))| {
            let is_address = index == 0 && self.limits.per_address > 0;
            Ok(Counter { gate: Gate::join(name).ok_or(BUSY)?, limit, is_address, was_last: false })
        };
        self.limits_on(realm, accounts).into_iter().enumerate().map(counter).collect()
    }
}

impl Guess {
    pub(crate) async fn settle(mut self, verdict: Verdict) {
        // In a task, so that a client who leaves now cannot cut it short.
        if let Some(counts) = self.counts.take() {
            let _ = tokio::spawn(counts.settle(verdict)).await;
        }
    }
}

impl Drop for Guess {
    fn drop(&mut self) {
        if let Some(counts) = self.counts.take() {
            tokio::spawn(counts.settle(self.if_dropped));
        }
    }
}

impl Counts {
    async fn begin(mut self) -> Result<Guess, Refusal> {
        for counter in &mut self.counters {
            counter.gate.take_turn().await;
        }
        loop {
            let rooms =
                join_all(self.counters.iter().map(|counter| counter.has_room(&*self.store, self.window)))
                    .await;
            let longest =
                rooms.iter().filter_map(|room| room.err()).max_by_key(|refusal| refusal.retry_seconds());
            longest.map_or(Ok(()), Err)?;
            if rooms.iter().all(|room| *room == Ok(true)) {
                // In a task, so that whatever is counted is also settled.
                match tokio::spawn(self.count()).await.map_err(|_| BUSY)?? {
                    Ok(guess) => return Ok(guess),
                    Err(counts) => self = counts,
                }
            }
            // The guesses under way may yet turn out right, and make room.
            sleep(Duration::from_millis(fastrand::u64(5..40))).await;
        }
    }

    /// Gives itself back if another guess took the last room first.
    async fn count(mut self) -> Result<Result<Guess, Self>, Refusal> {
        self.counters.iter().for_each(|counter| counter.gate.note_counted());
        let added =
            join_all(self.counters.iter().map(|it| add(&*self.store, &it.gate.name, 1, self.window))).await;
        for (counter, count) in self.counters.iter_mut().zip(&added) {
            counter.was_last = count.is_ok_and(|count| count.value == counter.limit);
        }
        let outcomes = || self.counters.iter().zip(&added);
        if outcomes().all(|(counter, count)| count.is_ok_and(|count| count.value <= counter.limit)) {
            return Ok(Ok(Guess { counts: Some(self), if_dropped: Verdict::Harmless }));
        }
        self.give_back(outcomes().filter(|(_, count)| count.is_ok()).map(|(counter, _)| counter).collect())
            .await;
        added.into_iter().find_map(Result::err).map_or(Ok(Err(self)), Err)
    }

    async fn settle(self, verdict: Verdict) {
        // With no account to count it against, a doubt falls on the address.
        let is_doubtful =
            verdict == Verdict::Doubtful && self.counters.iter().any(|counter| !counter.is_address);
        let is_spared = |counter: &&Counter| {
            matches!(verdict, Verdict::Harmless | Verdict::Inconclusive)
                || (is_doubtful && counter.is_address)
        };
        if (is_doubtful || verdict == Verdict::Inconclusive)
            && self.counters.iter().any(|counter| counter.is_address)
        {
            let doubts = add(&*self.store, &counters::of_doubts(self.address), 1, self.window).await;
            if doubts.is_ok_and(|count| count.value == MAX_DOUBTFUL) {
                log::warn!(
                    "a login from {} used up the undecided logins of this address; see `tokengate logins unlock`",
                    self.address
                );
            }
        }
        for counter in self.counters.iter().filter(|it| it.was_last && !is_spared(it)) {
            let whose = if counter.is_address { "this address" } else { "the account that it named" };
            log::warn!(
                "a login from {} used up the failures of {whose}; see `tokengate logins unlock`",
                self.address
            );
        }
        self.give_back(self.counters.iter().filter(is_spared).collect()).await;
    }

    /// What the store does not take back stays counted until its window ends.
    async fn give_back(&self, counters: Vec<&Counter>) {
        join_all(counters.iter().map(|counter| add(&*self.store, &counter.gate.name, -1, self.window))).await;
        self.counters.iter().for_each(|counter| counter.gate.note_settled());
    }
}

impl Counter {
    /// An error if its failures alone have reached the limit.
    async fn has_room(&self, store: &dyn Store, window: Duration) -> Result<bool, Refusal> {
        let (count, unsettled) = self.gate.with_unsettled(add(store, &self.gate.name, 0, window)).await;
        let count = count?;
        if count.value.saturating_sub(unsettled) < self.limit {
            Ok(count.value < self.limit)
        } else {
            Err(locked_out(count))
        }
    }
}

async fn add(store: &dyn Store, name: &str, step: i64, window: Duration) -> Result<Count, Refusal> {
    Ok(store.count(name, step, window, Time::now()).await.map_err(session::Error::from)?)
}

fn locked_out(count: Count) -> Refusal {
    Code::RateLimited.because("Too many failed logins. Try again later.").retry_after(count.remaining)
}
