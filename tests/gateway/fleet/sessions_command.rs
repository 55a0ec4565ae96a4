//! `tokengate sessions`, which works on the store itself.

use serde_json::json;

use super::rig::*;
use crate::support::*;

fn login_with_agent(gateway: &Gateway, agent: &str) -> Pair {
    let credentials = json!({ "username": "ann", "password": PASSWORD });
    gateway.post("/api/login").header("User-Agent", agent).json(credentials).send().pair()
}

#[test]
fn list_shows_a_row_for_each_session_or_the_admin_apis_json() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = alone(&backend, store, "");
        let sessions = ["Phone/1", "Laptop/2"].map(|agent| (login_with_agent(&gateway, agent), agent));
        gateway.login("bob");

        let table = gateway.cli(&["sessions", "list", "--user", "1"]).assert_success().stdout;
        let json = gateway.cli(&["sessions", "list", "--user", "1", "--json"]).assert_success().json();

        assert_eq!(table.lines().count(), 3, "{table}");
        for (pair, agent) in sessions {
            let row = table.lines().find(|row| row.contains(&pair.session_id())).unwrap();
            assert!(row.contains(agent) && row.contains("127.0.0.1"), "{table}");
        }
        assert_eq!(
            json["sessions"],
            gateway.admin_request("GET", "/sessions?user=1").send().json()["sessions"]
        );
        assert_eq!(
            gateway.cli(&["sessions", "list", "--user", "nobody", "--json"]).json()["sessions"],
            json!([])
        );
    });
}

#[test]
fn a_user_agent_puts_no_control_character_on_the_operators_terminal() {
    let backend = Backend::sample();
    let gateway = alone(&backend, &Store::Embedded, "");
    login_with_agent(&gateway, "Odd\t\u{9b}2J");

    let output = gateway.cli(&["sessions", "list", "--user", "1"]).assert_mentions("Odd");

    assert!(!output.stdout.contains(['\t', '\u{9b}']), "{output:?}");
}

#[test]
fn revoke_reaches_a_running_gateway() {
    on_both_stores(|store| {
        let backend = Backend::sample();
        let gateway = alone(&backend, store, "");
        let [lost, phone, laptop, bob] = ["ann", "ann", "ann", "bob"].map(|user| gateway.login(user));

        gateway.cli(&["sessions", "revoke", "--session", &lost.session_id()]).assert_success();

        wait_until_refused(&gateway, &lost);
        gateway.visit(&phone).assert_status(200);

        let outcome = gateway.cli(&["sessions", "revoke", "--user", "1", "--json"]).assert_success().json();

        assert_eq!(outcome["ended"], 2);
        [&phone, &laptop].into_iter().for_each(|pair| wait_until_refused(&gateway, pair));
        gateway.visit(&bob).assert_status(200);
    });
}

#[test]
fn revoke_needs_no_running_gateway() {
    let backend = Backend::sample();
    let mut gateway = Gateway::start(&backend.config(""));
    let pair = gateway.login("ann");
    gateway.process.kill();

    gateway.cli(&["sessions", "revoke", "--user", "1"]).assert_success();

    gateway.restart();
    gateway.visit(&pair).assert_error(401, "session_ended");
}

#[test]
fn revoke_needs_exactly_one_target() {
    let (setup, id) = (Setup::new(&Backend::sample().config("")), uuid::Uuid::new_v4().to_string());

    for target in [&[][..], &["--user", "1", "--session", &id], &["--session", "not-a-uuid"]] {
        setup.cli(&[&["sessions", "revoke"], target].concat()).assert_code(2);
    }
}

#[test]
fn a_store_that_cannot_be_reached_is_named() {
    let address = format!("127.0.0.1:{}", free_port());
    let setup = node(&Backend::sample(), &json!(format!("redis://{address}")), "");

    for verb in ["list", "revoke"] {
        setup.cli(&["sessions", verb, "--user", "1"]).assert_code(1).assert_mentions(&address);
    }
}

#[test]
fn a_data_dir_that_no_gateway_has_used_is_a_fault_and_not_an_empty_store() {
    let setup = Setup::new(&Backend::sample().config(""));

    setup.cli(&["sessions", "revoke", "--user", "1"]).assert_code(1).assert_mentions("data");

    assert!(!setup.path("data").exists());
}
