//! The shape of the gateway's own refusals, and that no input brings it down.

use std::io::{self, Read};
use std::net::Shutdown;

use super::{sample, sample_on};
use crate::support::{Backend, Gateway, PASSWORD, Redis, Store, eventually};

#[test]
fn an_error_has_a_code_a_message_and_a_request_id_that_the_log_shows() {
    let (_backend, gateway) = sample("");
    let bob = gateway.login("bob");
    let answers = [
        gateway.get("/a/../b").send().assert_error(400, "bad_path"),
        gateway.get("/orders").send().assert_error(401, "token_missing"),
        gateway.get("/orders").bearer("a.b.c").send().assert_error(401, "token_invalid"),
        gateway.get("/admin").bearer(&bob.access).send().assert_error(403, "forbidden"),
    ];

    for answer in answers {
        let body = answer.json();
        assert_eq!(body.as_object().unwrap().keys().collect::<Vec<_>>(), ["error", "message", "requestId"]);
        assert!(answer.header("Content-Type").unwrap().starts_with("application/json"));
        let challenges = answer.header("WWW-Authenticate").is_some_and(|value| value.starts_with("Bearer"));
        assert_eq!(challenges, answer.status == 401, "{answer:?}");
        let line = gateway.wait_for_log(body["requestId"].as_str().unwrap());
        assert!(line.contains(&answer.error().unwrap()), "{line}");
    }
}

#[test]
fn the_gateways_routes_take_their_own_method_only() {
    let (backend, gateway) = sample("");
    let pair = gateway.login("ann");
    let cases = [
        ("GET", "/auth/refresh", "POST"),
        ("GET", "/auth/logout", "POST"),
        ("POST", "/auth/me", "GET"),
        ("DELETE", "/auth/jwks.json", "GET"),
    ];

    for (method, path, allowed) in cases {
        let answer = gateway.request(method, path).bearer(&pair.access).send();
        assert!(answer.assert_error(405, "method_not_allowed").header("Allow").unwrap().contains(allowed));
    }
    assert_eq!(backend.count(), 1);
    gateway.visit(&pair).assert_status(200);
}

#[test]
fn a_backend_that_is_down_is_a_502_until_it_is_back() {
    let (backend, gateway) = sample("");
    let pair = gateway.login("ann");

    backend.stop();
    let answer = gateway.visit(&pair).assert_error(502, "upstream_failed");
    assert!(!answer.text().contains(&backend.address.to_string()), "{answer:?}");
    gateway.refresh(&pair).assert_status(200);

    backend.restart();
    eventually("the backend to be used again", || gateway.visit(&pair).status == 200);
}

#[test]
fn a_backend_that_never_answers_is_a_504_at_login_too() {
    let backend = Backend::raw(|_, stream| io::copy(stream, &mut io::sink()).map(drop));
    let upstreams =
        format!("upstreams: {{ app: {{ servers: '{}', timeouts: {{ read: 300ms }} }} }}", backend.url());
    let gateway = Gateway::start(&backend.config(&upstreams));

    gateway.get("/public/a").send().assert_error(504, "upstream_timeout");
    gateway.try_login("ann", PASSWORD).assert_error(504, "upstream_timeout");
}

#[test]
fn a_request_with_a_valid_token_makes_no_call_to_the_store() {
    let store = Store::Redis(Box::new(Redis::start()));
    let (_backend, gateway) = sample_on(&store, "");
    let pair = gateway.login("ann");
    let Store::Redis(redis) = &store else { unreachable!() };

    redis.kill();

    gateway.visit(&pair).assert_status(200);
    assert!(gateway.refresh(&pair).assert_error(503, "store_unavailable").headers.has("Retry-After"));
}

#[test]
fn mangled_requests_cause_no_panic() {
    let (_backend, gateway) = sample("limits: { failed_logins: { per_address: 0, per_account: 0 } }");
    let pair = gateway.login("ann");
    let originals = [
        gateway.get("/admin;x/%2F/é?_method=PUT").bearer(&pair.access).header("Cookie", "a=1; b"),
        gateway.post("/auth/refresh").bearer(&pair.access).form(&[("refresh_token", &pair.refresh)]),
        gateway.post("/api/login").header("Transfer-Encoding", "chunked").body(r#"{"username":"ann"}"#),
    ];
    let mut random = fastrand::Rng::with_seed(1);

    for original in originals.iter().cycle().take(600) {
        let mut bytes = original.to_bytes();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            bytes[at] = random.choice(*b"\0\xff\xc3%;/.:\"{ \r\n").unwrap();
        }
        let mut connection = gateway.connect().unwrap();
        connection.write(bytes).unwrap();
        // The gateway may answer, close or reset; each is a fair reply to nonsense.
        let _ = connection.reader.get_ref().shutdown(Shutdown::Write);
        let _ = connection.reader.read_to_end(&mut Vec::new());
    }

    gateway.visit(&pair).assert_status(200);
    assert!(!gateway.process.terminate().assert_success().stderr.contains("panicked"));
}
