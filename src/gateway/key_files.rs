//! Files that only the gateway's user may read.

use std::fs::{DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

pub(crate) const SIGNING_KEY: &str = "signing.pem";
pub(crate) const REFRESH_KEY: &str = "refresh.pem";

pub(crate) fn create_private_dir(dir: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)
}

/// The file appears whole or not at all, with mode 0600, and never replaces another.
pub(crate) fn write_private(dir: &Path, name: &str, content: &str) -> io::Result<()> {
    create_private_dir(dir)?;
    let mut file = tempfile::NamedTempFile::new_in(dir)?;
    file.write_all(content.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist_noclobber(dir.join(name))?;
    File::open(dir)?.sync_all()
}
