//! The config in a form that cannot be invalid. A request keeps the one that it began with.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method};
use ipnet::IpNet;

use super::callers::Callers;
use super::limiter::Limiter;
use super::responses::Responses;
use super::{Keep, Login, Process};
use crate::config::{self, Header, Persistence, Source};
use crate::policy::{Code, Cors, Path, Plan, Policy, Refusal, Request, Target, host_name, method_overrides};
use crate::session::Rules;
use crate::telemetry::RouteMetrics;
use crate::upstream::Pool;

pub(crate) struct Snapshot {
    pub(crate) process: Process,
    pub(crate) log: config::Log,
    pub(crate) limits: config::Limits,
    pub(crate) policy: Policy,
    /// One for each route.
    pub(crate) meters: Vec<Meter>,
    /// For the gateway's own routes, and for requests that reach no route.
    pub(crate) own_metrics: RouteMetrics,
    pub(crate) stray_metrics: RouteMetrics,
    pub(crate) upstreams: Vec<Upstream>,
    pub(crate) logins: Vec<Login>,
    /// `None` in a gateway that issues no tokens.
    pub(crate) rules: Option<Arc<Rules>>,
    pub(crate) callers: Callers,
    pub(crate) token_header: Header,
    pub(crate) forward_token: bool,
    pub(crate) forward_auth: bool,
    pub(crate) trusted_proxies: Vec<IpNet>,
    /// `None` outside browser mode.
    pub(crate) cookies: Option<Persistence>,
    pub(crate) cors: Option<Cors>,
    pub(crate) hsts: Option<HeaderValue>,
    pub(crate) responses: Responses,
    /// The mode of whatever has none of its own.
    pub(crate) shadow: bool,
    /// Its fingerprint, so that comparing takes the same time whatever the length.
    pub(crate) admin_token: Option<String>,
    pub(crate) max_staleness: Option<Duration>,
    pub(crate) tests_passed: usize,
    pub(crate) source: Option<Source>,
}

/// What is counted about one route.
pub(crate) struct Meter {
    pub(crate) metrics: RouteMetrics,
    pub(crate) limiter: Option<Arc<Limiter>>,
}

pub(crate) struct Upstream {
    pub(crate) pool: Arc<Pool>,
    pub(crate) rewrite_origin: bool,
    /// What the logins of this upstream keep, taken together.
    pub(crate) keep: Option<Keep>,
}

impl Snapshot {
    /// `target` is the path and query, and `host` is as the client wrote it.
    pub(crate) fn plan(
        &self,
        method: &Method,
        host: &HeaderValue,
        target: &[u8],
        headers: &HeaderMap,
    ) -> Result<Plan<'_>, Refusal> {
        self.read(method, host, target, headers, |request| self.policy.plan(request))
    }

    /// Whether today's users must notice nothing of the gateway on this request.
    pub(crate) fn is_shadow(&self, plan: &Plan<'_>) -> bool {
        match (plan.target, plan.route) {
            (Target::Route, Some(route)) => route.shadow,
            (Target::Endpoint(_), _) => false,
            _ => self.shadow,
        }
    }

    /// Shows a request to `reader` as the policy sees it.
    pub(crate) fn read<T>(
        &self,
        method: &Method,
        host: &HeaderValue,
        target: &[u8],
        headers: &HeaderMap,
        reader: impl FnOnce(&Request<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        if target.len() > self.limits.url_bytes.0.0 {
            return Err(Refusal::URL_TOO_LONG);
        }
        let (path, query) = Path::split(target);
        let path = Path::parse(path)?;
        let host = host_name(host.as_bytes()).ok_or(Code::BadRequest.because("The Host is malformed."))?;
        reader(&Request {
            method,
            overrides: &method_overrides(method, headers, query),
            host: &host,
            path,
            query,
        })
    }
}
