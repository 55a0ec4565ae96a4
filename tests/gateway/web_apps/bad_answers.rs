//! Login answers that meet the success condition and are still of no use.

use serde_json::json;

use super::browser::Browser;
use super::shop::html;
use crate::support::{Backend, Gateway, Redis, Response, Setup};

const BY_POINTER: &str = "user: { id: /data/id }";
const BY_REGEX: &str = r"user: { id: { regex: 'user-(\d+)' } }";

/// Signs in against a backend that gives `answer`, expects a failure, and gives the gateway for its log.
#[track_caller]
fn fails(login: &str, answer: Response) -> Gateway {
    let backend = Backend::start(move |request| match request.path() {
        "/lost" => Response::new(404).with_json(json!({ "data": { "id": 1 } })),
        _ => answer.clone().with_header("Set-Cookie", "sid=private-value"),
    });
    let login = format!("login: {{ path: /login, success: {{ status: 200 }}, {login} }}");
    let redis = Redis::start();
    let config = backend.config(&format!("{login}\ncookies: {{ enabled: true }}\nlog: {{ level: debug }}"));
    let gateway = Setup::new(&config).redis(&redis).start();
    let mut browser = Browser::new(&gateway);

    let failure = browser.send(browser.request("POST", "/login")).assert_error(502, "upstream_failed");

    assert!(browser.cookies.is_empty() && !failure.text().contains("private-value"), "{failure:?}");
    assert_eq!(redis.query::<Vec<String>>(&["KEYS", "*session:*"]), [""; 0]);
    gateway
}

#[test]
fn an_answer_with_no_user_id_is_logged_by_its_keys_and_never_its_values() {
    let body = json!({ "status": "private-value", "data": { "userId": "private-value" } });

    let gateway = fails(BY_POINTER, Response::new(200).with_json(body));

    let line = gateway.wait_for_log("/data/id");
    assert!(line.contains("userId"), "{line}");
    assert!(!gateway.log().contains("private-value"));
}

#[test]
fn an_id_that_is_empty_or_not_one_value_is_no_id() {
    for id in [json!(null), json!(""), json!({ "a": 1 }), json!([1, 2])] {
        fails(BY_POINTER, Response::new(200).with_json(json!({ "data": { "id": id } })));
    }
}

#[test]
fn an_answer_that_is_not_json_is_logged_without_its_text() {
    let gateway = fails(BY_POINTER, html("<p>private-value</p>"));

    gateway.wait_for_log("JSON");
    assert!(!gateway.log().contains("private-value"));
}

#[test]
fn an_answer_over_a_mebibyte_fails_however_it_is_sent() {
    let large = Response::new(200).with_json(json!({ "data": { "id": 1 }, "padding": " ".repeat(1 << 20) }));
    let mut zipper = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut zipper, &large.body).unwrap();
    let zipped = large.clone().with_header("Content-Encoding", "gzip").with_body(zipper.finish().unwrap());

    for answer in [large.clone().with_header("Transfer-Encoding", "chunked"), large, zipped] {
        fails(BY_POINTER, answer);
    }
}

#[test]
fn a_regex_must_match_exactly_once() {
    for page in ["nobody", "<p>My motto: user-1</p> <p>user-2</p>"] {
        let gateway = fails(BY_REGEX, html(page));

        gateway.wait_for_log(r"user-(\d+)");
        assert!(!gateway.log().contains("motto"));
    }
}

#[test]
fn a_profile_that_is_an_error_names_nobody() {
    fails(&format!("profile: {{ path: /lost }}, {BY_POINTER}"), html("welcome"));
}

#[test]
fn a_token_to_keep_that_is_missing_is_named() {
    let gateway =
        fails("keep: { bearer: /token }", Response::new(200).with_json(json!({ "jwt": "private-value" })));

    assert!(gateway.wait_for_log("/token").contains("jwt"));
}
