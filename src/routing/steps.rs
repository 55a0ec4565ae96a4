//! The work of planning one request, which anybody can ask for, and so is counted and bounded.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::refusal::{Code, Refusal};

/// For a URL of up to [`USUAL_URL`] bytes. A step takes about as long as one hash lookup in a warm table.
pub(super) const MAX_STEPS: usize = 50_000;
const USUAL_URL: usize = 8 << 10;
/// How often a request may go through the longest list of routes that share a pattern.
const SCANS: usize = 8;

pub(super) const TOO_AMBIGUOUS: Refusal =
    Code::BadRequest.because("The request can be read in too many ways. Use a shorter or plainer URL.");

pub(super) struct Steps {
    taken: Cell<usize>,
    allowed: usize,
}

impl Steps {
    /// What the config itself asks for is allowed: longer URLs, and many routes with one pattern.
    pub(super) fn new(max_url: usize, most_with_one_pattern: usize) -> Self {
        let for_url = MAX_STEPS.saturating_mul(max_url.div_ceil(USUAL_URL));
        Self { taken: Cell::new(0), allowed: for_url.saturating_add(SCANS * most_with_one_pattern) }
    }

    pub(super) fn take(&self, count: usize) -> Result<(), Refusal> {
        self.taken.set(self.taken.get() + count);
        if self.taken.get() <= self.allowed { Ok(()) } else { Err(TOO_AMBIGUOUS) }
    }

    pub(super) fn taken(&self) -> usize {
        self.taken.get()
    }
}

/// The steps of all a request's plans so far. A refused page load is planned again to find its login and its
/// way back, within what is left of the one allowance.
#[derive(Default)]
pub(crate) struct StepCount(AtomicUsize);

impl StepCount {
    pub(super) fn go_on<T>(
        &self,
        steps: &Steps,
        work: impl FnOnce() -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let outcome = steps.take(self.0.load(Ordering::Relaxed)).and_then(|()| work());
        self.0.store(steps.taken(), Ordering::Relaxed);
        outcome
    }
}
