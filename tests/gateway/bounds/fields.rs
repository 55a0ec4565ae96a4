//! Bodies and queries that are within their sizes, but made of more fields than any client sends.

use serde_json::json;

use crate::support::{Backend, Gateway, PASSWORD, Response};

#[track_caller]
fn assert_over(most: &str, response: Response) {
    assert!(response.assert_error(400, "bad_request").text().contains(&format!("more than {most} fields")));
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

    assert_over("1,024", json(1023));
    assert_over("1,024", form(1024));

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

    assert_over("32,768", gateway.post("/api/login").json(body(32_766)).send());
    assert_over("32,768", gateway.post("/api/login").body("a&".repeat(32_768) + "username=ann").send());
    assert_over("1,024", gateway.post(format!("/api/login?{query}username=bob")).json(body(0)).send());
    assert_over("1,024", gateway.get(format!("/api/login?{query}username=ann&password=x")).send());
    assert_eq!(backend.count(), 0);

    gateway.post("/api/login").json(body(32_765)).send().pair();
}

#[test]
fn broken_unicode_in_another_field_hides_neither_the_account_nor_the_refresh_token() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("limits: { failed_logins: { per_account: 1 } }"));
    let pair = gateway.login("bob");
    gateway.try_login("ann", "wrong");

    for text in [&br"\ud83d"[..], b"Zo\xeb"] {
        let with = |field: &str| [br#"{"bio":""#, text, br#"","#, field.as_bytes(), b"}"].concat();
        let refresh = with(&format!(r#""refreshToken":"{}""#, pair.refresh));
        gateway.post("/auth/refresh").bearer(&pair.access).body(refresh).send().assert_status(200);
        gateway.post("/api/login").body(with(r#""username":"ann""#)).send().assert_error(429, "rate_limited");
    }
}

#[test]
fn json_that_only_a_lenient_backend_takes_hides_no_account() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("limits: { failed_logins: { per_account: 1 } }"));
    gateway.try_login("ann", "wrong");
    let deep = format!("{}{}", "[".repeat(200), "]".repeat(200));

    for body in [
        r#"{"username":"ann"} and more"#,
        r#"{"username":"ann",}"#,
        r#"/**/{username:'ann'}"#,
        r#"{/* it's " */"username"/**/:/**/"ann"}"#,
        "#\n{username: // don't\n ann}",
        r#"{"a":NaN,"username":"\u0061nn"}"#,
        r#"{"a":{"$serde_json::private::Number":"x"},"username":"ann"}"#,
        &format!(r#"{{"a":{deep},"username":"ann"}}"#),
    ] {
        gateway.post("/api/login").body(body).send().assert_error(429, "rate_limited");
    }
    assert_eq!(backend.count(), 1);
}

#[test]
fn no_spelling_or_decoy_that_a_backend_sees_through_hides_the_account() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("limits: { failed_logins: { per_account: 1 } }"));
    gateway.try_login("ann", "wrong");
    let part = |disposition| format!("--b\r\nContent-Disposition: {disposition}\r\n\r\nann\r\n--b--\r\n");

    for body in [
        "+username=ann",
        "username%00x=ann",
        "user.name=ann",
        "username[]=ann",
        &part(r#"name="username""#),
        &part("form-data; name=username x"),
        &part(r#"form-data; name= "username""#),
        &part(r#"form-data; name=" username""#),
        r#"{"log":"","session":{"login":"ann"}}"#,
        r#"{"log":"made up","user":{"email":"ann"}}"#,
        r#"{"username":["ann"]}"#,
        r#"[{"username":"ann"}]"#,
    ] {
        assert_eq!(gateway.post("/api/login").body(body).send().status, 429, "{body}");
    }
    gateway
        .post("/api/login")
        .body(r#"{"username":"bob","friends":[{"email":"ann"}]}"#)
        .send()
        .assert_status(200);
}
