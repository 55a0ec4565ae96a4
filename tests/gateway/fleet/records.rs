//! What a node cannot read fails one request and stays as it is, and any text is a user id.

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;

/// Each call that needs the record is put off, with `reason` in the log, and nothing else suffers.
#[track_caller]
fn assert_left_untouched(damage: impl Fn(&str) -> String, reason: &str) {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let gateway = node(&backend, &redis, "tokens: { max_sessions: 5 }").start();
    let first = gateway.login("ann");
    let (pair, key) = (gateway.refresh(&first).pair(), record_key(&first));
    let record = || redis.query::<String>(&["GET", &key]);
    let (intact, damaged) = (record(), damage(&record()));
    redis.query::<()>(&["SET", &key, &damaged, "KEEPTTL"]);

    gateway.visit(&pair).assert_status(200);
    gateway.refresh(&pair).assert_error(503, "store_unavailable");
    gateway.logout(&pair).assert_error(503, "store_unavailable");

    let line = gateway.wait_for_log(reason);
    assert!(line.contains(&pair.session_id()), "{line}");
    let other = gateway.login("ann");
    assert_eq!(listed(&gateway, "1"), ids_of([&other]));
    gateway.admin_request("DELETE", "/users/1/sessions").send().assert_error(503, "store_unavailable");
    gateway.visit(&other).assert_error(401, "session_ended");
    assert_eq!(record(), damaged);

    redis.query::<()>(&["SET", &key, &intact, "KEEPTTL"]);
    gateway.refresh(&pair).assert_status(200);
    assert_eq!(listed(&gateway, "1"), ids_of([&pair]));
}

#[test]
fn a_record_that_is_cut_short_is_left_untouched() {
    assert_left_untouched(|record| record[..40].to_owned(), "unreadable");
}

#[test]
fn a_record_with_a_field_of_the_wrong_type_is_left_untouched() {
    assert_left_untouched(|record| record.replace(r#""gen":1"#, r#""gen":"one""#), "unreadable");
}

#[test]
fn an_empty_record_is_left_untouched() {
    assert_left_untouched(|_| String::new(), "unreadable");
}

#[test]
fn a_record_from_a_newer_release_is_left_untouched() {
    assert_left_untouched(|record| record.replace(r#""v":1"#, r#""v":2"#), "format version 2");
}

#[test]
fn a_key_of_another_redis_type_fails_only_its_own_session() {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let gateway = node(&backend, &redis, "").start();
    let (pair, other) = (gateway.login("ann"), gateway.login("bob"));
    redis.query::<()>(&["DEL", &record_key(&pair)]);
    redis.query::<()>(&["HSET", &record_key(&pair), "v", "2"]);

    gateway.refresh(&pair).assert_error(503, "store_unavailable");

    gateway.wait_for_log("WRONGTYPE");
    gateway.refresh(&other).assert_status(200);
    assert_eq!(redis.query::<String>(&["TYPE", &record_key(&pair)]), "hash");
}

#[test]
fn entries_of_the_log_that_cannot_be_read_are_passed_over() {
    let redis = Redis::start();
    redis.query::<String>(&["XADD", LOG, "*", "something", "else"]);
    let fleet = Fleet::on(&redis, "");

    let id: String = redis.query(&["XADD", LOG, "*", "event", r#"{"v":2}"#]);

    assert!(fleet.b.wait_for_log(&id).contains("format version 2"));
    fleet.assert_acts_as_one();
}

#[test]
fn an_embedded_database_from_a_newer_release_is_not_opened() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    gateway.process.terminate().assert_success();
    let path = gateway.setup.path(DATABASE);
    rusqlite::Connection::open(&path).unwrap().pragma_update(None, "user_version", 2).unwrap();
    let before = std::fs::read(&path).unwrap();

    gateway.setup.fail_to_start().assert_mentions("newer tokengate");

    assert!(std::fs::read(&path).unwrap() == before, "the file was changed");
}

#[test]
fn user_ids_are_just_text() {
    let ids = [
        "a", "a:b", "a%3Ab", "a*", "*", "?", "[a]", "{a}", "{a}b", "a/b", "a b", "a+b", "A", "%", "张三", "'",
    ];
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = alone(&backend, store, "");
        let pairs = ids.map(|id| gateway.login(id));

        for (id, pair) in ids.iter().zip(&pairs) {
            assert_eq!(gateway.refresh(pair).pair().claims()["sub"], json!(id));
            assert_eq!(listed(&gateway, id), ids_of([pair]), "{id}");
            let from_cli: Value = gateway.cli(&["sessions", "list", "--user", id, "--json"]).json();
            assert_eq!(ids_in(&from_cli), ids_of([pair]), "{id}");

            gateway.admin_request("DELETE", &format!("/users/{}/sessions", escaped(id))).send();

            gateway.visit(pair).assert_error(401, "session_ended");
        }
    });
}
