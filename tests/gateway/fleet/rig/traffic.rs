//! Users who carry on working, whatever happens to Redis.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::Fleet;
use crate::support::*;

const USERS: usize = 4;
const PAUSE: Duration = Duration::from_millis(20);

/// Each user has two threads, which take the nodes in turn. One only visits, and must always get through.
/// The other also refreshes, which may be put off with `store_unavailable` but never refused.
pub(crate) struct Traffic {
    counts: Arc<Counts>,
    threads: Vec<JoinHandle<()>>,
}

#[derive(Default)]
struct Counts {
    visits: AtomicUsize,
    refreshes: [AtomicUsize; USERS],
    put_off: AtomicUsize,
    stop: AtomicBool,
}

impl Traffic {
    #[track_caller]
    pub(crate) fn start(fleet: &Fleet) -> Self {
        let mut traffic = Self { counts: Arc::default(), threads: Vec::new() };
        let nodes = fleet.nodes().map(Gateway::client);
        for user in 0..USERS {
            let first = nodes[user % 2].login(&format!("worker{user}"));
            let mut newest = first.clone();
            traffic.repeat(nodes, move |node, counts| {
                node.visit(&first).assert_status(200);
                counts.visits.fetch_add(1, SeqCst);
            });
            traffic.repeat(nodes, move |node, counts| {
                let answer = node.refresh(&newest);
                if answer.status == 200 {
                    newest = answer.pair();
                    counts.refreshes[user].fetch_add(1, SeqCst);
                } else {
                    answer.assert_error(503, "store_unavailable");
                    counts.put_off.fetch_add(1, SeqCst);
                }
                node.visit(&newest).assert_status(200);
            });
        }
        traffic.wait_for_refreshes();
        traffic
    }

    /// Waits until a refresh has been put off, and visits have gone on after that.
    #[track_caller]
    pub(crate) fn wait_for_outage(&self) {
        self.wait_for_more("a refresh to be put off", &self.counts.put_off, 1);
        self.wait_for_more("visits during the outage", &self.counts.visits, 20);
    }

    /// Waits until every user has refreshed again on both nodes, and fails if anybody was let down.
    #[track_caller]
    pub(crate) fn finish(mut self) {
        self.wait_for_refreshes();
        self.counts.stop.store(true, SeqCst);
        self.threads.drain(..).for_each(|thread| thread.join().expect("a user was let down"));
    }

    #[track_caller]
    fn wait_for_refreshes(&self) {
        for count in &self.counts.refreshes {
            self.wait_for_more("every user to refresh", count, 2);
        }
    }

    #[track_caller]
    fn wait_for_more(&self, what: &str, count: &AtomicUsize, more: usize) {
        let goal = count.load(SeqCst) + more;
        eventually(what, || {
            assert!(!self.threads.iter().any(JoinHandle::is_finished), "a user was let down");
            count.load(SeqCst) >= goal
        });
    }

    fn repeat(&mut self, nodes: [Client; 2], mut step: impl FnMut(Client, &Counts) + Send + 'static) {
        let counts = Arc::clone(&self.counts);
        self.threads.push(thread::spawn(move || {
            for node in nodes.into_iter().cycle().take_while(|_| !counts.stop.load(SeqCst)) {
                step(node, &counts);
                thread::sleep(PAUSE);
            }
        }));
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.counts.stop.store(true, SeqCst);
    }
}
