//! Files as editors and people really save them, and files that are no config at all.

use serde_json::Value;

use super::OFFLINE;
use crate::support::{Output, Setup};

fn explain(file: impl AsRef<[u8]>) -> Value {
    let setup = Setup::empty().file("gateway.yaml", file);
    setup.cli(&["check"]).assert_success();
    setup.cli(&["explain", "GET", "/admin/users", "--roles", "user", "--json"]).json()
}

fn refusal(file: impl AsRef<[u8]>) -> Output {
    Setup::empty().file("gateway.yaml", file).cli(&["check"]).assert_code(1)
}

#[test]
fn encodings_and_line_endings_change_nothing() {
    let clean = explain(OFFLINE);
    let windows = format!("\u{feff}{}", OFFLINE.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    assert_eq!(clean["route"]["line"], 9);

    for (how, file) in [
        ("a BOM and CRLF", windows.clone().into_bytes()),
        ("UTF-16 LE", utf16(u16::to_le_bytes)),
        ("UTF-16 BE", utf16(u16::to_be_bytes)),
        ("CR alone", OFFLINE.replace('\n', "\r").into()),
        ("no last newline", OFFLINE.trim_end().into()),
        ("trailing spaces", OFFLINE.replace('\n', "  \n").into()),
        ("comments", OFFLINE.replace('\n', " # Zoë's\n").into()),
        ("an unindented list", OFFLINE.replace("  - ", "- ").into()),
        ("one value for a list", OFFLINE.replace("[admin]", "admin").into()),
        ("an end marker", format!("{OFFLINE}...\n").into()),
    ] {
        assert_eq!(explain(file), clean, "with {how}");
    }
}

#[test]
fn anchors_merges_and_lower_case_methods_guard_a_route() {
    let route = OFFLINE.replace("roles: [admin], name: admin", "<<: *staff, methods: [get]");

    let answer = explain(format!("---\nx-staff: &staff {{ roles: [admin] }}\n{route}"));

    assert_eq!((&answer["status"], &answer["route"]["line"]), (&403.into(), &11.into()));
}

#[test]
fn a_file_that_cannot_be_read_as_meant_gets_its_cause() {
    let latin1 = [b"# Zo\xeb\n", OFFLINE.as_bytes()].concat();
    for (file, cause) in [
        (OFFLINE.replace("\n  ", "\n\t").into_bytes(), "tabs"),
        (OFFLINE.replace("\n  - ", "\n\u{a0}\u{a0}- ").into(), "no-break"),
        (OFFLINE.replace("/admin/**", "\u{201c}/admin/**\u{201d}").into(), "gateway.yaml:9"),
        (format!("{OFFLINE}---\nmode: shadow\n").into(), "`---`"),
        (latin1, "UTF-8"),
        (Vec::new(), "routes"),
    ] {
        refusal(file).assert_mentions(cause);
    }
}

#[test]
fn a_variable_is_named_when_unset_and_used_when_set() {
    let setup = Setup::new(&OFFLINE.replace("[admin], name", "['${STAFF_ROLE}'], name"));
    setup.cli(&["check"]).assert_code(1).assert_mentions("STAFF_ROLE is not set");

    let args = ["explain", "GET", "/admin", "--roles", "a: b # c", "--json"];
    assert_eq!(setup.env("STAFF_ROLE", "a: b # c").cli(&args).json()["decision"], "forward");
}

#[test]
fn a_config_may_be_4_mib_and_no_more() {
    let padded = |size: usize| format!("{OFFLINE}{}", "#".repeat(size - OFFLINE.len()));

    assert_eq!(explain(padded(4 << 20))["status"], 403);
    refusal(padded((4 << 20) + 1)).assert_mentions("4 MiB");
}

#[test]
fn aliases_that_explode_are_refused() {
    let level = |n: usize| format!("x-{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(10));
    let nested = format!("x-0: &a0 [lol]\n{}", (1..12).map(level).collect::<String>());
    let wide = format!("x-0: &a {}\nx-1: [{}]\n", "a".repeat(1 << 20), "*a, ".repeat(100_000));

    for bomb in [nested, wide] {
        refusal(bomb + OFFLINE).assert_mentions("aliases");
    }
}

#[test]
fn bottomless_nesting_is_refused() {
    let nested = format!("x-deep: {}{}\n{OFFLINE}", "[".repeat(100_000), "]".repeat(100_000));

    refusal(nested).assert_mentions("gateway.yaml:1: error: the config nests more than 500 brackets");
}
