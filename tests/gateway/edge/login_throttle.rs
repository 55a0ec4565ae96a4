//! The limit on failed logins. The sample app refuses a password with HTTP 200.

use std::thread;
use std::time::Duration;

use serde_json::json;

use super::{config_for, retry_after};
use crate::support::{
    Backend, Call, Gateway, PASSWORD, Redis, Response, Setup, at_once, eventually, on_both_stores, sample_app,
};

const HOME: &str = "203.0.113.1";
const AWAY: &str = "203.0.113.2";

fn setup(backend: &Backend, limits: &str) -> Setup {
    Setup::new(
        &backend.config(&format!("trusted_proxies: 127.0.0.1\nlimits: {{ failed_logins: {{ {limits} }} }}")),
    )
}

fn login_from(gateway: &Gateway, address: &str) -> Call {
    gateway.post("/api/login").header("X-Forwarded-For", address)
}

fn attempt(gateway: &Gateway, address: &str, user: &str, password: &str) -> Response {
    login_from(gateway, address).json(json!({ "username": user, "password": password })).send()
}

#[track_caller]
fn fail(gateway: &Gateway, address: &str, user: &str) {
    assert_eq!(attempt(gateway, address, user, "wrong").json()["code"], 500);
}

#[track_caller]
fn assert_admitted(gateway: &Gateway, address: &str, user: &str) {
    attempt(gateway, address, user, PASSWORD).pair();
}

#[track_caller]
fn assert_throttled(gateway: &Gateway, address: &str, user: &str) {
    let refusal = attempt(gateway, address, user, PASSWORD).assert_error(429, "rate_limited");
    assert!((1..=900).contains(&retry_after(&refusal)), "{refusal:?}");
}

#[test]
fn by_default_an_address_has_80_failures_and_an_account_40() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "").start();

    (0..80).for_each(|index| fail(&gateway, HOME, &format!("user{index}")));
    assert_throttled(&gateway, HOME, "bob");

    (0..40).for_each(|index| fail(&gateway, &format!("198.51.100.{index}"), "ann"));
    assert_throttled(&gateway, AWAY, "ann");

    assert_eq!(backend.count(), 120, "a throttled attempt reaches no backend");
    assert_admitted(&gateway, AWAY, "bob");
}

#[test]
fn a_failure_counts_whatever_status_the_backend_gave_it() {
    let backend =
        Backend::start(|request| Response::new(request.field("password").unwrap().parse().unwrap()));
    let gateway = setup(&backend, "per_account: 4").start();

    for status in [302, 401, 422, 500] {
        attempt(&gateway, HOME, "ann", &status.to_string()).assert_status(status);
    }

    assert_throttled(&gateway, AWAY, "ann");
}

#[test]
fn a_whole_office_signs_in_from_one_address() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = setup(&backend, "per_address: 3, per_account: 3").store(store).start();

        for index in 0..20 {
            assert_admitted(&gateway, HOME, &format!("user{}", index % 2));
        }
    });
}

#[test]
fn a_whole_office_signs_in_at_the_same_moment() {
    let backend = Backend::start(|request| {
        thread::sleep(Duration::from_millis(500));
        sample_app(request)
    });
    let gateway = setup(&backend, "").start();

    at_once(120, |index| assert_admitted(&gateway, HOME, &format!("user{index}")));
}

#[test]
fn guesses_sent_all_at_once_pass_the_limit_only_by_those_under_way() {
    const UNDER_WAY: usize = 16;
    on_both_stores(|store| {
        let backend = Backend::start(|request| {
            thread::sleep(Duration::from_millis(300));
            sample_app(request)
        });
        let gateway = setup(&backend, "per_account: 5").store(store).start();

        at_once(60, |index| attempt(&gateway, &format!("198.51.100.{index}"), "ann", "wrong"));

        assert!((5..5 + UNDER_WAY).contains(&backend.count()), "{} guesses were tried", backend.count());
    });
}

#[test]
fn signing_in_to_ones_own_account_does_not_clear_an_address() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "per_address: 2").start();

    fail(&gateway, HOME, "ann");
    assert_admitted(&gateway, HOME, "bob");
    fail(&gateway, HOME, "ann");

    assert_throttled(&gateway, HOME, "ann");
}

#[test]
fn an_account_is_the_same_in_any_letter_case_and_body_format() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "per_account: 3").start();

    fail(&gateway, HOME, "ANN");
    fail(&gateway, HOME, " ann ");
    login_from(&gateway, HOME).form(&[("username", "ann"), ("password", "wrong")]).send().assert_status(200);

    assert_throttled(&gateway, AWAY, "ann");
}

#[test]
fn account_field_names_the_account_in_an_unusual_body() {
    let backend = Backend::sample();
    let config = "
        limits: { failed_logins: { per_account: 1 } }
        login: { path: /api/login, success: { json: { /code: 200 } }, account_field: /who/badge }";
    let gateway = Gateway::start(&backend.config(config));

    let statuses = ["a7", "a7", "b8"]
        .map(|badge| gateway.post("/api/login").json(json!({ "who": { "badge": badge } })).send().status);

    assert_eq!(statuses, [200, 429, 200]);
}

#[test]
fn the_throttle_lifts_when_its_window_has_passed() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = setup(&backend, "per_address: 1, window: 3s").store(store).start();
        fail(&gateway, HOME, "ann");
        assert_throttled(&gateway, HOME, "ann");

        eventually("the window to pass", || attempt(&gateway, HOME, "ann", PASSWORD).status == 200);
    });
}

#[test]
fn nodes_that_share_redis_share_the_counts() {
    let (backend, redis) = (Backend::sample(), Redis::start());
    let nodes = [(); 2].map(|()| setup(&backend, "per_address: 2, per_account: 2").redis(&redis).start());

    nodes.iter().for_each(|node| fail(node, HOME, "ann"));

    for node in &nodes {
        assert_throttled(node, HOME, "bob");
        assert_throttled(node, AWAY, "ann");
        assert_admitted(node, AWAY, "bob");
    }
}

#[test]
fn a_backend_that_is_down_locks_nobody_out() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "per_address: 2, per_account: 2").start();

    backend.stop();
    for _ in 0..4 {
        attempt(&gateway, HOME, "ann", PASSWORD).assert_error(502, "upstream_failed");
    }
    backend.restart();

    assert_admitted(&gateway, HOME, "ann");
}

#[test]
fn zero_turns_a_count_off() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "per_address: 0, per_account: 0").start();

    (0..101).for_each(|_| fail(&gateway, HOME, "ann"));

    assert_admitted(&gateway, HOME, "ann");
}

#[test]
fn the_gateways_own_users_are_guarded_too() {
    let backend = Backend::sample();
    let limits = "limits: { failed_logins: { per_account: 1 } }";
    let gateway = Gateway::start(&config_for(&format!("'{}'", backend.url()), limits));

    attempt(&gateway, HOME, "ann", "wrong").assert_error(401, "login_failed");

    assert_throttled(&gateway, HOME, "ann");
    assert_admitted(&gateway, HOME, "bob");
}

#[test]
fn a_backend_in_maintenance_locks_nobody_out() {
    let backend = Backend::start(|_| Response::new(503));
    let gateway = setup(&backend, "per_address: 1, per_account: 1").start();

    for _ in 0..3 {
        attempt(&gateway, HOME, "ann", PASSWORD).assert_status(503);
    }
}

#[test]
fn an_account_in_a_nested_form_field_is_counted() {
    let backend = Backend::start(|_| Response::new(401));
    let gateway = setup(&backend, "per_account: 1").start();

    login_from(&gateway, HOME).form(&[("user[email]", "ann")]).send().assert_status(401);

    login_from(&gateway, AWAY).form(&[("Input.Email", "ann")]).send().assert_error(429, "rate_limited");
}

#[test]
fn a_locked_account_stays_locked_however_it_is_spelt_or_sent() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "per_account: 1").start();
    fail(&gateway, HOME, "bob");

    for spelling in ["b\u{ff4f}b", "B\u{f3}b", "bob\0", "b\u{200b}ob"] {
        assert_throttled(&gateway, AWAY, spelling);
    }
    let nested = login_from(&gateway, AWAY).json(json!({ "variables": { "input": { "email": "bob" } } }));
    let multipart = login_from(&gateway, AWAY).header("Content-Type", "multipart/form-data; boundary=x").body(
        "--x\r\nContent-Disposition: form-data; name=\"username\"\r\nContent-Type: text/plain\r\n\r\nbob\r\n--x--\r\n",
    );
    for call in [nested, multipart] {
        call.send().assert_error(429, "rate_limited");
    }
    assert_admitted(&gateway, AWAY, "ann");
}

#[test]
fn one_users_failures_do_not_lock_out_their_tenant_or_a_name_with_other_vowels() {
    let backend = Backend::sample();
    let gateway = setup(&backend, "per_account: 1").start();
    let guess = |user: &str| {
        let body = json!({ "username": user, "password": "wrong", "tenant": { "account": "acme" } });
        login_from(&gateway, HOME).json(body).send().status
    };

    assert_eq!([guess("राम"), guess("रीमा"), guess("राम")], [200, 200, 429]);
}
