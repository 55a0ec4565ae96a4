//! A token's text, taken apart. Nothing here is verified.

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{decode, from_object};

/// As it is sent. That leaves room for a chain of certificates in `x5c`.
const MAX_HEADER: usize = 12 << 10;

#[derive(Deserialize)]
pub(super) struct Header {
    pub(super) alg: String,
    pub(super) kid: Option<String>,
    /// It may be any JSON, which would be dear to build.
    #[serde(rename = "typ")]
    _any_typ: Option<IgnoredAny>,
    /// Empty unless it is a string.
    #[serde(skip)]
    pub(super) typ: String,
    crit: Option<IgnoredAny>,
}

impl Header {
    fn parse(json: &[u8]) -> Option<Self> {
        #[derive(Default, Deserialize)]
        struct Typed {
            typ: String,
        }
        let Typed { typ } = from_object(json).unwrap_or_default();
        Some(Self { typ, ..from_object(json)? })
    }
}

/// Whose keys to try.
pub(crate) fn claimed_issuer(token: &[u8]) -> Option<String> {
    issuer_in(&split(token)?.1)
}

pub(super) fn issuer_in(claims: &[u8]) -> Option<String> {
    #[derive(Deserialize)]
    struct Claims {
        iss: String,
    }
    from_object(claims).map(|Claims { iss }| iss)
}

/// The header, the claims' JSON, what was signed, and the signature.
type Parts<'a> = (Header, Vec<u8>, &'a [u8], Vec<u8>);

pub(super) fn split(token: &[u8]) -> Option<Parts<'_>> {
    let (first, last) =
        (memchr::memchr(b'.', token).filter(|at| *at <= MAX_HEADER)?, memchr::memrchr(b'.', token)?);
    let header = Header::parse(&decode(&token[..first])?)?;
    let claims = decode(token.get(first + 1..last)?)?;
    let signature = decode(&token[last + 1..])?;
    header.crit.is_none().then(|| (header, claims, &token[..last], signature))
}

/// The JWS name of an algorithm that has others: .NET writes XML Signature URIs.
pub(super) fn algorithm_name(alg: &str) -> &str {
    match alg.strip_prefix("http://www.w3.org/2001/04/xmldsig-more#") {
        Some("hmac-sha256") => "HS256",
        Some("hmac-sha384") => "HS384",
        Some("hmac-sha512") => "HS512",
        Some("rsa-sha256") => "RS256",
        _ if alg == "Ed25519" => "EdDSA",
        _ => alg,
    }
}
