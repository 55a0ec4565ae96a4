//! Signing in through a backend's JSON endpoint.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value, json};

use super::sample;
use crate::support::{Backend, Gateway, PASSWORD, Response};

/// A backend that gives this answer to everything.
fn answering(answer: Response, yaml: &str) -> (Backend, Gateway) {
    let backend = Backend::start(move |_| answer.clone());
    let gateway = Gateway::start(&backend.config(yaml));
    (backend, gateway)
}

fn accepted() -> Value {
    json!({ "code": 200, "data": { "id": 1, "name": "ann", "roles": ["admin"] } })
}

#[test]
fn the_backend_gets_the_credentials_as_sent_and_its_answer_gains_the_pair() {
    let body = r#"{"code":200,"data":{"id":1,"balance":0.10000000000000000001},"zone":"é"}"#;
    let answer = Response::new(201).with_header("X-Backend", "7").with_header("Cache-Control", "max-age=60");
    let (backend, gateway) = answering(answer.with_body(body), "");

    let call = gateway.post("/api/login?lang=en").header("X-Captcha", "abc");
    let login = call.form(&[("username", "ann"), ("password", "p&w")]).send().assert_status(201);

    let sent = backend.last();
    assert_eq!((&*sent.target, &*sent.text()), ("/api/login?lang=en", "username=ann&password=p%26w"));
    assert_eq!(sent.header("X-Captcha"), Some("abc"));
    assert_eq!((login.header("X-Backend"), login.header("Cache-Control")), (Some("7"), Some("no-store")));
    assert!(login.text().starts_with(body.trim_end_matches('}')), "{login:?}");
    assert_eq!(login.pair().claims()["sub"], "1");
}

#[test]
fn a_refused_login_passes_through_untouched() {
    let refusals = [
        (200, r#"{ "code": 500, "data": { "id": 1 } }"#),
        (200, r#"{"data": {"id": 1}}"#),
        (401, r#"{"code": 401}"#),
        (500, "<h1>Oops</h1>"),
    ];
    let backend = Backend::start(move |request| {
        let (status, body) = refusals[request.text().parse::<usize>().unwrap()];
        Response::new(status).with_header("Set-Cookie", "tries=1").with_body(body)
    });
    let gateway = Gateway::start(&backend.config(""));

    for (index, (status, body)) in refusals.into_iter().enumerate() {
        let answer = gateway.post("/api/login").body(index.to_string()).send();
        assert_eq!((answer.status, &*answer.text()), (status, body));
        assert_eq!(answer.header("Set-Cookie"), Some("tries=1"));
    }
}

#[test]
fn every_part_of_the_success_condition_must_hold() {
    let login = "login: { path: /api/login, success: { status: 200, json: { /code: 200 } } }";
    let (_backend, gateway) = answering(Response::new(202).with_json(accepted()), login);

    assert_eq!(gateway.try_login("ann", PASSWORD).assert_status(202).json(), accepted());
}

#[test]
fn an_answer_that_is_gzipped_chunked_or_has_a_bom_signs_in_and_keeps_both_cookies() {
    let with_bom = format!("\u{feff}{}", accepted());
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(with_bom.as_bytes()).unwrap();
    let base = Response::new(200).with_header("Set-Cookie", "a=1; Path=/").with_header("Set-Cookie", "b=2");
    let answers = [
        base.clone().with_header("Content-Encoding", "gzip").with_body(gzip.finish().unwrap()),
        base.clone().with_header("Transfer-Encoding", "chunked").with_json(accepted()),
        base.with_body(with_bom),
    ];
    for answer in answers {
        let (_backend, gateway) = answering(answer, "");

        let login = gateway.post("/api/login").header("Accept-Encoding", "gzip, br").send();

        assert_eq!(login.headers.all("Set-Cookie"), ["a=1; Path=/", "b=2"]);
        assert_eq!(login.header("Content-Encoding"), None);
        gateway.visit(&login.pair()).assert_status(200);
    }
}

#[test]
fn the_user_may_come_from_headers_and_from_each_item_of_a_list() {
    let body = json!({ "authorities": [{ "authority": "a" }, { "authority": "b" }], "org": 42 });
    let (backend, gateway) = answering(
        Response::new(200).with_header("X-Account", "u-9").with_json(body),
        r#"
        login:
          path: /api/login
          success: { status: 200 }
          user: { id: "header:X-Account", roles: /authorities/*/authority, extra: { tenant: /org } }
        headers: { X-Id: id, X-Roles: roles, X-Tenant: tenant }
        "#,
    );

    let refreshed = gateway.refresh(&gateway.login("whoever")).pair();
    gateway.visit(&refreshed).assert_status(200);

    let seen = backend.last();
    assert_eq!(["X-Id", "X-Roles", "X-Tenant"].map(|name| seen.header(name).unwrap()), ["u-9", "a,b", "42"]);
}

#[test]
fn a_large_login_body_reaches_the_backend_whole() {
    let (backend, gateway) = sample("");
    let body = json!({ "username": "ann", "password": PASSWORD, "photo": "x".repeat(100_000) });

    let login = gateway.post("/api/login").header("Transfer-Encoding", "chunked").json(body.clone()).send();

    assert_eq!(login.pair().claims()["name"], "ann");
    assert_eq!(backend.last().text(), body.to_string());
}

#[test]
fn the_login_path_is_public_to_get_and_matched_under_every_reading() {
    let (backend, gateway) = answering(Response::new(200).with_json(accepted()), "");

    assert_eq!(gateway.get("/api/login").send().assert_status(200).json(), accepted());
    for path in ["/API/Login", "/api/login/", "//api//login", "/api/login;jsessionid=1", "/api/%6cogin"] {
        let pair = gateway.post(path).send().pair();
        assert_eq!(pair.claims()["sub"], "1", "{path}");
    }
    assert_eq!(backend.count(), 6);
}

#[test]
fn nothing_signs_in_past_the_gateway_at_the_backends_own_login_path() {
    let (backend, gateway) = sample(
        "
        login: { path: /auth/login, upstream_path: /api/login, success: { json: { /code: 200 } } }
        routes:
          - { path: /v1/**, strip_prefix: /v1, access: public }
          - { path: /**, access: public }
        ",
    );
    let post = |path| gateway.post(path).json(json!({ "username": "ann", "password": PASSWORD })).send();

    gateway.visit(&post("/auth/login").pair()).assert_status(200);
    assert_eq!(backend.requests()[0].target, "/api/login");

    for path in ["/api/login", "/API/login/", "/api/login;x", "/v1/api/login"] {
        post(path).assert_error(403, "forbidden");
    }
    assert_eq!(backend.count(), 2);
}

#[test]
fn a_backend_that_is_down_is_a_502_and_not_a_wrong_password() {
    let (backend, gateway) = sample("");
    backend.stop();

    gateway.try_login("ann", PASSWORD).assert_error(502, "upstream_failed");
}

#[test]
fn an_answer_in_a_legacy_charset_signs_in_and_keeps_its_text() {
    let cases: [(&str, &[u8], &str); 2] = [
        ("application/json; charset=ISO-8859-1", b"Zo\xeb", "Zoë"),
        ("application/json;charset=GBK", b"\xd5\xc5\xc8\xfd", "张三"),
    ];
    for (kind, encoded, name) in cases {
        let body = [br#"{"code":200,"data":{"id":1,"name":""#, encoded, br#""}}"#].concat();
        let backend =
            Backend::start(move |_| Response::new(200).with_header("Content-Type", kind).with_body(&*body));

        let answer = Gateway::start(&backend.config("")).try_login("ann", "any");

        assert_eq!(answer.pair().claims()["name"], name);
        assert_eq!(answer.json()["data"]["name"], name);
        assert_eq!(answer.header("Content-Type"), Some("application/json; charset=utf-8"));
    }
}

#[test]
fn an_id_that_cannot_be_decoded_makes_no_session() {
    let backend = Backend::start(|_| Response::new(200).with_body(&b"{\"id\":\"J\xf6rg\"}"[..]));

    for id in ["/id", r#"{ regex: 'id":"([^"]+)' }"#] {
        let login =
            format!("login: {{ path: /api/login, success: {{ status: 200 }}, user: {{ id: {id} }} }}");
        let gateway = Gateway::start(&backend.config(&format!("cookies: {{ enabled: true }}\n{login}")));

        gateway.try_login("jorg", "any").assert_error(502, "upstream_failed");
    }
}

#[test]
fn below_a_login_script_a_post_needs_a_route_of_its_own() {
    let backend = Backend::start(|_| Response::new(200));

    for script in ["/index.php", "/index.php/login"] {
        let gateway = Gateway::start(&backend.config(&format!(
            "login: {{ path: {script}, success: {{ status: 200 }} }}\n\
             routes: [{{ path: {script}/reset, access: public }}, {{ path: /**, access: public }}]"
        )));

        gateway.post(format!("{script}/x")).send().assert_error(403, "forbidden");
        gateway.post(format!("{script}/reset")).send().assert_status(200);
    }
}
