//! A newcomer's first commands: `init`, `check` and `demo`.

use std::fs;
use std::process::Command;

use crate::support::{Setup, run};

#[test]
fn init_writes_a_short_commented_config_that_passes_check() {
    let setup = Setup::empty();

    setup.cli(&["init"]).assert_success().assert_mentions("gateway.yaml");

    let config = setup.read("gateway.yaml");
    assert!(config.lines().count() < 50 && config.contains("# "), "{config}");
    setup.cli(&["check"]).assert_success();
    assert_eq!(fs::read_dir(setup.path("")).unwrap().count(), 1);
}

#[test]
fn init_never_overwrites_a_file() {
    let setup = Setup::empty().file("mine.yaml", "precious");

    setup.cli(&["init", "-c", "mine.yaml"]).assert_code(1).assert_mentions("mine.yaml");

    assert_eq!(setup.read("mine.yaml"), "precious");
}

#[test]
fn wrong_usage_is_exit_2() {
    for args in [&[][..], &["serve"], &["run", "--no-such-flag"]] {
        Setup::empty().cli(args).assert_code(2).assert_mentions("Usage");
    }
}
