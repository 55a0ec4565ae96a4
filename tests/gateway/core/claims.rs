//! Which access tokens pass, and how they may be sent.

use serde_json::json;

use super::{known_secret, mint, sample};
use crate::support::{SECRET, jwt, now};

#[test]
fn a_token_with_a_wrong_or_missing_claim_never_reaches_the_backend() {
    let (backend, gateway) = sample(&known_secret(""));
    let faults = [
        json!({ "iss": "another" }),
        json!({ "iss": null }),
        json!({ "aud": "another" }),
        json!({ "aud": ["another"] }),
        json!({ "aud": null }),
        json!({ "exp": null }),
        json!({ "exp": "tomorrow" }),
        json!({ "nbf": now() + 600 }),
        json!({ "sub": null }),
        json!({ "sub": "" }),
        json!({ "sid": null }),
        json!({ "sid": "not-a-uuid" }),
    ];

    for fault in faults {
        let answer = gateway.get("/orders").bearer(&mint(fault.clone())).send();
        assert_eq!((answer.status, answer.error().as_deref()), (401, Some("token_invalid")), "{fault}");
    }
    gateway
        .get("/orders")
        .bearer(&mint(json!({ "exp": now() - 600 })))
        .send()
        .assert_error(401, "token_expired");
    assert_eq!(backend.count(), 0);
    gateway.get("/orders").bearer(&mint(json!({}))).send().assert_status(200);
}

#[test]
fn a_malformed_or_altered_token_never_reaches_the_backend() {
    let (backend, gateway) = sample(&known_secret(""));
    let genuine = gateway.login("bob");
    gateway.visit(&genuine).assert_status(200);
    let parts: Vec<_> = genuine.access.split('.').collect();
    let mut promoted = genuine.claims();
    promoted["roles"] = json!(["admin"]);
    let tokens = [
        [parts[0], &jwt::base64url(promoted.to_string()), parts[2]].join("."),
        [parts[0], parts[1], ""].join("."),
        parts[..2].join("."),
        format!("{}.{}", genuine.access, parts[2]),
        format!("{}A", genuine.access),
        jwt::hs256(SECRET, &json!([])),
        jwt::assemble(&json!({ "alg": "none" }), &promoted, |_| Vec::new()),
        format!("{0}.{0}.{0}", jwt::base64url("[".repeat(5000))),
        genuine.refresh.clone(),
        "..".to_owned(),
        "é.é.é".to_owned(),
    ];

    for token in tokens {
        let answer = gateway.get("/orders").bearer(&token).send();
        assert_eq!((answer.status, answer.error().as_deref()), (401, Some("token_invalid")), "{token:.80}");
    }
    assert_eq!(backend.count(), 2);
}

#[test]
fn issuer_audience_and_claim_names_are_configurable() {
    let settings = "issuer: shop, audience: api, claims: { id: uid, roles: groups, session: jti }";
    let (backend, gateway) = sample(&known_secret(settings));

    let pair = gateway.refresh(&gateway.login("ann")).pair();

    let claims = pair.claims();
    assert_eq!(
        json!(["iss", "aud", "uid", "groups"].map(|name| &claims[name])),
        json!(["shop", "api", "1", ["admin"]])
    );
    gateway.get("/admin").bearer(&pair.access).send().assert_status(200);
    assert_eq!(backend.last().header("X-Session-Id"), claims["jti"].as_str());
    let standard = mint(json!({ "iss": "shop", "aud": "api" }));
    gateway.get("/orders").bearer(&standard).send().assert_error(401, "token_invalid");
}

#[test]
fn bearer_may_be_in_any_case_or_left_out() {
    let (backend, gateway) = sample("");
    let pair = gateway.login("ann");

    for (name, scheme) in [("authorization", "bearer "), ("AUTHORIZATION", "BEARER  "), ("Authorization", "")]
    {
        let value = format!("{scheme}{}", pair.access);
        gateway.get("/orders").header(name, &value).send().assert_status(200);
        assert_eq!(backend.last().header("Authorization"), None);
        gateway.post("/auth/refresh").header(name, &value).body(&*pair.refresh).send().assert_status(200);
    }
}

#[test]
fn two_authorization_headers_are_a_bad_request_on_any_route() {
    let (backend, gateway) = sample("");
    let token = gateway.login("ann").access;

    for call in [gateway.get("/orders"), gateway.get("/public/a"), gateway.post("/auth/logout")] {
        call.bearer(&token).bearer(&token).send().assert_error(400, "bad_request");
    }
    assert_eq!(backend.count(), 1);
}
