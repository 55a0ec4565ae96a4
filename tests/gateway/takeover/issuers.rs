//! What a trusted issuer's token may do, and where.

use std::fs;

use serde_json::json;

use super::provider::{Provider, trust_only, trusting, visit};
use crate::support::{Backend, Gateway, Pair, Setup, jwt, now};

const ROUTES: &str = "routes: [{ path: /partners/**, issuers: idp }, { path: /both/**, issuers: [idp, self] }, \
                      { path: /bye, issuers: idp, ends_sessions: all, success: { status: 200 } }, { path: /** }]";

#[test]
fn a_route_accepts_only_the_issuers_that_it_names() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let gateway = with_a_login(&backend, &idp);
    let (ours, theirs) = (gateway.login("ann").access, idp.token());
    let passes = |path, token: &str| gateway.get(path).bearer(token).send().status == 200;

    assert_eq!(["/orders", "/partners/1", "/both/1"].map(|path| passes(path, &ours)), [true, false, true]);
    assert_eq!(["/orders", "/partners/1", "/both/1"].map(|path| passes(path, &theirs)), [false, true, true]);
}

#[test]
fn the_backend_is_told_the_issuer_and_no_client_can_say_it() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let gateway = with_a_login(&backend, &idp);
    let ann = gateway.login("ann");
    let call = gateway.get("/both/1").header("X-User-Issuer", "mine").header("X_User_Issuer", "mine");

    call.clone().bearer(&idp.token_with(json!({ "sid": ann.session_id() }))).send().assert_status(200);
    let request = backend.last();
    let seen =
        ["X-User-Issuer", "X-User-Id", "X-User-Roles", "X-Session-Id", "X_User_Issuer", "Authorization"];
    assert_eq!(
        seen.map(|name| request.header(name)),
        [Some("idp"), Some("7"), Some("user"), None, None, None]
    );

    call.bearer(&ann.access).send().assert_status(200);
    assert_eq!(backend.last().header("X-User-Issuer"), None);
}

#[test]
fn a_public_route_takes_a_token_of_an_issuer_that_it_does_not_name_for_nobody() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let gateway = Gateway::start(&backend.config(&format!("trust: {}", idp.entry(""))));

    gateway.get("/public/home").bearer(&idp.token()).send().assert_status(200);

    assert_eq!(backend.last().header("X-User-Id"), None);
}

#[test]
fn a_trusted_token_cannot_refresh_or_end_a_session_of_ours() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let gateway = with_a_login(&backend, &idp);
    let ann = gateway.login("ann");
    let twin = idp.token_with(json!({ "sub": "1", "sid": ann.session_id(), "gen": ann.generation() }));
    let mixed = Pair { access: twin.clone(), refresh: ann.refresh.clone() };

    gateway.refresh(&mixed).assert_status(401);
    gateway.logout(&mixed).assert_status(401);
    gateway.post("/auth/logout?all=true").bearer(&twin).send().assert_status(401);
    gateway.post("/bye").bearer(&twin).send().assert_status(200);

    gateway.visit(&ann).assert_status(200);
    gateway.refresh(&ann).assert_status(200);
}

#[test]
fn an_issuers_key_cannot_sign_for_us_or_for_another_issuer() {
    let (backend, idp, other) = (Backend::sample(), Provider::start(), Provider::start());
    let entries = format!("[{}, {}]", idp.entry(""), other.entry("").replace("name: idp", "name: other"));
    let yaml = format!("trust: {entries}\nroutes: {{ path: /**, issuers: [self, idp, other] }}");
    let gateway = Gateway::start(&backend.config(&yaml));
    visit(&gateway, &other.token()).assert_status(200);

    for claims in [jwt::claims_with(json!({})), other.claims(json!({}))] {
        visit(&gateway, &idp.token_with(claims)).assert_error(401, "token_invalid");
    }
}

#[test]
fn a_token_must_be_for_this_audience_and_this_time() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let gateway = trusting(&backend, &idp.entry("")).start();
    let cases = [
        (json!({ "aud": ["billing", "app"] }), None),
        (json!({ "exp": now() as f64 + 600.5 }), None),
        (json!({ "nbf": now() + 10, "iat": now() + 10 }), None),
        (json!({ "name": null, "roles": null, "iat": null }), None),
        (json!({ "aud": "billing" }), Some("token_invalid")),
        (json!({ "aud": [] }), Some("token_invalid")),
        (json!({ "aud": null }), Some("token_invalid")),
        (json!({ "iss": "https://idp.example" }), Some("token_invalid")),
        (json!({ "sub": null }), Some("token_invalid")),
        (json!({ "exp": null }), Some("token_invalid")),
        (json!({ "nbf": now() + 500 }), Some("token_invalid")),
        (json!({ "exp": now() - 60 }), Some("token_expired")),
    ];

    for (changes, error) in cases {
        let answer = visit(&gateway, &idp.token_with(changes.clone()));

        assert_eq!((answer.status == 200, answer.error().as_deref()), (error.is_none(), error), "{changes}");
    }
}

#[test]
fn each_issuer_has_its_own_claim_map() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let map = "claims: { id: oid, name: 'https://app.example/name', roles: /realm_access/roles }";
    let yaml = trust_only(&backend, &idp.entry(map)) + "headers: { X-Id: id, X-Name: name, X-Mail: email }";
    let gateway = Gateway::start(&yaml);
    let admin = |token: &str| gateway.get("/admin/users").bearer(token).send();

    admin(&idp.token_with(json!({ "oid": 1, "roles": ["admin"] }))).assert_error(403, "forbidden");
    admin(&idp.token_with(json!({
        "oid": 9007199254740993_u64, "https://app.example/name": "Zoë", "email": "zoe@app.example",
        "realm_access": { "roles": ["admin"] },
    })))
    .assert_status(200);

    let request = backend.last();
    let seen = ["X-Id", "X-Name", "X-Mail"].map(|name| request.header(name).unwrap());
    assert_eq!(seen, ["9007199254740993", "Zo%C3%AB", "zoe@app.example"]);
}

#[test]
fn an_issuer_that_a_reload_removes_stops_working_at_once() {
    let (backend, idp, next) = (Backend::sample(), Provider::start(), Provider::start());
    let gateway = trusting(&backend, &idp.entry("")).start();
    let cached = idp.token();
    visit(&gateway, &cached).assert_status(200);

    gateway.reload(&trust_only(&backend, &next.entry("")));

    visit(&gateway, &cached).assert_error(401, "token_invalid");
    visit(&gateway, &next.token()).assert_status(200);
}

#[test]
fn with_only_trust_the_gateway_holds_no_key_and_no_store() {
    let (backend, idp) = (Backend::sample(), Provider::start());
    let admin = "admin: { listen: 127.0.0.1:0 }";
    let gateway = Gateway::start(&(trust_only(&backend, &idp.entry("")) + admin));

    visit(&gateway, &idp.token()).assert_status(200);
    gateway.admin().get("/readyz").send().assert_status(200);
    gateway.process.terminate().assert_success();

    let files = fs::read_dir(gateway.setup.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(files.collect::<Vec<_>>(), ["gateway.yaml"]);
}

#[test]
fn check_refuses_trust_that_is_unclear() {
    let backend = Backend::sample();
    let entry = |name| format!("{{ name: {name}, issuer: 'https://{name}.example', audience: app }}");
    let mistakes = [
        (format!("trust: {}\nroutes: {{ path: /**, issuers: ipd }}", entry("idp")), "idp"),
        (format!("trust: [{0}, {0}]", entry("idp")), "idp"),
        (format!("trust: {}", entry("self")), "self"),
        (format!("login: []\ntrust: [{}, {}]", entry("one"), entry("two")), "issuers"),
        ("trust: { issuer: 'https://idp.example', audience: [] }".to_owned(), "audience"),
        ("trust: { issuer: idp, audience: app }".to_owned(), "jwks_url"),
        ("trust: { issuer: idp, audience: app, secret: short }".to_owned(), "secret"),
        ("trust: { issuer: 'https://idp.example', audience: app, algorithms: none }".to_owned(), "none"),
    ];

    for (yaml, hint) in mistakes {
        Setup::new(&backend.config(&yaml)).cli(&["check"]).assert_code(1).assert_mentions(hint);
    }
}

fn with_a_login(backend: &Backend, idp: &Provider) -> Gateway {
    Gateway::start(&backend.config(&format!("trust: {}\n{ROUTES}", idp.entry(""))))
}
