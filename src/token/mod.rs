//! JWTs, the refresh envelope and their keys. Data and a time in, a value out: no I/O.

mod claims;
mod envelope;
mod identity;
mod issuer;
mod jwks;
mod legacy;
mod private_key;
mod public_key;
#[cfg(test)]
mod tests;
mod time;
mod verify;
#[cfg(test)]
mod verify_tests;

pub(crate) use claims::{ClaimMap, text_of};
pub(crate) use envelope::{Envelope, RefreshKey, RefreshKeys};
pub(crate) use identity::{Identity, SessionId, User};
pub(crate) use issuer::{Issuer, Lifetimes, Pair, Signer};
pub(crate) use jwks::{KeySet, parse_jwks};
pub(crate) use legacy::LegacyDecryptor;
pub(crate) use private_key::{KeyKind, PrivateKey};
pub(crate) use public_key::{ALGORITHMS, PublicKey, VerifyingKey};
pub(crate) use time::Time;
pub(crate) use verify::{Authority, Rejection, Verified, Verifier};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// The crypto library failed at something that takes no outside input.
#[derive(Debug, thiserror::Error)]
#[error("a cryptographic operation failed")]
pub(crate) struct CryptoError;

impl From<aws_lc_rs::error::Unspecified> for CryptoError {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self
    }
}

pub(crate) fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn decode(text: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// Base64 as others write it: either alphabet, padded or not, wrapped or not, and with the
/// spaces that a form decoder makes of `+`.
fn decode_any(text: &str) -> Option<Vec<u8>> {
    let symbols = text.bytes().filter_map(|byte| match byte {
        b'+' | b' ' => Some(b'-'),
        b'/' => Some(b'_'),
        b'=' | b'\r' | b'\n' | b'\t' => None,
        other => Some(other),
    });
    decode(symbols.collect::<Vec<u8>>())
}

/// A short, stable name for text that should not itself be stored.
pub(crate) fn fingerprint(bytes: impl AsRef<[u8]>) -> String {
    encode(&aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes.as_ref()).as_ref()[..18])
}
