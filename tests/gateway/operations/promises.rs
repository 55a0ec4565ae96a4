//! `SECURITY.md` names a test for each promise, and none of them has been renamed away.

use std::fs;
use std::path::Path;

use regex::Regex;

#[test]
fn every_promise_names_a_test_that_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let code = rust_under(&root.join("src")) + &rust_under(&root.join("tests"));
    let page = fs::read_to_string(root.join("SECURITY.md")).unwrap();
    let promises = page.split("\n## ").find(|section| section.starts_with("Promises")).unwrap();
    let rows = promises.lines().filter(|line| line.starts_with("| ") && !line.starts_with("| Promise |"));
    let names: Vec<&str> = rows.flat_map(|row| row.rsplit('|').nth(1).unwrap().split(',')).collect();

    assert!(!names.is_empty());
    for name in names {
        let test = Regex::new(&format!(r"#\[test\]\s+fn {}\(", name.trim_matches([' ', '`']))).unwrap();
        assert!(test.is_match(&code), "SECURITY.md names{name}, which is no test");
    }
}

fn rust_under(path: &Path) -> String {
    if path.is_dir() {
        fs::read_dir(path).unwrap().map(|entry| rust_under(&entry.unwrap().path())).collect()
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        fs::read_to_string(path).unwrap()
    } else {
        String::new()
    }
}
