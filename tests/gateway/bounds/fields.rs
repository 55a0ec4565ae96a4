//! Bodies and queries that are within their sizes, but made of more fields than any client sends.

use serde_json::json;

use crate::support::{Backend, Gateway, PASSWORD, Response};

#[track_caller]
fn assert_too_many(response: Response) {
    assert!(response.assert_error(400, "bad_request").text().contains("too many fields"));
}

#[test]
fn a_refresh_has_up_to_1024_and_a_refused_one_uses_nothing_up() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let pair = gateway.login("ann");
    let refresh = || gateway.post("/auth/refresh").bearer(&pair.access);
    let json = |count| refresh().json(json!({ "refreshToken": pair.refresh, "more": vec![0; count] })).send();
    let form = |count| {
        refresh().form(&[vec![("a", ""); count], vec![("refresh_token", &pair.refresh)]].concat()).send()
    };

    assert_too_many(json(1023));
    assert_too_many(form(1024));

    json(1022).assert_status(200);
    // Within the grace for a repeated call.
    form(1023).assert_status(200);
}

#[test]
fn a_login_whose_account_could_hide_among_too_many_reaches_no_backend() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let body = |count| json!({ "more": vec![0; count], "username": "ann", "password": PASSWORD });
    let query = "a&".repeat(1024);

    assert_too_many(gateway.post("/api/login").json(body(32_766)).send());
    assert_too_many(gateway.post("/api/login").body("a&".repeat(32_768) + "username=ann").send());
    assert_too_many(gateway.post(format!("/api/login?{query}username=bob")).json(body(0)).send());
    gateway.get(format!("/api/login?{query}username=ann&password=x")).send().assert_error(400, "bad_request");
    assert_eq!(backend.count(), 0);

    gateway.post("/api/login").json(body(32_765)).send().pair();
}
