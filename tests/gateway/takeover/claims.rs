//! Claim maps, and the secrets of older apps.

use serde_json::json;

use super::app::{App, NAME, ROLE, SECRET};
use crate::support::{self, Backend, Gateway, Setup, jwt, now};

#[test]
fn claims_that_the_gateway_does_not_know_survive_every_refresh() {
    let extras = json!({
        "sub": "auth|42", "email": "demo@app.example", "TenantId": 9007199254740993_u64, "verified": true,
        "https://app.example/claims/plan": { "tier": "gold", "seats": [1, 2] }, "permission": ["read", "write"],
    });
    for tokens in ["rotate: false", "rotate: true"] {
        let app = App::start();
        let gateway = app.gateway(tokens);
        let mut pair = app.sign_in_at(42, now() - 3600, extras.clone());

        for _ in 0..2 {
            pair = gateway.refresh(&pair).pair();
            for (name, value) in extras.as_object().unwrap() {
                assert_eq!(&pair.claims()[name], value, "{name}, with {tokens}");
            }
        }
    }
}

#[test]
fn a_claim_of_the_apps_can_be_sent_as_a_header() {
    let app = App::start();
    let gateway = app.setup("", "adopt: { prefix: 'app:' }\nheaders: { X-Tenant: TenantId }").start();

    gateway.visit(&app.sign_in_at(42, now(), json!({ "TenantId": "north" }))).assert_status(200);

    assert_eq!(app.backend.last().header("X-Tenant"), Some("north"));
}

#[test]
fn roles_in_both_of_dotnets_spellings_count() {
    let app = App::start();
    let gateway = app.gateway("");
    let pair = app.sign_in_at(42, now(), json!({ ROLE: "User", "role": "admin" }));

    gateway.get("/admin/users").bearer(&pair.access).send().assert_status(200);
    gateway.get("/admin/users").bearer(&app.sign_in(7).access).send().assert_error(403, "forbidden");

    assert_eq!(app.backend.last().header("X-User-Roles"), Some("User,admin"));
}

#[test]
fn a_token_of_the_apps_needs_its_user_session_issuer_and_audience() {
    let app = App::start();
    let gateway = app.gateway("");

    for claim in ["UserId", "SessionUId", "iss", "aud", "exp"] {
        let mut claims = app.sign_in(42).claims();
        claims.as_object_mut().unwrap().remove(claim);

        gateway.get("/orders").bearer(&jwt::hs256(SECRET, &claims)).send().assert_error(401, "token_invalid");
    }
}

#[test]
fn a_login_through_the_gateway_can_issue_dotnet_claims() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("tokens: { claims: dotnet }"));

    let claims = gateway.login("ann").claims();

    assert_eq!(json!([claims["UserId"], claims[NAME], claims[ROLE]]), json!(["1", "ann", ["admin"]]));
    assert!(
        claims["SessionUId"].is_string() && claims["sub"].is_null() && claims["sid"].is_null(),
        "{claims}"
    );
}

#[test]
fn a_custom_map_takes_names_with_dots_and_slashes_and_pointers() {
    let backend = Backend::sample();
    let map = "{ id: 'https://app.example/id', name: user.name, roles: /realm/roles, session: /a~1b/sid }";
    let gateway = Gateway::start(&backend.config(&format!("tokens: {{ claims: {map} }}")));

    let pair = gateway.refresh(&gateway.login("ann")).pair();
    gateway.get("/admin/users").bearer(&pair.access).send().assert_status(200);

    let (claims, request) = (pair.claims(), backend.last());
    let written = json!([claims["https://app.example/id"], claims["user.name"], claims["realm"]]);
    assert_eq!(written, json!(["1", "ann", { "roles": ["admin"] }]));
    assert_eq!(request.header("X-Session-Id"), Some(claims["a/b"]["sid"].as_str().unwrap()));
    assert_eq!((request.header("X-User-Id"), request.header("X-User-Name")), (Some("1"), Some("ann")));
}

#[test]
fn a_map_cannot_give_two_fields_one_claim_or_take_a_registered_one() {
    let backend = Backend::sample();

    for (map, culprit) in [("{ id: uid, roles: uid }", "uid"), ("{ name: exp }", "exp")] {
        let setup = Setup::new(&backend.config(&format!("tokens: {{ claims: {map} }}")));

        setup.cli(&["check"]).assert_code(1).assert_mentions(culprit);
    }
}

#[test]
fn secrets_of_16_to_31_bytes_work_only_under_the_insecure_option() {
    let backend = Backend::sample();
    let setup = |secret: &str, allowed: bool| {
        Setup::new(
            &backend.config(&format!("tokens: {{ secret: {secret}, insecure_short_secret: {allowed} }}")),
        )
    };

    for secret in [&support::SECRET[..16], &support::SECRET[..31]] {
        setup(secret, false).cli(&["check"]).assert_code(1).assert_mentions("insecure_short_secret");
        setup(secret, true).cli(&["check"]).assert_success().assert_mentions("insecure_short_secret");

        let gateway = setup(secret, true).start();
        let theirs = jwt::hs256(secret, &jwt::claims_with(json!({})));
        gateway.get("/orders").bearer(&theirs).send().assert_status(200);
        let ours = gateway.login("ann").access;
        let (message, signature) = ours.rsplit_once('.').unwrap();
        assert_eq!(jwt::from_base64url(signature), jwt::hmac_sha256(secret, message.as_bytes()));
    }
    setup(&support::SECRET[..15], true).cli(&["check"]).assert_code(1);
    setup(&support::SECRET[..32], false).cli(&["check"]).assert_success();
}
