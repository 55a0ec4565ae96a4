//! Who the backend is told is calling.

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{expired, known_secret, sample};
use crate::support::{Backend, Call, Gateway, PASSWORD, Request, Response};

const DEFAULTS: [&str; 4] = ["X-User-Id", "X-User-Name", "X-User-Roles", "X-Session-Id"];

/// A backend whose login takes the body for the user, so that a test can be anyone.
fn obliging() -> (Backend, Gateway) {
    let backend = Backend::start(|request| {
        Response::new(200).with_body(format!(r#"{{"code":200,"data":{}}}"#, request.text()))
    });
    let gateway = Gateway::start(&backend.config(""));
    (backend, gateway)
}

/// What the backend receives from this user, after a refresh has taken them through the store.
fn visit_as(backend: &Backend, gateway: &Gateway, user: Value) -> Request {
    let pair = gateway.post("/api/login").json(user).send().pair();
    gateway.visit(&gateway.refresh(&pair).pair()).assert_status(200);
    backend.last()
}

fn decoded(value: &str) -> String {
    assert!(value.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{value}");
    percent_decode_str(value).decode_utf8().unwrap().into_owned()
}

/// Adds each identity header under every spelling that some backend takes for it.
fn with_copies(call: Call, names: &[&str]) -> Call {
    let spellings = |name: &&str| {
        [name.to_string(), name.to_lowercase(), name.to_uppercase().replace('-', "_"), name.replace('-', ".")]
    };
    names.iter().flat_map(spellings).fold(call, |call, name| call.header(&name, "forged"))
}

#[track_caller]
fn assert_no_copies(request: &Request) {
    assert!(request.headers.0.iter().all(|(_, value)| !value.contains("forged")), "{request:?}");
}

#[test]
fn the_backend_learns_the_user_and_never_sees_the_token() {
    let (backend, gateway) = sample("");
    let pair = gateway.login("ann");

    for path in ["/orders", "/public/home"] {
        gateway.get(path).bearer(&pair.access).send().assert_status(200);

        let seen = backend.last();
        assert_eq!(
            DEFAULTS.map(|name| seen.header(name).unwrap()),
            ["1", "ann", "admin", &pair.session_id()]
        );
        assert_eq!((seen.header("Authorization"), seen.header("X-User-Issuer")), (None, None));
    }
}

#[test]
fn a_clients_copies_are_removed_on_every_route() {
    let (backend, gateway) = sample("");
    let token = gateway.login("bob").access;
    let calls = [
        gateway.get("/orders").bearer(&token),
        gateway.get("/public/home"),
        gateway.get("/api/login"),
        gateway.post("/api/login").json(json!({ "username": "bob", "password": PASSWORD })),
    ];

    for call in calls {
        with_copies(with_copies(call, &DEFAULTS), &["X-User-Issuer"]).send().assert_status(200);
        assert_no_copies(&backend.last());
    }
}

#[test]
fn renamed_headers_replace_the_defaults_and_copies_of_both_are_removed() {
    let (backend, gateway) = sample("headers: { Remote-User: name, X-Groups: roles }");
    let call = gateway.get("/orders").bearer(&gateway.login("bob").access);

    with_copies(with_copies(call, &DEFAULTS), &["Remote-User", "X-Groups"]).send().assert_status(200);

    let seen = backend.last();
    assert_no_copies(&seen);
    assert_eq!((seen.header("Remote-User"), seen.header("X-Groups")), (Some("bob"), Some("user")));
    assert_eq!(DEFAULTS.map(|name| seen.header(name)), [None; 4]);
}

#[test]
fn a_connection_header_cannot_strip_the_identity() {
    let (backend, gateway) = sample("");
    let call = gateway.get("/orders").bearer(&gateway.login("bob").access);

    call.header("Connection", "keep-alive, X-User-Id, X-User-Roles").send().assert_status(200);

    let seen = backend.last();
    assert_eq!(seen.header("X-User-Id"), Some("2"));
    assert!(!seen.headers.all("Connection").concat().to_lowercase().contains("x-user"), "{seen:?}");
}

#[test]
fn on_a_public_route_a_dead_token_means_an_anonymous_request() {
    let (backend, gateway) = sample(&known_secret(""));
    let (live, ended) = (gateway.login("ann"), gateway.login("ann"));
    gateway.logout(&ended).assert_status(204);

    for token in [&expired(&live).access, &ended.access] {
        for call in [gateway.get("/public/home"), gateway.post("/api/login")] {
            call.bearer(token).send().assert_status(200);
            assert_eq!(
                (backend.last().header("X-User-Id"), backend.last().header("Authorization")),
                (None, None)
            );
        }
    }
    gateway.get("/public/home").bearer("not.a.token").send().assert_status(200);
    assert_eq!(backend.last().header("X-User-Id"), None);
}

#[test]
fn another_scheme_passes_on_public_and_login_routes_only() {
    let (backend, gateway) = sample("");

    for call in [gateway.get("/public/feed"), gateway.post("/api/login")] {
        call.header("Authorization", "Basic YTpi").send().assert_status(200);
        assert_eq!(backend.last().header("Authorization"), Some("Basic YTpi"));
    }
    gateway.get("/orders").header("Authorization", "Basic YTpi").send().assert_status(401);
}

#[test]
fn forward_token_passes_a_live_token_but_never_an_ended_one() {
    let (backend, gateway) = sample("forward_token: true");
    let pair = gateway.login("ann");

    gateway.visit(&pair).assert_status(200);
    assert_eq!(backend.last().header("Authorization"), Some(&*format!("Bearer {}", pair.access)));

    gateway.logout(&pair).assert_status(204);
    gateway.get("/public/home").bearer(&pair.access).send().assert_status(200);
    assert_eq!(backend.last().header("Authorization"), None);
}

#[test]
fn any_name_or_role_arrives_as_ascii_that_decodes_to_it() {
    let (backend, gateway) = obliging();

    for text in ["Zoë", "张三", "a\r\nX-User-Roles: admin", "Lee, Ann", " padded ", "100%25", "a+b\t\0\x7f"]
    {
        let seen = visit_as(&backend, &gateway, json!({ "id": text, "name": text, "roles": [text, "user"] }));

        assert_eq!(decoded(seen.header("X-User-Id").unwrap()), text);
        assert_eq!(decoded(seen.header("X-User-Name").unwrap()), text);
        let roles: Vec<_> = seen.header("X-User-Roles").unwrap().split(',').map(decoded).collect();
        assert_eq!(roles, [text, "user"]);
    }
}

#[test]
fn a_numeric_id_keeps_every_digit() {
    let (backend, gateway) = obliging();

    for digits in ["9007199254740993", "340282366920938463463374607431768211457"] {
        let seen = visit_as(&backend, &gateway, json!({ "id": digits.parse::<Value>().unwrap() }));
        assert_eq!(seen.header("X-User-Id"), Some(digits));
    }
}

#[test]
fn roles_may_be_one_string_a_list_null_absent_or_many() {
    let (backend, gateway) = obliging();
    let many: Vec<_> = (0..150).map(|index| format!("system:permission:number-{index}")).collect();
    let cases = [
        (json!({ "id": 1, "roles": "admin" }), "admin".to_owned()),
        (json!({ "id": 1, "roles": ["a", 7] }), "a,7".to_owned()),
        (json!({ "id": 1, "roles": null }), String::new()),
        (json!({ "id": 1 }), String::new()),
        (json!({ "id": 1, "roles": many }), many.join(",")),
    ];

    for (user, roles) in cases {
        assert_eq!(visit_as(&backend, &gateway, user).header("X-User-Roles").unwrap_or_default(), roles);
    }
}

#[test]
fn a_token_too_large_to_be_sent_back_is_a_clear_error_at_login() {
    let (_backend, gateway) = obliging();
    let roles: Vec<_> = (0..2000).map(|index| format!("system:permission:number-{index}")).collect();

    let answer = gateway.post("/api/login").json(json!({ "id": 1, "roles": roles })).send();

    answer.assert_error(502, "upstream_failed");
    gateway.wait_for_log("header_bytes");
}
