//! The configs in examples/, run as they are.

use std::fs;

use crate::support::{SECRET, Setup};

pub(super) fn config(name: &str) -> String {
    fs::read_to_string(format!("examples/{name}/gateway.yaml")).unwrap()
}

/// The example with the `profile` and `user` lines that it offers in comments switched on.
pub(super) fn config_with_user(name: &str) -> String {
    config(name).replace("# user:", "user:").replace("# profile:", "profile:")
}

/// Adds a known secret, so that a test can backdate a token.
pub(super) fn with_secret(config: &str) -> String {
    format!("{config}tokens: {{ secret: {SECRET} }}\n")
}

/// Adds access tokens that expire while the test waits.
pub(super) fn with_short_tokens(config: &str) -> String {
    format!("{config}tokens: {{ access_ttl: 2s, leeway: 0s }}\n")
}

/// Sets the variables through which an example takes its addresses.
pub(super) fn setup(config: &str, app_url: &str) -> Setup {
    Setup::new(config).env("LISTEN", "127.0.0.1:0").env("APP_URL", app_url)
}

#[test]
fn every_example_passes_check_with_no_warning() {
    let folders = fs::read_dir("examples").unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> =
        folders.map(|folder| folder.join("gateway.yaml")).filter(|file| file.exists()).collect();
    assert!(files.len() >= 4, "{files:?}");

    for file in files {
        let file = file.canonicalize().unwrap();
        let setup = Setup::empty().env("JWT_SECRET", SECRET);
        let output = setup.cli(&["check", "-c", file.to_str().unwrap()]).assert_success();
        assert!(!output.text().contains("warning:"), "{}", output.text());
    }
}
