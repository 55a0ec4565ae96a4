//! A running gateway.

use std::net::SocketAddr;
use std::ops::Deref;

use super::{ADMIN_TOKEN, Call, Client, Output, Process, Setup, Signal};

/// It derefs to a [`Client`] of its first listener. Listeners are found in the log, so `log.level` must
/// be `info` or finer.
pub(crate) struct Gateway {
    /// Its output, signals and exit.
    pub(crate) process: Process,
    /// Its files.
    pub(crate) setup: Setup,
    client: Client,
}

impl Gateway {
    /// Short for `Setup::new(yaml).start()`.
    #[track_caller]
    pub(crate) fn start(yaml: &str) -> Self {
        Setup::new(yaml).start()
    }

    #[track_caller]
    pub(crate) fn attach(setup: Setup, process: Process) -> Self {
        let client = Client::new(address_in(&process.wait_for_log("listening on http")));
        Self { process, setup, client }
    }

    #[track_caller]
    pub(crate) fn wait_until_ready(&self) {
        self.wait_for_log("tokengate is ready");
    }

    pub(crate) fn client(&self) -> Client {
        self.client
    }

    /// The address of a listener, counting from 0 in the config's order.
    #[track_caller]
    pub(crate) fn listener(&self, index: usize) -> SocketAddr {
        address_in(&self.process.wait_for_nth_log(index + 1, "listening on http"))
    }

    /// A client of the admin listener that sends no token.
    #[track_caller]
    pub(crate) fn admin(&self) -> Client {
        Client::new(address_in(&self.wait_for_log("admin listening on http")))
    }

    /// A call to the admin listener with [`ADMIN_TOKEN`].
    #[track_caller]
    pub(crate) fn admin_request(&self, method: &str, target: &str) -> Call {
        self.admin().request(method, target).bearer(ADMIN_TOKEN)
    }

    /// All that it has written so far, to both streams.
    pub(crate) fn log(&self) -> String {
        self.process.log()
    }

    #[track_caller]
    pub(crate) fn wait_for_log(&self, text: &str) -> String {
        self.process.wait_for_log(text)
    }

    #[track_caller]
    pub(crate) fn signal(&self, signal: Signal) {
        self.process.signal(signal);
    }

    /// `kill -9`, then a new process in the same directory. A port that the OS picked changes.
    #[track_caller]
    pub(crate) fn restart(&mut self) {
        self.process.kill();
        *self = self.setup.start();
    }

    /// Replaces the config, sends SIGHUP and waits until a reload is logged.
    #[track_caller]
    pub(crate) fn reload(&self, yaml: &str) {
        let before = self.process.lines_with("config reloaded").len();
        self.setup.write_config(yaml);
        self.signal(Signal::HUP);
        self.process.wait_for_nth_log(before + 1, "config reloaded");
    }

    /// Runs `tokengate ARGS` against the same config.
    #[track_caller]
    pub(crate) fn cli(&self, args: &[&str]) -> Output {
        self.setup.cli(args)
    }
}

impl Deref for Gateway {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

#[track_caller]
fn address_in(line: &str) -> SocketAddr {
    let (_, rest) = line.split_once("://").unwrap();
    rest.split([' ', '"', '/', ',']).next().unwrap().parse().unwrap()
}
