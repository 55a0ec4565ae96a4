//! Traffic that runs while a test does something to the gateway.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::{panic, thread};

use parking_lot::Mutex;

use crate::support::{Client, Connection, Pair, Response, eventually};

#[derive(Default)]
pub(super) struct Load {
    answered: AtomicUsize,
    failures: Mutex<Vec<String>>,
    stopping: AtomicBool,
}

impl Load {
    /// Runs `disturb` under signed-in POSTs, which nobody may retry, and fails if any of them does.
    /// Two clients keep their connection for as long as the gateway lets them; two connect each time.
    pub(super) fn survives(client: Client, pair: &Pair, disturb: impl FnOnce(&Self)) {
        let load = &Self::default();
        thread::scope(|scope| {
            for keep_alive in [true, true, false, false] {
                scope.spawn(move || load.drive(client, pair, keep_alive));
            }
            let outcome = panic::catch_unwind(panic::AssertUnwindSafe(|| {
                load.let_some_pass();
                disturb(load);
                load.let_some_pass();
            }));
            load.stopping.store(true, SeqCst);
            outcome.unwrap_or_else(|cause| panic::resume_unwind(cause));
        });
        load.assert_no_failure();
    }

    pub(super) fn let_some_pass(&self) {
        let goal = self.answered.load(SeqCst) + 20;
        eventually("requests to be answered", || {
            self.assert_no_failure();
            self.answered.load(SeqCst) >= goal
        });
    }

    fn assert_no_failure(&self) {
        let failures = self.failures.lock();
        assert!(failures.is_empty(), "after {} good answers: {failures:#?}", self.answered.load(SeqCst));
    }

    fn drive(&self, client: Client, pair: &Pair, keep_alive: bool) {
        let call = client.post("/orders").bearer(&pair.access).body("one order");
        let mut kept: Option<Connection> = None;
        let mut send = || -> io::Result<Response> {
            let mut connection = kept.take().map_or_else(|| client.connect(), Ok)?;
            let answer = connection.send(&call)?;
            kept = (keep_alive && answer.header("Connection") != Some("close")).then_some(connection);
            Ok(answer)
        };
        while !self.stopping.load(SeqCst) {
            match send() {
                Ok(answer) if answer.status == 200 => self.answered.fetch_add(1, SeqCst),
                failure => return self.failures.lock().push(format!("keep-alive {keep_alive}: {failure:?}")),
            };
        }
    }
}
