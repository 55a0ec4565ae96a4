//! One audit line for each login, failed login, detected reuse, logout and admin action.

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;

const QUIET: &str = "log: { format: json, access: false }";

/// Stops the gateway, so that nothing is still on its way to the log.
fn trail(gateway: &Gateway) -> Vec<Value> {
    let log = gateway.process.terminate().assert_success().text();
    let entries = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    entries.filter(|entry| !entry["audit"].is_null()).collect()
}

fn summary(trail: &[Value]) -> Value {
    trail.iter().map(|entry| json!([entry["audit"], entry["userId"], entry["sessionId"]])).collect()
}

#[test]
fn what_users_do_is_recorded_with_the_access_log_off() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&format!("{QUIET}\n{NO_GRACE}")));

    gateway.try_login("ann", "wrong").assert_status(200);
    let (ann, bob) = (gateway.login("ann"), gateway.login("bob"));
    gateway.refresh(&gateway.refresh(&ann).pair()).assert_status(200);
    gateway.refresh(&ann).assert_error(401, "refresh_reused");
    gateway.visit(&bob).assert_status(200);
    gateway.logout(&bob).assert_status(204);

    let (trail, ann, bob) = (trail(&gateway), ann.session_id(), bob.session_id());
    let expected = json!([
        ["login_failed", null, null],
        ["login", "1", ann],
        ["login", "2", bob],
        ["refresh_reused", "1", ann],
        ["logout", "2", bob],
    ]);
    assert_eq!(summary(&trail), expected);
    assert!(trail.iter().all(|entry| entry["address"] == "127.0.0.1"), "{trail:?}");
}

#[test]
fn what_admins_do_is_recorded() {
    let backend = Backend::sample();
    let gateway = alone(&backend, &Store::Embedded, QUIET);

    let id = mint(&gateway, "7").session_id();
    gateway.admin_request("DELETE", &format!("/sessions/{id}")).send().assert_status(204);
    gateway.admin_request("DELETE", "/users/8/sessions").send();

    let trail = trail(&gateway);
    assert_eq!(
        summary(&trail),
        json!([["admin_issue", "7", id], ["admin_revoke", null, id], ["admin_revoke", "8", null]])
    );
}
