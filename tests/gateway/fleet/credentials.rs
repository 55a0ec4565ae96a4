//! Getting into Redis, and what a node says when it cannot.

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;

const REDIS_PASSWORD: &str = "p@ss:w/rd#100%";
const WRONG_PASSWORD: &str = "not-the-password";

fn guarded_redis() -> Redis {
    Redis::with_args(&["--requirepass", REDIS_PASSWORD])
}

fn url_with(password: &str, port: u16) -> String {
    format!("redis://:{}@127.0.0.1:{port}", escaped(password))
}

/// The start fails, naming the place but not the password.
#[track_caller]
fn assert_turned_down(address: &Value, port: u16) {
    let output = node(&Backend::sample(), address, "").fail_to_start();
    let output = output.assert_mentions(&format!("127.0.0.1:{port}"));
    assert!(!output.text().contains(WRONG_PASSWORD), "{}", output.text());
}

#[test]
fn a_password_may_be_in_the_url_beside_it_or_in_a_file() {
    let (redis, backend) = (guarded_redis(), Backend::sample());
    let url = url_with(REDIS_PASSWORD, redis.port);
    for address in [
        json!(url),
        json!({ "file": "url" }),
        json!({ "url": redis.url(), "password": REDIS_PASSWORD }),
        json!({ "url": redis.url(), "password": { "file": "password" } }),
    ] {
        let setup = node(&backend, &address, "").file("url", format!("{url}\n"));
        let gateway = setup.file("password", format!("{REDIS_PASSWORD}\n")).start();

        let pair = gateway.login("ann");

        assert_eq!(keys(&redis, &record_key(&pair)).len(), 1);
        assert!(!gateway.log().contains("p@ss") && !gateway.log().contains("p%40ss"), "{}", gateway.log());
    }
}

#[test]
fn a_wrong_or_missing_password_ends_the_start() {
    let redis = guarded_redis();
    assert_turned_down(&json!(url_with(WRONG_PASSWORD, redis.port)), redis.port);
    assert_turned_down(&json!({ "url": redis.url(), "password": WRONG_PASSWORD }), redis.port);
    assert_turned_down(&json!(redis.url()), redis.port);
}

#[test]
fn a_wrong_password_for_a_cluster_or_a_sentinel_ends_the_start() {
    let member = Redis::with_args(&["--cluster-enabled", "yes", "--requirepass", REDIS_PASSWORD]);
    assert_turned_down(&json!({ "cluster": url_with(WRONG_PASSWORD, member.port) }), member.port);

    let sentinel = Redis::with_args(&["--sentinel", "--requirepass", REDIS_PASSWORD]);
    let address = json!({ "sentinel": url_with(WRONG_PASSWORD, sentinel.port), "master": "main" });
    assert_turned_down(&address, sentinel.port);
}

#[test]
fn an_acl_user_without_the_right_to_the_prefix_ends_the_start() {
    let redis = Redis::start();
    redis.query::<()>(&["ACL", "SETUSER", "other", "on", ">theirs", "~other:*", "+@all"]);
    assert_turned_down(&json!({ "url": redis.url(), "username": "other", "password": "theirs" }), redis.port);
}

#[test]
fn a_wrong_address_is_named_without_its_password() {
    let port = free_port();
    let gateway = node(&Backend::sample(), &json!(url_with(WRONG_PASSWORD, port)), "").spawn();

    gateway.wait_for_log(&format!("Redis at 127.0.0.1:{port}"));

    assert_eq!(readiness(&gateway), 503);
    assert!(!gateway.log().contains(WRONG_PASSWORD), "{}", gateway.log());
}

#[test]
fn a_url_that_cannot_be_read_is_refused_without_showing_its_password() {
    let address = json!(format!("redis://:{WRONG_PASSWORD}@127.0.0.1:port"));
    let output = node(&Backend::sample(), &address, "").fail_to_start().assert_mentions("gateway.yaml");
    assert!(!output.text().contains(WRONG_PASSWORD), "{}", output.text());
}

#[test]
fn a_master_name_that_the_sentinels_do_not_know_is_named() {
    let sentinel = Redis::with_args(&["--sentinel"]);
    let gateway =
        node(&Backend::sample(), &json!({ "sentinel": sentinel.url(), "master": "mian" }), "").spawn();

    let line = gateway.wait_for_log("know no master");

    assert!(line.contains("mian"), "{line}");
    assert_eq!(readiness(&gateway), 503);
}

#[test]
fn a_certificate_from_an_unknown_authority_is_not_trusted() {
    let security = Security::locked();
    let redis = security.server("");
    let mut address = redis.address.clone();
    address["ca"] = "other-ca.pem".into();

    let gateway = node(&Backend::sample(), &address, "").file("other-ca.pem", Authority::new().pem()).spawn();

    gateway.wait_for_log("certificate");
    assert_eq!(readiness(&gateway), 503);
}

#[test]
fn a_password_that_changes_under_a_running_node_is_an_outage_and_not_an_exit() {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let set_password = |password: &str| {
        redis.query::<()>(&[
            "ACL",
            "SETUSER",
            "gw",
            "on",
            "resetpass",
            &format!(">{password}"),
            "~*",
            "+@all",
        ]);
    };
    set_password("first");
    let address = json!({ "url": redis.url(), "username": "gw", "password": "first" });
    let gateway = node(&backend, &address, "").start();
    let pair = gateway.login("ann");

    set_password("second");
    redis.query::<u64>(&["CLIENT", "KILL", "USER", "gw"]);

    gateway.refresh(&pair).assert_error(503, "store_unavailable");
    gateway.visit(&pair).assert_status(200);
    set_password("first");
    once_available(|| gateway.refresh(&pair)).assert_status(200);
}

#[test]
fn redis_without_keys_in_the_config_is_refused() {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let setup = Setup::new(&backend.config(&format!("store: {{ redis: '{}' }}", redis.url())));
    setup.fail_to_start().assert_mentions("tokengate keys generate");
}

#[test]
fn a_ca_for_a_redis_without_tls_is_a_config_fault() {
    let config = Backend::sample().config("store: { redis: { url: 'redis://127.0.0.1', ca: ca.pem } }");
    let setup = Setup::new(&config).file("ca.pem", Authority::new().issue(&["redis"]).cert);

    setup.cli(&["check"]).assert_code(1).assert_mentions("write rediss://");
}
