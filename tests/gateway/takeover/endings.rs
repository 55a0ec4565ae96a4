//! Signing out of the app's sessions, whether or not the gateway has met them yet.

use std::sync::mpsc;

use parking_lot::Mutex;
use serde_json::json;

use super::app::{ACCESS_TTL, App, IDLE_TTL, record_key, session_of, sessions_of};
use crate::support::{Backend, Gateway, Pair, Response, eventually, now, sleep_until};

const PASSWORD_ROUTES: &str =
    "routes: [{ path: /password, ends_sessions: others, success: { status: 200 } }, { path: /** }]";

#[test]
fn logout_ends_an_adopted_session_with_the_token_that_the_app_issued() {
    for tokens in ["rotate: false", "rotate: true"] {
        let app = App::start();
        let gateway = app.gateway(tokens);
        let original = app.sign_in(42);
        let fresh = gateway.refresh(&original).pair();

        gateway.logout(&fresh).assert_status(204);

        assert_ended(&gateway, &fresh);
        assert_ended(&gateway, &original);
        assert!(sessions_of(&gateway, 42).is_empty());
    }
}

#[test]
fn logout_ends_a_session_that_was_never_adopted_and_no_other() {
    let app = App::start();
    let gateway = app.gateway("");
    let (pair, other) = (app.sign_in(42), app.sign_in(42));
    gateway.visit(&pair).assert_status(200);

    gateway.logout(&pair).assert_status(204);

    assert_ended(&gateway, &pair);
    assert_alive(&gateway, &other);
}

#[test]
fn an_expired_token_of_the_apps_is_enough_to_log_out() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = app.sign_in_long_ago(42);

    gateway.logout(&pair).assert_status(204);

    gateway.refresh(&pair).assert_error(401, "session_ended");
}

#[test]
fn the_tombstone_lasts_for_the_longer_of_idle_ttl_and_the_token() {
    let app = App::start();
    let gateway = app.gateway("");

    for (token_life, tombstone_life) in [(ACCESS_TTL, IDLE_TTL), (10 * IDLE_TTL, 10 * IDLE_TTL)] {
        let pair = app.sign_in_at(42, now(), json!({ "exp": now() + token_life }));
        gateway.logout(&pair).assert_status(204);

        assert!(app.ttl(&format!("tokengate:session:{}", session_of(&pair))) > tombstone_life - 60);
    }
}

#[test]
fn an_ending_outlives_the_gateways_own_lifetimes_if_the_apps_token_does() {
    let app = App::start();
    let mut gateway = app.gateway("access_ttl: 1s, leeway: 0s, idle_ttl: 2s");
    let (unadopted, adopted) = (app.sign_in(42), app.sign_in(42));
    gateway.logout(&unadopted).assert_status(204);
    // The gateway is shown only its own short token, and must remember the app's long one.
    gateway.logout(&gateway.refresh(&adopted).pair()).assert_status(204);

    sleep_until(now() + 4);
    gateway.restart();

    assert_ended(&gateway, &unadopted);
    gateway.visit(&adopted).assert_error(401, "session_ended");
    gateway.refresh(&adopted).assert_status(401);
}

#[test]
fn an_operator_can_end_a_session_that_was_never_adopted() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = app.sign_in(42);

    gateway.admin_request("DELETE", &format!("/sessions/{}", session_of(&pair))).send().assert_status(204);

    assert_ended(&gateway, &pair);
}

#[test]
fn ending_all_reaches_the_sessions_that_the_gateway_has_never_met() {
    let app = App::start();
    let (gateway, peer) = (app.gateway(""), app.gateway(""));
    let stranger = app.sign_in(7);
    let ways: [fn(&Gateway, u64, &Pair); 3] = [
        |gateway, _, pair| end_all(gateway, pair),
        |gateway, user, _| {
            let answer = gateway.admin_request("DELETE", &format!("/users/{user}/sessions")).send();
            assert!(answer.status < 300, "{answer:?}");
        },
        |gateway, user, _| {
            gateway.cli(&["sessions", "revoke", "--user", &user.to_string()]).assert_success();
        },
    ];

    for (user, way) in (40..).zip(ways) {
        let (current, unmet, idle) = (app.sign_in(user), app.sign_in(user), app.sign_in_long_ago(user));
        let adopted = gateway.refresh(&app.sign_in(user)).pair();
        peer.visit(&unmet).assert_status(200);

        way(&gateway, user, &current);

        for node in [&gateway, &peer] {
            for pair in [&current, &unmet, &adopted] {
                eventually("the ending to reach the node", || node.visit(pair).status == 401);
                assert_ended(node, pair);
            }
            node.refresh(&idle).assert_error(401, "session_ended");
        }
    }
    assert_alive(&gateway, &stranger);
}

#[test]
fn after_ending_all_the_user_can_sign_in_at_the_app_again() {
    let app = App::start();
    let mut gateway = app.gateway("");
    let (current, unmet) = (app.sign_in(42), app.sign_in(42));
    end_all(&gateway, &current);

    // A token tells its time in whole seconds.
    sleep_until(now() + 1);
    let again = app.sign_in_at(42, now(), json!({}));
    gateway.restart();

    assert_alive(&gateway, &again);
    assert_ended(&gateway, &unmet);
}

#[test]
fn a_record_from_before_the_cutoff_is_not_adopted_with_a_token_from_after_it() {
    let app = App::start();
    let gateway = app.gateway("");
    end_all(&gateway, &app.sign_in(42));
    let token_from_later = || json!({ "exp": now() + ACCESS_TTL + 5 });

    let utc = app.sign_in_at(42, now() - 60, token_from_later());
    gateway.refresh(&utc).assert_error(401, "session_ended");

    // `DateTime.Now` in Beijing: read as UTC, its digits would be hours after the cutoff.
    let local = app.sign_in_at(42, now() - 60 + 8 * 3600, token_from_later());
    app.store(&record_key(&local), &app.record(&local).unwrap().replace("Z\"", "+08:00\""));
    gateway.refresh(&local).assert_error(401, "session_ended");
}

#[test]
fn a_record_whose_time_cannot_be_read_is_judged_by_its_token() {
    let app = App::start();
    let gateway = app.gateway("");
    end_all(&gateway, &app.sign_in(42));
    let (before, after) = (app.sign_in(42), app.sign_in_at(42, now() + 2, json!({})));

    for pair in [&before, &after] {
        let record =
            json!({ "SessionUId": session_of(pair), "UserID": 42, "CreatedAt": "/Date(1798168363997)/" });
        app.store(&record_key(pair), &record.to_string());
    }

    assert_ended(&gateway, &before);
    assert_alive(&gateway, &after);
}

#[test]
fn a_password_change_ends_the_others_and_spares_an_unadopted_caller() {
    let app = App::start();
    let gateway = app.setup("", &format!("adopt: {{ prefix: 'app:' }}\n{PASSWORD_ROUTES}")).start();
    let (current, other) = (app.sign_in(42), app.sign_in(42));

    gateway.post("/password").bearer(&current.access).send().assert_status(200);

    assert_ended(&gateway, &other);
    assert_alive(&gateway, &current);
}

#[test]
fn a_password_change_under_way_does_not_bring_back_a_session_that_was_ended_meanwhile() {
    let (answer, wait) = mpsc::channel();
    let wait = Mutex::new(wait);
    let app = App { backend: Backend::start(move |_| wait.lock().recv().unwrap()), ..App::start() };
    let gateway = app.setup("", &format!("adopt: {{ prefix: 'app:' }}\n{PASSWORD_ROUTES}")).start();
    let pair = app.sign_in(42);
    let [mut sent, mut held_back] = [(); 2].map(|()| gateway.connect().unwrap());
    let change = gateway.post("/password").bearer(&pair.access).header("Expect", "100-continue").body("{}");
    let head = change.to_bytes().strip_suffix(b"{}").unwrap().to_vec();
    for connection in [&mut sent, &mut held_back] {
        connection.write(&head).unwrap();
        connection.read_head().unwrap().assert_status(100);
    }
    sent.write("{}").unwrap();
    eventually("the change to reach the app", || app.backend.count() == 1);

    gateway.admin_request("DELETE", "/users/42/sessions").send().assert_status(204);
    held_back.write("{}").unwrap();
    held_back.read_response().unwrap().assert_error(401, "session_ended");
    answer.send(Response::new(200)).unwrap();
    sent.read_response().unwrap().assert_status(200);

    assert_ended(&gateway, &pair);
}

#[test]
fn adopted_sessions_count_towards_max_sessions() {
    let app = App::start();
    let gateway = app.gateway("max_sessions: 2");

    let [first, second, third] = [(); 3].map(|()| gateway.refresh(&app.sign_in(42)).pair());

    assert_ended(&gateway, &first);
    assert_alive(&gateway, &second);
    assert_alive(&gateway, &third);
}

#[test]
fn no_other_spelling_of_the_token_header_reaches_the_app() {
    let app = App::start();
    let gateway = app.gateway("header: X-Token");
    let (live, other) = (app.sign_in(42), app.sign_in(7));

    let call = gateway.get("/orders").header("X-Token", &live.access).header("X_Token", &other.access);
    call.send().assert_status(200);

    let request = app.backend.last();
    assert_eq!((request.header("X-Token"), request.header("X_Token")), (Some(&*live.access), None));
}

#[test]
fn the_apps_own_logout_route_ends_the_session_and_still_reaches_the_app() {
    let app = App::start();
    let routes = "routes: [{ path: /api/logout, ends_sessions: current }, { path: /** }]";
    let gateway = app.setup("", &format!("adopt: {{ prefix: 'app:' }}\n{routes}")).start();
    let pair = app.sign_in(42);

    gateway.post("/api/logout").bearer(&pair.access).send().assert_status(200);

    assert_eq!(app.backend.last().header("Authorization"), Some(&*format!("Bearer {}", pair.access)));
    assert_ended(&gateway, &pair);
}

#[test]
fn a_public_route_does_not_hand_the_app_the_token_of_an_ended_session() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = app.sign_in(42);
    gateway.logout(&pair).assert_status(204);

    gateway.get("/public/home").bearer(&pair.access).send().assert_status(200);

    let request = app.backend.last();
    assert_eq!((request.header("Authorization"), request.header("X-User-Id")), (None, None));
}

#[track_caller]
fn end_all(gateway: &Gateway, pair: &Pair) {
    gateway.post("/auth/logout?all=true").bearer(&pair.access).send().assert_status(204);
}

#[track_caller]
fn assert_ended(gateway: &Gateway, pair: &Pair) {
    gateway.visit(pair).assert_error(401, "session_ended");
    gateway.refresh(pair).assert_error(401, "session_ended");
}

#[track_caller]
fn assert_alive(gateway: &Gateway, pair: &Pair) {
    gateway.visit(pair).assert_status(200);
    gateway.visit(&gateway.refresh(pair).pair()).assert_status(200);
}
