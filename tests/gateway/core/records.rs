//! A look into either store, from behind the gateway's back.

use rusqlite::Connection;

use crate::support::{Gateway, PATIENCE, Pair, Store};

pub(super) struct Records<'a> {
    pub(super) store: &'a Store,
    pub(super) gateway: &'a Gateway,
}

impl Records<'_> {
    /// The stored record of this pair's session.
    pub(super) fn get(&self, pair: &Pair) -> Option<String> {
        let key = format!("session:{}", pair.session_id());
        match self.store {
            Store::Redis(redis) => redis.query(&["GET", &format!("tokengate:{key}")]),
            Store::Embedded => {
                let query = "SELECT max(value) FROM records WHERE key = ?";
                self.database().query_one(query, [key], |row| row.get(0)).unwrap()
            }
        }
    }

    /// Puts an older record back, as a failover to a replica that was behind would.
    pub(super) fn roll_back(&self, pair: &Pair, record: &str) {
        let key = format!("session:{}", pair.session_id());
        match self.store {
            Store::Redis(redis) => redis.query(&["SET", &format!("tokengate:{key}"), record, "KEEPTTL"]),
            Store::Embedded => {
                let statement = "UPDATE records SET value = ? WHERE key = ?";
                assert_eq!(self.database().execute(statement, [record, &key]), Ok(1));
            }
        }
    }

    fn database(&self) -> Connection {
        let database = Connection::open(self.gateway.setup.path("data/sessions.db")).unwrap();
        database.busy_timeout(PATIENCE).unwrap();
        database
    }
}
