//! A Redis that is old, full, out of connections, or set to evict.

use std::fs;

use serde_json::json;

use super::rig::*;
use crate::support::*;

#[test]
fn a_fleet_runs_on_redis_6_with_the_documented_rights_and_its_lockouts_end() {
    let redis = Redis::version_6(&[]);
    assert!(redis.query::<String>(&["INFO", "server"]).contains("redis_version:6.2."));
    let manual = fs::read_to_string("docs/fleet.md").unwrap();
    let rule = manual.lines().find(|line| line.starts_with("ACL SETUSER tokengate ")).unwrap();
    redis.query::<()>(&rule.split(' ').collect::<Vec<_>>());
    let address = json!({ "url": redis.url(), "username": "tokengate", "password": "PASSWORD" });
    let fleet = Fleet::on(&address, "limits: { failed_logins: { per_account: 2, window: 3s } }");
    fleet.assert_acts_as_one();

    for node in fleet.nodes() {
        assert!(node.try_login("ann", "wrong").text().contains("wrong password"));
    }
    fleet.a.try_login("ann", PASSWORD).assert_status(429);
    eventually("the lockout to end", || fleet.a.try_login("ann", PASSWORD).status == 200);
}

#[test]
fn at_maxmemory_refused_logins_leave_nothing_and_a_logout_works() {
    let redis = Redis::start();
    let fleet = Fleet::on(&redis, "");
    let [stays, leaves] = [(); 2].map(|()| mint(&fleet.a, "1"));
    let stored =
        || (keys(&redis, "tokengate:[us]*").len(), redis.query::<usize>(&["ZCARD", "tokengate:user:1"]));
    assert_eq!(stored(), (3, 2));

    redis.fill();
    for id in 0..3000 {
        let begin = fleet.a.admin_request("POST", "/sessions").json(json!({ "id": (id % 10).to_string() }));
        begin.send().assert_error(503, "store_unavailable");
    }
    assert_eq!(stored(), (3, 2));
    fleet.a.logout(&leaves).assert_status(204);
    wait_until_refused(&fleet.b, &leaves);

    redis.make_room();
    fleet.b.refresh(&stays).assert_status(200);
    fleet.b.refresh(&leaves).assert_error(401, "session_ended");
}

#[test]
fn a_start_waits_for_a_redis_at_maxclients() {
    let (redis, backend) = (Redis::with_args(&["--requirepass", "secret"]), Backend::sample());
    let mut only_client = redis.connection().unwrap();
    let mut allow =
        |clients| redis::cmd("CONFIG").arg(&["SET", "maxclients", clients]).exec(&mut only_client).unwrap();
    allow("1");

    let gateway = node(&backend, &json!({ "url": redis.url(), "password": "secret" }), "").spawn();
    gateway.wait_for_log("keeps trying");
    assert_eq!(readiness(&gateway), 503);

    allow("100");
    gateway.wait_until_ready();
    gateway.login("ann");
}

#[test]
fn an_evicting_policy_is_warned_of_where_it_can_be_read() {
    let (backend, evicting) = (Backend::sample(), ["--maxmemory-policy", "volatile-lru"]);
    for redis in [Redis::with_args(&evicting), Redis::version_6(&evicting), Redis::valkey(&evicting)] {
        node(&backend, &redis, "").start().wait_for_log("maxmemory-policy volatile-lru");
    }

    let locked = Security::locked();
    for server in [Security::Open.server(""), locked.server(&evicting.join(" "))] {
        let gateway = node(&backend, &server.address, "").start();
        // The check comes before the first sweep.
        eventually("a sweep", || {
            server.query::<String>(&["INFO", "commandstats"]).contains("cmdstat_xrange")
        });
        assert!(!gateway.process.terminate().text().contains("maxmemory"));
        assert_eq!(server.denials(), []);
    }
}
