//! A start that cannot work says why and exits 1; one that can says when it is ready.

use std::process::Command;

use super::sample;
use crate::support::{ADMIN, Backend, Key, Output, Redis, Setup, run};

fn setup(yaml: &str) -> Setup {
    Setup::new(&Backend::sample().config(yaml))
}

#[track_caller]
fn assert_refused(setup: &Setup, parts: &[&str]) -> Output {
    parts.iter().fold(setup.fail_to_start(), |output, part| output.assert_mentions(part))
}

#[test]
fn a_missing_config_is_named_with_the_way_to_make_one() {
    assert_refused(&Setup::empty(), &["gateway.yaml", "tokengate init"]);
}

#[test]
fn a_mistyped_key_is_named_with_its_line_and_the_nearest_valid_one() {
    let setup = setup("tokens:\n  issuer: shop\n  acess_ttl: 5m");

    assert_refused(&setup, &["gateway.yaml:3", "acess_ttl", "`access_ttl`"]);
    setup.cli(&["check"]).assert_code(1).assert_mentions("gateway.yaml:3");
}

#[test]
fn settings_that_would_be_unsafe_are_refused() {
    let cases = [
        ("login: { path: /api/login }", "success"),
        ("tokens: { access_ttl: 1h, idle_ttl: 1h }", "idle_ttl"),
        ("login: { success: { status: 200 }, user: { id: /id, extra: { exp: /until } } }", "exp"),
        ("login: { users: { ann: { password: not-a-hash } } }", "hash-password"),
    ];
    for (yaml, key) in cases {
        assert_refused(&setup(yaml), &["gateway.yaml:1", key]);
    }
}

#[test]
fn with_redis_the_keys_must_be_given() {
    let redis = Redis::start();

    assert_refused(
        &setup(&format!("store: {{ redis: '{}' }}", redis.url())),
        &["refresh_keys", "keys generate"],
    );
}

#[test]
fn a_secret_under_32_bytes_is_refused_without_being_shown() {
    let secret = "thirty-one-bytes-of-secret-0123";

    let output =
        assert_refused(&setup(&format!("tokens:\n  secret: {secret}")), &["gateway.yaml:2", "32 bytes"]);

    assert!(!output.text().contains(secret), "{}", output.text());
    setup(&format!("tokens:\n  secret: {secret}4")).cli(&["check"]).assert_success();
}

#[test]
fn a_bad_key_file_is_named_with_its_line_and_the_fix() {
    let openssl = |args: &[&str]| run(Command::new("openssl").args(args)).assert_success().stdout;
    let encrypted = openssl(&["genpkey", "-algorithm", "ed25519", "-aes128", "-pass", "pass:test"]);
    let cases = [
        ("signing_keys", "not a key".to_owned(), "keys generate"),
        ("signing_keys", Key::signing().public_pem(), "private key"),
        ("signing_keys", openssl(&["genrsa", "1024"]), "2048"),
        ("signing_keys", encrypted, "encrypted"),
        ("refresh_keys", Key::signing().pem(), "RSA"),
    ];
    for (key, content, fix) in cases {
        let setup = setup(&format!("tokens:\n  {key}: [bad.pem]")).file("bad.pem", content);
        assert_refused(&setup, &["gateway.yaml:2", "bad.pem", fix]);
    }
    assert_refused(&setup("tokens:\n  signing_keys: [absent.pem]"), &["gateway.yaml:2", "absent.pem"]);
}

#[test]
fn a_damaged_generated_key_or_database_is_named_and_left_alone() {
    for file in ["data/refresh.pem", "data/sessions.db"] {
        let damage = "damaged ".repeat(100);
        let setup = setup("").file(file, &damage);

        assert_refused(&setup, &[file]);

        assert_eq!(setup.read(file), damage);
    }
}

#[test]
fn a_taken_port_is_named() {
    let squatter = Backend::sample();
    let address = squatter.address.to_string();

    for yaml in [format!("listen: {address}"), format!("admin: {{ listen: '{address}' }}")] {
        assert_refused(&setup(&yaml), &["gateway.yaml", &address, "in use", "listen"]);
    }
}

#[test]
fn a_port_that_another_gateway_holds_is_taken_too() {
    let (_backend, first) = sample("");

    assert_refused(&setup(&format!("listen: {}", first.address)), &["in use"]);
}

#[test]
fn relative_paths_start_at_the_config_file() {
    let backend = Backend::sample();
    let config = backend.config("listen: 127.0.0.1:0\ntokens: { signing_keys: keys/sign.pem }");
    let setup =
        Setup::empty().file("etc/gateway.yaml", config).file("etc/keys/sign.pem", Key::signing().pem());

    let gateway = setup.spawn_with(&["run", "--config", "etc/gateway.yaml"]);
    gateway.wait_until_ready();

    gateway.visit(&gateway.login("ann")).assert_status(200);
    assert!(setup.path("etc/data").is_dir() && !setup.path("data").exists());
}

#[test]
fn probes_are_on_the_admin_listener_only() {
    let (_backend, gateway) = sample(ADMIN);

    for probe in ["/healthz", "/readyz"] {
        gateway.admin().get(probe).send().assert_status(200);
        gateway.get(probe).send().assert_error(401, "token_missing");
    }
}
