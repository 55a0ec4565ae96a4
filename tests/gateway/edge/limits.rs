//! Limits on size and on connections.

use serde_json::json;

use super::peers::{Curl, Wire};
use crate::support::{ADMIN, Backend, Gateway, eventually};

fn start(yaml: &str) -> (Backend, Gateway) {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(yaml));
    (backend, gateway)
}

fn filler(bytes: usize) -> String {
    "x".repeat(bytes)
}

#[test]
fn a_token_of_20_kb_passes_by_default() {
    let (backend, gateway) = start(ADMIN);
    let roles: Vec<_> = (0..150).map(|index| format!("{index:0100}")).collect();
    let pair =
        gateway.admin_request("POST", "/sessions").json(json!({ "id": "7", "roles": roles })).send().pair();
    assert!(pair.access.len() > 20_000);

    gateway.visit(&pair).assert_status(200);
    Curl::h2c(&gateway.url("/orders")).bearer(&pair.access).send().assert_status(200);

    assert_eq!(backend.last().header("X-User-Roles"), Some(&*roles.join(",")));
}

#[test]
fn headers_past_the_limit_get_431() {
    for (yaml, limit) in [("", 64 << 10), ("limits: { header_bytes: 4KiB }", 4 << 10)] {
        let (backend, gateway) = start(yaml);

        gateway.get("/public").header("X-Big", filler(limit - 200)).send().assert_status(200);
        gateway.get("/public").header("X-Big", filler(limit)).send().assert_error(431, "too_large");
        let many = (0..64).fold(gateway.get("/public"), |call, _| call.header("X-Small", filler(limit / 64)));
        many.send().assert_error(431, "too_large");

        assert_eq!(backend.count(), 1);
    }
}

#[test]
fn headers_that_never_end_are_refused_without_waiting_for_the_rest() {
    let (_backend, gateway) = start("limits: { header_timeout: 1h }");
    let mut client = gateway.connect().unwrap();

    client.write(format!("GET /public HTTP/1.1\r\nHost: app\r\nX-Big: {}", filler(200 << 10))).unwrap();

    client.read_response().unwrap().assert_status(431);
}

#[test]
fn a_url_past_the_limit_gets_414() {
    for (yaml, limit) in [("", 8 << 10), ("limits: { url_bytes: 100 }", 100)] {
        let (_backend, gateway) = start(yaml);
        let url_of = |bytes: usize| format!("/public?{}", filler(bytes - "/public?".len()));

        gateway.get(url_of(limit)).send().assert_status(200);
        gateway.get(url_of(limit + 1)).send().assert_error(414, "too_large");
    }
}

#[test]
fn http2_has_the_same_limits() {
    let (backend, gateway) = start("limits: { header_bytes: 4KiB, url_bytes: 100, body_bytes: 1KiB }");
    let call = |target: &str| Curl::h2c(&gateway.url(target));

    call("/public").header("X-Big", &filler(5000)).send().assert_status(431);
    call(&format!("/public?{}", filler(100))).send().assert_error(414, "too_large");
    call("/public").body(filler(1025)).send().assert_error(413, "too_large");
    call("/public")
        .args(&["--header", "Content-Length:"])
        .body(filler(1025))
        .send()
        .assert_error(413, "too_large");

    assert_eq!(backend.count(), 0);
}

const BODY_LIMITS: &str = "
    limits: { body_bytes: 1000 }
    routes:
      - { path: /files/**, access: public, max_body: 5000 }
      - { path: /notes/**, access: public, max_body: 10 }
      - { path: /**, access: public }";

#[test]
fn a_body_past_its_routes_limit_gets_413_with_a_length_or_in_chunks() {
    let (backend, gateway) = start(BODY_LIMITS);

    for (path, limit) in [("/other", 1000), ("/files", 5000), ("/notes", 10), ("/NOTES", 10)] {
        for call in [gateway.post(path), gateway.post(path).header("Transfer-Encoding", "chunked")] {
            call.clone().body(filler(limit)).send().assert_status(200);
            call.body(filler(limit + 1)).send().assert_error(413, "too_large");
        }
    }
    assert_eq!(backend.count(), 8, "the backend took a cut body for a whole one");
}

#[test]
fn a_declared_length_past_the_limit_is_refused_before_any_of_it_is_sent() {
    let (_backend, gateway) = start(BODY_LIMITS);

    gateway.post("/files").header("Content-Length", 1_u64 << 40).send().assert_error(413, "too_large");
}

#[test]
fn bodies_that_the_gateway_reads_itself_are_always_bounded() {
    let (backend, gateway) = start("");
    let token = gateway.login("ann").access;

    for path in ["/api/login", "/auth/refresh"] {
        let call = gateway.post(path).bearer(&token).body(filler(2 << 20));
        call.send().assert_error(413, "too_large");
        call.header("Transfer-Encoding", "chunked").send().assert_error(413, "too_large");
    }
    assert_eq!(backend.count(), 1);
}

#[test]
fn a_connection_past_the_limit_is_turned_away_until_another_closes() {
    let (_backend, gateway) = start(&format!("limits: {{ connections: 3 }}\n{ADMIN}"));
    let call = gateway.get("/public");
    let mut open = Vec::from([(); 3].map(|()| gateway.connect().unwrap()));
    for connection in &mut open {
        connection.send(&call).unwrap().assert_status(200);
    }

    let mut extra = gateway.connect().unwrap();
    extra.send(&call).unwrap().assert_error(503, "overloaded");
    extra.read_until_closed();
    open[0].send(&call).unwrap().assert_status(200);
    gateway.admin().get("/healthz").send().assert_status(200);

    open.pop();
    eventually("room for one more", || call.try_send().is_ok_and(|answer| answer.status == 200));
}

#[test]
fn unfinished_large_logins_share_a_bounded_memory_and_hold_no_ordinary_login_up() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let mut request = gateway.post("/api/login").body(vec![b'a'; 1_000_000]).to_bytes();
    request.pop();

    let _unfinished = [(); 80].map(|()| {
        let mut client = gateway.connect().unwrap();
        // Some are refused before they have sent it all.
        let _ = client.write(&request);
        client
    });

    gateway.wait_for_log("error=overloaded");
    gateway.login("ann");
}
