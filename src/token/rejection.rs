//! Why a token is not accepted. Clients are told none of it, and `explain` all.

use std::sync::Arc;

use serde_json::Value;

use super::{decode, from_object};

#[derive(Debug, PartialEq)]
pub(crate) enum Rejection {
    Invalid(Flaw),
    /// The trusted issuer of this name may have a key that is not known here yet.
    UnknownKey(Arc<str>),
    /// No keys at all have been fetched for it yet.
    NoKeys(Arc<str>),
}

#[derive(Debug, PartialEq)]
pub(crate) enum Flaw {
    /// It is no JWT, or its header asks for an extension.
    Malformed,
    Issuer,
    Audience,
    Kind,
    Signature,
    /// It has no `exp`, or a time that is no number.
    Times,
    /// The issuer signed it, but it names nobody, for this reason.
    NoUser(String),
    /// It is under our key, but names no session.
    NoSession,
}

impl From<Flaw> for Rejection {
    fn from(flaw: Flaw) -> Self {
        Self::Invalid(flaw)
    }
}

/// The header (0) or the claims (1) of a JWT, **unverified**.
pub(crate) fn peek<T: serde::de::DeserializeOwned>(token: &[u8], part: usize) -> Option<T> {
    from_object(&decode(token.split(|&byte| byte == b'.').nth(part)?)?)
}

/// A claim as a message may quote it.
pub(crate) fn quote(value: Option<&Value>) -> String {
    value.map_or_else(|| "missing".to_owned(), |value| value.to_string().chars().take(200).collect())
}
