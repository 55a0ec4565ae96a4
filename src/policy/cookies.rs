//! Cookies: a request's, a backend's, and the gateway's own.
//!
//! Values pass byte for byte, which a cookie crate that quotes and decodes would not allow.

use std::borrow::Cow;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, header};

use crate::token::Time;

pub(crate) const ACCESS: &str = "tg_access";
pub(crate) const REFRESH: &str = "tg_refresh";
/// Where to go after signing in.
pub(crate) const RETURN: &str = "tg_return";

/// With its name and attributes, a cookie stays under the 4,096 bytes that browsers keep.
const CHUNK: usize = 3900;

pub(crate) struct Cookie<'a> {
    pub(crate) name: &'a str,
    pub(crate) value: &'a [u8],
    /// `name=value` as it was sent.
    pub(crate) text: &'a [u8],
}

impl<'a> Cookie<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let text = text.trim_ascii();
        let (name, value) =
            memchr::memchr(b'=', text).map_or((text, &[][..]), |at| (&text[..at], &text[at + 1..]));
        Self { name: str::from_utf8(name.trim_ascii()).unwrap_or_default(), value: value.trim_ascii(), text }
    }

    pub(crate) fn is_ours(&self) -> bool {
        let name = self.name.strip_prefix("__Host-").unwrap_or(self.name);
        [ACCESS, REFRESH, RETURN].contains(&name.split_once('.').map_or(name, |(stem, _)| stem))
    }
}

/// The cookies of a request, over however many fields they came in.
pub(crate) fn sent(headers: &HeaderMap) -> impl Iterator<Item = Cookie<'_>> {
    let pairs = headers
        .get_all(header::COOKIE)
        .into_iter()
        .flat_map(|field| field.as_bytes().split(|&byte| byte == b';'));
    pairs.map(Cookie::parse).filter(|cookie| !cookie.text.is_empty())
}

/// Cookie names, where a trailing `*` matches any ending.
#[derive(Clone, Default)]
pub(crate) struct Names(pub(crate) Vec<String>);

impl Names {
    pub(crate) fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|pattern| name_matches(pattern, name))
    }

    /// Whether some backend would find one of them in this cookie. Old parsers take a comma or a
    /// space for the start of another cookie, so each text before an `=` is tried.
    pub(crate) fn is_mimicked_by(&self, cookie: &Cookie<'_>) -> bool {
        let pieces = cookie.text.split(|&byte| byte == b'=');
        let before_equals = pieces.clone().take((pieces.clone().count() - 1).max(1));
        let last_words = before_equals.filter_map(|piece| {
            let piece = piece.trim_ascii_end();
            Some(&piece[memchr::memrchr3(b',', b' ', b'\t', piece)? + 1..])
        });
        let mut names = pieces.take(1).chain(last_words).map(blur);
        names.any(|name| self.0.iter().any(|pattern| name_matches(&blur(pattern.as_bytes()), &name)))
    }
}

/// ASP.NET ignores case and decodes escapes, PHP reads dots, spaces and `[` as underscores, and
/// Python strips every kind of Unicode space.
fn blur(name: &[u8]) -> String {
    let decoded = percent_encoding::percent_decode(name);
    let plain: String = decoded.filter(|byte| matches!(byte, b' '..=b'~')).map(char::from).collect();
    plain.trim().to_ascii_lowercase().replace(['.', ' ', '['], "_")
}

pub(super) fn name_matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |stem| name.starts_with(stem))
}

/// One `Set-Cookie` of a backend.
pub(crate) struct SetCookie<'a> {
    pub(crate) name: &'a str,
    pub(crate) value: Cow<'a, str>,
    /// Its `Domain` and `Path`. A browser keeps one cookie of a name for each.
    pub(super) scope: [&'a [u8]; 2],
    /// `None` for a cookie that ends with the browser.
    expires: Option<Time>,
}

impl<'a> SetCookie<'a> {
    pub(crate) fn parse(field: &'a HeaderValue, now: Time) -> Self {
        let mut parts = field.as_bytes().split(|&byte| byte == b';').map(Cookie::parse);
        let (name, value) = parts.next().map_or(("", &[][..]), |cookie| (cookie.name, cookie.value));
        let (mut max_age, mut expires, mut scope) = (None, None, [&[][..]; 2]);
        for attribute in parts {
            let text = str::from_utf8(attribute.value).unwrap_or_default();
            if attribute.name.eq_ignore_ascii_case("max-age") {
                max_age = text
                    .parse::<i64>()
                    .ok()
                    .map(|seconds| now + Duration::from_secs(seconds.clamp(0, 1 << 32).cast_unsigned()));
            } else if attribute.name.eq_ignore_ascii_case("expires") {
                // PHP and Java write the date with dashes, and not always with a valid day or year.
                let date = httpdate::parse_http_date(text)
                    .or_else(|_| httpdate::parse_http_date(&text.replace('-', " ")));
                let is_ancient = ["1970", "1969", "0001"].iter().any(|year| text.contains(year));
                expires = date.ok().map(Time::from).or(is_ancient.then(Time::default));
            } else if let Some(at) =
                ["domain", "path"].iter().position(|it| it.eq_ignore_ascii_case(attribute.name))
            {
                scope[at] = attribute.value;
            }
        }
        Self { name, value: String::from_utf8_lossy(value), scope, expires: max_age.or(expires) }
    }

    pub(crate) fn all(headers: &'a HeaderMap, now: Time) -> impl Iterator<Item = Self> {
        headers.get_all(header::SET_COOKIE).into_iter().map(move |field| Self::parse(field, now))
    }

    pub(crate) fn clears(&self, now: Time) -> bool {
        matches!(&*self.value, "" | "\"\"") || self.expires.is_some_and(|expires| expires <= now)
    }

    pub(crate) fn is_persistent(&self) -> bool {
        self.expires.is_some()
    }
}

/// The gateway's cookies in one request, and the `Set-Cookie` values that change them.
#[derive(Clone, Copy)]
pub(crate) struct Jar<'a> {
    pub(crate) request: &'a HeaderMap,
    pub(crate) https: bool,
}

impl<'a> Jar<'a> {
    /// On HTTPS only `__Host-` cookies count, which a sibling site or plain HTTP cannot plant.
    fn prefix(self) -> &'static str {
        if self.https { "__Host-" } else { "" }
    }

    /// Which part of our cookie `name` this is: `name`, `name.1`, `name.2` and so on.
    fn part(self, cookie: &Cookie<'_>, name: &str) -> Option<usize> {
        match cookie.name.strip_prefix(self.prefix())?.strip_prefix(name)? {
            "" => Some(0),
            number => number.strip_prefix('.')?.parse().ok(),
        }
    }

    pub(crate) fn get(self, name: &str) -> Option<Cow<'a, [u8]>> {
        let part = |wanted| {
            sent(self.request)
                .find(|cookie| self.part(cookie, name) == Some(wanted))
                .map(|cookie| cookie.value)
        };
        let mut last = part(0).filter(|value| !value.is_empty())?;
        let mut whole = Cow::from(last);
        for number in 1.. {
            let Some(next) = (last.len() == CHUNK).then(|| part(number)).flatten() else { break };
            whole.to_mut().extend_from_slice(next);
            last = next;
        }
        Some(whole)
    }

    /// Also expires the parts of a longer value that the browser still has. Empty text clears it.
    pub(crate) fn set(self, name: &str, value: &str, lifetime: Option<Duration>) -> Vec<HeaderValue> {
        let field = |number: usize, chunk: &[u8], lifetime: Option<Duration>| {
            let suffix = if number == 0 { String::new() } else { format!(".{number}") };
            let max_age =
                lifetime.map(|lifetime| format!("; Max-Age={}", lifetime.as_secs())).unwrap_or_default();
            let (prefix, chunk, secure) =
                (self.prefix(), String::from_utf8_lossy(chunk), if self.https { "; Secure" } else { "" });
            HeaderValue::try_from(format!(
                "{prefix}{name}{suffix}={chunk}; Path=/{max_age}; HttpOnly; SameSite=Lax{secure}"
            ))
            .ok()
        };
        let chunks = value.as_bytes().chunks(CHUNK);
        let mut stale: Vec<usize> =
            sent(self.request).filter_map(|cookie| self.part(&cookie, name)).chain([0]).collect();
        stale.retain(|number| (chunks.len()..64).contains(number));
        stale.sort_unstable();
        stale.dedup();
        let expired = stale.into_iter().filter_map(|number| field(number, b"", Some(Duration::ZERO)));
        chunks
            .enumerate()
            .filter_map(|(number, chunk)| field(number, chunk, lifetime))
            .chain(expired)
            .collect()
    }

    pub(crate) fn clear_pair(self) -> Vec<HeaderValue> {
        [ACCESS, REFRESH].into_iter().flat_map(|name| self.set(name, "", None)).collect()
    }

    /// Expires a backend's cookies. A request does not tell a cookie's path or domain, so each of `scopes` is tried.
    pub(crate) fn expire(self, names: &Names, scopes: &[String]) -> Vec<HeaderValue> {
        let exact = names.0.iter().map(String::as_str).filter(|name| !name.ends_with('*'));
        let present =
            sent(self.request).map(|cookie| cookie.name).filter(|name| names.contains(name)).take(32);
        let secure = if self.https { "; Secure" } else { "" };
        let field = |name: &str, scope: &String| {
            HeaderValue::try_from(format!(
                "{name}=; {scope}; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT{secure}"
            ))
            .ok()
        };
        let names: indexmap::IndexSet<&str> = exact.chain(present).collect();
        names.into_iter().flat_map(|name| scopes.iter().filter_map(move |scope| field(name, scope))).collect()
    }
}
