//! The access log, the process's own log, and tracing headers.

use serde_json::{Value, json};

use crate::support::{Backend, Gateway};

const JSON: &str = "log: { format: json }";

fn entry(gateway: &Gateway, text: &str) -> Value {
    serde_json::from_str(&gateway.wait_for_log(text)).unwrap()
}

#[test]
fn a_json_line_has_the_user_and_the_request_id_that_the_backend_saw() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(JSON));

    gateway.visit(&gateway.login("ann")).assert_status(200);

    let entry = entry(&gateway, "/orders");
    assert_eq!(entry["requestId"], backend.last().header("X-Request-Id").unwrap());
    assert_eq!([&entry["userId"], &entry["method"], &entry["route"]], ["1", "GET", "/**"]);
    assert_eq!(entry["status"], 200);
}

#[test]
fn a_refusal_is_found_in_the_log_by_the_id_that_the_client_got() {
    let gateway = Gateway::start(&Backend::sample().config(JSON));

    let refusal = gateway.get("/orders").send().json();

    let entry = entry(&gateway, refusal["requestId"].as_str().unwrap());
    assert_eq!([&entry["status"], &entry["error"]], [&json!(401), &json!("token_missing")]);
}

#[test]
fn every_line_of_both_streams_is_json() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("{JSON}\nmode: shadow")));
    gateway.visit(&gateway.login("a \"quoted\"\nname")).assert_status(200);
    backend.stop();
    gateway.get("/orders").send().assert_status(502);
    gateway.setup.write("gateway.yaml", "routes: [");
    gateway.wait_for_log("reload failed");

    let output = gateway.process.terminate().assert_success();

    assert_eq!(output.stdout.lines().count(), 3, "{output:?}");
    for line in output.text().lines() {
        assert!(serde_json::from_str::<Value>(line).is_ok_and(|entry| entry["time"].is_string()), "{line}");
    }
}

#[test]
fn a_reload_changes_the_format_and_turns_the_access_log_off() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));

    gateway.reload(&backend.config(JSON));
    gateway.get("/public/first").send().assert_status(200);
    assert_eq!(entry(&gateway, "/public/first")["status"], 200);

    gateway.reload(&backend.config("log: { access: false }"));
    gateway.get("/public/second").send().assert_status(200);
    assert!(!gateway.process.terminate().text().contains("/public/second"));
}

#[test]
fn a_trace_passes_through_to_the_backend_on_logins_too() {
    const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(""));

    for call in [gateway.get("/public/logo"), gateway.post("/api/login").json(json!({ "username": "ann" }))] {
        call.header("traceparent", PARENT).header("tracestate", "vendor=1").send().assert_status(200);

        assert_eq!(backend.last().header("traceparent"), Some(PARENT));
        assert_eq!(backend.last().header("tracestate"), Some("vendor=1"));
    }
}
