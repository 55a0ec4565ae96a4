//! Tokens and sessions that run out, by the real clock.

use serde_json::json;

use super::records::Records;
use super::{known_secret, mint, sample, sample_on};
use crate::support::{Pair, Store, eventually, now, on_both_stores, sleep_until};

fn issued(pair: &Pair) -> u64 {
    pair.claims()["iat"].as_u64().unwrap()
}

#[test]
fn a_cached_token_expires_on_time_and_a_refresh_replaces_it() {
    let (_backend, gateway) = sample("tokens: { access_ttl: 4s, leeway: 0s }");
    let pair = gateway.login("ann");
    gateway.visit(&pair).assert_status(200);

    sleep_until(pair.expires());

    gateway.visit(&pair).assert_error(401, "token_expired");
    gateway.visit(&gateway.refresh(&pair).pair()).assert_status(200);
}

#[test]
fn leeway_forgives_clocks_that_differ_a_little() {
    let (_backend, gateway) = sample(&known_secret("leeway: 60s"));
    let visit = |claims| gateway.get("/orders").bearer(&mint(claims)).send();

    visit(json!({ "iat": now() + 10, "nbf": now() + 10 })).assert_status(200);
    visit(json!({ "exp": now() - 10 })).assert_status(200);
    visit(json!({ "nbf": now() + 120 })).assert_error(401, "token_invalid");
    visit(json!({ "exp": now() - 61 })).assert_error(401, "token_expired");
}

#[test]
fn a_logout_holds_through_the_leeway_and_a_restart() {
    on_both_stores(|store| {
        let (_backend, mut gateway) = sample_on(store, "tokens: { access_ttl: 1s, leeway: 5m }");
        let (ended, live) = (gateway.login("ann"), gateway.login("ann"));
        gateway.logout(&ended).assert_status(204);

        sleep_until(live.expires() + 1);
        gateway.visit(&ended).assert_error(401, "session_ended");
        gateway.restart();

        gateway.visit(&live).assert_status(200);
        gateway.visit(&ended).assert_error(401, "session_ended");
    });
}

#[test]
fn each_refresh_slides_the_idle_expiry() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "tokens: { access_ttl: 1s, leeway: 0s, idle_ttl: 6s }");
        let (active, idle) = (gateway.login("ann"), gateway.login("ann"));

        sleep_until(issued(&active) + 4);
        let active = gateway.refresh(&active).pair();
        sleep_until(issued(&idle) + 7);

        gateway.refresh(&active).assert_status(200);
        gateway.refresh(&idle).assert_error(401, "session_ended");
    });
}

#[test]
fn no_refresh_carries_a_session_or_its_token_past_max_ttl() {
    on_both_stores(|store| {
        let tokens = "tokens: { access_ttl: 5s, leeway: 0s, idle_ttl: 6s, max_ttl: 6s }";
        let (_backend, gateway) = sample_on(store, tokens);
        let first = gateway.login("ann");
        let end = issued(&first) + 6;

        sleep_until(issued(&first) + 2);
        let answer = gateway.refresh(&first);
        let last = answer.pair();
        assert_eq!(last.expires(), end);
        assert_eq!(answer.json()["expiresIn"], end - issued(&last));

        sleep_until(end + 1);
        gateway.refresh(&last).assert_error(401, "session_ended");
        gateway.visit(&last).assert_error(401, "token_expired");
    });
}

#[test]
fn an_expired_session_is_removed_from_the_store() {
    on_both_stores(|store| {
        let (_backend, mut gateway) =
            sample_on(store, "tokens: { access_ttl: 1s, leeway: 0s, idle_ttl: 3s }");
        let pair = gateway.login("ann");
        assert!(Records { store, gateway: &gateway }.get(&pair).is_some());

        sleep_until(issued(&pair) + 4);
        if matches!(store, Store::Embedded) {
            // Its next sweep is further off than a test can wait, but it also sweeps as it starts.
            gateway.restart();
        }

        eventually("the record to go", || Records { store, gateway: &gateway }.get(&pair).is_none());
    });
}
