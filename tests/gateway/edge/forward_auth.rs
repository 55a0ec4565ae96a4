//! `/auth/verify`, called directly and by nginx with the very config that the docs give.

use std::fs;
use std::net::SocketAddr;

use super::peers::Nginx;
use crate::support::{Backend, Call, Client, Gateway, free_port};

const ON: &str = "forward_auth: true\ntrusted_proxies: 127.0.0.1";
const ROUTES: &str = "routes:
  - { host: status.example, path: /**, access: public }
  - { path: /public/**, access: public }
  - { path: /admin/**, roles: admin }
  - { path: /orders/**, methods: DELETE, roles: admin }
  - { path: /orders/** }
  - { path: /search, access: public, rate_limit: { requests: 1, per: 1h } }
  - { path: /trial, mode: shadow }";

struct Site {
    backend: Backend,
    gateway: Gateway,
    front: Client,
    _nginx: Nginx,
}

fn site() -> Site {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("{ON}\n{ROUTES}")));
    let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
    let page = fs::read_to_string("docs/forward-auth.md").unwrap();
    let mut config = page.split_once("```nginx").unwrap().1.split_once("```").unwrap().0.to_owned();
    for (documented, actual) in [
        ("listen 80;", format!("listen {address};")),
        ("http://127.0.0.1:3000", backend.url()),
        ("http://127.0.0.1:8080", gateway.url("")),
    ] {
        assert!(config.contains(documented), "the docs no longer say {documented}");
        config = config.replace(documented, &actual);
    }
    Site { backend, gateway, front: Client::new(address), _nginx: Nginx::start(&config, &[]) }
}

fn verify(gateway: &Gateway, uri: &str) -> Call {
    gateway.get("/auth/verify").header("X-Forwarded-Method", "GET").header("X-Forwarded-Uri", uri)
}

#[test]
fn behind_nginx_a_user_signs_in_is_named_to_the_backend_and_signs_out() {
    let Site { backend, front, .. } = &site();
    assert!(front.get("/orders").send().assert_status(401).headers.has("WWW-Authenticate"));

    let pair = front.refresh(&front.login("ann")).pair();
    front.post("/orders").bearer(&pair.access).body("two teas").send().assert_status(200);

    let seen = backend.last();
    let identity = ["X-User-Id", "X-User-Name", "X-User-Roles", "X-Session-Id"].map(|name| seen.header(name));
    assert_eq!(identity, ["1", "ann", "admin", &pair.session_id()].map(Some));
    assert_eq!((seen.header("Authorization"), &*seen.text()), (None, "two teas"));

    front.logout(&pair).assert_status(204);
    front.visit(&pair).assert_status(401);
}

#[test]
fn behind_nginx_a_user_may_have_a_very_long_token() {
    let Site { backend, front, .. } = &site();
    let name = "n".repeat(7000);

    front.visit(&front.login(&name)).assert_status(200);

    assert_eq!(backend.last().header("X-User-Name"), Some(&*name));
}

#[test]
fn nginx_and_the_proxy_come_to_the_same_decision() {
    let Site { gateway, front, .. } = &site();
    let (ann, bob) = (front.login("ann").access, front.login("bob").access);

    for (method, host, target, token, status) in [
        ("GET", "app.example", "/public/logo", "", 200),
        ("GET", "status.example", "/admin", "", 200),
        ("GET", "app.example", "/trial", "", 200),
        ("GET", "app.example", "/orders", "junk", 401),
        ("GET", "app.example", "/orders/7", &bob, 200),
        ("DELETE", "app.example", "/orders/7", &bob, 403),
        ("POST", "app.example", "/orders/7?_method=DELETE", &bob, 403),
        ("GET", "app.example", "/admin/users", &bob, 403),
        ("GET", "app.example", "/admin/users", &ann, 200),
        ("GET", "app.example", "/public/../admin/users", &bob, 400),
        ("GET", "app.example", "/nowhere", &ann, 404),
    ] {
        for client in [&gateway.client(), front] {
            let answer = client.request(method, target).header("Host", host).bearer(token).send();
            assert_eq!(answer.status, status, "{method} {host}{target} at {}", client.address);
        }
    }
}

#[test]
fn a_client_of_nginx_can_forge_neither_an_identity_nor_the_request_to_judge() {
    let Site { backend, front, .. } = &site();

    front.get("/public").header("X-User-Id", "1").header("X_User_Roles", "admin").send().assert_status(200);
    assert_eq!((backend.last().header("X-User-Id"), backend.last().header("X_User_Roles")), (None, None));

    for (name, value) in [
        ("X-Forwarded-Uri", "/public"),
        ("X-Original-URI", "/public"),
        ("X-Forwarded-Host", "status.example"),
    ] {
        front.get("/admin").header(name, value).send().assert_status(401);
    }
}

#[test]
fn rate_limits_apply_behind_nginx() {
    let Site { front, .. } = &site();

    front.get("/search").send().assert_status(200);
    assert!(front.get("/search").send().assert_status(429).headers.has("Retry-After"));
}

#[test]
fn it_is_off_by_default() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("trusted_proxies: 127.0.0.1\n{ROUTES}")));

    verify(&gateway, "/public").send().assert_error(404, "no_route");
}

#[test]
fn only_a_trusted_proxy_may_ask() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("forward_auth: true\ntrusted_proxies: 10.0.0.1"));

    verify(&gateway, "/public").header("X-Forwarded-For", "10.0.0.1").send().assert_error(403, "forbidden");
}

#[test]
fn a_question_that_does_not_name_exactly_one_request_is_refused() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(ON));
    verify(&gateway, "/public").send().assert_status(200);

    for vague in [
        gateway.get("/auth/verify").header("X-Forwarded-Method", "GET"),
        gateway.get("/auth/verify").header("X-Forwarded-Uri", "/public"),
        verify(&gateway, "/public").header("X-Forwarded-Uri", "/admin"),
    ] {
        vague.send().assert_error(400, "bad_request");
    }
    assert_eq!(backend.count(), 0);
}

#[test]
fn no_refusal_is_a_200_whatever_the_templates_or_the_content_type_say() {
    let yaml = format!("{ON}\n{ROUTES}\nresponses: {{ error: {{ status: 200 }} }}\ncors: {{ origins: '*' }}");
    let gateway = Gateway::start(&Backend::sample().config(&yaml));
    let long = gateway.get(format!("/auth/verify?{}", "a".repeat(9000))).header("X-Forwarded-Uri", "/admin");
    let preflight = gateway.request("OPTIONS", "/auth/verify").header("Origin", "https://a.example");
    let preflight =
        preflight.header("Access-Control-Request-Method", "GET").header("X-Forwarded-Uri", "/admin");

    verify(&gateway, "/admin").send().assert_status(401);
    verify(&gateway, "/admin").header("X-Padding", "a".repeat(70_000)).send().assert_status(431);
    verify(&gateway, "/admin")
        .header("Host", "a!b")
        .header("Content-Type", "application/grpc")
        .send()
        .assert_status(400);
    long.header("Content-Type", "application/grpc").send().assert_status(414);
    preflight.header("X-Forwarded-Method", "GET").send().assert_status(401);
}

#[test]
fn a_malformed_host_does_not_slip_past_its_hosts_rules() {
    let routes = "routes: [{ host: admin.example, path: /** }, { path: /**, access: public }]";
    let gateway = Gateway::start(&Backend::sample().config(&format!("{ON}\n{routes}")));

    for (host, status) in
        [("admin.example", 401), ("admin.example:x", 400), ("www.example, admin.example", 400)]
    {
        verify(&gateway, "/").header("X-Forwarded-Host", host).send().assert_status(status);
    }
}
