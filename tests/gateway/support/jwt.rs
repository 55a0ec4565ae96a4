//! Making and reading JWTs by hand, so that a test can make wrong ones too.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{Key, now};

/// What a gateway with default settings accepts, for user 7, with `changes` on top. A null removes a claim.
pub(crate) fn claims_with(changes: Value) -> Value {
    let mut claims = json!({
        "iss": "tokengate", "aud": "tokengate", "sub": "7", "name": "minted", "roles": ["user"],
        "sid": Uuid::new_v4(), "gen": 0, "iat": now(), "exp": now() + 600,
    });
    let fields = claims.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    claims
}

pub(crate) fn hs256(secret: impl AsRef<[u8]>, claims: &Value) -> String {
    assemble(&json!({ "alg": "HS256", "typ": "JWT" }), claims, |message| hmac_sha256(secret, message))
}

pub(crate) fn signed(key: &Key, kid: Option<&str>, claims: &Value) -> String {
    let mut header = json!({ "alg": key.algorithm, "typ": "JWT" });
    if let Some(kid) = kid {
        header["kid"] = kid.into();
    }
    assemble(&header, claims, |message| key.sign(message))
}

/// A token with any header and any signature.
pub(crate) fn assemble(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
    let message = format!("{}.{}", base64url(header.to_string()), base64url(claims.to_string()));
    format!("{message}.{}", base64url(sign(message.as_bytes())))
}

pub(crate) fn hmac_sha256(secret: impl AsRef<[u8]>, message: &[u8]) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_ref()), message).as_ref().to_vec()
}

/// A token's header, unverified.
pub(crate) fn header(token: &str) -> Value {
    part(token, 0)
}

/// A token's claims, unverified.
pub(crate) fn claims(token: &str) -> Value {
    part(token, 1)
}

fn part(token: &str, index: usize) -> Value {
    serde_json::from_slice(&from_base64url(token.split('.').nth(index).unwrap())).unwrap()
}

pub(crate) fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(crate) fn from_base64url(text: &str) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(text).unwrap()
}
