//! Stories told in a real browser, by the Playwright scripts in this folder.

use crate::support::{python, run};

#[track_caller]
pub(super) fn play(script: &str, arguments: &[&str]) {
    let path = format!("tests/gateway/web_apps/chromium/{script}.py");
    run(python().arg(path).args(arguments)).assert_success();
}
