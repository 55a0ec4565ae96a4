//! From the file to a [`Snapshot`]. `check`, the start and a reload all come this way.
//!
//! Each step reports its faults and goes on with what is left, so that one run finds them all.

mod edge;
mod expectations;
mod issuing;
mod keys;
mod logins;
mod own_paths;
mod process;
mod redis;
mod routes;
mod tls;
mod trust;
mod upstreams;

use std::path::Path;

use super::callers::Callers;
use super::{Responses, Snapshot};
use crate::config::{self, Config, Diagnostics, FileStamp, Mode, Persistence, Report, Scope};
use crate::policy::{Condition, Policy};
use crate::telemetry::RouteMetrics;
use crate::token::Verifier;

#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    /// Creates no file.
    Inspect,
    Start,
    /// Carries over from this snapshot whatever has not changed.
    Reload(&'a Snapshot),
}

pub(crate) struct Loaded {
    /// `None` if there is any fault.
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) diagnostics: Diagnostics,
    /// Every file that was read, the config among them.
    pub(crate) files: Vec<FileStamp>,
    /// What the file asks of the log, even if it is faulty otherwise.
    pub(crate) log: config::Log,
}

pub(crate) fn load(path: &Path, purpose: Purpose<'_>) -> Loaded {
    let (config, report) = config::load(path);
    finish(config, report, purpose)
}

pub(crate) fn finish(config: Option<Config>, report: Report, purpose: Purpose<'_>) -> Loaded {
    let snapshot = config.as_ref().and_then(|config| compile(config, report.root(), purpose));
    let snapshot = snapshot.filter(|_| !report.root().has_faults());
    let (diagnostics, files, source) = report.finish();
    Loaded {
        snapshot: snapshot.map(|snapshot| Snapshot { source: Some(source), ..snapshot }),
        diagnostics,
        files,
        log: config.map(|config| config.log).unwrap_or_default(),
    }
}

impl<'a> Purpose<'a> {
    fn previous(self) -> Option<&'a Snapshot> {
        if let Self::Reload(snapshot) = self { Some(snapshot) } else { None }
    }
}

fn compile(config: &Config, root: Scope<'_>, purpose: Purpose<'_>) -> Option<Snapshot> {
    let previous = purpose.previous();
    let process = process::compile(config, root, previous);
    let limits = edge::limits(&config.limits, root.at("limits"));
    let mut upstreams = upstreams::compile(config, root.at("upstreams"), previous);
    let logins = logins::compile(config, root, &mut upstreams);
    let routes = routes::compile(config, root);
    upstreams::warn_of_unused(config, root.at("upstreams"), &routes, &logins);
    logins::warn_of_other_sites(&logins, &routes, root.at("login"));
    let meters = routes::meters(config, root.at("routes"), &routes, previous);
    let (own_paths, doors) = (own_paths::compile(config, root, &logins), logins::doors(&logins, &upstreams));
    let (mut authorities, fetchers) = trust::compile(config, root.at("trust"), previous);
    trust::warn_of_unused(config, root.at("trust"), &routes);
    let (headers, token_header) = (edge::identity_headers(config, root), edge::token_header(config));
    let (cors, hsts) = (edge::cors(config, root.at("cors")), edge::hsts(config));
    let responses = Responses::compile(&config.responses, root.at("responses"));
    let admin_token = edge::admin_token(config, root.at("admin").at("token"));
    let trusted_proxies = edge::trusted_proxies(config, root);

    // Last, because it may generate keys, which a faulty config must not leave behind.
    let rules = issuing::compile(config, root, &process, purpose);
    authorities.splice(..0, rules.iter().map(|rules| rules.issuer.authority()));
    let leeway =
        config.tokens.as_ref().map_or_else(|| *config::Tokens::default().leeway, |tokens| *tokens.leeway);

    let mut snapshot = Snapshot {
        callers: Callers::new(Verifier { authorities, leeway }, fetchers, headers, limits.token_cache.0.0),
        policy: Policy::new(routes, own_paths, doors),
        own_metrics: RouteMetrics::new("(gateway)"),
        stray_metrics: RouteMetrics::new("(none)"),
        log: config.log,
        forward_auth: config.forward_auth,
        forward_token: config.forward_token.unwrap_or(config.adopt.is_some()),
        cookies: config
            .cookies
            .enabled
            .then(|| config.cookies.persistent.map_or(Persistence::Backend, |it| *it)),
        shadow: config.mode == Mode::Shadow,
        max_staleness: config.store.max_staleness.map(|span| *span),
        tests_passed: 0,
        source: None,
        process,
        limits,
        meters,
        upstreams,
        logins,
        rules,
        token_header,
        trusted_proxies,
        cors,
        hsts,
        responses,
        admin_token,
    };
    if root.has_faults() {
        return None;
    }
    snapshot.tests_passed = expectations::run(config, root.at("tests"), &snapshot);
    Some(snapshot)
}

/// Whether the gateway has tokens of its own, and so keys and a store.
fn issues_tokens(config: &Config) -> bool {
    let has_admin_api = config.admin.as_ref().is_some_and(|admin| admin.token.is_some());
    config.trust.is_empty()
        || !config.login.is_empty()
        || config.adopt.is_some()
        || config.tokens.is_some()
        || has_admin_api
}

fn auth_prefix(config: &Config) -> &str {
    config.auth_prefix.as_deref().unwrap_or("/auth").trim_end_matches('/')
}

fn condition(config: &config::Condition, scope: Scope<'_>) -> Option<Condition> {
    // With its faulty parts dropped it may look empty, which would be a second fault for one mistake.
    let is_damaged = ["json", "status"].into_iter().any(|key| scope.at(key).is_damaged());
    if is_damaged { None } else { scope.check(Condition::new(config)) }
}

/// Reports a time of zero, which would switch off or break whatever it bounds.
fn require_positive(span: std::time::Duration, scope: Scope<'_>) {
    if span.is_zero() {
        scope.fault("this time is zero", "give a longer one, or leave it out for the default");
    }
}
