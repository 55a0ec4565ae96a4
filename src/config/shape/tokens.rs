//! The gateway's own tokens, adopted ones, and those of other issuers.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Redis;
use crate::config::values::{Either, Header, List, Parsed, Secret, Span, seconds};

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tokens {
    /// Default: tokengate. Required with `adopt`.
    pub(crate) issuer: Option<String>,
    /// Default: tokengate. Required with `adopt`.
    pub(crate) audience: Option<String>,
    /// An access token's life. Default: 15m.
    pub(crate) access_ttl: Span,
    /// A session ends this long after its last refresh. Default: 14d.
    pub(crate) idle_ttl: Span,
    /// A session ends this long after it began. Default: 30d.
    pub(crate) max_ttl: Span,
    /// Allowed difference between clocks. Default: 30s.
    pub(crate) leeway: Span,
    /// How long after a refresh the previous refresh token still works. Default: 30s.
    pub(crate) reuse_grace: Span,
    /// Replace the refresh token at each use. Default: true, or false with `adopt`.
    pub(crate) rotate: Option<bool>,
    /// Sessions for one user; one more ends the oldest. Default: no limit.
    pub(crate) max_sessions: Option<NonZeroUsize>,
    pub(crate) claims: Option<Claims>,
    /// The request header that carries the access token. Default: Authorization.
    pub(crate) header: Option<Parsed<Header>>,
    /// HS256 secrets of 32 bytes or more. The first signs, all verify.
    pub(crate) secret: Option<List<Secret>>,
    /// Allow secrets of 16 to 31 bytes.
    pub(crate) insecure_short_secret: bool,
    /// PEM private keys: RSA, P-256, P-384 or Ed25519. The first signs, all verify.
    pub(crate) signing_keys: Option<List<PathBuf>>,
    /// Keys that verify and are published, but never sign: for a rotation's first step.
    pub(crate) verify_keys: List<PathBuf>,
    /// PEM RSA private keys. The first encrypts, all decrypt.
    pub(crate) refresh_keys: Option<List<PathBuf>>,
}

impl Default for Tokens {
    fn default() -> Self {
        Self {
            issuer: None,
            audience: None,
            access_ttl: seconds(15 * 60),
            idle_ttl: seconds(14 * 86_400),
            max_ttl: seconds(30 * 86_400),
            leeway: seconds(30),
            reuse_grace: seconds(30),
            rotate: None,
            max_sessions: None,
            claims: None,
            header: None,
            secret: None,
            insecure_short_secret: false,
            signing_keys: None,
            verify_keys: List::default(),
            refresh_keys: None,
        }
    }
}

pub(crate) type Claims = Either<ClaimStyle, ClaimNames>;

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ClaimStyle {
    Standard,
    Dotnet,
}

/// Claim names, or JSON pointers for nested claims. One that is left out is the standard one.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ClaimNames {
    pub(crate) id: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) roles: Option<String>,
    pub(crate) session: Option<String>,
}

/// Take over the refresh tokens that an ASP.NET app keeps in Redis.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Adopt {
    /// What stands before `refreshToken:` in the app's keys.
    #[serde(default)]
    pub(crate) prefix: String,
    /// The app's Redis. Default: the store's.
    pub(crate) redis: Option<Either<String, Redis>>,
    /// For an app that hands out its GUIDs RSA-encrypted.
    pub(crate) encryption: Option<Encryption>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Encryption {
    /// The app's private keys, as PEM or .NET XML.
    pub(crate) keys: List<PathBuf>,
    pub(crate) padding: Padding,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Padding {
    OaepSha1,
    OaepSha256,
    InsecurePkcs1,
}

/// Keys come from one of `jwks_url`, `discovery_url`, `public_key` and `secret`;
/// with none, from the issuer's OIDC discovery document.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Trust {
    /// What routes and X-User-Issuer call it. Default: the issuer.
    pub(crate) name: Option<String>,
    pub(crate) issuer: String,
    /// A token must name one of these.
    pub(crate) audience: List<String>,
    pub(crate) jwks_url: Option<String>,
    pub(crate) discovery_url: Option<String>,
    /// PEM public keys or certificates.
    pub(crate) public_key: Option<List<PathBuf>>,
    pub(crate) secret: Option<List<Secret>>,
    /// Narrows what the keys' types allow, such as [RS256].
    pub(crate) algorithms: Option<List<String>>,
    pub(crate) claims: Option<Claims>,
    /// How often the keys are fetched again. Default: 5m.
    pub(crate) jwks_interval: Option<Span>,
    /// PEM certificates to trust for that fetch instead of the system's.
    pub(crate) ca: Option<PathBuf>,
    /// Allow keys to be fetched over plain HTTP from another machine.
    #[serde(default)]
    pub(crate) insecure_http: bool,
    /// Allow secrets of 16 to 31 bytes.
    #[serde(default)]
    pub(crate) insecure_short_secret: bool,
}
