//! Expiring a backend's cookies.
//!
//! That takes the `Path` and `Domain` that they were set with, which no request tells. The usual
//! ones are tried blindly. Any other is noted in a cookie of ours as it passes, so that it is still
//! known on another node, and after the session is gone.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, header};
use indexmap::IndexSet;
use pingora::http::{RequestHeader, ResponseHeader};

use super::jar::{Jar, SCOPES_COOKIE};
use crate::config::{Problem, Scope};
use crate::edge::RequestContext;
use crate::http::{CookieNames, Edit, SetCookie, host_name, sent};
use crate::routing::Path;

/// These bound the head of an answer, for which a proxy in front may have little room.
const MAX_NAMES: usize = 32;
const MAX_NOTED: usize = 12;
const MAX_TEXT: usize = 128;
/// The longest that browsers allow. A note must last as long as the cookie that it is about.
const NOTE_LIFETIME: Duration = Duration::from_secs(400 * 86_400);

/// The cookies of a backend's login, which go when the gateway's session does.
#[derive(Clone)]
pub(crate) struct BackendCookies {
    pub(crate) names: CookieNames,
    /// Where the backend has most likely set them.
    pub(crate) scopes: Vec<CookieScope>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct CookieScope {
    /// Empty for a cookie of this host alone.
    domain: String,
    path: String,
}

impl BackendCookies {
    /// `paths` are the login's path, page and profile, and `scope` holds its `cookie_domain`.
    pub(crate) fn compile(
        names: CookieNames,
        paths: &[&str],
        domain: Option<&String>,
        scope: Scope<'_>,
    ) -> Self {
        let parse = |text: &String| {
            let name = host_name(text.trim_start_matches('.').as_bytes())
                .filter(|name| !name.is_empty() && !text.contains(':'));
            name.map(String::from)
                .ok_or_else(|| Problem::new("this is not a domain", "write it as app.example"))
        };
        let domain = domain.and_then(|text| scope.at("cookie_domain").check(parse(text)));
        // An app sets its cookie on the root, or on its context path.
        let above = paths.iter().flat_map(|path| directories(path.trim_end_matches('/')));
        let paths: IndexSet<&str> = std::iter::once("/").chain(above).collect();
        let domains = std::iter::once("").chain(domain.as_deref());
        let scopes =
            domains.flat_map(|domain| paths.iter().filter_map(|path| CookieScope::new(domain, path)));
        Self { names, scopes: scopes.collect() }
    }

    pub(crate) fn clear(&self, context: &mut RequestContext, request: &RequestHeader) {
        let expiries = self.expiries(Jar::of(context, request));
        add_new(context, expiries);
    }

    /// A `Set-Cookie` for each name in each usual place, and for each that the jar has a note of.
    pub(crate) fn expiries(&self, jar: Jar<'_>) -> Vec<HeaderValue> {
        let exact = self.names.0.iter().map(String::as_str).filter(|name| !name.ends_with('*'));
        let names = exact.chain(self.sent_in(jar.request));
        let usual = names.flat_map(|name| self.scopes.iter().map(move |scope| (name, scope)));
        let notes = read_notes(jar);
        let noted = notes.iter().map(|(name, scope)| (name.as_str(), scope));
        let all = usual.chain(noted.filter(|(name, _)| self.names.contains(name)));
        all.filter_map(|(name, scope)| scope.expiry(name, jar.https)).collect()
    }

    /// For cookies that were set before the gateway came: one that a request brings is on a directory
    /// above its path. Those above `login` are spared, since its form may be using them.
    pub(crate) fn clear_along_path(
        &self,
        context: &mut RequestContext,
        request: &RequestHeader,
        login: &str,
    ) {
        let path = String::from_utf8_lossy(Path::split(request.raw_path()).0);
        let path = if path.ends_with('/') || path.contains('.') { path } else { path + "/" };
        let domains: IndexSet<&str> = self.scopes.iter().map(|scope| scope.domain.as_str()).collect();
        for directory in directories(&path).filter(|it| !directories(login).any(|spared| spared == *it)) {
            for scope in domains.iter().filter_map(|domain| CookieScope::new(domain, directory)) {
                let (names, https) = (self.sent_in(&request.headers), context.client.https);
                add_new(context, names.filter_map(|name| scope.expiry(name, https)).collect());
            }
        }
    }

    /// A `Set-Cookie` to expire each of these cookies that `response` names, where [`Self::clear`] would miss it.
    pub(crate) fn expiries_for(
        &self,
        context: &RequestContext,
        request: &RequestHeader,
        response: &ResponseHeader,
    ) -> Vec<HeaderValue> {
        let all = SetCookie::all(&response.headers, context.now);
        let unusual: IndexSet<_> =
            all.filter_map(|it| Some((it.name, self.unusual_scope(&it, request)?))).collect();
        unusual.iter().filter_map(|(name, scope)| scope.expiry(name, context.client.https)).collect()
    }

    fn sent_in<'a>(&self, request: &'a HeaderMap) -> impl Iterator<Item = &'a str> {
        sent(request).map(|cookie| cookie.name).filter(|name| self.names.contains(name)).take(MAX_NAMES)
    }

    fn unusual_scope(&self, cookie: &SetCookie<'_>, request: &RequestHeader) -> Option<CookieScope> {
        let scope = self.names.contains(cookie.name).then(|| CookieScope::of(cookie, request))??;
        // A name that only a `*` matches is learnt from the request that signs out, which is on any path.
        let is_named = scope.path == "/" || self.names.0.iter().any(|name| name == cookie.name);
        (!is_named || !self.scopes.contains(&scope)).then_some(scope)
    }
}

impl Default for CookieScope {
    fn default() -> Self {
        Self { domain: String::new(), path: "/".to_owned() }
    }
}

impl CookieScope {
    fn new(domain: &str, path: &str) -> Option<Self> {
        let domain = domain.trim_start_matches('.').to_ascii_lowercase();
        (is_plain(&domain) && !domain.contains('/') && is_plain(path) && path.starts_with('/'))
            .then(|| Self { domain, path: path.to_owned() })
    }

    /// With no `Path`, a browser takes the directory of the request (RFC 6265, 5.1.4).
    fn of(cookie: &SetCookie<'_>, request: &RequestHeader) -> Option<Self> {
        let ([domain, path], asked) = (cookie.scope, Path::split(request.raw_path()).0);
        let directory = &asked[..memchr::memrchr(b'/', asked)?.max(1)];
        let path = if path.starts_with(b"/") { path } else { directory };
        Self::new(str::from_utf8(domain).ok()?, str::from_utf8(path).ok()?)
    }

    fn expiry(&self, name: &str, https: bool) -> Option<HeaderValue> {
        let Self { domain, path } = self;
        let domain = if domain.is_empty() { String::new() } else { format!("; Domain={domain}") };
        let secure = if https { "; Secure" } else { "" };
        let field =
            format!("{name}=; Path={path}{domain}; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT{secure}");
        field.try_into().ok()
    }
}

fn add_new(context: &mut RequestContext, fields: Vec<HeaderValue>) {
    for field in fields {
        if !context.cookies.fields.contains(&field) {
            context.cookies.fields.push(field);
        }
    }
}

/// Notes where `response` sets any of these cookies, if that is not a usual place.
pub(super) fn note_scopes(
    all: &[BackendCookies],
    context: &RequestContext,
    request: &RequestHeader,
    response: &mut ResponseHeader,
) {
    if !response.headers.contains_key(header::SET_COOKIE) {
        return;
    }
    let jar = Jar::of(context, request);
    let mut notes = read_notes(jar);
    let known = notes.len();
    for cookie in SetCookie::all(&response.headers, context.now).filter(|it| !it.clears(context.now)) {
        let scope = all.iter().find_map(|cookies| cookies.unusual_scope(&cookie, request));
        notes.extend(scope.filter(|_| is_name(cookie.name)).map(|scope| (cookie.name.to_owned(), scope)));
    }
    if notes.len() > known {
        let latest = notes.iter().skip(notes.len().saturating_sub(MAX_NOTED));
        let pairs = latest.map(|(name, CookieScope { domain, path })| (name, format!("{domain}{path}")));
        let text = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        for field in jar.set(SCOPES_COOKIE, &text, Some(NOTE_LIFETIME)) {
            response.add("Set-Cookie", field);
        }
    }
}

/// Once the cookies that they are about have been expired.
pub(super) fn forget_scopes(context: &mut RequestContext, request: &RequestHeader) {
    let jar = Jar::of(context, request);
    if jar.get(SCOPES_COOKIE).is_some() {
        context.cookies.fields.extend(jar.set(SCOPES_COOKIE, "", None));
    }
}

/// The browser could have written them, so nothing in them may add to a `Set-Cookie`.
fn read_notes(jar: Jar<'_>) -> IndexSet<(String, CookieScope)> {
    let text = jar.get(SCOPES_COOKIE).unwrap_or_default();
    // Each has a name, a domain and a path, which escapes may triple.
    let pairs =
        text.split(|&byte| byte == b'&').take(MAX_NOTED).filter(|pair| pair.len() <= 9 * MAX_TEXT + 1);
    let notes = pairs.flat_map(form_urlencoded::parse).filter(|(name, _)| is_name(name));
    let notes = notes.filter_map(|(name, place)| {
        let (domain, path) = place.split_at(place.find('/')?);
        Some((name.into_owned(), CookieScope::new(domain, path)?))
    });
    notes.collect()
}

/// The first two directories above `target`, each with and without its slash.
fn directories(target: &str) -> impl Iterator<Item = &str> {
    let path = target.split(['?', ';', '#']).next().filter(|path| path.starts_with('/')).unwrap_or_default();
    path.match_indices('/').skip(1).take(2).flat_map(move |(at, _)| [&path[..at], &path[..=at]])
}

fn is_plain(text: &str) -> bool {
    text.len() <= MAX_TEXT && text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b';')
}

fn is_name(text: &str) -> bool {
    is_plain(text) && !text.contains('=')
}
