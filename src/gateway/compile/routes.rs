//! The routes.

use std::sync::Arc;
use std::time::Duration;

use governor::Quota;

use super::{issues_tokens, trust, upstreams};
use crate::config::{self, Access, Cache, Config, Ends, List, Mode, Problem, RateLimit, Scope, nearest};
use crate::gateway::Snapshot;
use crate::gateway::limiter::Limiter;
use crate::gateway::snapshot::Meter;
use crate::policy::{Condition, Finding, Hosts, Pattern, Prefix, Route, host_name, lint};
use crate::telemetry::RouteMetrics;

pub(super) fn compile(config: &Config, root: Scope<'_>) -> Vec<Route> {
    let list = root.at("routes");
    if config.routes.is_empty() {
        list.fault("there are no routes", "add `routes: [{ path: /** }]` to require a sign-in everywhere");
    }
    if config.mode == Mode::Shadow {
        warn_of_shadow(root.at("mode"));
    }
    let each = list.each(&config.routes).enumerate();
    let routes: Vec<Route> =
        each.filter_map(|(rank, (entry, scope))| route(config, entry, rank, root, scope)).collect();
    if routes.len() < config.routes.len() || list.is_damaged() {
        // With a gap in the list, ranks mean nothing, and neither would warnings about order.
        return Vec::new();
    }
    for Finding { rank, problem } in lint(&routes) {
        list.item(rank).warn(problem.message, problem.fix);
    }
    routes
}

fn route(
    config: &Config,
    entry: &config::Route,
    rank: usize,
    root: Scope<'_>,
    scope: Scope<'_>,
) -> Option<Route> {
    let public = entry.access == Access::Public;
    if public && entry.roles.is_some() {
        scope.at("roles").fault("a public route cannot need roles", "remove `roles` or `access: public`");
    }
    if entry.mode == Some(Mode::Shadow) && config.mode == Mode::Enforce {
        warn_of_shadow(scope.at("mode"));
    }
    upstreams::check_timeouts(&entry.timeouts, scope.at("timeouts"));
    let only_verifies = config.forward_auth && config.upstreams.is_empty() && entry.upstream.is_none();
    let upstream =
        (!only_verifies).then(|| upstreams::choose(config, entry.upstream.as_ref(), root, scope)).flatten();
    let hosts = hosts(&entry.host, scope);
    let methods: Vec<_> =
        given(&entry.methods, "methods", scope).iter().map(|method| method.0.clone()).collect();
    let roles = given(&entry.roles, "roles", scope).to_vec();
    let (issuers, success) = (issuers(config, entry, root, scope), success(entry, scope));
    let pattern = scope.at("path").check(Pattern::parse(&entry.path))?;
    let prefix = entry.strip_prefix.as_ref().filter(|prefix| *prefix != "/");
    let default_name = || {
        let methods = methods.iter().map(|method| method.as_str()).collect::<Vec<_>>().join(",");
        format!("{methods} {}{}", hosts.0.join(","), entry.path).trim_start().to_owned()
    };
    Some(Route {
        name: entry.name.clone().unwrap_or_else(default_name),
        origin: scope.origin(),
        query: entry.query.clone().into_iter().collect(),
        shadow: entry.mode.unwrap_or(config.mode) == Mode::Shadow,
        strip_prefix: prefix.and_then(|prefix| scope.at("strip_prefix").check(Prefix::new(prefix, &pattern))),
        private_cache: entry.cache == Cache::Private,
        ends: entry.ends_sessions,
        query_token: entry.query_token.clone(),
        max_body: entry.max_body.map(|size| size.0.0),
        timeouts: entry.timeouts,
        rank,
        pattern,
        hosts,
        methods,
        public,
        roles,
        issuers,
        upstream,
        success,
    })
}

/// An empty list could mean "any" or "none", so it is refused.
fn given<'a, T>(list: &'a Option<List<T>>, key: &str, scope: Scope<'_>) -> &'a [T] {
    if list.as_ref().is_some_and(|list| list.is_empty()) {
        scope.at(key).fault(format!("`{key}` is empty"), "name at least one, or leave the key out");
    }
    list.as_deref().unwrap_or_default()
}

fn warn_of_shadow(scope: Scope<'_>) {
    let fix = "remove `mode: shadow` once the refusals that it counts are the ones you want";
    scope.warn("shadow mode is on: requests that lack a token or a role are forwarded", fix);
}

pub(super) fn hosts(list: &Option<List<String>>, scope: Scope<'_>) -> Hosts {
    let each = scope.at("host").each(given(list, "host", scope));
    Hosts(each.filter_map(|(host, scope)| scope.check(parse_host(host))).collect())
}

fn parse_host(text: &str) -> Result<String, Problem> {
    let (wildcard, rest) = text.strip_prefix("*.").map_or(("", text), |rest| ("*.", rest));
    let has_port = rest.rsplit(']').next().is_some_and(|tail| tail.contains(':'));
    let name = host_name(rest.as_bytes()).filter(|name| !name.is_empty() && !has_port);
    let fix = "write a name such as app.example or *.example, with no scheme or port";
    name.map(|name| format!("{wildcard}{name}"))
        .ok_or_else(|| Problem::new(format!("`{text}` is not a host name"), fix))
}

fn issuers(config: &Config, entry: &config::Route, root: Scope<'_>, scope: Scope<'_>) -> Vec<Option<String>> {
    let trusted = config.trust.iter().map(trust::name);
    if entry.issuers.is_none() && !issues_tokens(config) {
        if config.trust.len() == 1 {
            return trusted.map(|name| Some(name.to_owned())).collect();
        }
        if entry.access != Access::Public {
            scope.fault(
                "this route accepts no issuer's tokens",
                format!("add `issuers`; {}", nearest("", trusted)),
            );
        }
        return Vec::new();
    }
    let issuer = |(name, scope): (&String, Scope<'_>)| {
        if name != "self" && !trusted.clone().any(|known| known == name) && !root.at("trust").is_damaged() {
            scope.fault(
                format!("no `trust` entry is named `{name}`"),
                nearest(name, trusted.clone().chain(["self"])),
            );
        }
        (name != "self").then(|| name.clone())
    };
    match given(&entry.issuers, "issuers", scope) {
        [] => vec![None],
        names => scope.at("issuers").each(names).map(issuer).collect(),
    }
}

fn success(entry: &config::Route, scope: Scope<'_>) -> Option<Condition> {
    match (&entry.success, matches!(entry.ends_sessions, Some(Ends::Others | Ends::All))) {
        (Some(condition), true) => return super::condition(condition, scope.at("success")),
        (Some(_), false) => {
            scope.at("success").fault("`success` has no effect here", "add `ends_sessions: others` or `all`")
        }
        (None, true) => scope.at("ends_sessions").fault(
            "this needs `success`, since many backends answer 200 to a request that they turn down",
            "add the answer that proves it worked, such as `success: { status: 204 }`",
        ),
        (None, false) => {}
    }
    None
}

/// A limit that a reload leaves as it was goes on counting.
pub(super) fn meters(
    config: &Config,
    list: Scope<'_>,
    routes: &[Route],
    previous: Option<&Snapshot>,
) -> Vec<Meter> {
    let running = previous.iter().flat_map(|snapshot| &snapshot.meters);
    let mut spare: Vec<_> =
        running.filter_map(|meter| Some((&meter.metrics.name, meter.limiter.as_ref()?))).collect();
    let mut limiter = |route: &Route| {
        let limit = config.routes[route.rank].rate_limit.as_ref()?;
        let quota = list.item(route.rank).at("rate_limit").check(quota(limit))?;
        let same = spare
            .iter()
            .position(|(name, old)| **name == route.name && old.quota == quota && old.by == limit.by);
        Some(
            same.map_or_else(|| Arc::new(Limiter::new(quota, limit.by)), |at| Arc::clone(spare.remove(at).1)),
        )
    };
    routes
        .iter()
        .map(|route| Meter { metrics: RouteMetrics::new(&route.name), limiter: limiter(route) })
        .collect()
}

fn quota(limit: &RateLimit) -> Result<Quota, Problem> {
    const LONGEST_REFILL: Duration = Duration::from_secs(100 * 365 * 86_400);
    let period = limit.per.map_or(Duration::from_secs(1), |span| *span) / limit.requests.get();
    let burst = limit.burst.unwrap_or(limit.requests);
    let quota = Quota::with_period(period).filter(|_| period.saturating_mul(burst.get()) < LONGEST_REFILL);
    let problem =
        || Problem::new("this rate cannot be counted", "give a `per` above zero, and a smaller `burst`");
    quota.map(|quota| quota.allow_burst(burst)).ok_or_else(problem)
}
