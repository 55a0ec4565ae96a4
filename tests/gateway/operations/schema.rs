//! The JSON Schema, and the reference that goes with it.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use super::{OFFLINE, files_under};
use crate::support::{Output, Setup, python, run};

fn committed() -> Value {
    serde_json::from_str(&fs::read_to_string("gateway.schema.json").unwrap()).unwrap()
}

fn validate(configs: &[PathBuf]) -> Output {
    run(python().args(["tests/gateway/operations/validate.py", "gateway.schema.json"]).args(configs))
}

fn collect_keys(schema: &Value, keys: &mut BTreeSet<String>) {
    match schema {
        Value::Object(fields) => {
            keys.extend(schema["properties"].as_object().into_iter().flat_map(|known| known.keys().cloned()));
            fields.values().for_each(|child| collect_keys(child, keys));
        }
        Value::Array(items) => items.iter().for_each(|child| collect_keys(child, keys)),
        _ => {}
    }
}

#[test]
fn the_committed_schema_is_current_and_named_by_the_sample_config() {
    let printed = Setup::empty().cli(&["schema"]).assert_success().json();

    assert!(printed == committed(), "run: tokengate schema > gateway.schema.json");
    let sample = fs::read_to_string("gateway.yaml").unwrap();
    assert!(sample.lines().any(|line| line.starts_with("# yaml-language-server: $schema=")));
}

#[test]
fn the_schema_accepts_every_config_in_the_repository() {
    let is_config = |path: &PathBuf| {
        let faulty_on_purpose =
            path.starts_with("./tests/gateway/operations/golden") || path.starts_with("./fuzz");
        !faulty_on_purpose
            && fs::read_to_string(path).unwrap().lines().any(|line| line.starts_with("routes:"))
    };
    let configs: Vec<_> = files_under(".", "yaml").into_iter().filter(is_config).collect();
    assert!(configs.contains(&"./gateway.yaml".into()));

    validate(&configs).assert_success();
}

#[test]
fn the_schema_takes_anchors_and_short_forms_but_no_misspelling() {
    let verdict = |yaml: &str| {
        let setup = Setup::new(&format!("{OFFLINE}{yaml}"));
        validate(&[setup.path("gateway.yaml")])
    };

    verdict("x-ttl: &ttl 900\ntokens: { access_ttl: *ttl, secret: { file: a } }").assert_success();
    verdict("tokens: { acess_ttl: 15m }").assert_code(1).assert_mentions("acess_ttl");
    verdict("mode: shadwo").assert_code(1).assert_mentions("shadwo");
}

#[test]
fn the_reference_names_every_key() {
    let reference = fs::read_to_string("docs/configuration.md").unwrap();
    let spans = reference.lines().flat_map(|line| line.split('`').skip(1).step_by(2));
    let named: BTreeSet<_> = spans.flat_map(|span| span.split('.')).map(str::to_owned).collect();

    let mut keys = BTreeSet::new();
    collect_keys(&committed(), &mut keys);

    assert!(keys.contains("reuse_grace"));
    assert!(keys.is_subset(&named), "docs/configuration.md lacks {:?}", keys.difference(&named));
}
