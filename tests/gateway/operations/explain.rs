//! `tokengate explain`, and the admin API's twin of it.

use serde_json::{Value, json};

use super::OFFLINE;
use crate::support::{ADMIN, Backend, Gateway, Setup};

fn explain(setup: &Setup, args: &[&str]) -> Value {
    setup.cli(&[&["explain", "--json"], args].concat()).assert_success().json()
}

fn header<'a>(answer: &'a Value, name: &str) -> Option<&'a str> {
    answer["headers"].as_array()?.iter().find(|header| header[0] == name)?[1].as_str()
}

#[test]
fn a_refusal_names_its_route_line_and_reason() {
    let setup = Setup::new(OFFLINE);

    let answer = explain(&setup, &["GET", "/admin/users", "--roles", "user,editor"]);

    assert_eq!(answer["decision"], "refuse");
    assert_eq!((&answer["status"], &answer["error"]), (&json!(403), &json!("forbidden")));
    assert_eq!(answer["route"], json!({ "name": "admin", "line": 9 }));
    let reason = answer["reason"].as_str().unwrap();
    assert!(reason.contains("admin"), "{reason}");
    let text = setup.cli(&["explain", "GET", "/admin/users", "--roles", "user,editor"]);
    text.assert_mentions("403").assert_mentions("gateway.yaml:9").assert_mentions(reason);
}

#[test]
fn a_forwarded_request_shows_its_upstream_path_and_headers() {
    let url = "https://shop.example:8443/v1/items?page=2";

    let answer = explain(&Setup::new(OFFLINE), &["get", url, "--roles", "admin,user"]);

    assert_eq!(answer["decision"], "forward");
    assert_eq!((&answer["upstream"], &answer["path"]), (&json!("app"), &json!("/items?page=2")));
    assert_eq!(header(&answer, "X-User-Roles"), Some("admin,user"));
    assert_eq!(header(&answer, "X-Forwarded-Proto"), Some("https"));
    assert_eq!(header(&answer, "X-Forwarded-Port"), Some("8443"));
}

#[test]
fn no_roles_means_no_token_and_empty_roles_mean_signed_in() {
    let setup = Setup::new(OFFLINE);

    assert_eq!(explain(&setup, &["GET", "/orders"])["error"], "token_missing");
    assert_eq!(explain(&setup, &["GET", "/orders", "--roles", ""])["decision"], "forward");
}

#[test]
fn each_reading_of_an_odd_path_is_shown_with_its_route() {
    let answer = explain(&Setup::new(OFFLINE), &["GET", "/ADMIN;x/users", "--roles", "user"]);

    let readings = answer["readings"].as_array().unwrap();
    let line_of = |path: &str| &readings.iter().find(|one| one["path"] == path).unwrap()["route"]["line"];
    assert_eq!((line_of("/ADMIN;x/users"), line_of("/admin/users")), (&json!(11), &json!(9)));
    assert_eq!(answer["error"], "forbidden");
}

#[test]
fn the_gateways_own_routes_and_bad_paths_are_told_apart() {
    let setup = Setup::new(OFFLINE);

    assert_eq!(explain(&setup, &["POST", "/auth/refresh"])["decision"], "gateway");
    assert_eq!(explain(&setup, &["POST", "/api/login"])["decision"], "gateway");
    assert_eq!(explain(&setup, &["GET", "/public/../admin"])["error"], "bad_path");
}

#[test]
fn shadow_mode_shows_what_enforcing_would_do() {
    let answer = explain(&Setup::new(&format!("{OFFLINE}mode: shadow")), &["GET", "/admin/users"]);

    assert_eq!((&answer["decision"], &answer["shadowed"]), (&json!("forward"), &json!(true)));
    assert_eq!(answer["error"], "token_missing");
    assert_eq!(header(&answer, "X-User-Id"), None);
}

#[test]
fn a_real_token_gives_the_headers_that_the_backend_gets() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));
    let pair = gateway.login("Zoë");
    gateway.visit(&pair).assert_status(200);

    let answer = explain(&gateway.setup, &["GET", &gateway.url("/orders"), "--token", &pair.access]);

    let received = backend.last();
    for name in ["X-User-Id", "X-User-Name", "X-User-Roles", "X-Session-Id", "X-Forwarded-Host"] {
        assert_eq!(header(&answer, name).unwrap(), received.header(name).unwrap());
    }
    assert_eq!(header(&answer, "Authorization"), None);
    assert_eq!(explain(&gateway.setup, &["GET", "/orders", "--token", "a.b.c"])["error"], "token_invalid");
}

#[test]
fn an_upstreams_secret_headers_are_named_but_not_shown() {
    let upstream = "{ servers: 'http://127.0.0.1:3000', set_headers: { X-Gateway-Key: hunter2 } }";
    let setup = Setup::new(&OFFLINE.replace("http://127.0.0.1:3000", upstream));

    let output = setup.cli(&["explain", "GET", "/public/logo"]).assert_mentions("X-Gateway-Key");

    assert!(!output.text().contains("hunter2"), "{output:?}");
}

#[test]
fn the_admin_api_explains_as_the_command_does_but_only_for_its_token() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(ADMIN));
    let target = "/explain?method=DELETE&url=%2Fadmin%2Fusers%3Fid%3D7&roles=user,admin";

    let answer = gateway.admin_request("GET", target).send().assert_status(200).json();

    assert_eq!(answer, explain(&gateway.setup, &["DELETE", "/admin/users?id=7", "--roles", "user,admin"]));
    gateway.admin().get(target).send().assert_status(401);
    gateway.admin_request("GET", "/explain?method=GET&url=nonsense%20here").send().assert_status(400);
    assert_eq!(backend.count(), 0);
}

#[test]
fn a_preflight_is_the_gateways_to_answer_only_with_cors() {
    let preflight = [
        "OPTIONS",
        "/admin",
        "--header",
        "Origin: https://a.example",
        "--header",
        "Access-Control-Request-Method: PUT",
    ];

    for (cors, decision) in [("", "refuse"), ("cors: { origins: https://a.example }", "gateway")] {
        let setup = Setup::new(&Backend::sample().config(cors));

        assert_eq!(explain(&setup, &preflight)["decision"], decision);
    }
}
