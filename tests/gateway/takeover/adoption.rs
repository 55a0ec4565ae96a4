//! How a GUID becomes a session of the gateway's.

use serde_json::json;
use uuid::Uuid;

use super::app::{App, IDLE_TTL, RECORD_TTL, record_key, session_of, sessions_of};
use crate::support::{Pair, Redis, Setup, at_once, eventually, now, sleep_until};

const ROTATING: &str = "rotate: true, reuse_grace: 1s";

#[test]
fn the_first_refresh_makes_a_session_with_the_same_id() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = app.sign_in_long_ago(42);
    assert!(sessions_of(&gateway, 42).is_empty());

    let fresh = gateway.refresh(&pair).pair();

    assert_eq!(session_of(&fresh), session_of(&pair));
    assert_eq!(sessions_of(&gateway, 42), [session_of(&pair)]);
}

#[test]
fn by_default_the_guid_stays_the_token_and_its_ttl_slides() {
    let app = App::start();
    let gateway = app.gateway("reuse_grace: 0s");
    let pair = app.sign_in_long_ago(42);
    let record = app.record(&pair);

    // A client that never stores the answer keeps sending the app's own access token.
    for _ in 0..3 {
        app.redis.query::<()>(&["EXPIRE", &record_key(&pair), &RECORD_TTL.to_string()]);
        let fresh = gateway.refresh(&pair).pair();
        gateway.visit(&fresh).assert_status(200);

        assert_eq!(fresh.refresh, pair.refresh);
        assert_eq!(gateway.refresh(&fresh).pair().refresh, pair.refresh);
        assert!(app.ttl(&record_key(&pair)).abs_diff(IDLE_TTL) < 60);
    }
    assert_eq!(app.record(&pair), record, "the app must be able to take the session back");
}

#[test]
fn a_guid_that_the_app_deletes_after_adoption_stops_working() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = gateway.refresh(&app.sign_in_long_ago(42)).pair();

    app.redis.query::<()>(&["DEL", &record_key(&pair)]);

    gateway.refresh(&pair).assert_error(401, "refresh_invalid");
}

#[test]
fn racing_tabs_on_two_gateways_adopt_once_and_all_stay_signed_in() {
    for tokens in ["rotate: false", "rotate: true"] {
        let app = App::start();
        let gateways = [app.gateway(tokens), app.gateway(tokens)];
        let clients = gateways.each_ref().map(|gateway| gateway.client());
        let pair = app.sign_in_long_ago(42);

        let answers = at_once(10, |tab| clients[tab % 2].refresh(&pair).pair());

        assert_eq!(sessions_of(&gateways[0], 42), [session_of(&pair)], "{tokens}");
        assert!(answers.iter().all(|answer| answer.generation() == answers[0].generation()), "{tokens}");
        for answer in &answers {
            clients[0].visit(answer).assert_status(200);
            clients[1].refresh(answer).assert_status(200);
        }
    }
}

#[test]
fn with_rotation_the_guid_is_exchanged_for_a_token_of_the_gateways() {
    let app = App::start();
    let gateway = app.gateway("rotate: true, reuse_grace: 0s");
    let pair = app.sign_in_long_ago(42);

    let first = gateway.refresh(&pair).pair();
    let second = gateway.refresh(&first).pair();

    assert!(Uuid::try_parse(&first.refresh).is_err(), "{}", first.refresh);
    assert_eq!(second.generation(), first.generation() + 1);
    assert_eq!(session_of(&second), session_of(&pair));
    gateway.refresh(&pair).assert_error(401, "refresh_reused");
}

#[test]
fn a_client_that_lost_the_adopting_answer_retries_with_its_guid() {
    let app = App::start();
    let gateway = app.gateway(ROTATING);
    let pair = app.sign_in_long_ago(42);
    let lost = gateway.refresh(&pair).pair();
    sleep_until(now() + 2);

    let retried = gateway.refresh(&pair).pair();

    assert_eq!(retried.generation(), lost.generation());
    gateway.visit(&retried).assert_status(200);
}

#[test]
fn a_guid_replayed_after_its_successor_was_used_ends_the_session() {
    let app = App::start();
    let gateway = app.gateway(ROTATING);
    let stolen = app.sign_in(42);
    let fresh = gateway.refresh(&stolen).pair();
    let key = format!("tokengate:session:{}", session_of(&fresh));
    let unseen = app.snapshot().remove(&key);
    gateway.visit(&fresh).assert_status(200);
    eventually("the sighting to be stored", || app.snapshot().remove(&key) != unseen);
    sleep_until(now() + 2);

    gateway.refresh(&stolen).assert_error(401, "refresh_reused");

    gateway.visit(&fresh).assert_error(401, "session_ended");
    gateway.visit(&stolen).assert_error(401, "session_ended");
    gateway.refresh(&fresh).assert_error(401, "session_ended");
}

#[test]
fn rotation_can_be_switched_on_for_sessions_that_were_adopted_without_it() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = gateway.refresh(&app.sign_in_long_ago(42)).pair();

    gateway.reload(&app.config("rotate: true", "adopt: { prefix: 'app:' }"));
    let rotated = gateway.refresh(&pair).pair();

    assert_ne!(rotated.refresh, pair.refresh);
    gateway.refresh(&rotated).assert_status(200);
}

#[test]
fn a_guid_that_is_unknown_or_another_sessions_changes_nothing_in_redis() {
    let app = App::start();
    let gateway = app.gateway("");
    let (mine, sibling, theirs) = (app.sign_in(42), app.sign_in(42), app.sign_in(7));
    let adopted = gateway.refresh(&app.sign_in(42)).pair();
    let before = app.snapshot();

    for access in [&mine.access, &adopted.access] {
        for refresh in [&Uuid::new_v4().to_string(), &sibling.refresh, &theirs.refresh, "*", "not a guid"] {
            let pair = Pair { access: access.clone(), refresh: refresh.to_owned() };
            gateway.refresh(&pair).assert_error(401, "refresh_invalid");
        }
    }

    assert_eq!(app.snapshot(), before);
    gateway.refresh(&mine).assert_status(200);
}

#[test]
fn a_record_that_is_not_the_apps_kind_is_an_invalid_token() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = app.sign_in(42);

    for record in ["", "42", "{", "[]", r#"{"UserID":42}"#, r#"{"SessionUId":null,"UserID":42}"#] {
        app.store(&record_key(&pair), record);
        gateway.refresh(&pair).assert_error(401, "refresh_invalid");
    }
    assert!(sessions_of(&gateway, 42).is_empty());
}

#[test]
fn records_are_read_however_dotnet_wrote_the_time_and_the_ids() {
    let app = App::start();
    let gateway = app.gateway("");
    let times = ["2026-01-02T03:04:05Z", "2026-01-02T11:04:05.9719497+08:00", "2026-01-02T03:04:05.97"];

    for (created, user) in times.into_iter().zip([json!(42), json!("42"), json!(42)]) {
        let pair = app.sign_in(42);
        let session = session_of(&pair).to_uppercase();
        let record =
            json!({ "SessionUId": session, "UserID": user, "CreatedAt": created, "Device": "phone" });
        app.store(&record_key(&pair), &record.to_string());

        gateway.refresh(&pair).assert_status(200);
    }
}

#[test]
fn max_ttl_counts_from_adoption_and_the_guid_cannot_begin_it_again() {
    let app = App::start();
    let gateway = app.gateway("access_ttl: 1s, leeway: 0s, idle_ttl: 3s, max_ttl: 3s");
    let old = app.sign_in_long_ago(42);

    let fresh = gateway.refresh(&old).pair();
    // Whatever the app does to its record, the session is over.
    app.redis.query::<()>(&["EXPIRE", &record_key(&old), &RECORD_TTL.to_string()]);
    sleep_until(now() + 4);

    gateway.refresh(&fresh).assert_status(401);
}

#[test]
fn the_apps_redis_may_be_another_than_the_store() {
    let (app, store) = (App::start(), Redis::start());
    let config = app.config("", &format!("adopt: {{ prefix: 'app:', redis: '{}' }}", app.redis.url()));

    for setup in [Setup::new(&config), Setup::new(&config).redis(&store)] {
        let gateway = setup.start();
        let pair = app.sign_in_long_ago(42);

        gateway.visit(&gateway.refresh(&pair).pair()).assert_status(200);
        assert_eq!(sessions_of(&gateway, 42), [session_of(&pair)]);
    }
    assert!(app.snapshot().keys().all(|key| key.starts_with("app:")), "{:?}", app.snapshot().keys());
}

#[test]
fn an_outage_of_the_apps_redis_signs_nobody_out() {
    let mut app = App::start();
    let adopt = format!("adopt: {{ prefix: 'app:', redis: '{}' }}", app.redis.url());
    let gateway = Setup::new(&app.config("", &adopt)).start();
    let pair = app.sign_in(42);
    app.redis.query::<()>(&["SAVE"]);

    app.redis.kill();
    gateway.refresh(&pair).assert_error(503, "store_unavailable");
    gateway.visit(&pair).assert_status(200);

    app.redis.restart();
    eventually("the refresh to work again", || gateway.refresh(&pair).status == 200);
}

#[test]
fn adoption_needs_the_apps_issuer_audience_and_redis() {
    let upstreams = "upstreams: { app: 'http://127.0.0.1:3000' }\nroutes: { path: /** }";
    let output = Setup::new(&format!("adopt: {{ prefix: 'app:' }}\n{upstreams}")).cli(&["check"]);

    output.assert_code(1).assert_mentions("issuer").assert_mentions("audience").assert_mentions("redis");
}

#[test]
fn a_wrong_password_or_address_for_the_apps_redis_is_named_at_start() {
    let app = App::start();
    let with = |url: &str| app.setup("", &format!("adopt: {{ prefix: 'app:', redis: '{url}' }}"));

    let denied = with(&app.redis.url().replace("//", "//nobody:hunter2@")).fail_to_start();
    assert!(!denied.assert_mentions("`adopt`").text().contains("hunter2"));
    app.redis.query::<()>(&["ACL", "SETUSER", "reader", "on", ">hunter2", "~*", "+get"]);
    with(&app.redis.url().replace("//", "//reader:hunter2@")).fail_to_start().assert_mentions("PEXPIRE");

    with(&format!("redis://127.0.0.1:{}", crate::support::free_port()))
        .start()
        .wait_for_log("check adopt.redis");
}
