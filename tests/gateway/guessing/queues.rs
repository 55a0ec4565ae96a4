//! Logins and refreshes that wait hold nothing that others need, and let go when their clients leave.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::{PROXIED, login_from};
use crate::support::*;

/// Leaves the requests that `hangs` picks unanswered, for as long as this lives.
struct Hanging {
    backend: Backend,
    is_over: Arc<AtomicBool>,
}

impl Hanging {
    fn on(hangs: impl Fn(&Request) -> bool + Send + Sync + 'static) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_over);
        let backend = Backend::start(move |request| {
            while hangs(request) && !flag.load(Ordering::SeqCst) {
                std::thread::sleep(std::time::Duration::from_millis(100));
            }
            if request.path() == "/me" {
                Response::new(200).with_json(json!({ "id": 1 }))
            } else {
                sample_app(request).with_header("Set-Cookie", "sid=1")
            }
        });
        Self { backend, is_over }
    }

    fn on_password(password: &'static str) -> Self {
        Self::on(move |request| request.field("password").is_some_and(|sent| sent.starts_with(password)))
    }
}

impl Drop for Hanging {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::SeqCst);
    }
}

/// Sends a request, and does not wait for its answer.
fn leave_open(gateway: &Gateway, call: &Call) -> Connection {
    let mut connection = gateway.connect().unwrap();
    // A refusal may close the connection before all of the body is written.
    let _ = connection.write(call.to_bytes());
    connection
}

#[test]
fn logins_whose_clients_have_left_are_not_sent_and_hold_nobody_up() {
    let app = Hanging::on_password("hang");
    let gateway = Gateway::start(&app.backend.config(PROXIED));
    let waiting: Vec<_> = (0..128)
        .map(|n| leave_open(&gateway, &login_from(&gateway, "192.0.2.1", &format!("user{n}"), "hang")))
        .collect();
    eventually("the first to reach the backend", || app.backend.count() == 16);

    // The last first, so that none is let in while its client is still there.
    waiting.into_iter().rev().for_each(drop);
    gateway.process.wait_for_nth_log(128, "status=499");

    login_from(&gateway, "192.0.2.1", "ann", PASSWORD).send().pair();
    assert!(app.backend.count() < 64, "{} logins were sent", app.backend.count());
}

#[test]
fn a_login_that_waits_too_long_for_its_turn_is_told_to_try_again() {
    let app = Hanging::on_password("hang");
    let gateway = Gateway::start(&app.backend.config(PROXIED));
    let _ahead: Vec<_> = (0..16)
        .map(|n| leave_open(&gateway, &login_from(&gateway, "192.0.2.1", &format!("user{n}"), "hang")))
        .collect();
    eventually("them to reach the backend", || app.backend.count() == 16);

    login_from(&gateway, "192.0.2.2", "ann", PASSWORD).send().pair();
    login_from(&gateway, "192.0.2.1", "ann", PASSWORD).send().assert_error(503, "overloaded");
}

#[test]
fn leaving_before_the_answer_does_not_make_a_guess_free() {
    let app = Hanging::on_password("hang");
    let gateway =
        Gateway::start(&app.backend.config("limits: { failed_logins: { per_address: 2, per_account: 2 } }"));

    for sent in 1..=2 {
        let _connection = leave_open(
            &gateway,
            &gateway.post("/api/login").json(json!({ "username": "ann", "password": "hang" })),
        );
        eventually("the guess to reach the backend", || app.backend.count() == sent);
    }

    gateway.try_login("ann", PASSWORD).assert_error(429, "rate_limited");
    gateway.login("bob");
}

#[test]
fn large_logins_share_a_budget_for_as_long_as_they_wait_and_no_longer() {
    let app = Hanging::on_password("hang");
    let patient =
        format!("upstreams: {{ app: {{ servers: '{}', timeouts: {{ read: 10m }} }} }}", app.backend.url());
    let gateway = Gateway::start(&app.backend.config(&format!("{patient}\n{PROXIED}")));
    let large = |address: &str, password: &str| {
        let body = json!({ "username": address, "password": password, "padding": "x".repeat(1_000_000) });
        gateway.post("/api/login").header("X-Forwarded-For", address).json(body)
    };
    let mut waiting = Vec::new();
    // As many as fit in 64 MiB.
    for n in 1..=67 {
        waiting.push(leave_open(&gateway, &large(&format!("192.0.2.{n}"), "hang")));
        eventually("it to reach the backend", || app.backend.count() == n);
    }

    large("198.51.100.1", PASSWORD).send().assert_error(503, "overloaded");
    gateway.login("ann");

    drop(waiting);
    eventually("the budget to be free", || large("198.51.100.1", PASSWORD).send().status == 200);
}

#[test]
fn a_locked_out_address_is_refused_before_its_body_is_read() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("limits: { failed_logins: { per_address: 1 } }"));
    gateway.try_login("ann", "wrong");
    let mut connection = gateway.connect().unwrap();

    connection.write("POST /api/login HTTP/1.1\r\nHost: x\r\nContent-Length: 1000000\r\n\r\n").unwrap();

    connection.read_response().unwrap().assert_error(429, "rate_limited");
}

#[test]
fn a_large_body_is_counted_by_its_account_and_an_overlong_name_is_refused() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config("limits: { failed_logins: { per_account: 1 } }"));

    gateway
        .try_login(&format!("ann{}", "\u{200b}".repeat(300_000)), "wrong")
        .assert_error(400, "bad_request");
    assert_eq!(backend.count(), 0);
    gateway
        .post("/api/login")
        .json(json!({ "numbers": vec![0; 30_000], "username": "ann", "password": "wrong" }))
        .send()
        .assert_status(200);

    gateway.try_login("ann", PASSWORD).assert_error(429, "rate_limited");
}

#[test]
fn refreshes_that_wait_for_a_slow_profile_keep_nobody_from_signing_in() {
    let app = Hanging::on(|request| request.path() == "/me" && request.headers.has("X-User-Id"));
    let login = "login: { path: /api/login, success: { json: { /code: 200 } }, profile: { path: /me }, user: { id: /id }, keep: { cookies: sid }, recheck: true }";
    let gateway = Gateway::start(&app.backend.config(&format!("limits: {{ crypto_queue: 2 }}\n{login}")));
    let pair = gateway.login("ann");
    let (refresh, mut waiting) =
        (gateway.post("/auth/refresh").bearer(&pair.access).body(pair.refresh), Vec::new());

    for n in 1..=8 {
        waiting.push(leave_open(&gateway, &refresh));
        eventually("the recheck to reach the backend", || app.backend.count() == 2 + n);
    }

    gateway.login("bob");
}

#[test]
fn a_stray_line_break_after_a_login_does_not_count_as_leaving() {
    let app = Hanging::on_password(PASSWORD);
    let gateway = Gateway::start(&app.backend.config(PROXIED));
    let mut connection = leave_open(&gateway, &login_from(&gateway, "192.0.2.1", "ann", PASSWORD));
    eventually("the login to reach the backend", || app.backend.count() == 1);

    connection.write("\r\n").unwrap();
    gateway.get("/auth/me").send().assert_status(401);
    app.is_over.store(true, Ordering::SeqCst);

    connection.read_response().unwrap().pair();
}
