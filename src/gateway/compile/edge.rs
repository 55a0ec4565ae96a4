//! Limits, headers and the other settings that stand alone.

use http::{HeaderValue, header};
use ipnet::IpNet;

use super::require_positive;
use crate::config::{self, Config, Either, Header, Limits, Problem, Scope, nearest};
use crate::policy::{Cors, Field, IdentityHeaders};
use crate::token::fingerprint;

/// Pingora reads no more than this.
const MAX_HEADER_BYTES: usize = 1_000_000;
const LEAST_ADMIN_TOKEN: usize = 16;

pub(super) fn limits(limits: &Limits, scope: Scope<'_>) -> Limits {
    if !(1024..=MAX_HEADER_BYTES).contains(&limits.header_bytes.0.0) {
        scope.at("header_bytes").fault("this size is out of range", "give from 1KiB to 1MB");
    }
    let counts = [
        ("url_bytes", limits.url_bytes.0.0),
        ("connections", limits.connections),
        ("crypto_queue", limits.crypto_queue),
    ];
    for (key, _) in counts.into_iter().filter(|(_, count)| *count == 0) {
        scope.at(key).fault("with 0, nothing would be served", "give more, or leave it out for the default");
    }
    require_positive(*limits.header_timeout, scope.at("header_timeout"));
    require_positive(*limits.idle_timeout, scope.at("idle_timeout"));
    require_positive(*limits.stream_timeout, scope.at("stream_timeout"));
    require_positive(*limits.failed_logins.window, scope.at("failed_logins").at("window"));
    limits.clone()
}

pub(super) fn identity_headers(config: &Config, root: Scope<'_>) -> IdentityHeaders {
    let extras =
        config.login.iter().filter_map(|login| login.user.as_ref()).flat_map(|user| user.extra.keys());
    let known = ["id", "name", "roles", "session"].into_iter().chain(extras.map(String::as_str));
    // Another issuer's tokens may hold any claim.
    let knows_all = config.trust.is_empty() && config.adopt.is_none() && !root.at("login").is_damaged();
    let field = |(header, name): (&config::Parsed<Header>, &String)| {
        let (scope, field) =
            (root.at("headers").at(&String::from_utf8_lossy(&header.spelling)), Field::named(name));
        scope.check(check_settable(header));
        let is_unknown =
            matches!(field, Field::Extra(_)) && !name.starts_with('/') && !known.clone().any(|it| it == name);
        if is_unknown && knows_all {
            scope.warn(
                format!("no login gives a claim `{name}`, so this header is never set"),
                nearest(name, known.clone()),
            );
        }
        (header.spelling.clone(), field)
    };
    IdentityHeaders::new(config.headers.as_ref().map(|headers| headers.iter().map(field).collect()))
}

/// Refuses the headers that say where a request ends or whom it is for.
pub(super) fn check_settable(header: &Header) -> Result<(), Problem> {
    let framing = [
        header::HOST,
        header::CONTENT_LENGTH,
        header::TRANSFER_ENCODING,
        header::CONNECTION,
        header::UPGRADE,
    ];
    if framing.contains(&header.name) {
        return Err(Problem::new(
            format!("the header `{}` cannot be set", header.name),
            "use another; an upstream's `host` sets Host",
        ));
    }
    Ok(())
}

pub(super) fn token_header(config: &Config) -> Header {
    let named = config.tokens.as_ref().and_then(|tokens| tokens.header.as_ref());
    named.map_or(Header { name: header::AUTHORIZATION, spelling: "Authorization".into() }, |header| {
        header.0.clone()
    })
}

pub(super) fn trusted_proxies(config: &Config, root: Scope<'_>) -> Vec<IpNet> {
    if config.forward_auth && config.trusted_proxies.is_empty() && !root.at("trusted_proxies").is_damaged() {
        let fix = "list the proxy's address under `trusted_proxies`";
        root.at("forward_auth").warn("forward_auth answers only trusted proxies, and there are none", fix);
    }
    config.trusted_proxies.iter().map(|network| **network).collect()
}

pub(super) fn admin_token(config: &Config, scope: Scope<'_>) -> Option<String> {
    let token = scope.secret(config.admin.as_ref()?.token.as_ref()?)?;
    let fix = "use a long random one, such as from `openssl rand -hex 32`";
    if token.is_empty() {
        scope.fault("the admin token is empty", fix);
    } else if token.len() < LEAST_ADMIN_TOKEN {
        scope.warn("the admin token is short enough to guess, and it can sign in as anybody", fix);
    }
    Some(fingerprint(token))
}

pub(super) fn hsts(config: &Config) -> Option<HeaderValue> {
    let (max_age, subdomains, preload) = match config.hsts.as_ref()? {
        Either::Short(max_age) => (max_age, false, false),
        Either::Full(full) => (&full.max_age, full.include_subdomains, full.preload),
    };
    let (subdomains, preload) =
        (if subdomains { "; includeSubDomains" } else { "" }, if preload { "; preload" } else { "" });
    format!("max-age={}{subdomains}{preload}", max_age.as_secs()).try_into().ok()
}

pub(super) fn cors(config: &Config, scope: Scope<'_>) -> Option<Cors> {
    let cors = config.cors.as_ref()?;
    let origins = scope.at("origins").each(&cors.origins);
    let origins: Vec<String> =
        origins.filter_map(|(origin, scope)| scope.check(Cors::parse_origin(origin))).collect();
    if cors.credentials && origins.iter().any(|origin| origin == "*") {
        let message = "a wildcard origin with credentials would let every site act as your users";
        scope.at("origins").fault(message, "list the origins, or remove `credentials`");
    }
    let join = |items: Vec<&[u8]>| HeaderValue::from_bytes(&items.join(&b", "[..])).ok();
    let responses = &config.responses;
    let templates = [&responses.pair, &responses.error].into_iter().chain(responses.errors.values());
    let exposed = cors.expose.iter().chain(templates.flat_map(|template| template.headers.keys()));
    let own: [&[u8]; 3] = [b"X-Request-Id", b"Retry-After", b"WWW-Authenticate"];
    let exposed: indexmap::IndexSet<&[u8]> =
        own.into_iter().chain(exposed.map(|header| &*header.spelling)).collect();
    Some(Cors {
        origins,
        methods: cors
            .methods
            .as_ref()
            .and_then(|list| join(list.iter().map(|method| method.as_str().as_bytes()).collect())),
        headers: cors
            .headers
            .as_ref()
            .and_then(|list| join(list.iter().map(|header| &*header.spelling).collect())),
        expose: join(exposed.into_iter().collect())?,
        credentials: cors.credentials,
        max_age: cors.max_age.map_or(600, |span| span.as_secs()),
    })
}
