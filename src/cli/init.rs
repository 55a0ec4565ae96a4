//! `tokengate init`.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use super::{Outcome, print};

const STARTER: &str = include_str!("starter.yaml");

pub(super) fn main(config: &Path) -> Outcome {
    let name = config.display();
    let written = File::create_new(config).and_then(|mut file| file.write_all(STARTER.as_bytes()));
    written.map_err(|error| format!("cannot create {name}: {error}; name another file with --config"))?;
    print(format_args!(
        "Wrote {name}. Describe your backend's login in it, then run `tokengate check` and `tokengate run`."
    ))
}
