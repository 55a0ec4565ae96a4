//! Any bytes as the body of a refresh, or inside a refresh token's encryption.

use std::sync::{Arc, LazyLock};

use aws_lc_rs::rsa::{
    OAEP_SHA256_MGF1SHA256, OaepPrivateDecryptingKey, OaepPublicEncryptingKey, PrivateDecryptingKey,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;
use uuid::Uuid;

use crate::endpoints::refresh_token;
use crate::http::Fields;
use crate::legacy::aspnet::{LegacyDecryptor, Padding};
use crate::token::{Envelope, Issuer, KeyKind, PrivateKey, RefreshKey, RefreshKeys, SessionId, encode};

/// The most that RSA-2048 with OAEP can hold.
const MAX_PLAINTEXT: usize = 190;

static KEYS: LazyLock<Keys> = LazyLock::new(Keys::new);

struct Keys {
    issuer: Issuer,
    legacy: [LegacyDecryptor; 1],
    public: OaepPublicEncryptingKey,
    /// A genuine token, and what its encryption holds.
    envelope: Envelope,
    plaintext: Vec<u8>,
}

/// The first byte chooses the part that gets the rest, so that RSA does not slow every run.
pub fn refresh(input: &[u8]) {
    match input {
        [b'^', mask @ ..] if mask.len() <= MAX_PLAINTEXT => envelope(mask),
        [b'#', plaintext @ ..] if plaintext.len() <= MAX_PLAINTEXT => adopted(plaintext),
        _ => body(input),
    }
}

/// A token that is found is not blank, opens nothing, and is the same in every other form of body.
fn body(body: &[u8]) {
    let find = |body: &[u8]| Fields::parse(body).map(refresh_token);
    let Ok(Some(token)) = find(body) else { return };
    assert!(!token.trim().is_empty());
    assert_eq!(KEYS.issuer.refresh_keys.open(&token), None);
    let form = form_urlencoded::Serializer::new(String::new()).append_pair("refresh_token", &token).finish();
    for other in [json!({ "refreshToken": token }).to_string(), json!(token).to_string(), form] {
        // The token's own punctuation may count as too many fields.
        if let Ok(found) = find(other.as_bytes()) {
            assert_eq!(found.as_ref(), Some(&token), "{other}");
        }
    }
}

/// Whoever can encrypt, and knows a genuine plaintext, still cannot change it or its length.
fn envelope(mask: &[u8]) {
    let genuine = KEYS.plaintext.iter().chain(std::iter::repeat(&0));
    let changed: Vec<u8> = genuine.zip(mask).map(|(byte, flip)| byte ^ flip).collect();
    let opened = KEYS.issuer.refresh_keys.open(&KEYS.encrypt(&changed));
    assert_eq!(opened, (changed == KEYS.plaintext).then_some(KEYS.envelope));
}

/// Only a GUID becomes part of a key in an adopted app's Redis.
fn adopted(plaintext: &[u8]) {
    let encrypted = LegacyDecryptor::guid(&KEYS.legacy, &KEYS.encrypt(plaintext));
    let bare = LegacyDecryptor::guid(&[], &String::from_utf8_lossy(plaintext));
    assert!(encrypted.iter().chain(&bare).all(|guid| Uuid::try_parse(guid).is_ok()));
}

impl Keys {
    fn new() -> Self {
        let key = PrivateKey::generate(KeyKind::Rsa).unwrap();
        let rules = super::snapshot("routes: { path: /** }").rules.and_then(Arc::into_inner).unwrap();
        let refresh_keys = RefreshKeys { first: RefreshKey::new(&key).unwrap(), others: Vec::new() };
        let issuer = Issuer { refresh_keys, ..rules.issuer };
        let envelope = Envelope { session: SessionId::random(), generation: 3 };
        let ciphertext = URL_SAFE_NO_PAD.decode(issuer.refresh_token(envelope).unwrap()).unwrap();

        let private = PrivateDecryptingKey::from_pkcs8(pem::parse(key.to_pem()).unwrap().contents()).unwrap();
        let public = OaepPublicEncryptingKey::new(private.public_key()).unwrap();
        let (private, mut buffer) = (OaepPrivateDecryptingKey::new(private).unwrap(), [0; 256]);
        let plaintext = private.decrypt(&OAEP_SHA256_MGF1SHA256, &ciphertext, &mut buffer, None).unwrap();
        let legacy = [LegacyDecryptor::new(&key, Padding::OaepSha256).unwrap()];
        Self { issuer, legacy, public, envelope, plaintext: plaintext.to_vec() }
    }

    fn encrypt(&self, plaintext: &[u8]) -> String {
        encode(self.public.encrypt(&OAEP_SHA256_MGF1SHA256, plaintext, &mut [0; 256], None).unwrap())
    }
}
