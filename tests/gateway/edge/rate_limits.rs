//! A route's `rate_limit`.

use std::thread;
use std::time::Duration;

use super::retry_after;
use crate::support::{Backend, Call, Gateway, at_once};

fn config(backend: &Backend, limit: &str, yaml: &str) -> String {
    let routes = format!(
        "{{ path: /search/**, access: public, rate_limit: {limit} }}, {{ path: /**, access: public }}"
    );
    backend.config(&format!("routes: [{routes}]\n{yaml}"))
}

fn start(limit: &str, yaml: &str) -> (Backend, Gateway) {
    let backend = Backend::sample();
    let gateway = Gateway::start(&config(&backend, limit, yaml));
    (backend, gateway)
}

fn search_from(gateway: &Gateway, address: &str) -> Call {
    gateway.get("/search").header("X-Forwarded-For", address)
}

const ONCE: &str = "{ requests: 1, per: 1h }";
const BEHIND_A_PROXY: &str = "trusted_proxies: 127.0.0.1";

#[test]
fn a_rush_gets_exactly_the_burst_and_other_routes_stay_open() {
    let (backend, gateway) = start("{ requests: 2, per: 1h, burst: 5 }", "");

    let answers = at_once(20, |_| gateway.get("/search").send());

    assert_eq!(backend.count(), 5);
    for refusal in answers.into_iter().filter(|answer| answer.status != 200) {
        assert!((1700..=1801).contains(&retry_after(&refusal.assert_error(429, "rate_limited"))));
    }
    gateway.get("/other").send().assert_status(200);
}

#[test]
fn a_client_that_waits_for_retry_after_is_served() {
    let (_backend, gateway) = start("{ requests: 1, per: 2s }", "");
    let search = gateway.get("/search");

    let refusal = (0..20).map(|_| search.send()).find(|answer| answer.status == 429).unwrap();
    thread::sleep(Duration::from_secs(retry_after(&refusal)));

    search.send().assert_status(200);
}

#[test]
fn each_address_has_its_own_allowance_and_an_ipv6_network_is_one_address() {
    let (_backend, gateway) = start(ONCE, BEHIND_A_PROXY);
    let addresses =
        ["203.0.113.1", "203.0.113.2", "203.0.113.1", "2001:db8::1", "2001:db8:1::1", "2001:db8::2"];

    let statuses = addresses.map(|address| search_from(&gateway, address).send().status);

    assert_eq!(statuses, [200, 200, 429, 200, 200, 429]);
}

#[test]
fn a_made_up_address_or_another_spelling_of_the_path_earns_nothing() {
    let (_backend, gateway) = start(ONCE, "");
    gateway.get("/search").send().assert_status(200);

    search_from(&gateway, "203.0.113.1").send().assert_error(429, "rate_limited");
    for path in ["/SEARCH", "//search", "/search;x", "/%73earch"] {
        gateway.get(path).send().assert_error(429, "rate_limited");
    }
}

#[test]
fn by_user_the_allowance_follows_the_user_and_strangers_count_by_address() {
    let (_backend, gateway) = start("{ requests: 1, per: 1h, by: user }", BEHIND_A_PROXY);
    let search_as = |user, address| search_from(&gateway, address).bearer(&gateway.login(user).access).send();

    search_as("ann", "203.0.113.1").assert_status(200);
    search_as("ann", "203.0.113.2").assert_error(429, "rate_limited");
    search_as("bob", "203.0.113.1").assert_status(200);

    search_from(&gateway, "203.0.113.1").send().assert_status(200);
    search_from(&gateway, "203.0.113.1").send().assert_error(429, "rate_limited");
}

#[test]
fn a_reload_that_leaves_the_limit_alone_keeps_the_counts() {
    let (backend, gateway) = start(ONCE, "");
    gateway.get("/search").send().assert_status(200);

    gateway.reload(&config(&backend, ONCE, "hsts: 1d"));

    gateway.get("/search").send().assert_error(429, "rate_limited");
}
