//! Cross-origin requests.

use crate::support::{Backend, Call, Gateway, PASSWORD, Response, Setup};

const APP: &str = "https://app.example";
const ALLOW_ORIGIN: &str = "Access-Control-Allow-Origin";
const ALLOW_CREDENTIALS: &str = "Access-Control-Allow-Credentials";

fn start(backend: &Backend, cors: &str) -> Gateway {
    Gateway::start(&backend.config(&format!("cors: {{ {cors} }}")))
}

fn preflight(gateway: &Gateway, path: &str, origin: &str) -> Call {
    gateway.request("OPTIONS", path).header("Origin", origin).header("Access-Control-Request-Method", "PUT")
}

/// The items of a list header, in lower case.
fn listed(response: &Response, name: &str) -> Vec<String> {
    let items = response.headers.all(name).into_iter().flat_map(|line| line.split(','));
    items.map(|item| item.trim().to_ascii_lowercase()).collect()
}

#[track_caller]
fn assert_lists(response: &Response, name: &str, item: &str) {
    assert!(listed(response, name).iter().any(|listed| listed == item), "{item} in {name} of {response:?}");
}

#[test]
fn a_preflight_is_answered_with_no_token_and_no_backend() {
    let backend = Backend::sample();
    let gateway = start(&backend, "origins: https://app.example");

    for path in ["/admin/users", "/api/login", "/auth/refresh"] {
        let asking =
            preflight(&gateway, path, APP).header("Access-Control-Request-Headers", "authorization,x-a");
        let answer = asking.send().assert_status(204);

        assert_eq!(answer.header(ALLOW_ORIGIN), Some(APP));
        assert_eq!(listed(&answer, "Access-Control-Allow-Methods"), ["put"]);
        assert_eq!(listed(&answer, "Access-Control-Allow-Headers"), ["authorization", "x-a"]);
        assert_eq!(answer.header("Access-Control-Max-Age"), Some("600"));
        assert_eq!(answer.header(ALLOW_CREDENTIALS), None);
    }
    assert_eq!(backend.count(), 0);
}

#[test]
fn a_preflight_is_told_the_configured_methods_headers_and_age() {
    let backend = Backend::sample();
    let cors = "origins: https://app.example, methods: [GET, PUT], headers: Authorization, max_age: 1h";
    let gateway = start(&backend, cors);

    let answer = preflight(&gateway, "/orders", APP).header("Access-Control-Request-Headers", "x-a").send();

    assert_eq!(listed(&answer, "Access-Control-Allow-Methods"), ["get", "put"]);
    assert_eq!(listed(&answer, "Access-Control-Allow-Headers"), ["authorization"]);
    assert_eq!(answer.header("Access-Control-Max-Age"), Some("3600"));
}

#[test]
fn an_options_request_that_is_no_preflight_needs_a_token() {
    let backend = Backend::sample();
    let gateway = start(&backend, "origins: https://app.example");

    gateway.request("OPTIONS", "/orders").header("Origin", APP).send().assert_error(401, "token_missing");
}

#[test]
fn a_script_can_read_the_gateways_own_answers_and_errors() {
    let backend = Backend::sample();
    let gateway = start(&backend, "origins: https://app.example, credentials: true, expose: X-Total");
    let bob = gateway.login("bob").access;
    let readable = |call: Call, status| {
        let answer = call.header("Origin", APP).send().assert_status(status);
        assert_eq!(answer.header(ALLOW_ORIGIN), Some(APP), "{answer:?}");
        assert_eq!(answer.header(ALLOW_CREDENTIALS), Some("true"));
        assert_lists(&answer, "Vary", "origin");
        assert_lists(&answer, "Access-Control-Expose-Headers", "x-total");
        assert_lists(&answer, "Access-Control-Expose-Headers", "retry-after");
    };

    readable(gateway.get("/orders").bearer(&bob), 200);
    readable(gateway.post("/api/login").form(&[("username", "ann"), ("password", PASSWORD)]), 200);
    readable(gateway.get("/auth/me").bearer(&bob), 200);
    readable(gateway.get("/a/../b"), 400);
    readable(gateway.get("/orders"), 401);
    readable(gateway.get("/admin").bearer(&bob), 403);
    readable(gateway.get(format!("/{}", "a".repeat(9000))), 414);
    backend.stop();
    readable(gateway.get("/public"), 502);
}

#[test]
fn only_the_listed_origins_are_allowed() {
    let backend = Backend::sample();
    let gateway = start(&backend, "origins: [https://app.example, 'https://*.shop.example']");
    let allowed = |origin| {
        let answer = gateway.get("/public").header("Origin", origin).send();
        assert_lists(&answer, "Vary", "origin");
        assert_eq!(
            preflight(&gateway, "/orders", origin).send().header(ALLOW_ORIGIN),
            answer.header(ALLOW_ORIGIN)
        );
        answer.header(ALLOW_ORIGIN).is_some()
    };

    assert!(allowed(APP) && allowed("https://eu.shop.example"));
    for origin in [
        "http://app.example",
        "https://app.example:8443",
        "https://app.example.other.example",
        "https://myshop.example",
        "https://shop.example",
        "http://eu.shop.example",
        "null",
    ] {
        assert!(!allowed(origin), "{origin}");
    }
}

#[test]
fn an_answer_to_no_origin_still_tells_caches_that_origins_differ() {
    let backend = Backend::sample();
    let gateway = start(&backend, "origins: https://app.example");

    assert_lists(&gateway.get("/public").send(), "Vary", "origin");
}

#[test]
fn a_wildcard_never_comes_with_credentials() {
    let backend = Backend::sample();

    let answer = start(&backend, "origins: '*'").get("/public").header("Origin", APP).send();
    assert_eq!((answer.header(ALLOW_ORIGIN), answer.header(ALLOW_CREDENTIALS)), (Some("*"), None));

    let both = Setup::new(&backend.config("cors: { origins: '*', credentials: true }"));
    both.cli(&["check"]).assert_code(1).assert_mentions("credentials");
}

fn backend_with_its_own_cors() -> Backend {
    Backend::start(|_| {
        let open = Response::new(200).with_header(ALLOW_ORIGIN, "*").with_header(ALLOW_CREDENTIALS, "true");
        open.with_header("Vary", "Accept-Encoding, Origin")
    })
}

#[test]
fn the_backends_own_cors_headers_are_replaced_not_doubled() {
    let backend = backend_with_its_own_cors();
    let gateway = start(&backend, "origins: https://app.example");

    let answer = gateway.get("/public").header("Origin", APP).send();
    assert_eq!((answer.header(ALLOW_ORIGIN), answer.header(ALLOW_CREDENTIALS)), (Some(APP), None));
    assert_eq!(listed(&answer, "Vary"), ["accept-encoding", "origin"]);

    assert_eq!(
        gateway.get("/public").header("Origin", "https://other.example").send().header(ALLOW_ORIGIN),
        None
    );
}

#[test]
fn with_no_cors_setting_it_is_all_left_to_the_backend() {
    let backend = backend_with_its_own_cors();
    let gateway = Gateway::start(&backend.config(""));

    assert_eq!(preflight(&gateway, "/public", APP).send().header(ALLOW_ORIGIN), Some("*"));
    preflight(&gateway, "/orders", APP).send().assert_error(401, "token_missing");
}
