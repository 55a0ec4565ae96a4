//! An issuer signs more than access tokens with its key.

use serde_json::{Value, json};

use crate::support::*;

/// The statuses for tokens with these `typ` headers and further claims.
fn statuses<const N: usize>(options: &str, tokens: [(impl Into<Value>, Value); N]) -> [u16; N] {
    let backend = Backend::sample();
    let trust = format!("login: []\ntrust: {{ issuer: idp, audience: app, secret: {SECRET}, {options} }}");
    let gateway = Gateway::start(&backend.config(&trust));
    tokens.map(|(typ, further)| {
        let mut claims = json!({ "iss": "idp", "aud": "app", "sub": "7", "exp": now() + 60 });
        claims.as_object_mut().unwrap().extend(further.as_object().unwrap().clone());
        let token = jwt::assemble(&json!({ "alg": "HS256", "typ": typ.into() }), &claims, |message| {
            jwt::hmac_sha256(SECRET, message)
        });
        gateway.get("/orders").bearer(&token).send().status
    })
}

#[test]
fn a_logout_token_or_any_other_that_is_for_no_caller_is_refused() {
    let event = json!({ "events": { "http://schemas.openid.net/event/backchannel-logout": {} } });
    let others = [
        ("logout+jwt", json!({})),
        ("application/Logout+JWT", json!({})),
        ("secevent+jwt", json!({})),
        ("JWT", event),
        ("JWT", json!({ "typ": "Refresh" })),
    ];
    assert_eq!(statuses("", others), [401; 5]);
    let callers = [
        ("JWT", json!({})),
        ("at+JWT", json!({})),
        ("JWT", json!({ "typ": "ID", "nonce": "n" })),
        ("JWT", json!({ "events": ["gala"] })),
    ];
    assert_eq!(statuses("", callers), [200; 4]);
}

#[test]
fn a_typ_that_is_no_string_says_nothing() {
    let tokens =
        [json!(null), json!(1), json!(["at+jwt"]), json!({ "typ": "at+jwt" })].map(|typ| (typ, json!({})));
    assert_eq!(statuses("", tokens.clone()), [200; 4]);
    assert_eq!(statuses("access_tokens_only: true", tokens), [401; 4]);
}

#[test]
fn access_tokens_only_refuses_id_tokens() {
    let id_tokens = [
        json!({}),
        json!({ "nonce": "n", "scope": "openid" }),
        json!({ "typ": "ID" }),
        json!({ "token_use": "id" }),
        json!({ "at_hash": "h", "client_id": "c" }),
    ];
    assert_eq!(statuses("access_tokens_only: true", id_tokens.map(|claims| ("JWT", claims))), [401; 5]);
    let access_tokens = [
        ("at+jwt", json!({})),
        ("JWT", json!({ "typ": "Bearer", "nonce": "n" })),
        ("JWT", json!({ "token_use": "access" })),
        ("JWT", json!({ "scp": "read" })),
    ];
    assert_eq!(statuses("access_tokens_only: true", access_tokens), [200; 4]);
}
