//! Two gateways act as one on every kind of Redis.

use std::fs::{self, File};
use std::process::Command;
use std::thread;
use std::time::Duration;

use serde_json::json;

use super::rig::*;
use crate::support::*;

/// Whole lives of sessions, with every kind of call that a gateway makes to its store.
#[track_caller]
fn exercise(fleet: &Fleet) {
    fleet.assert_acts_as_one();
    assert_racing_refreshes_advance_once(fleet);

    assert_eq!(fleet.a.try_login("bob", "wrong").json()["code"], 500);
    let pairs = [fleet.a.login("bob"), fleet.b.login("bob")];
    assert_eq!(listed(&fleet.a, "2"), ids_of(&pairs));
    fleet.a.admin_request("DELETE", "/users/2/sessions").send();
    pairs.iter().for_each(|pair| wait_until_refused(&fleet.b, pair));
}

#[track_caller]
fn assert_racing_refreshes_advance_once(fleet: &Fleet) {
    let first = fleet.a.login("tabs");
    let nodes = fleet.nodes().map(Gateway::client);

    let pairs = at_once(10, |tab| nodes[tab % 2].refresh(&first).pair());

    for pair in &pairs {
        assert_eq!(pair.generation(), first.generation() + 1);
        fleet.b.visit(pair).assert_status(200);
    }
}

#[test]
fn on_one_redis() {
    let redis = Redis::start();
    exercise(&Fleet::on(&redis, ""));
}

#[test]
fn on_valkey() {
    let valkey = Redis::valkey(&[]);
    assert!(valkey.query::<String>(&["INFO", "server"]).contains("valkey_version"));
    exercise(&Fleet::on(&valkey, ""));
}

#[test]
fn on_a_unix_socket() {
    let dir = tempfile::tempdir().unwrap();
    let socket = dir.path().join("redis.sock").display().to_string();
    let _redis = Redis::with_args(&["--unixsocket", &socket]);
    Fleet::on(&json!(format!("redis+unix://{socket}")), "").assert_acts_as_one();
}

#[test]
fn over_tls_as_an_acl_user_with_only_the_documented_rights() {
    let security = Security::locked();
    let redis = security.server("");
    exercise(&Fleet::on(&redis.address, ""));
    assert_eq!(redis.denials(), []);
}

#[test]
fn behind_sentinels_with_tls_and_a_password_of_their_own() {
    let security = Security::locked();
    let set = Sentinels::start(&security);
    exercise(&Fleet::on(&set.address, ""));
    assert_eq!(set.master.denials(), []);
}

#[test]
fn on_a_cluster_with_tls_and_an_acl_user() {
    let security = Security::locked();
    let cluster = Cluster::start(&security);
    exercise(&Fleet::on(&cluster.address, ""));
    cluster.masters.iter().for_each(|master| assert_eq!(master.denials(), []));
}

#[test]
fn reading_the_machines_root_certificates_is_no_part_of_a_connections_time() {
    let security = Security::locked();
    let (cluster, backend) = (Cluster::start(&security), Backend::sample());
    let setup = node(&backend, &cluster.address, "").file("saved.pem", Authority::new().pem());
    let [roots, saved] = ["roots.pem", "saved.pem"].map(|name| setup.path(name));
    run(Command::new("mkfifo").arg(&roots));
    let setup = setup.env("SSL_CERT_FILE", roots.to_str().unwrap());

    let slow_disk = thread::spawn(move || {
        let _held_open = File::create(&roots).unwrap();
        thread::sleep(Duration::from_secs(2));
        fs::rename(saved, roots).unwrap();
    });

    setup.cli(&["sessions", "list", "--user", "ann"]).assert_success();
    slow_disk.join().unwrap();
}

#[test]
fn one_users_sessions_spread_over_a_clusters_shards_whatever_the_id() {
    let cluster = Cluster::start(&Security::Open);
    let fleet = Fleet::on(&cluster.address, "");

    let pairs: Vec<_> = (0..60).map(|_| mint(&fleet.a, "{tag}")).collect();

    for master in &cluster.masters {
        assert!(!keys(master, "tokengate:session:*").is_empty());
    }
    assert_eq!(listed(&fleet.b, "{tag}"), ids_of(&pairs));
}

#[test]
fn fleets_with_different_prefixes_or_databases_share_nothing() {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let shop = node(&backend, &redis, "store: { prefix: 'shop:' }").start();
    let blog = node(&backend, &redis, "store: { prefix: 'blog:' }").start();
    let staging = node(&backend, &json!(format!("{}/3", redis.url())), "store: { prefix: 'shop:' }").start();

    let pair = shop.login("ann");

    assert_eq!(listed(&shop, "1"), ids_of([&pair]));
    for other in [&blog, &staging] {
        assert_eq!(listed(other, "1"), [""; 0]);
        other.refresh(&pair).assert_error(401, "session_ended");
    }
    let strays =
        keys(&redis, "*").into_iter().filter(|key| !key.starts_with("shop:") && !key.starts_with("blog:"));
    assert_eq!(strays.collect::<Vec<_>>(), [""; 0]);
}
