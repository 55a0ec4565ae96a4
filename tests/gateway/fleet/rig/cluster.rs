//! A Redis Cluster of three masters.

use serde_json::{Value, json};

use super::{Security, Server};
use crate::support::*;

const SLOTS_EACH: usize = 5462;
const SLOTS: usize = 16384;

pub(crate) struct Cluster {
    pub(crate) masters: [Server; 3],
    /// A value for `store.redis`.
    pub(crate) address: Value,
}

impl Cluster {
    pub(crate) fn start(security: &Security) -> Self {
        let masters = [(); 3].map(|()| member(security));
        for (index, master) in masters.iter().enumerate() {
            let (first, end) = (index * SLOTS_EACH, SLOTS.min((index + 1) * SLOTS_EACH));
            master.run(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            master.run(&format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1));
            masters[..index].iter().for_each(|other| meet(master, other));
        }
        masters.iter().for_each(wait_until_serving);
        let urls = masters.each_ref().map(|master| master.url.clone());
        Self { address: security.unlock(json!({ "cluster": urls })), masters }
    }

    pub(crate) fn master_of(&self, key: &str) -> &Server {
        &self.masters[self.masters[0].query::<usize>(&["CLUSTER", "KEYSLOT", key]) / SLOTS_EACH]
    }

    /// A replica that every master knows of, and would vote for.
    pub(crate) fn add_replica(&self, master: &Server) -> Server {
        let replica = member(&Security::Open);
        self.masters.iter().for_each(|master| meet(&replica, master));
        wait_until_serving(&replica);
        let id: String = master.query(&["CLUSTER", "MYID"]);
        replica.run(&format!("CLUSTER REPLICATE {id}"));
        for voter in &self.masters {
            let replicas = || voter.query::<Vec<String>>(&["CLUSTER", "REPLICAS", &id]);
            eventually("the masters to know the replica", || replicas().len() == 1);
        }
        replica
    }
}

fn member(security: &Security) -> Server {
    security.server("--cluster-enabled yes --cluster-node-timeout 2000")
}

fn meet(server: &Server, other: &Server) {
    let (_, bus): (String, u16) = other.query(&["CONFIG", "GET", "cluster-port"]);
    server.run(&format!("CLUSTER MEET 127.0.0.1 {} {bus}", other.public_port));
}

fn wait_until_serving(server: &Server) {
    eventually("the cluster to form", || server.reports(["CLUSTER", "INFO"], "cluster_state:ok"));
}
