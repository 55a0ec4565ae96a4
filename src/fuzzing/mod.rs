//! What the targets in `fuzz/` call. Each function panics if its input breaks a property.

#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a panic is how a target reports")]

mod config;
mod cookies;
mod paths;
mod refresh;
mod tokens;

use std::path::Path;

pub use self::config::config;
pub use self::cookies::cookies;
pub use self::paths::paths;
pub use self::refresh::refresh;
pub use self::tokens::{claims, tokens};
use crate::config::{Config, Report, Source};
use crate::gateway::{Purpose, Snapshot, finish};

fn parse(text: &str) -> (Option<Config>, Report) {
    crate::config::parse(Source::new(Path::new("/dev/null/gateway.yaml"), text))
}

/// Its one upstream is never called.
fn snapshot(text: &str) -> Snapshot {
    let (config, report) = parse(&format!("upstreams: {{ app: 'http://127.0.0.1:3000' }}\n{text}"));
    let loaded = finish(config, report, Purpose::Inspect);
    loaded.snapshot.unwrap_or_else(|| panic!("{}", loaded.diagnostics))
}
