//! What the logs hold, and what they never do.

use serde_json::json;

use super::{known_secret, sample, sample_on};
use crate::support::{ADMIN, ADMIN_TOKEN, PASSWORD, Pair, SECRET, on_both_stores};

#[test]
fn the_access_log_has_a_line_for_each_request_on_standard_output() {
    let (_backend, gateway) = sample("");

    gateway.request("PUT", "/orders/7").bearer(&gateway.login("carol").access).send().assert_status(200);

    let line = gateway.wait_for_log("/orders/7");
    for part in ["PUT", "200", "127.0.0.1", "carol"] {
        assert!(line.contains(part), "no {part} in {line}");
    }
    assert!(gateway.process.stdout().contains(&line));
}

#[test]
fn the_access_log_can_be_turned_off() {
    let (_backend, gateway) = sample("log: { access: false }");

    gateway.visit(&gateway.login("ann")).assert_status(200);

    assert_eq!(gateway.process.terminate().assert_success().stdout, "");
}

#[test]
fn a_user_id_cannot_forge_a_log_line() {
    let (_backend, gateway) = sample("");

    gateway.visit(&gateway.login("eve\nforged\x1b[2J")).assert_status(200);

    let log = gateway.process.terminate().text();
    assert!(log.contains("forged") && !log.contains("\nforged") && !log.contains('\x1b'), "{log}");
}

#[test]
fn no_token_password_secret_or_query_is_logged_even_at_trace_level() {
    on_both_stores(|store| {
        let config = format!("{}{ADMIN}\nlog: {{ level: trace }}", known_secret("reuse_grace: 0s"));
        let (backend, gateway) = sample_on(store, &config);
        let credentials = json!({ "username": "ann", "password": PASSWORD });

        let first = gateway.post("/api/login?hush=1").json(credentials.clone()).send().pair();
        let second = gateway.refresh(&first).pair();
        let third = gateway.refresh(&second).pair();
        gateway.try_login("ann", "hush-wrong-password").assert_status(200);
        let call = |target: &str| gateway.get(target).bearer(&third.access).header("Cookie", "app=hush");
        call("/orders?hush=1").send().assert_status(200);
        call("/a/../b?hush=1").send().assert_status(400);
        call("/a b?hush=1").send().assert_status(200);
        call("/orders?hush=1").header("Bad Name", "x").send().assert_status(400);
        call("/orders?hush=1").header("Content-Length", "x").send().assert_status(400);
        gateway.get("/orders").bearer("hush.hush.hush").send().assert_status(401);
        gateway.refresh(&Pair { refresh: "hush".to_owned(), ..third.clone() }).assert_status(401);
        gateway.admin_request("GET", "/sessions?user=1&hush=1").send().assert_status(200);
        backend.stop();
        call("/orders?hush=1").send().assert_status(502);
        gateway.post("/api/login?hush=1").json(credentials).send().assert_status(502);
        gateway.refresh(&first).assert_error(401, "refresh_reused");

        let log = gateway.process.terminate().assert_success().assert_mentions("refresh_reused").text();
        let signatures = [&first, &second, &third].map(|pair| pair.access.rsplit('.').next().unwrap());
        let refresh_tokens = [&first, &second, &third].map(|pair| &pair.refresh[..40]);
        for secret in [&["hush", PASSWORD, SECRET, ADMIN_TOKEN][..], &signatures, &refresh_tokens].concat() {
            assert_eq!(log.lines().find(|line| line.contains(secret)), None);
        }
    });
}
