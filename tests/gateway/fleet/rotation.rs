//! The key rotations of docs/fleet.md, one node at a time, with nobody signed out.

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;

const WRONG_KEYS: &str = "keys cannot read what the fleet issues";
const NEW_SECRET: &str = "another-secret-of-well-over-32-bytes-9876543210";

/// Two nodes that have the folders `old` and `new` from `tokengate keys generate`.
struct Rotation {
    fleet: Fleet,
    _redis: Redis,
}

impl Rotation {
    fn begin(tokens: &str) -> Self {
        let (redis, backend, workstation) = (Redis::start(), Backend::sample(), Setup::empty());
        workstation.cli(&["keys", "generate", "--dir", "old"]).assert_success();
        workstation.cli(&["keys", "generate", "--dir", "new", "--algorithm", "eddsa"]).assert_success();
        let [a, b] = [(); 2].map(|()| {
            let setup = Setup::new(&config(&backend, tokens)).redis(&redis);
            for name in ["old/signing.pem", "old/refresh.pem", "new/signing.pem", "new/refresh.pem"] {
                setup.write(name, workstation.read(name));
            }
            setup.start()
        });
        Self { fleet: Fleet { a, b, backend }, _redis: redis }
    }

    /// Changes one node after the other. Halfway and at the end, each must honour what the other issues.
    #[track_caller]
    fn roll_out(&self, tokens: &str, user: &mut Pair) {
        let Fleet { a, b, backend } = &self.fleet;
        for node in [a, b] {
            node.reload(&config(backend, tokens));
            for (issuer, reader) in [(a, b), (b, a)] {
                *user = issuer.refresh(user).pair();
                reader.visit(user).assert_status(200);
                reader.refresh(&issuer.login("newcomer")).assert_status(200);
            }
        }
    }

    fn published_algorithms(&self) -> Vec<Value> {
        let jwks = self.fleet.a.get("/auth/jwks.json").send().json();
        jwks["keys"].as_array().unwrap().iter().map(|key| key["alg"].clone()).collect()
    }
}

fn config(backend: &Backend, tokens: &str) -> String {
    backend.config(&format!("tokens: {{ {tokens} }}"))
}

/// What a rotation leaves behind.
struct Outcome {
    rotation: Rotation,
    /// Of a user who was at work throughout.
    newest: Pair,
    /// From before the rotation, and never refreshed.
    abandoned: Pair,
}

fn rotate(before: &str, [add, switch, retire]: [&str; 3]) -> Outcome {
    let rotation = Rotation::begin(before);
    let Fleet { a, b, .. } = &rotation.fleet;
    let [mut newest, sleeper, abandoned] = ["ann", "bob", "eve"].map(|user| a.login(user));
    b.visit(&abandoned).assert_status(200);

    rotation.roll_out(add, &mut newest);
    rotation.roll_out(switch, &mut newest);
    for node in [a, b] {
        assert_eq!(node.process.lines_with(WRONG_KEYS), [""; 0]);
    }
    // Within `idle_ttl`, every live session refreshes once.
    let woken = b.refresh(&sleeper).pair();
    rotation.roll_out(retire, &mut newest);

    a.visit(&woken).assert_status(200);
    a.refresh(&woken).assert_status(200);
    Outcome { rotation, newest, abandoned }
}

#[test]
fn a_signing_key_is_replaced() {
    let Outcome { rotation, newest, abandoned } = rotate(
        "signing_keys: [old/signing.pem]",
        [
            "signing_keys: [old/signing.pem, new/signing.pem]",
            "signing_keys: [new/signing.pem, old/signing.pem]",
            "signing_keys: [new/signing.pem]",
        ],
    );

    assert_eq!(jwt::header(&newest.access)["alg"], "EdDSA");
    assert_eq!(rotation.published_algorithms(), [json!("EdDSA")]);
    rotation.fleet.b.visit(&abandoned).assert_error(401, "token_invalid");
}

#[test]
fn a_secret_is_replaced() {
    let Outcome { rotation, abandoned, .. } = rotate(
        &format!("secret: [{SECRET}]"),
        [
            &format!("secret: [{SECRET}, {NEW_SECRET}]"),
            &format!("secret: [{NEW_SECRET}, {SECRET}]"),
            &format!("secret: [{NEW_SECRET}]"),
        ],
    );

    assert!(rotation.published_algorithms().is_empty());
    rotation.fleet.b.visit(&abandoned).assert_error(401, "token_invalid");
}

#[test]
fn a_secret_gives_way_to_a_key_pair() {
    let Outcome { rotation, newest, abandoned } = rotate(
        &format!("secret: {SECRET}"),
        [
            &format!("secret: {SECRET}, verify_keys: [new/signing.pem]"),
            &format!("secret: {SECRET}, signing_keys: [new/signing.pem]"),
            "signing_keys: [new/signing.pem]",
        ],
    );

    assert_eq!(jwt::header(&newest.access)["alg"], "EdDSA");
    rotation.fleet.b.visit(&abandoned).assert_error(401, "token_invalid");
}

#[test]
fn a_key_is_published_before_it_signs() {
    let rotation = Rotation::begin(&format!("secret: {SECRET}, verify_keys: [new/signing.pem]"));

    assert_eq!(jwt::header(&rotation.fleet.a.login("ann").access)["alg"], "HS256");
    assert_eq!(rotation.published_algorithms(), [json!("EdDSA")]);
}

#[test]
fn a_refresh_key_is_replaced() {
    let Outcome { rotation, abandoned, .. } = rotate(
        "refresh_keys: [old/refresh.pem]",
        [
            "refresh_keys: [old/refresh.pem, new/refresh.pem]",
            "refresh_keys: [new/refresh.pem, old/refresh.pem]",
            "refresh_keys: [new/refresh.pem]",
        ],
    );

    rotation.fleet.b.visit(&abandoned).assert_status(200);
    rotation.fleet.b.refresh(&abandoned).assert_error(401, "refresh_invalid");
}

#[test]
fn a_kept_backend_credential_moves_to_the_new_refresh_key() {
    let backend = Backend::start(|request| match request.path() {
        "/api/login" => sample_app(request).with_header("Set-Cookie", "JSESSIONID=kept"),
        _ => sample_app(request),
    });
    let config = |keys: &str| {
        backend.config(&format!(
            "tokens: {{ refresh_keys: [{keys}] }}\n\
             login: {{ path: /api/login, success: {{ json: {{ /code: 200 }} }}, keep: {{ cookies: JSESSIONID }} }}"
        ))
    };
    let setup = Setup::new(&config("old.pem")).file("old.pem", Key::refresh().pem());
    let mut gateway = setup.file("new.pem", Key::generate("RS256").pem()).start();
    let pair = gateway.login("ann");

    gateway.reload(&config("new.pem, old.pem"));
    let pair = gateway.refresh(&pair).pair();
    gateway.reload(&config("new.pem"));
    gateway.restart();

    gateway.visit(&pair).assert_status(200);
    assert_eq!(backend.last().cookie("JSESSIONID"), Some("kept"));
}

#[test]
fn a_node_with_other_keys_than_the_fleet_says_so_at_start() {
    for (setting, algorithm) in [("signing_keys", "ES256"), ("refresh_keys", "RS256")] {
        let (redis, backend) = (Redis::start(), Backend::sample());
        let _first = node(&backend, &redis, "").start();
        eventually("the first node to list its keys", || !keys(&redis, "tokengate:keys").is_empty());
        let stray = node(&backend, &redis, &format!("tokens: {{ {setting}: own.pem }}"));

        let stray = stray.file("own.pem", Key::generate(algorithm).pem()).start();

        let warning = stray.wait_for_log(WRONG_KEYS);
        assert!(warning.contains(&format!("tokens.{setting}")), "{warning}");
    }
}

#[test]
fn a_key_that_comes_with_a_reload_is_listed_at_once() {
    let (redis, backend) = (Redis::start(), Backend::sample());
    let listed = || redis.query::<Option<String>>(&["GET", "tokengate:keys"]);
    let first = node(&backend, &redis, "").start();
    let before = wait_for("the node to list its keys", listed);

    first.reload(&config(&backend, &format!("secret: {NEW_SECRET}")));

    eventually("the new key to be listed", || listed().is_some_and(|now| now.len() > before.len()));
    node(&backend, &redis, "").start().wait_for_log(WRONG_KEYS);
}
