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
fn the_commands_that_the_demo_prints_sign_in_call_refresh_and_sign_out() {
    let setup = Setup::empty();
    let demo = setup.spawn_with(&["demo", "--listen", "127.0.0.1:0"]);
    demo.wait_until_ready();
    demo.wait_for_log("/auth/logout");
    let printed = demo.process.stdout();
    let script: Vec<_> = printed.lines().filter(|line| line.starts_with("  ")).collect();

    run(Command::new("sh").args(["-ec", &script.join("\n")]))
        .assert_success()
        .assert_mentions("session_ended");

    let log = demo.process.terminate().assert_success().stdout.split_off(printed.len());
    for (path, status) in [("/auth/refresh", "200"), ("/auth/logout", "204")] {
        assert!(log.lines().any(|line| line.contains(path) && line.contains(status)), "{log}");
    }
    assert_eq!(fs::read_dir(setup.path("")).unwrap().count(), 0, "the demo left files behind");
}
