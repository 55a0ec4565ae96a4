//! What was acknowledged survives `kill -9`.

use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, io};

use serde_json::json;

use super::{sample, sample_on};
use crate::support::{Client, PASSWORD, Pair, at_once, eventually, on_both_stores};

enum Acknowledged {
    Live(Pair),
    Ended(Pair),
}

/// Signs in, and out again if asked. An error means that the gateway is gone.
fn session(client: Client, sign_out: bool) -> io::Result<Acknowledged> {
    let credentials = json!({ "username": "ann", "password": PASSWORD });
    let pair = client.post("/api/login").json(credentials).try_send()?.pair();
    if !sign_out {
        return Ok(Acknowledged::Live(pair));
    }
    client.post("/auth/logout").bearer(&pair.access).try_send()?.assert_status(204);
    Ok(Acknowledged::Ended(pair))
}

#[test]
fn a_kill_under_load_loses_no_acknowledged_login_or_logout() {
    on_both_stores(|store| {
        let (_backend, mut gateway) = sample_on(store, "");
        let done = AtomicUsize::new(0);

        let acknowledged = at_once(5, |worker| {
            if worker == 0 {
                eventually("some traffic", || done.load(Ordering::Relaxed) >= 60);
                gateway.process.kill();
            }
            let sessions = (0..500).map_while(|turn| session(gateway.client(), turn % 2 == 0).ok());
            sessions.inspect(|_| _ = done.fetch_add(1, Ordering::Relaxed)).collect::<Vec<_>>()
        });
        gateway.restart();

        for session in acknowledged.iter().flatten() {
            match session {
                Acknowledged::Live(pair) => gateway.visit(&gateway.refresh(pair).pair()).assert_status(200),
                Acknowledged::Ended(pair) => {
                    gateway.visit(pair).assert_error(401, "session_ended");
                    gateway.refresh(pair).assert_error(401, "session_ended")
                }
            };
        }
    });
}

#[test]
fn a_kill_loses_no_acknowledged_refresh() {
    on_both_stores(|store| {
        let (_backend, mut gateway) = sample_on(store, "tokens: { reuse_grace: 0s }");
        let stolen = gateway.login("ann");
        gateway.refresh(&gateway.refresh(&stolen).pair()).assert_status(200);

        gateway.restart();

        gateway.refresh(&stolen).assert_error(401, "refresh_reused");
    });
}

#[test]
fn generated_keys_and_the_database_are_for_the_owner_alone() {
    let (_backend, gateway) = sample("data_dir: state/gateway");
    gateway.login("ann");

    let files: Vec<_> = fs::read_dir(gateway.setup.path("state/gateway")).unwrap().flatten().collect();

    let keys = files.iter().filter(|file| file.path().extension().is_some_and(|ending| ending == "pem"));
    assert_eq!(keys.count(), 2);
    for file in files.iter().filter(|file| file.path().is_file()) {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
    }
}
