//! `login.users`: signing in for a backend that has no login.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::{BINARY, Backend, Gateway, PASSWORD, Process, Response, Setup, at_once};

fn bcrypt_hash(cost: u32) -> String {
    bcrypt::hash(PASSWORD, cost).unwrap()
}

fn argon2_hash() -> String {
    let mut command = std::process::Command::new(BINARY);
    let line = format!("{PASSWORD}\n");
    let output = Process::spawn_with_input(command.args(["keys", "hash-password"]), line.as_bytes()).wait();
    output.assert_success().stdout.trim().to_owned()
}

fn only_ann(hash: &str) -> String {
    format!("login: {{ path: /api/login, users: {{ ann: {{ password: '{hash}' }} }} }}\n")
}

#[test]
fn argon2_and_bcrypt_users_sign_in_by_json_or_form() {
    let (backend, argon2, bcrypt) = (Backend::sample(), argon2_hash(), bcrypt_hash(4));
    assert!(argon2.starts_with("$argon2id$"), "{argon2}");
    let gateway = Gateway::start(&backend.config(&format!(
        "
        login:
          users:
            ann:
              password: {argon2}
              name: Ann Lee
              roles: [admin]
            bob:
              password: {bcrypt}
        "
    )));

    let ann = gateway.post("/auth/login").json(json!({ "username": "ann", "password": PASSWORD })).send();
    let bob = gateway.post("/auth/login").form(&[("username", "bob"), ("password", PASSWORD)]).send();
    assert_eq!(backend.count(), 0);

    gateway.get("/admin").bearer(&ann.pair().access).send().assert_status(200);
    assert_eq!(backend.last().header("X-User-Id"), Some("ann"));
    assert_eq!(backend.last().header("X-User-Name"), Some("Ann Lee"));
    gateway.get("/admin").bearer(&bob.pair().access).send().assert_error(403, "forbidden");
}

#[test]
fn a_wrong_password_and_an_unknown_name_look_alike_and_both_cost_a_hash() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&only_ann(&bcrypt_hash(10))));
    // The fastest of several tries, since a busy machine only ever adds time.
    let fastest_refusal = |name, password| {
        let attempt = |_| {
            let start = Instant::now();
            let answer = gateway.try_login(name, password).assert_error(401, "login_failed");
            (start.elapsed(), answer.json()["message"].to_string())
        };
        (0..5).map(attempt).min().unwrap()
    };

    let (wrong, unknown) = (fastest_refusal("ann", "wrong"), fastest_refusal("nobody", PASSWORD));

    assert_eq!(wrong.1, unknown.1);
    assert!(unknown.0 > (wrong.0 / 8).max(Duration::from_millis(10)), "{unknown:?} against {wrong:?}");
}

#[test]
fn credentials_that_cannot_be_read_are_a_bad_request() {
    let backend = Backend::sample();
    let gateway = Gateway::start(&backend.config(&only_ann(&bcrypt_hash(4))));

    for body in ["", "{", "[]", r#"{"username": "ann"}"#, r#"{"username": "ann", "password": {"$ne": 1}}"#] {
        gateway.post("/api/login").body(body).send().assert_error(400, "bad_request");
    }
    gateway.try_login("ann", &"x".repeat(1000)).assert_error(401, "login_failed");
}

#[test]
fn a_refresh_takes_up_changes_to_the_users_file() {
    let (backend, hash) = (Backend::sample(), bcrypt_hash(4));
    let config = backend.config("login: { path: /api/login, users_file: users.htpasswd }");
    let users = format!("# staff\r\nann:{hash}:admin,user\r\n\r\nbob:{}\r\n", hash.replace("$2b$", "$2y$"));
    let gateway = Setup::new(&config).file("users.htpasswd", users).start();
    let (ann, bob) = (gateway.login("ann"), gateway.login("bob"));
    assert_eq!(ann.claims()["roles"], json!(["admin", "user"]));

    gateway.setup.write("users.htpasswd", format!("ann:{hash}:user\n"));
    gateway.wait_for_log("config reloaded");

    assert_eq!(gateway.refresh(&ann).pair().claims()["roles"], json!(["user"]));
    gateway.refresh(&bob).assert_error(401, "session_ended");
    gateway.visit(&bob).assert_error(401, "session_ended");
}

#[test]
fn a_flood_of_hashing_is_answered_overloaded_while_traffic_passes() {
    let backend = Backend::sample();
    let config = only_ann(&bcrypt_hash(11)) + "limits: { crypto_queue: 2 }";
    let gateway = Gateway::start(&backend.config(&config));
    let pair = gateway.login("ann");

    let answers = at_once(30, |_| {
        let answer = gateway.try_login("ann", PASSWORD);
        gateway.visit(&pair).assert_status(200);
        answer
    });

    let (served, shed): (Vec<Response>, _) = answers.into_iter().partition(|answer| answer.status == 200);
    assert!(!served.is_empty() && !shed.is_empty(), "{} served, {} shed", served.len(), shed.len());
    for answer in shed {
        assert!(answer.assert_error(503, "overloaded").headers.has("Retry-After"));
    }
    gateway.refresh(&pair).assert_status(200);
}
