//! What each generation of refresh token gets.

use std::thread::sleep;
use std::time::Duration;

use super::records::Records;
use super::sample_on;
use crate::support::{Gateway, Pair, Store, at_once, eventually, on_both_stores};

const NO_GRACE: &str = "tokens: { reuse_grace: 0s }";
const LONG_GRACE: &str = "tokens: { reuse_grace: 5m }";

/// Uses the access token, and waits until the store has heard of it.
fn be_seen(store: &Store, gateway: &Gateway, pair: &Pair) {
    let records = Records { store, gateway };
    let unseen = records.get(pair);
    gateway.visit(pair).assert_status(200);
    eventually("the sighting to be stored", || records.get(pair) != unseen);
}

fn assert_ended(gateway: &Gateway, pair: &Pair) {
    gateway.visit(pair).assert_error(401, "session_ended");
    gateway.refresh(pair).assert_error(401, "session_ended");
}

#[test]
fn the_current_token_advances_the_generation_each_time() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, NO_GRACE);
        let mut pair = gateway.login("ann");
        for _ in 0..3 {
            let next = gateway.refresh(&pair).pair();
            assert_eq!(next.generation(), pair.generation() + 1);
            pair = next;
        }
    });
}

#[test]
fn within_the_grace_both_tokens_get_the_current_generation() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, LONG_GRACE);
        let first = gateway.login("ann");
        let second = gateway.refresh(&first).pair();
        assert_eq!(second.generation(), first.generation() + 1, "a login starts no grace");
        be_seen(store, &gateway, &second);

        for pair in [&first, &second] {
            let again = gateway.refresh(pair).pair();
            assert_eq!(again.generation(), second.generation());
            gateway.visit(&again).assert_status(200);
        }
    });
}

#[test]
fn fifty_simultaneous_refreshes_all_succeed_and_advance_once() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, LONG_GRACE);
        let shared = gateway.login("ann");

        let pairs = at_once(50, |_| gateway.refresh(&shared).pair());

        for pair in pairs {
            assert_eq!(pair.generation(), shared.generation() + 1);
            gateway.visit(&pair).assert_status(200);
            gateway.refresh(&pair).assert_status(200);
        }
    });
}

#[test]
fn a_phone_that_lost_the_answer_retries_later_and_stays_signed_in() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, NO_GRACE);
        let kept = gateway.login("ann");
        let lost = gateway.refresh(&kept).pair();
        // The old access token is still in use, which says nothing of the new one.
        gateway.visit(&kept).assert_status(200);
        sleep(Duration::from_millis(1500));

        let retried = gateway.refresh(&kept).pair();

        assert_eq!(retried.generation(), lost.generation());
        gateway.wait_for_log("lost");
        gateway.visit(&retried).assert_status(200);
        assert_eq!(gateway.refresh(&retried).pair().generation(), lost.generation() + 1);
    });
}

#[test]
fn a_retry_starts_the_grace_again() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "tokens: { reuse_grace: 4s }");
        let kept = gateway.login("ann");
        let lost = gateway.refresh(&kept).pair();
        sleep(Duration::from_millis(4100));

        let retried = gateway.refresh(&kept).pair();

        assert_eq!(gateway.refresh(&retried).pair().generation(), lost.generation());
    });
}

#[test]
fn a_token_shown_only_to_refresh_does_not_count_as_seen() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, NO_GRACE);
        let first = gateway.login("ann");
        let second = gateway.refresh(&first).pair();
        let muddled = Pair { access: second.access.clone(), refresh: first.refresh.clone() };
        gateway.refresh(&muddled).assert_status(200);
        sleep(Duration::from_millis(1500));

        assert_eq!(gateway.refresh(&first).pair().generation(), second.generation());
    });
}

#[test]
fn the_previous_token_is_theft_once_its_successor_was_used() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, NO_GRACE);
        let stolen = gateway.login("ann");
        let current = gateway.refresh(&stolen).pair();
        be_seen(store, &gateway, &current);

        gateway.refresh(&stolen).assert_error(401, "refresh_reused");

        assert_ended(&gateway, &current);
        assert_ended(&gateway, &stolen);
    });
}

#[test]
fn an_older_token_is_theft_even_if_nothing_was_used() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, NO_GRACE);
        let (stolen, other_device) = (gateway.login("ann"), gateway.login("ann"));
        let current = gateway.refresh(&gateway.refresh(&stolen).pair()).pair();

        gateway.refresh(&stolen).assert_error(401, "refresh_reused");

        assert_ended(&gateway, &current);
        gateway.visit(&other_device).assert_status(200);
    });
}

#[test]
fn a_token_from_ahead_of_a_store_that_lost_writes_carries_on() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, NO_GRACE);
        let records = Records { store, gateway: &gateway };
        let first = gateway.login("ann");
        let backup = records.get(&first).unwrap();
        let ahead = gateway.refresh(&gateway.refresh(&first).pair()).pair();
        records.roll_back(&first, &backup);

        let next = gateway.refresh(&ahead).pair();

        assert_eq!(next.generation(), ahead.generation() + 1);
        gateway.visit(&next).assert_status(200);
    });
}

#[test]
fn without_rotation_one_refresh_token_serves_for_good() {
    on_both_stores(|store| {
        let (_backend, gateway) = sample_on(store, "tokens: { rotate: false, reuse_grace: 0s }");
        let only = gateway.login("ann");
        for _ in 0..3 {
            let pair = gateway.refresh(&only).pair();
            assert_eq!(pair.generation(), only.generation());
            gateway.visit(&pair).assert_status(200);
        }
    });
}
