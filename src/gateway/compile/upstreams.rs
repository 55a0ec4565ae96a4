//! The backends.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;

use super::edge::check_settable;
use super::require_positive;
use crate::config::{self, Config, Either, Header, Problem, Scope, Timeouts, nearest};
use crate::gateway::{Login, Snapshot, Upstream};
use crate::policy::{Pattern, Route, host_name};
use crate::upstream::{Pool, Server, Settings, Transport, parse_authorities};

pub(super) fn compile(config: &Config, scope: Scope<'_>, previous: Option<&Snapshot>) -> Vec<Upstream> {
    let upstream = |(name, entry): (&String, &Either<config::List<String>, config::Upstream>)| {
        let (scope, bare) = (scope.at(name), config::Upstream::default());
        let (config, servers) = match entry {
            Either::Short(urls) => (&bare, servers(urls, scope)),
            Either::Full(full) => (full, servers(&full.servers, scope.at("servers"))),
        };
        let settings = settings(name, servers, config, scope);
        let running = previous
            .iter()
            .flat_map(|snapshot| &snapshot.upstreams)
            .find(|old| old.pool.settings == settings);
        let pool = running.map_or_else(|| Arc::new(Pool::new(settings)), |old| Arc::clone(&old.pool));
        Upstream { pool, rewrite_origin: config.rewrite_origin, keep: None }
    };
    let keeping = previous.iter().flat_map(|snapshot| &snapshot.upstreams).filter(|old| old.keep.is_some());
    for name in
        keeping.map(|old| &old.pool.settings.name).filter(|name| !config.upstreams.contains_key(*name))
    {
        let message =
            format!("sessions hold credentials for the upstream `{name}`, so their users must sign in again");
        scope.warn(message, "if it was only renamed, give it its old name back");
    }
    config.upstreams.iter().map(upstream).collect()
}

/// The upstream that a route or a login names under `scope`, or the only one.
pub(super) fn choose(
    config: &Config,
    name: Option<&String>,
    root: Scope<'_>,
    scope: Scope<'_>,
) -> Option<usize> {
    let known = config.upstreams.keys().map(String::as_str);
    let problem = match (name, config.upstreams.len()) {
        (Some(name), _) if config.upstreams.contains_key(name) => return config.upstreams.get_index_of(name),
        _ if root.at("upstreams").is_damaged() => return None,
        (Some(name), _) => Problem::new(format!("no upstream is named `{name}`"), nearest(name, known)),
        (None, 1) => return Some(0),
        (None, 0) => {
            Problem::new("there is no upstream to send this to", "add `upstreams: { app: http://HOST:PORT }`")
        }
        (None, _) => {
            Problem::new("there are several upstreams", format!("add `upstream`; {}", nearest("", known)))
        }
    };
    scope.at("upstream").check(Err(problem))
}

pub(super) fn warn_of_unused(config: &Config, scope: Scope<'_>, routes: &[Route], logins: &[Login]) {
    let by_logins = logins.iter().filter_map(|login| Some(login.backend()?.upstream));
    let used: Vec<usize> = routes.iter().filter_map(|route| route.upstream).chain(by_logins).collect();
    for (_, name) in
        config.upstreams.keys().enumerate().filter(|(index, _)| !used.contains(index) && !scope.has_faults())
    {
        scope
            .at(name)
            .warn(format!("nothing uses the upstream `{name}`"), "name it in a route, or remove it");
    }
}

pub(super) fn check_timeouts(timeouts: &Timeouts, scope: Scope<'_>) {
    for (key, span) in [("connect", timeouts.connect), ("read", timeouts.read), ("write", timeouts.write)] {
        span.inspect(|span| require_positive(span.0, scope.at(key)));
    }
}

fn servers(urls: &[String], scope: Scope<'_>) -> Vec<Server> {
    if urls.is_empty() {
        scope.fault("this upstream has no server", "give a URL, such as http://127.0.0.1:3000");
    }
    let parse = |(url, scope): (&String, Scope<'_>)| {
        scope.check(Server::parse(url, |path| scope.resolve(Path::new(path))))
    };
    scope.each(urls).filter_map(parse).collect()
}

fn settings(name: &str, servers: Vec<Server>, config: &config::Upstream, scope: Scope<'_>) -> Settings {
    if config.insecure_skip_verify {
        let fix = "name the backend's authority with `ca` instead";
        scope
            .at("insecure_skip_verify")
            .warn("insecure_skip_verify lets anyone on the way pose as this backend", fix);
    }
    if let Some(health) = &config.health {
        let scope = scope.at("health");
        scope.at("path").check(Pattern::exact(health.path.split('?').next().unwrap_or_default()));
        for (key, span) in [("interval", health.interval), ("timeout", health.timeout)] {
            span.inspect(|span| require_positive(span.0, scope.at(key)));
        }
    }
    check_timeouts(&config.timeouts, scope.at("timeouts"));
    let dns_interval = config.dns_interval.map_or(Duration::from_secs(5), |span| *span);
    require_positive(dns_interval, scope.at("dns_interval"));
    let (host, tls_name) =
        config.host.as_ref().and_then(|host| scope.at("host").check(parse_host(host))).unzip();
    let transport = Transport {
        name: tls_name,
        authorities: config.ca.as_ref().and_then(|path| scope.at("ca").read(path, parse_authorities)),
        skip_verify: config.insecure_skip_verify,
        http2: config.http2,
        timeouts: config.timeouts,
    };
    let set_headers = set_headers(config, scope.at("set_headers"));
    Settings {
        name: name.to_owned(),
        servers,
        transport,
        host,
        set_headers,
        health: config.health.clone(),
        dns_interval,
    }
}

/// The header, and the name in it.
fn parse_host(text: &str) -> Result<(HeaderValue, String), Problem> {
    let name = host_name(text.as_bytes()).filter(|name| !name.is_empty());
    let name = name.map(|name| name.trim_matches(['[', ']']).to_owned());
    text.parse().ok().zip(name).ok_or_else(|| Problem::new("this is not a host", "write NAME or NAME:PORT"))
}

fn set_headers(config: &config::Upstream, scope: Scope<'_>) -> Vec<(Header, HeaderValue)> {
    let header = |(header, secret): (&config::Parsed<Header>, _)| {
        let scope = scope.at(&String::from_utf8_lossy(&header.spelling));
        scope.check(check_settable(header))?;
        let value = HeaderValue::try_from(scope.secret(secret)?.into_bytes());
        let problem =
            |_| Problem::new("a header cannot carry this value", "remove line breaks and control characters");
        Some((header.0.clone(), scope.check(value.map_err(problem))?))
    };
    config.set_headers.iter().filter_map(header).collect()
}
