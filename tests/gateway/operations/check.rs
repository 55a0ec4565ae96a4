//! `tokengate check`.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::{env, fs};

use super::{OFFLINE, files_under};
use crate::support::{ADMIN, SECRET, Setup};

/// Each NAME.yaml has its output in NAME.txt. `UPDATE_GOLDEN=1` writes those anew.
#[test]
fn diagnostics_read_as_in_the_golden_files() {
    let configs = files_under("tests/gateway/operations/golden", "yaml");
    assert!(!configs.is_empty());

    for config in configs {
        let output = Setup::empty().file("gateway.yaml", fs::read(&config).unwrap()).cli(&["check"]);
        let actual = format!("{}[exit {}]\n", output.text(), output.code.unwrap());

        let golden = config.with_extension("txt");
        if env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(&golden, &actual).unwrap();
        }
        let expected = fs::read_to_string(&golden).unwrap();
        assert!(actual == expected, "{} has:\n{expected}\nbut check says:\n{actual}", golden.display());
    }
}

#[test]
fn check_creates_no_files() {
    let setup = Setup::new(&format!("{OFFLINE}{ADMIN}"));

    setup.cli(&["check"]).assert_success();
    setup.cli(&["explain", "GET", "/orders", "--roles", "user"]).assert_success();

    let files: Vec<_> = fs::read_dir(setup.path("")).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(files, ["gateway.yaml"]);
}

#[test]
fn check_neither_calls_nor_binds_what_the_config_names() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let setup = Setup::new(&format!(
        "
        listen: {address}
        store: {{ redis: 'redis://{address}' }}
        upstreams: {{ app: {{ servers: 'http://{address}', health: {{ path: /up }} }} }}
        trust: {{ name: idp, issuer: idp, audience: app, jwks_url: 'http://{address}/keys' }}
        routes: {{ path: /**, issuers: [idp] }}
        "
    ));

    setup.shared_keys().cli(&["check"]).assert_success();

    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_start_names_the_same_faults_as_check() {
    let setup = Setup::new(&format!("{OFFLINE}mod: shadow\nthreads: many\n"));

    for output in [setup.cli(&["check"]).assert_code(1), setup.fail_to_start()] {
        output
            .assert_mentions("gateway.yaml:12")
            .assert_mentions("`mode`")
            .assert_mentions("gateway.yaml:13");
    }
}

#[test]
fn paths_start_at_the_config_file_wherever_check_is_run() {
    let config = format!("{OFFLINE}tokens: {{ secret: {{ file: secret.txt }} }}\n");
    let setup = Setup::empty().file("etc/edge.yaml", config);
    setup.cli(&["check", "-c", "etc/edge.yaml"]).assert_code(1).assert_mentions("etc/secret.txt");

    setup.write("etc/secret.txt", SECRET);

    setup.cli(&["check", "-c", "etc/edge.yaml"]).assert_success();
    setup.cli(&["--config", "etc/edge.yaml", "check"]).assert_success();
}

#[test]
fn no_slip_puts_a_secret_into_a_message() {
    let pem = crate::support::Key::generate("ES256").pem();
    let secret = "Zq7x2Lw9-old-app-Kd4";
    for tokens in [
        "  signing_keys: ${KEY}",
        "  signing_keys: ${SECRET}",
        "  secret:\n    - SECRET",
        "  secret:\n  # The old one.\n  - SECRET",
        "  secret: >-\n    SECRET",
        "  secret: [one,\n    SECRET]",
        "  secret: { file: 'redis://:SECRET@127.0.0.1:6379' }",
        "  pasword: SECRET",
        "  { password SECRET }",
        "  { secret:SECRET }",
        "  { secret: abc,SECRET }",
    ] {
        let tokens = tokens.replace("SECRET", secret).replace(&format!("${{{secret}}}"), "${SECRET}");
        let setup = Setup::empty().file("gateway.yaml", format!("tokens:\n{tokens}\n"));

        let said = setup.env("KEY", &pem).env("SECRET", secret).cli(&["check"]).assert_code(1).text();

        assert!((2..=4).any(|line| said.contains(&format!("gateway.yaml:{line}: error"))), "{said}");
        assert!(!said.contains(secret) && !said.contains(pem.lines().nth(1).unwrap()), "{said}");
    }
}

#[test]
fn a_missing_file_in_a_missing_folder_is_named() {
    let setup = Setup::empty().file("gateway.yaml", "tokens: { secret: { file: /run/none/jwt_secret } }");

    setup.cli(&["check"]).assert_code(1).assert_mentions("/run/none/jwt_secret: cannot be read");
}

#[test]
fn the_configs_tests_judge_its_rules_in_shadow_mode_too() {
    let starter = Setup::empty();
    starter.cli(&["init"]).assert_success();
    starter.write("gateway.yaml", starter.read("gateway.yaml") + "mode: shadow\n");
    starter.cli(&["check"]).assert_success();

    let open = format!("{OFFLINE}mode: shadow\ntests: [{{ request: GET /orders, expect: forward }}]\n");
    Setup::new(&open).cli(&["check"]).assert_code(1).assert_mentions("401 token_missing");
}

#[test]
fn an_edit_that_leaves_an_issuer_with_no_route_is_warned_of() {
    let trusting = format!(
        "upstreams: {{ app: 'http://127.0.0.1:9' }}\nroutes: {{ path: /** }}\ntrust: {{ issuer: idp, audience: app, secret: {SECRET} }}\n"
    );
    let check = |config: &str| Setup::empty().file("gateway.yaml", config).cli(&["check"]).assert_success();

    check(&trusting).assert_mentions("0 warnings");
    check(&format!("{trusting}{ADMIN}")).assert_mentions("add `issuers: [idp]`");
}
