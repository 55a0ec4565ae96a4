//! The file's keys, one field each. Their comments become the schema's descriptions.

mod edge;
mod login;
mod routes;
mod tokens;

use std::net::SocketAddr;
use std::path::PathBuf;

use indexmap::IndexMap;
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::edge::*;
pub(crate) use self::login::*;
pub(crate) use self::routes::*;
pub(crate) use self::tokens::*;
use super::values::{Either, Header, List, Parsed, Secret, Span, Threads};

/// The configuration of a tokengate gateway.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "gateway.yaml", extend("patternProperties" = { "^x-": {} }))]
pub(crate) struct Config {
    /// Where clients connect. Default: 127.0.0.1:8080.
    pub(crate) listen: Option<List<Either<Parsed<SocketAddr>, Listener>>>,
    /// Proxy threads: a number, or `auto` (the default) for one to a core.
    pub(crate) threads: Option<Parsed<Threads>>,
    /// Holds generated keys and the embedded store. Default: data.
    pub(crate) data_dir: Option<PathBuf>,
    /// Where two processes meet for a binary upgrade. Default: upgrade.sock in data_dir.
    pub(crate) upgrade_socket: Option<PathBuf>,
    /// Where the gateway's own routes are. Default: /auth.
    pub(crate) auth_prefix: Option<String>,
    /// Further paths on which the gateway answers a refresh.
    pub(crate) refresh_path: List<String>,
    /// Further paths on which the gateway answers a logout.
    pub(crate) logout_path: List<String>,
    /// `shadow` forwards and counts what `enforce` would refuse.
    pub(crate) mode: Mode,
    /// Addresses and networks whose forwarding headers are believed.
    pub(crate) trusted_proxies: List<Parsed<IpNet>>,
    /// Pass the access token on to the backend. Default: false, or true with `adopt`.
    pub(crate) forward_token: Option<bool>,
    /// Answer /auth/verify for nginx, Traefik or Caddy.
    pub(crate) forward_auth: bool,
    /// Strict-Transport-Security on HTTPS answers: its max-age, or the full form.
    pub(crate) hsts: Option<Either<Span, Hsts>>,
    /// The listener for probes, metrics, the admin API and the console.
    pub(crate) admin: Option<Admin>,
    pub(crate) log: Log,
    pub(crate) limits: Limits,
    pub(crate) tokens: Option<Tokens>,
    pub(crate) store: Store,
    /// How users sign in.
    pub(crate) login: List<Login>,
    /// The identity headers: `id`, `name`, `roles`, `session` or an extra claim for each.
    pub(crate) headers: Option<IndexMap<Parsed<Header>, String>>,
    pub(crate) cookies: Cookies,
    pub(crate) adopt: Option<Adopt>,
    /// Other issuers, whose tokens are verified only.
    pub(crate) trust: List<Trust>,
    pub(crate) cors: Option<Cors>,
    pub(crate) responses: Responses,
    /// The backends, by name: a URL, a list of them, or the full form.
    pub(crate) upstreams: IndexMap<String, Either<List<String>, Upstream>>,
    /// The first route that matches wins.
    pub(crate) routes: List<Route>,
    /// Requests and their expected outcome, run by `tokengate check`.
    pub(crate) tests: List<Test>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mode {
    #[default]
    Enforce,
    Shadow,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Admin {
    pub(crate) listen: Parsed<SocketAddr>,
    /// Without it, only /healthz, /readyz and /metrics are served.
    pub(crate) token: Option<Secret>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
    /// Default: info.
    pub(crate) level: Level,
    /// Default: text.
    pub(crate) format: Format,
    /// A line on standard output for each request. Default: true.
    pub(crate) access: bool,
}

impl Default for Log {
    fn default() -> Self {
        Self { level: Level::Info, format: Format::Text, access: true }
    }
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Level {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Format {
    Text,
    Json,
}

/// Where sessions are kept: an embedded database in data_dir, unless `redis` is given.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Store {
    pub(crate) redis: Option<Either<String, Redis>>,
    /// Starts every Redis key. Default: "tokengate:".
    pub(crate) prefix: Option<String>,
    /// Refuse signed-in traffic once the store has been silent for this long. Default: never.
    pub(crate) max_staleness: Option<Span>,
}

/// One of `url`, `file`, `sentinel` with `master`, and `cluster`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Redis {
    /// redis://, rediss:// or redis+unix://.
    pub(crate) url: Option<String>,
    /// A file that holds the URL.
    pub(crate) file: Option<PathBuf>,
    /// The URLs of the sentinels, with their own credentials.
    pub(crate) sentinel: List<String>,
    /// The name under which the sentinels know the master.
    pub(crate) master: Option<String>,
    /// The URLs of some nodes of a cluster.
    pub(crate) cluster: List<String>,
    /// The ACL user on the servers that hold the data.
    pub(crate) username: Option<String>,
    pub(crate) password: Option<Secret>,
    /// PEM certificates to trust instead of the system's.
    pub(crate) ca: Option<PathBuf>,
}
