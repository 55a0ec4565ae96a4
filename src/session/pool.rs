//! Threads for slow cryptography, apart from the proxy's and behind a bounded queue.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use once_cell::sync::OnceCell;
use tokio::runtime::{Builder, Runtime};

use super::{Error, Result};

/// RSA and signatures.
pub(super) static KEYS: Pool = Pool::new("keys");

/// Anyone can ask for a password hash, so those must not hold up refreshes.
pub(super) static PASSWORDS: Pool = Pool::new("passwords");

pub(super) struct Pool {
    name: &'static str,
    admitted: AtomicUsize,
    threads: OnceCell<Runtime>,
}

/// A place in the queue. A request takes it before it changes anything, and keeps it to the end.
pub(super) struct Ticket(Arc<Place>);

struct Place(&'static Pool);

impl Pool {
    const fn new(name: &'static str) -> Self {
        Self { name, admitted: AtomicUsize::new(0), threads: OnceCell::new() }
    }

    pub(super) fn admit(&'static self, limit: usize) -> Result<Ticket> {
        let ahead = self.admitted.fetch_add(1, Ordering::Relaxed);
        let place = Place(self);
        if ahead < limit { Ok(Ticket(Arc::new(place))) } else { Err(Error::Overloaded) }
    }

    fn start(&self) -> std::io::Result<Runtime> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Builder::new_current_thread()
            .thread_name(self.name)
            .max_blocking_threads(cores)
            .on_thread_start(give_way)
            .build()
    }
}

/// Proxied requests come first. Only on Linux is a priority the thread's own.
fn give_way() {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}

impl Ticket {
    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        // The job holds the place too: a client that hangs up must not free it while the job waits.
        let place = Arc::clone(&self.0);
        let threads = place.0.threads.get_or_try_init(|| place.0.start()).map_err(|_| Error::Overloaded)?;
        let job = threads.spawn_blocking(move || (work(), place).0);
        job.await.map_err(|_| Error::Overloaded)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.admitted.fetch_sub(1, Ordering::Relaxed);
    }
}
