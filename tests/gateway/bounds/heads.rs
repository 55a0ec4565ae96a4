//! Request heads that are within `header_bytes`, but made to be dear.

use std::process::Command;

use serde_json::json;

use crate::support::{Backend, Gateway, SECRET, free_port, jwt, run};

#[test]
fn a_path_of_thousands_of_segments_is_refused_with_its_limit() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let names: Vec<_> = (0..63).map(|number| format!("M{number}")).collect();

    let call = gateway
        .get(format!("/A;x%2f{}", "/a".repeat(4000)))
        .header("X-HTTP-Method-Override", names.join(","));

    assert!(call.send().assert_error(414, "too_large").text().contains("512 segments"));
    gateway.get(format!("/public{}", "/A".repeat(511))).send().assert_status(200);
}

#[test]
fn lists_in_headers_have_limits() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));

    for (name, item, separator, most) in [
        ("Cookie", "a=1", "; ", 1024),
        ("Connection", "x", ",", 32),
        ("X-Forwarded-For", "192.0.2.1", ", ", 256),
    ] {
        let send = |count| gateway.get("/public").header(name, vec![item; count].join(separator)).send();
        send(most).assert_status(200);
        let refusal = send(most + 1).assert_error(431, "too_large").text().to_lowercase();
        assert!(refusal.contains(&name.to_lowercase()), "{refusal}");
    }
}

#[test]
fn a_host_is_no_longer_than_a_name_in_dns() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let send = |length| gateway.get("/public").header("Host", "a".repeat(length) + ".:65535").send();

    send(253).assert_status(200);
    send(254).assert_error(400, "bad_request");
}

#[test]
fn a_page_load_of_the_longest_url_is_still_sent_to_sign_in() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("cookies: { enabled: true }"));

    for target in [
        format!("/wiki/{}", "%E6%96%87".repeat(900)),
        format!("/Proxy/{}", "http%253A%252F".repeat(580)),
        format!("/Search?{}", "ids%5B%5D=1&".repeat(680)),
    ] {
        gateway.get(target).header("Sec-Fetch-Mode", "navigate").send().assert_status(302);
    }
}

#[test]
fn http2_has_the_header_count_of_http1_with_cookies_aside() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let status = |field: fn(usize) -> String| {
        let mut curl = Command::new("curl");
        curl.args([
            "-q",
            "-s",
            "--noproxy",
            "*",
            "--http2-prior-knowledge",
            "-o",
            "/dev/null",
            "-w",
            "%{http_code}",
        ]);
        curl.args((0..300).flat_map(|number| ["-H".to_owned(), field(number)]));
        run(curl.arg(gateway.url("/public"))).stdout
    };

    assert_eq!(status(|number| format!("x-{number}: 1")), "431");
    assert_eq!(status(|number| format!("cookie: c{number}=1")), "200");
}

#[test]
fn a_large_token_needs_its_signature_and_a_header_of_usual_size() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("tokens: {{ secret: {SECRET} }}")));
    let mut claims = gateway.login("ann").claims();
    claims["list"] = json!(vec![json!({ "a": [0] }); 3000]);
    let visit = |token: String| gateway.get("/orders").bearer(&token).send();
    let with_header = |bytes| {
        let header = json!({ "alg": "HS256", "x5c": ["a".repeat(bytes)] });
        jwt::assemble(&header, &claims, |message| jwt::hmac_sha256(SECRET, message))
    };

    visit(with_header(8000)).assert_status(200);
    visit(with_header(10_000)).assert_error(401, "token_invalid");
    visit(jwt::hs256("another-secret", &claims)).assert_error(401, "token_invalid");
    // serde alone would take a list for the header's fields in their order.
    let listed =
        jwt::assemble(&json!(["HS256", null, null, null]), &claims, |it| jwt::hmac_sha256(SECRET, it));
    visit(listed).assert_error(401, "token_invalid");
}

#[test]
fn strangers_cannot_fill_the_log_with_warnings_or_long_lines() {
    let backend = Backend::sample();
    let gateway =
        Gateway::start(&backend.config(&format!("upstreams: {{ app: 'http://127.0.0.1:{}' }}", free_port())));

    for _ in 0..1000 {
        gateway.get("/public").send().assert_status(502);
    }
    gateway.get(format!("/{}", "a".repeat(60_000))).send().assert_status(414);

    assert!(gateway.wait_for_log("status=414").len() < 9000);
    // 200 in each ten seconds that this took.
    assert!((200..1000).contains(&gateway.process.lines_with("upstream app:").len()));
}

#[test]
fn line_breaks_before_a_request_and_crumbs_of_a_body_are_bounded() {
    let gateway = Gateway::start(&Backend::sample().config(""));
    let crumbs = "1\r\na\r\n".repeat(2000);
    for (sent, status) in [
        ("\r\n".repeat(40_000), 431),
        (format!("POST /api/login HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n{crumbs}"), 400),
    ] {
        let mut connection = gateway.connect().unwrap();
        connection.write(sent).unwrap();
        connection.read_response().unwrap().assert_status(status);
    }
}
