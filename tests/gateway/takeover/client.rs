//! examples/client/auth-fetch.mjs, under Node, against the real gateway.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Backend, Gateway, Pair, Redis, Response, SECRET, Setup, jwt, now, run, sample_app};

#[test]
fn concurrent_callers_share_one_refresh_and_each_is_replayed_with_its_body() {
    let backend = Backend::sample();
    let gateway = setup(&backend).start();
    let pair = expired(gateway.login("ann"));
    let calls: Vec<_> = (0..10).map(|n| json!({ "url": "/orders", "body": format!("order {n}") })).collect();

    let outcome = drive(&gateway, &pair, json!(calls));

    assert_eq!(counts(&outcome), (1, 0));
    for (call, answer) in calls.iter().zip(outcome["answers"].as_array().unwrap()) {
        assert_eq!((&answer["status"], &answer["body"]["body"]), (&json!(200), &call["body"]));
    }
    assert_eq!(backend.count(), 11, "the login, and each call once");
    let stored = Response::new(200).with_json(outcome["stored"].clone()).pair();
    assert_eq!(stored.generation(), pair.generation() + 1);
    gateway.refresh(&stored).assert_status(200);
}

#[test]
fn a_refusal_that_arrives_after_the_refresh_starts_no_second_one() {
    let backend = Backend::sample();
    let gateway = setup(&backend).start();

    let calls = json!([{ "url": "/first" }, { "url": "/second", "late": true }]);
    let outcome = drive(&gateway, &expired(gateway.login("ann")), calls);

    assert_eq!((statuses(&outcome), counts(&outcome)), (vec![200, 200], (1, 0)));
}

#[test]
fn a_401_from_the_refresh_signs_the_user_out_once() {
    let backend = Backend::sample();
    let gateway = setup(&backend).start();
    let pair = gateway.login("ann");
    gateway.logout(&pair).assert_status(204);

    let outcome =
        drive(&gateway, &pair, json!([{ "url": "/a" }, { "url": "/b" }, { "url": "/c", "late": true }]));

    assert_eq!((statuses(&outcome), counts(&outcome)), (vec![401; 3], (1, 1)));
    assert_eq!(outcome["stored"], Value::Null);
}

#[test]
fn an_outage_keeps_the_pair() {
    let (backend, redis) = (Backend::sample(), Redis::start());
    let gateway = setup(&backend).redis(&redis).start();
    let pair = expired(gateway.login("ann"));
    redis.kill();

    let outcome = drive(&gateway, &pair, json!([{ "url": "/a" }, { "url": "/b" }]));

    assert_eq!((statuses(&outcome), counts(&outcome).1), (vec![503, 503], 0));
    assert_eq!(outcome["stored"]["refreshToken"], pair.refresh);
}

#[test]
fn the_backends_own_401_and_a_403_are_neither_replayed_nor_a_sign_out() {
    let backend = Backend::start(|request| match request.path() {
        "/pin" => Response::new(401).with_json(json!({ "error": "wrong_pin" })),
        _ => sample_app(request),
    });
    let gateway = setup(&backend).start();

    let calls = json!([{ "url": "/pin", "body": "1234" }, { "url": "/admin/users" }]);
    let outcome = drive(&gateway, &gateway.login("bob"), calls);

    assert_eq!((statuses(&outcome), counts(&outcome)), (vec![401, 403], (0, 0)));
    assert_eq!(backend.count(), 2, "the login and one attempt");
}

#[test]
fn another_origin_is_sent_no_token() {
    let (backend, elsewhere) = (Backend::sample(), Backend::sample());
    let gateway = setup(&backend).start();

    drive(&gateway, &gateway.login("ann"), json!([{ "url": elsewhere.url() }]));

    assert_eq!(elsewhere.last().header("Authorization"), None);
}

fn setup(backend: &Backend) -> Setup {
    Setup::new(&backend.config(&format!("tokens: {{ secret: {SECRET} }}")))
}

/// The pair as it will be once its access token has run out.
fn expired(pair: Pair) -> Pair {
    let mut claims = pair.claims();
    claims["exp"] = (now() - 600).into();
    Pair { access: jwt::hs256(SECRET, &claims), ..pair }
}

fn drive(gateway: &Gateway, pair: &Pair, calls: Value) -> Value {
    let stored = json!({ "accessToken": pair.access, "refreshToken": pair.refresh });
    let args = [gateway.url(""), stored.to_string(), calls.to_string()];
    run(Command::new("node").arg("tests/gateway/takeover/client_driver.mjs").args(args))
        .assert_success()
        .json()
}

fn statuses(outcome: &Value) -> Vec<u64> {
    outcome["answers"].as_array().unwrap().iter().map(|answer| answer["status"].as_u64().unwrap()).collect()
}

/// Refreshes sent, and sign-outs.
fn counts(outcome: &Value) -> (u64, u64) {
    (outcome["refreshes"].as_u64().unwrap(), outcome["signOuts"].as_u64().unwrap())
}
