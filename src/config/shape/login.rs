//! Signing in, and browser mode.

use std::path::PathBuf;

use http::StatusCode;
use indexmap::IndexMap;
use regex::Regex;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::values::{Either, FromText, List, Parsed, Pointer, Secret};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Login {
    /// Where credentials are posted. Default: /auth/login.
    pub(crate) path: List<String>,
    /// The host names on which this login applies. Default: any.
    pub(crate) host: Option<List<String>>,
    /// Where a browser is sent to sign in. Default: the first path.
    pub(crate) page: Option<String>,
    /// May be left out where there is only one.
    pub(crate) upstream: Option<String>,
    /// The backend's login path. Default: the same as `path`.
    pub(crate) upstream_path: Option<String>,
    /// The answer that proves a login. All of it must hold.
    pub(crate) success: Option<Condition>,
    /// An answer that disproves one, checked first.
    pub(crate) failure: Option<Condition>,
    /// Where the answer, or the profile, names the user. Left out, the user is the session.
    pub(crate) user: Option<UserFields>,
    /// A follow-up call from which the user is read.
    pub(crate) profile: Option<Profile>,
    /// Call the profile again at each refresh.
    pub(crate) recheck: Option<Either<bool, Recheck>>,
    pub(crate) keep: Option<Keep>,
    /// Backend cookies that stay in the browser, and are expired on sign-out.
    pub(crate) clear_cookies: List<String>,
    /// The Domain that the backend gives its cookies, without which they cannot be expired.
    pub(crate) cookie_domain: Option<String>,
    /// The form field, or JSON key or pointer, that names the account, for throttling.
    /// Default: username, email and the like.
    pub(crate) account_field: Option<String>,
    /// `false` gives this login's pair in the body even in browser mode, for API clients.
    pub(crate) cookies: Option<bool>,
    /// Users that the gateway signs in itself.
    pub(crate) users: Option<IndexMap<String, Account>>,
    /// More of them, as `name:hash` or `name:hash:role,role` lines.
    pub(crate) users_file: Option<PathBuf>,
}

/// A test of the backend's answer. Every part that is given must hold.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Condition {
    /// Any one of these.
    pub(crate) status: List<Parsed<StatusCode>>,
    /// Values by JSON pointer.
    pub(crate) json: IndexMap<Parsed<Pointer>, serde_json::Value>,
    /// A route pattern over the path of Location; after a `?`, how its query begins.
    pub(crate) location: Option<String>,
    /// A cookie that the answer sets.
    pub(crate) cookie: Option<String>,
    /// A cookie that the answer expires.
    pub(crate) cookie_cleared: Option<String>,
}

/// A JSON pointer with `*` for each item of a list, `header:X-Name`, or `{regex: ...}`.
pub(crate) type UserField = Either<String, RegexField>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct UserFields {
    pub(crate) id: UserField,
    pub(crate) name: Option<UserField>,
    pub(crate) roles: Option<UserField>,
    /// Further claims, by name.
    #[serde(default)]
    pub(crate) extra: IndexMap<String, UserField>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RegexField {
    /// Must match exactly once. Its first group, if it has one, is the value.
    pub(crate) regex: Parsed<Regex>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Profile {
    pub(crate) path: String,
    /// Where the login answer holds a token for this call. Default: `keep.bearer`.
    pub(crate) bearer: Option<Parsed<Pointer>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Recheck {
    /// Profile answers that mean a disabled user, beside a redirect to the login, 401, 403 and `keep.gone`.
    pub(crate) disabled: List<Condition>,
}

/// The backend's own credential, held by the gateway and replayed to it.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keep {
    /// Cookie names; a trailing `*` matches any ending.
    pub(crate) cookies: List<String>,
    /// Where the login answer holds a bearer token.
    pub(crate) bearer: Option<Parsed<Pointer>>,
    /// Answers by which the backend says that its session is gone. Any one ends ours.
    pub(crate) gone: List<Condition>,
    /// Make a session of a backend cookie that `profile` accepts.
    pub(crate) import: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Account {
    /// An argon2 or bcrypt hash, as from `tokengate keys hash-password`.
    pub(crate) password: Secret,
    /// The display name. Default: the user name.
    pub(crate) name: Option<String>,
    #[serde(default)]
    pub(crate) roles: List<String>,
}

/// Browser mode.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Cookies {
    /// Carry the pair in cookies, and refresh it inside a request.
    pub(crate) enabled: bool,
    /// Whether the cookies outlive the browser: true, false, or `backend` (the default).
    pub(crate) persistent: Option<Parsed<Persistence>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Persistence {
    Backend,
    Fixed(bool),
}

impl FromText for Persistence {
    const TYPES: &[&str] = &["boolean", "string"];

    fn from_text(text: &str) -> Result<Self, String> {
        match text {
            "backend" => Ok(Self::Backend),
            _ => text
                .parse()
                .map(Self::Fixed)
                .map_err(|_| format!("unknown value `{text}`; write backend, true or false")),
        }
    }
}
