//! Whose word is taken for the client's address, scheme and host.

use crate::support::{Backend, Gateway, Request};

const TRUSTING: &str = "trusted_proxies: [127.0.0.1, 10.0.0.0/8]\nlog: { format: json }";

fn forwarded(backend: &Backend, gateway: &Gateway) -> Request {
    let claims = [
        ("Host", "gateway.internal:8080"),
        ("X-Forwarded-For", "203.0.113.7"),
        ("X-Forwarded-Proto", "https"),
        ("X-Forwarded-Host", "app.example"),
        ("X-Real-IP", "203.0.113.7"),
        ("Forwarded", "for=203.0.113.7"),
    ];
    let call =
        claims.into_iter().fold(gateway.get("/public"), |call, (name, value)| call.header(name, value));
    call.send().assert_status(200);
    backend.last()
}

#[test]
fn a_strangers_forwarding_headers_are_dropped() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("trusted_proxies: 10.0.0.0/8"));

    let seen = forwarded(&backend, &gateway);

    assert_eq!(seen.header("X-Forwarded-For"), Some("127.0.0.1"));
    assert_eq!(seen.header("X-Forwarded-Proto"), Some("http"));
    assert_eq!(seen.header("X-Forwarded-Host"), Some("gateway.internal:8080"));
    assert_eq!((seen.header("X-Real-IP"), seen.header("Forwarded")), (None, None));
}

#[test]
fn a_trusted_proxy_describes_the_request_as_its_client_sent_it() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(TRUSTING));

    let seen = forwarded(&backend, &gateway);

    assert_eq!(seen.header("X-Forwarded-For"), Some("203.0.113.7, 127.0.0.1"));
    assert_eq!(seen.header("X-Forwarded-Proto"), Some("https"));
    assert_eq!(seen.header("X-Forwarded-Host"), Some("app.example"));
    assert_eq!(seen.header("X-Forwarded-Port"), Some("443"));
}

#[test]
fn the_client_is_the_nearest_address_that_is_no_trusted_proxy() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(TRUSTING));
    let cases: [(&[&str], &str); 8] = [
        (&[], "127.0.0.1"),
        (&["198.51.100.1, 203.0.113.7"], "203.0.113.7"),
        (&["198.51.100.1, 203.0.113.7, 10.1.2.3"], "203.0.113.7"),
        (&["198.51.100.1", "203.0.113.7", "10.1.2.3"], "203.0.113.7"),
        (&["203.0.113.7:51234"], "203.0.113.7"),
        (&["[2001:db8::7]:51234"], "2001:db8::7"),
        (&["203.0.113.7, ::ffff:10.1.2.3"], "203.0.113.7"),
        (&["198.51.100.1, unknown"], "127.0.0.1"),
    ];

    for (index, (lines, client)) in cases.into_iter().enumerate() {
        let path = format!("/public/case-{index}");
        let call = lines.iter().fold(gateway.get(&path), |call, line| call.header("X-Forwarded-For", line));
        call.send().assert_status(200);

        let logged = gateway.wait_for_log(&path);
        assert!(logged.contains(&format!("\"{client}\"")), "{lines:?} gave {logged}");
    }
}
