//! Two gateways that act as one, and the Redis deployments that they stand on.

mod cluster;
mod sentinel;
mod server;
mod traffic;

pub(super) use self::cluster::Cluster;
pub(super) use self::sentinel::Sentinels;
pub(super) use self::server::{Deployment, Security, Server, keys};
pub(super) use self::traffic::Traffic;
use crate::support::*;

/// The stream of ended sessions.
pub(super) const LOG: &str = "tokengate:log";

/// The embedded store, in a gateway's directory.
pub(super) const DATABASE: &str = "data/sessions.db";

/// A config line under which every refresh advances its session, and so writes to the store.
pub(super) const NO_GRACE: &str = "tokens: { reuse_grace: 0s }";

pub(super) struct Fleet {
    pub(super) a: Gateway,
    pub(super) b: Gateway,
    pub(super) backend: Backend,
}

impl Fleet {
    /// Both nodes have an admin listener, and whatever else `yaml` says.
    #[track_caller]
    pub(super) fn on(redis: &impl Deployment, yaml: &str) -> Self {
        let backend = Backend::sample();
        let [a, b] = [(); 2].map(|()| node(&backend, redis, yaml).start());
        Self { a, b, backend }
    }

    pub(super) fn nodes(&self) -> [&Gateway; 2] {
        [&self.a, &self.b]
    }

    /// Login on A, refresh on B, logout on A, refused on B.
    #[track_caller]
    pub(super) fn assert_acts_as_one(&self) {
        let first = self.a.login("ann");
        self.b.visit(&first).assert_status(200);
        let second = self.b.refresh(&first).pair();
        assert_eq!((second.session_id(), second.generation()), (first.session_id(), first.generation() + 1));
        self.b.visit(&second).assert_status(200);

        self.a.logout(&second).assert_status(204);

        self.a.visit(&second).assert_error(401, "session_ended");
        wait_until_refused(&self.b, &second);
        self.b.visit(&first).assert_error(401, "session_ended");
        self.b.refresh(&second).assert_error(401, "session_ended");
    }

    /// Waits until each node can sign a user in and out, and the other hears of it.
    #[track_caller]
    pub(super) fn wait_until_recovered(&self) {
        for (here, there) in [(&self.a, &self.b), (&self.b, &self.a)] {
            let pair = once_available(|| here.try_login("returner", PASSWORD)).pair();
            once_available(|| here.logout(&pair)).assert_status(204);
            wait_until_refused(there, &pair);
        }
    }
}

/// One more node's directory.
pub(super) fn node(backend: &Backend, redis: &impl Deployment, yaml: &str) -> Setup {
    redis.join(Setup::new(&backend.config(&format!("{ADMIN}\n{yaml}"))))
}

/// One gateway with an admin listener, for what must hold on both stores.
#[track_caller]
pub(super) fn alone(backend: &Backend, store: &Store, yaml: &str) -> Gateway {
    Setup::new(&backend.config(&format!("{ADMIN}\n{yaml}"))).store(store).start()
}

#[track_caller]
pub(super) fn wait_until_refused(gateway: &Gateway, pair: &Pair) {
    let refusal = || Some(gateway.visit(pair)).filter(|answer| !matches!(answer.status, 200 | 503));
    wait_for("the session's end to arrive", refusal).assert_error(401, "session_ended");
}

/// Repeats a call as a client would, until the answer is not a 503.
#[track_caller]
pub(super) fn once_available(call: impl Fn() -> Response) -> Response {
    wait_for("the store to be back", || Some(call()).filter(|answer| answer.status != 503))
}

#[track_caller]
pub(super) fn readiness(gateway: &Gateway) -> u16 {
    gateway.admin().get("/readyz").send().status
}

/// A pair from the admin API, for a user with this id.
#[track_caller]
pub(super) fn mint(gateway: &Gateway, id: &str) -> Pair {
    gateway.admin_request("POST", "/sessions").json(serde_json::json!({ "id": id })).send().pair()
}

/// The ids on the first page of a user's sessions, sorted.
#[track_caller]
pub(super) fn listed(gateway: &Gateway, user: &str) -> Vec<String> {
    let answer = gateway.admin_request("GET", &format!("/sessions?user={}", escaped(user))).send();
    let mut ids = ids_in(&answer.assert_status(200).json());
    ids.sort();
    ids
}

#[track_caller]
pub(super) fn ids_in(page: &serde_json::Value) -> Vec<String> {
    let sessions = page["sessions"].as_array().unwrap_or_else(|| panic!("no sessions in {page}"));
    sessions.iter().map(|session| session["sessionId"].as_str().unwrap().to_owned()).collect()
}

/// Sorted, to compare with [`listed`].
pub(super) fn ids_of<'a>(pairs: impl IntoIterator<Item = &'a Pair>) -> Vec<String> {
    let mut ids: Vec<_> = pairs.into_iter().map(Pair::session_id).collect();
    ids.sort();
    ids
}

pub(super) fn escaped(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}

pub(super) fn record_key(pair: &Pair) -> String {
    format!("tokengate:session:{}", pair.session_id())
}
