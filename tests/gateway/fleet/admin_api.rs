//! Making, listing and ending sessions over the admin listener.

use std::time::UNIX_EPOCH;

use serde_json::{Value, json};
use uuid::Uuid;

use super::rig::*;
use crate::support::*;

/// One call of each kind, all about this session of user 1.
fn calls(admin: Client, pair: &Pair) -> [Call; 4] {
    [
        admin.post("/sessions").json(json!({ "id": "1" })),
        admin.get("/sessions?user=1"),
        admin.request("DELETE", format!("/sessions/{}", pair.session_id())),
        admin.request("DELETE", "/users/1/sessions"),
    ]
}

fn page(gateway: &Gateway, query: &str) -> Value {
    gateway.admin_request("GET", &format!("/sessions?{query}")).send().assert_status(200).json()
}

fn seconds(time: &Value) -> u64 {
    humantime::parse_rfc3339(time.as_str().unwrap()).unwrap().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

#[test]
fn no_call_works_without_exactly_the_admin_token() {
    let backend = Backend::sample();
    let gateway = alone(&backend, &Store::Embedded, "");
    let pair = gateway.login("ann");
    let wrong =
        [&ADMIN_TOKEN[1..], &format!("{ADMIN_TOKEN}x"), &ADMIN_TOKEN.to_uppercase(), "", &pair.access];

    for call in calls(gateway.admin(), &pair) {
        assert!(call.send().assert_status(401).headers.has("WWW-Authenticate"));
        for token in wrong {
            call.clone().bearer(token).send().assert_status(401);
        }
    }

    assert_eq!(listed(&gateway, "1"), ids_of([&pair]));
}

#[test]
fn the_api_is_off_without_a_token_and_never_on_the_public_listener() {
    let backend = Backend::sample();
    let without_token = Gateway::start(&backend.config("admin: { listen: 127.0.0.1:0 }"));
    let with_token = alone(&backend, &Store::Embedded, "");
    let pair = with_token.login("ann");

    for call in calls(without_token.admin(), &pair) {
        call.bearer("").send().assert_status(404);
    }
    for call in calls(with_token.client(), &pair) {
        call.bearer(ADMIN_TOKEN).send().assert_error(401, "token_invalid");
    }
}

#[test]
fn a_session_that_an_admin_makes_is_like_any_other() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = alone(&backend, store, "");
        let user = json!({ "id": 9007199254740993_u64, "name": "Robot", "roles": ["admin"] });

        let answer = gateway.admin_request("POST", "/sessions").json(user).send();

        assert_eq!(answer.header("Cache-Control"), Some("no-store"));
        let pair = gateway.refresh(&answer.pair()).pair();
        gateway.get("/admin").bearer(&pair.access).send().assert_status(200);
        let seen = backend.last();
        assert_eq!(
            (seen.header("X-User-Id"), seen.header("X-User-Name")),
            (Some("9007199254740993"), Some("Robot"))
        );
    });
}

#[test]
fn a_call_that_cannot_be_understood_is_refused() {
    let backend = Backend::sample();
    let gateway = alone(&backend, &Store::Embedded, "");
    let post = |body: &str| gateway.admin_request("POST", "/sessions").body(body).send();

    for body in [
        "",
        "{",
        "[]",
        "{}",
        r#"{"id": ""}"#,
        r#"{"id": null}"#,
        r#"{"id": {}}"#,
        r#"{"id": "7", "role": "x"}"#,
    ] {
        assert_eq!(post(body).error().as_deref(), Some("bad_request"), "{body}");
    }
    post(&" ".repeat(2 << 20)).assert_error(413, "too_large");
    for (method, target) in [
        ("GET", "/sessions"),
        ("GET", "/sessions?user="),
        ("GET", "/sessions?user=1&cursor=nonsense"),
        ("DELETE", "/sessions/not-a-uuid"),
    ] {
        assert_eq!(
            gateway.admin_request(method, target).send().error().as_deref(),
            Some("bad_request"),
            "{target}"
        );
    }
    gateway.admin_request("GET", "/users/1/sessions").send().assert_error(405, "method_not_allowed");
    gateway.admin_request("GET", "/nothing").send().assert_error(404, "no_route");
}

#[test]
fn a_session_shows_when_it_began_its_last_refresh_its_address_and_its_user_agent() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = alone(&backend, store, "trusted_proxies: 127.0.0.1\ntokens: { idle_ttl: 1h }");
        let login =
            gateway.post("/api/login").header("User-Agent", "Phone/1").header("X-Forwarded-For", "192.0.2.7");
        let first = login.json(json!({ "username": "ann", "password": PASSWORD })).send().pair();
        let issued = |pair: &Pair| pair.claims()["iat"].as_u64().unwrap();
        sleep_until(issued(&first) + 1);
        let second = gateway.refresh(&first).pair();

        let page = page(&gateway, "user=1");

        let session = &page["sessions"][0];
        let texts =
            ["sessionId", "userId", "name", "roles", "address", "userAgent"].map(|field| &session[field]);
        assert_eq!(json!(texts), json!([first.session_id(), "1", "ann", ["admin"], "192.0.2.7", "Phone/1"]));
        assert_eq!(seconds(&session["createdAt"]), issued(&first));
        assert_eq!(seconds(&session["refreshedAt"]), issued(&second));
        assert!(seconds(&session["expiresAt"]).abs_diff(issued(&second) + 3600) <= 1, "{session}");
        assert_eq!(page["next"], Value::Null);
    });
}

#[test]
fn pages_hold_100_live_sessions_and_miss_none_while_others_end() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = alone(&backend, store, "");
        let mut pairs = at_once(5, |_| (0..42).map(|_| mint(&gateway, "many")).collect::<Vec<_>>()).concat();
        for ended in pairs.drain(..10) {
            gateway.logout(&ended).assert_status(204);
        }

        let first = page(&gateway, "user=many");
        let last_shown = ids_in(&first).pop().unwrap();
        gateway.admin_request("DELETE", &format!("/sessions/{last_shown}")).send().assert_status(204);
        let second =
            page(&gateway, &format!("user=many&cursor={}", escaped(first["next"].as_str().unwrap())));

        assert_eq!((ids_in(&first).len(), &second["next"]), (100, &Value::Null));
        let mut shown = [ids_in(&first), ids_in(&second)].concat();
        shown.sort();
        assert_eq!(shown, ids_of(&pairs));
        let whole = gateway.cli(&["sessions", "list", "--user", "many", "--json"]).json();
        assert_eq!(ids_in(&whole).len(), 199, "the command line shows every page");

        assert!(gateway.admin_request("DELETE", "/users/many/sessions").send().status < 300);
        for pair in &pairs {
            gateway.visit(pair).assert_error(401, "session_ended");
        }
    });
}

#[test]
fn ending_one_session_holds_on_every_node_and_may_be_repeated() {
    let redis = Redis::start();
    let fleet = Fleet::on(&redis, "");
    let (lost, kept) = (fleet.a.login("ann"), fleet.a.login("ann"));

    for id in [lost.session_id(), lost.session_id(), Uuid::new_v4().to_string()] {
        fleet.b.admin_request("DELETE", &format!("/sessions/{id}")).send().assert_status(204);
    }

    fleet.b.visit(&lost).assert_error(401, "session_ended");
    wait_until_refused(&fleet.a, &lost);
    assert_eq!(listed(&fleet.a, "1"), ids_of([&kept]));
}

#[test]
fn an_outage_is_never_taken_for_an_empty_list_or_a_success() {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let gateway = node(&backend, &redis, "").start();
    let pair = gateway.login("ann");

    redis.kill();

    for call in calls(gateway.admin(), &pair) {
        call.bearer(ADMIN_TOKEN).send().assert_error(503, "store_unavailable");
    }
}
