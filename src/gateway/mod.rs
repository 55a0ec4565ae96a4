//! What a running gateway knows: the config, compiled into a [`Snapshot`], and the sessions.

mod callers;
mod compile;
mod destination;
mod key_files;
mod limiter;
mod login;
mod process;
mod queue;
mod rehearsal;
mod responses;
mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::{ArcSwap, Guard};

pub(crate) use self::callers::{Caller, timeliness};
#[cfg(fuzzing)]
pub(crate) use self::compile::finish;
pub(crate) use self::compile::{Loaded, Purpose, load};
pub(crate) use self::destination::Destination;
pub(crate) use self::key_files::{REFRESH_KEY, SIGNING_KEY, create_private_dir, write_private};
pub(crate) use self::login::{BackendLogin, Keep, Login, Method, Profile};
pub(crate) use self::process::{DEFAULT_ADDRESS, Process, Storage};
pub(crate) use self::queue::Turn;
pub(crate) use self::rehearsal::{Outcome, Rehearsal};
pub(crate) use self::responses::{Filled, Responses};
pub(crate) use self::snapshot::{Snapshot, Upstream};
use crate::policy::{Code, Refusal};
use crate::session::Sessions;
use crate::token::{Time, Verified};

/// There is one, and it lives as long as the process.
pub(crate) struct Gateway {
    snapshot: ArcSwap<Snapshot>,
    /// `None` in a gateway that only verifies other issuers' tokens.
    pub(crate) sessions: Option<Sessions>,
    draining: AtomicBool,
}

impl Gateway {
    pub(crate) fn new(snapshot: Snapshot, sessions: Option<Sessions>) -> Self {
        Self { snapshot: ArcSwap::from_pointee(snapshot), sessions, draining: AtomicBool::new(false) }
    }

    /// The config in force, to be kept for as long as a request lasts.
    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    /// The same, for a glance.
    pub(crate) fn current(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    pub(crate) fn install(&self, snapshot: Snapshot) {
        self.snapshot.store(Arc::new(snapshot));
    }

    pub(crate) fn drain(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }

    pub(crate) fn is_ready(&self, snapshot: &Snapshot, now: Time) -> bool {
        !self.is_draining() && self.knows_endings(snapshot, now)
    }

    /// Whether a verified token is good at this moment. A cache hit comes through here too.
    pub(crate) fn standing(&self, snapshot: &Snapshot, token: &Verified, now: Time) -> Result<(), Refusal> {
        if token.session().is_some() && !self.knows_endings(snapshot, now) {
            return Err(Code::StoreUnavailable.into());
        }
        if self.has_ended(token) {
            return Err(Code::SessionEnded.into());
        }
        timeliness(token, now)
    }

    pub(crate) fn has_ended(&self, token: &Verified) -> bool {
        self.sessions.as_ref().is_some_and(|sessions| sessions.revocations.has_ended(token))
    }

    fn knows_endings(&self, snapshot: &Snapshot, now: Time) -> bool {
        let is_fresh = |lag| snapshot.max_staleness.is_none_or(|limit| lag <= limit);
        self.sessions.as_ref().is_none_or(|sessions| sessions.revocations.lag(now).is_some_and(is_fresh))
    }
}
