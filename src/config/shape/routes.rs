//! Routes, the upstreams behind them, and the tests that pin them down.

use std::path::PathBuf;

use http::{Method, StatusCode};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Condition, Mode, RateLimit};
use crate::config::values::{Header, List, Parsed, Secret, Size, Span};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    /// A pattern: `*` is one segment, `**` any number.
    pub(crate) path: String,
    /// Names the route in metrics and logs. Default: its methods, host and path.
    pub(crate) name: Option<String>,
    /// Host names without a port; `*.example` is any name under it.
    pub(crate) host: Option<List<String>>,
    /// GET includes HEAD.
    pub(crate) methods: Option<List<Parsed<Method>>>,
    /// Query parameters that must have these values.
    #[serde(default)]
    pub(crate) query: IndexMap<String, String>,
    /// Default: authenticated.
    #[serde(default)]
    pub(crate) access: Access,
    /// The user needs any one of these.
    pub(crate) roles: Option<List<String>>,
    /// Whose tokens are accepted: `self` (the default) and names from `trust`.
    pub(crate) issuers: Option<List<String>>,
    pub(crate) mode: Option<Mode>,
    /// May be left out where there is only one.
    pub(crate) upstream: Option<String>,
    /// Leading segments that the backend does not see.
    pub(crate) strip_prefix: Option<String>,
    /// `backend` leaves a signed-in answer's cache headers alone. Default: private.
    #[serde(default)]
    pub(crate) cache: Cache,
    /// Sessions that a request on this route ends.
    pub(crate) ends_sessions: Option<Ends>,
    /// The answer on which `others` and `all` take effect.
    pub(crate) success: Option<Condition>,
    /// A query parameter that may carry the access token on a GET, for WebSockets.
    pub(crate) query_token: Option<String>,
    pub(crate) max_body: Option<Parsed<Size>>,
    pub(crate) rate_limit: Option<RateLimit>,
    /// Overrides the upstream's.
    #[serde(default)]
    pub(crate) timeouts: Timeouts,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Access {
    #[default]
    Authenticated,
    Public,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cache {
    #[default]
    Private,
    Backend,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ends {
    Current,
    Others,
    All,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Upstream {
    /// http://, https://, h2c:// or unix:/path, taken in turn.
    pub(crate) servers: List<String>,
    pub(crate) health: Option<Health>,
    /// The Host to send, and the name to verify with TLS. Default: the client's, and the server's.
    pub(crate) host: Option<String>,
    /// Set on every request, in place of any that the client sent.
    #[serde(default)]
    pub(crate) set_headers: IndexMap<Parsed<Header>, Secret>,
    /// Speak HTTP/2 to these servers, as gRPC needs.
    #[serde(default)]
    pub(crate) http2: bool,
    /// PEM certificates to trust instead of the system's.
    pub(crate) ca: Option<PathBuf>,
    #[serde(default)]
    pub(crate) insecure_skip_verify: bool,
    /// Show the backend its own scheme in Origin and Referer, and map Location back.
    #[serde(default)]
    pub(crate) rewrite_origin: bool,
    /// How often names are resolved again. Default: 5s.
    pub(crate) dns_interval: Option<Span>,
    #[serde(default)]
    pub(crate) timeouts: Timeouts,
}

/// A GET to each server. Any status below 400 is healthy.
#[derive(Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Health {
    pub(crate) path: String,
    /// Default: 2s.
    pub(crate) interval: Option<Span>,
    /// Default: 2s.
    pub(crate) timeout: Option<Span>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Timeouts {
    /// Default: 5s.
    pub(crate) connect: Option<Span>,
    /// The longest silence from the backend. Default: 60s.
    pub(crate) read: Option<Span>,
    /// Default: 60s.
    pub(crate) write: Option<Span>,
    /// How long an unused connection is kept. Keep it below the backend's own. Default: 1s.
    pub(crate) idle: Option<Span>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Test {
    /// A method and a path or URL, such as `GET /admin/users`.
    pub(crate) request: String,
    /// The caller is signed in with these roles; `[]` for none. Left out, there is no token.
    pub(crate) roles: Option<List<String>>,
    /// The name of the `trust` entry that signed the caller in.
    pub(crate) issuer: Option<String>,
    /// `forward`, `gateway` for one of the gateway's own routes, a status, or an error code.
    pub(crate) expect: Parsed<Expectation>,
    /// The upstream that the request must reach.
    pub(crate) upstream: Option<String>,
}

#[derive(Clone)]
pub(crate) enum Expectation {
    Status(StatusCode),
    Outcome(String),
}

impl crate::config::FromText for Expectation {
    const TYPES: &[&str] = &["string", "integer"];

    fn from_text(text: &str) -> Result<Self, String> {
        Ok(text.parse().map_or_else(|_| Self::Outcome(text.to_owned()), Self::Status))
    }
}
