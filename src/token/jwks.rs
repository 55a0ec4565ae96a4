//! An issuer's current keys, and the JWKS document that they may come from.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::{ArcSwapOption, Guard};
use parking_lot::Mutex;
use serde_json::Value;

use super::decode_any;
use super::public_key::{PublicKey, VerifyingKey};

type Keys = Vec<Arc<VerifyingKey>>;

/// Empty until it is first filled, which is not the same as holding no key.
#[derive(Default)]
pub(crate) struct KeySet {
    keys: ArcSwapOption<Keys>,
    replaced: Mutex<Option<Instant>>,
}

impl KeySet {
    pub(crate) fn fixed(keys: Vec<VerifyingKey>) -> Arc<Self> {
        let set = Self::default();
        set.replace(keys);
        Arc::new(set)
    }

    /// Keys that are left out are marked, so that tokens verified with them stop working too.
    pub(crate) fn replace(&self, keys: Vec<VerifyingKey>) {
        let old = self.keys.load_full().unwrap_or_default();
        let keep = |key: VerifyingKey| {
            old.iter().find(|old| old.is_same(&key)).cloned().unwrap_or_else(|| Arc::new(key))
        };
        let new = Arc::new(keys.into_iter().map(keep).collect::<Keys>());
        self.keys.store(Some(Arc::clone(&new)));
        *self.replaced.lock() = Some(Instant::now());
        old.iter().filter(|old| !new.iter().any(|key| Arc::ptr_eq(key, old))).for_each(|old| old.withdraw());
    }

    pub(crate) fn was_filled(&self) -> bool {
        self.keys.load().is_some()
    }

    pub(crate) fn was_replaced_since(&self, time: Instant) -> bool {
        self.replaced.lock().is_some_and(|replaced| replaced >= time)
    }

    pub(super) fn current(&self) -> Guard<Option<Arc<Keys>>> {
        self.keys.load()
    }
}

/// The usable keys of a JWKS; `None` if the document is not one. Odd keys are passed over.
pub(crate) fn parse_jwks(document: &Value) -> Option<Vec<VerifyingKey>> {
    let listed = document.get("keys")?.as_array()?;
    // A list of nothing but scraps is a broken document, and withdraws no key.
    let is_key = |jwk: &Value| ["n", "x", "k"].iter().any(|material| jwk[material].is_string());
    (listed.is_empty() || listed.iter().any(is_key)).then(|| listed.iter().filter_map(parse_jwk).collect())
}

fn parse_jwk(jwk: &Value) -> Option<VerifyingKey> {
    let text = |name: &str| jwk.get(name).and_then(Value::as_str);
    let bytes = |name: &str| decode_any(text(name)?);
    let number =
        |name: &str| Some(bytes(name)?.into_iter().skip_while(|&byte| byte == 0).collect::<Vec<u8>>());
    let operations = jwk.get("key_ops").and_then(Value::as_array);
    if text("use").is_some_and(|purpose| purpose != "sig")
        || operations.is_some_and(|all| !all.contains(&"verify".into()))
    {
        return None;
    }
    let point = |size: usize| {
        let padded = |name| {
            number(name).and_then(|digits| Some([vec![0; size.checked_sub(digits.len())?], digits].concat()))
        };
        Some(PublicKey::Ecdsa([vec![4], padded("x")?, padded("y")?].concat()))
    };
    // `oct` is missing on purpose: a secret that is published is none.
    let key = match (text("kty")?, text("crv")) {
        ("RSA", _) => PublicKey::Rsa { n: number("n")?, e: number("e")? },
        ("EC", Some("P-256")) => point(32)?,
        ("EC", Some("P-384")) => point(48)?,
        ("EC", Some("P-521")) => point(66)?,
        ("OKP", Some("Ed25519")) => PublicKey::Ed25519(bytes("x")?),
        _ => return None,
    };
    let declared = text("alg").map(super::jws::algorithm_name);
    VerifyingKey::public(&key, text("kid").map(str::to_owned))
        .narrowed(|name| declared.is_none_or(|declared| declared == name))
}
