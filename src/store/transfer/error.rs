//! Why an export or an import fails. No message quotes the file, which holds users' data.

use std::io;

use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("it is not a tokengate export, or has been compressed or saved by an editor")]
    NotAnExport,
    #[error("it has format version {0}, from a newer tokengate; import it with that version")]
    Newer(u64),
    #[error("it is cut off")]
    CutOff,
    #[error("it is damaged at line {0}")]
    Damaged(u64),
    #[error("it is damaged: its content does not match its checksum, as after a change of line endings")]
    Checksum,
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

pub(super) type Result<T> = std::result::Result<T, Error>;
