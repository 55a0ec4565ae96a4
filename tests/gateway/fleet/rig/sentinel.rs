//! A master, its replica, and three sentinels that watch them.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::{Security, Server};
use crate::support::*;

pub(crate) struct Sentinels {
    pub(crate) master: Server,
    pub(crate) replica: Server,
    pub(crate) sentinels: [Server; 3],
    /// A value for `store.redis`.
    pub(crate) address: Value,
}

impl Sentinels {
    pub(crate) fn start(security: &Security) -> Self {
        let [master, replica] = [(); 2].map(|()| security.server(""));
        replica.run(&format!("REPLICAOF 127.0.0.1 {}", master.public_port));
        master.wait_for_replica();

        let sentinels = [(); 3].map(|()| watch(&master, security));
        for sentinel in &sentinels {
            eventually("the sentinels to meet each other and the replica", || {
                let state: HashMap<String, String> = sentinel.query(&["SENTINEL", "MASTER", "main"]);
                state["num-other-sentinels"] == "2" && state["num-slaves"] == "1"
            });
        }
        let own_password = format!("rediss://:{}@", Security::PASSWORD);
        let urls = sentinels.each_ref().map(|sentinel| sentinel.url.replace("rediss://", &own_password));
        let address = security.unlock(json!({ "sentinel": urls, "master": "main" }));
        Self { master, replica, sentinels, address }
    }

    /// Asks for a failover while the master is well, as for maintenance.
    pub(crate) fn switch_over(&self) {
        let ask = || self.sentinels[0].try_query::<()>(&["SENTINEL", "FAILOVER", "main"]);
        eventually("a sentinel to begin the failover", || ask().is_ok());
    }

    #[track_caller]
    pub(crate) fn wait_for_promotion(&self) {
        for sentinel in &self.sentinels {
            eventually("the replica to be promoted", || {
                let (_, port): (String, u16) =
                    sentinel.query(&["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"]);
                port == self.replica.public_port
            });
        }
    }
}

fn watch(master: &Server, security: &Security) -> Server {
    let sentinel = security.launch("--sentinel");
    // Quicker than the defaults, and not put off by a busy machine's pauses.
    sentinel.run("SENTINEL DEBUG publish-period 200 ping-period 200 info-period 500 tilt-trigger 600000");
    sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 2", master.public_port));
    sentinel.run("SENTINEL SET main down-after-milliseconds 2000 failover-timeout 3000");
    if let Security::Locked(_) = security {
        sentinel.run(&format!("SENTINEL SET main auth-pass {}", Security::PASSWORD));
    }
    sentinel
}
