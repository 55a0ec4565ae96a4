//! JWTs, the refresh envelope and their keys. Only the loading of keys does any I/O.

mod access_token;
mod cipher;
mod claims;
mod client;
mod compile;
mod config;
mod envelope;
mod factor;
mod identity;
mod issuer;
mod jwks;
mod jws;
mod key_files;
mod kind;
mod machine;
mod private_claim;
mod private_key;
mod public_key;
mod rejection;
mod shapes;
#[cfg(test)]
mod tests;
mod time;
mod verify;
#[cfg(test)]
mod verify_tests;
mod xml_key;

pub(crate) use self::access_token::AccessToken;
pub(crate) use self::cipher::{Cipher, random_bytes};
pub(crate) use self::client::ClientGrant;
pub(crate) use self::compile::IssuerSetting;
pub(crate) use self::config::{Claims, HmacSecret, TokensConfig};
pub(crate) use self::factor::{Factor, FactorMethod};
pub(crate) use self::identity::Realm;
pub(crate) use self::key_files::{
    REFRESH_KEY, SIGNING_KEY, create_private_dir, read_private_keys, read_secrets, write_private,
};
pub(crate) use self::machine::{KeyLease, MachineCredential, PeerCertificate};
pub(crate) use claims::{ClaimMap, steps as pointer_steps, text_of};
#[cfg(any(test, fuzzing))]
pub(crate) use envelope::RefreshKey;
pub(crate) use envelope::{Envelope, RefreshKeys};
pub(crate) use identity::{Identity, SessionId, User};
#[cfg(test)]
pub(crate) use issuer::Signer;
pub(crate) use issuer::{Issuer, Lifetimes, Pair};
pub(crate) use jwks::{KeySet, parse_jwks};
pub(crate) use jws::claimed_issuer;
pub(crate) use private_claim::RealmClaim;
pub(crate) use private_key::{KeyKind, PrivateKey};
pub(crate) use public_key::{ALGORITHMS, PublicKey, VerifyingKey};
pub(crate) use rejection::{Flaw, Rejection, peek, quote};
pub(crate) use shapes::find as find_claim;
pub(crate) use time::Time;
pub(crate) use verify::{Authority, Signed, Verified, Verifier};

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

/// A header or claims. Anything but an object is turned down unread, since serde would quote all of it in its error.
fn from_object<T: serde::de::DeserializeOwned>(json: &[u8]) -> Option<T> {
    json.trim_ascii_start().starts_with(b"{").then(|| serde_json::from_slice(json).ok())?
}

/// Base64 as others write it: either alphabet, padded or not, wrapped or not, and with the
/// spaces that a form decoder makes of `+`.
pub(crate) fn decode_any(text: &str) -> Option<Vec<u8>> {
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
