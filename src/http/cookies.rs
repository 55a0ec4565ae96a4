//! A request's cookies and a backend's.
//!
//! Values pass byte for byte, which a cookie crate that quotes and decodes would not allow.

use std::borrow::Cow;

use http::{HeaderMap, HeaderValue, header};
use pingora::http::RequestHeader;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::cookie_date;
use super::headers::Edit;
use crate::token::Time;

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
        // A name can fill the head, and the standard library checks all but ASCII byte by byte.
        let name = simdutf8::basic::from_utf8(name.trim_ascii()).unwrap_or_default();
        Self { name, value: value.trim_ascii(), text }
    }
}

/// The cookies of a request, over however many fields they came in.
pub(crate) fn sent(headers: &HeaderMap) -> impl Iterator<Item = Cookie<'_>> {
    texts(headers).map(Cookie::parse)
}

/// Those whose names are ASCII and begin with both. The others are not read, so that a further pass costs little.
pub(crate) fn sent_starting<'a>(
    headers: &'a HeaderMap,
    [prefix, stem]: [&str; 2],
) -> impl Iterator<Item = Cookie<'a>> {
    let fits = move |text: &&[u8]| {
        text.strip_prefix(prefix.as_bytes()).is_some_and(|it| it.starts_with(stem.as_bytes()))
    };
    let is_ascii = |text: &&[u8]| split(text, b'=').take(1).all(<[u8]>::is_ascii);
    texts(headers).filter(fits).filter(is_ascii).map(Cookie::parse)
}

fn texts(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let pairs = headers.get_all(header::COOKIE).into_iter().flat_map(|field| split(field.as_bytes(), b';'));
    pairs.map(<[u8]>::trim_ascii).filter(|text| !text.is_empty())
}

/// Cookies run to kilobytes, through which `slice::split` would go byte by byte.
fn split(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let ends = memchr::memchr_iter(separator, text).chain([text.len()]);
    ends.scan(0, move |start, end| Some(&text[std::mem::replace(start, end + 1)..end]))
}

/// Makes `field` all of a request's cookies.
pub(crate) fn replace(request: &mut RequestHeader, field: Vec<u8>) {
    if field.is_empty() {
        request.remove_if(|name| name == header::COOKIE)
    } else {
        request.set("Cookie", field)
    }
}

/// Cookie names, where a trailing `*` matches any ending.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct CookieNames(pub(crate) Vec<String>);

impl CookieNames {
    pub(crate) fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|pattern| name_matches(pattern, name))
    }

    /// Whether some backend would find one of them in this cookie. Old parsers take a comma or a
    /// space for the start of another cookie, so each text before an `=` is tried.
    pub(crate) fn is_mimicked_by(&self, cookie: &Cookie<'_>) -> bool {
        let pieces = || split(cookie.text, b'=');
        let before_equals = pieces().take((pieces().count() - 1).max(1));
        let last_words = before_equals.filter_map(|piece| {
            let piece = piece.trim_ascii_end();
            Some(&piece[memchr::memrchr3(b',', b' ', b'\t', piece)? + 1..])
        });
        let patterns: SmallVec<[_; 4]> = self.0.iter().map(|pattern| blur(pattern.as_bytes())).collect();
        // Blurring makes no name longer, and a `*` may stand for nothing.
        let may_match = |name: &&[u8]| patterns.iter().any(|pattern| pattern.len() <= name.len() + 1);
        let mut names = pieces().take(1).chain(last_words).filter(may_match).map(blur);
        names.any(|name| patterns.iter().any(|pattern| name_matches(pattern, &name)))
    }
}

/// ASP.NET ignores case and decodes escapes, PHP reads dots, spaces and `[` as underscores, and
/// Python strips every kind of Unicode space.
fn blur(name: &[u8]) -> SmallVec<[u8; 64]> {
    let decoded = percent_encoding::percent_decode(name);
    let plain: SmallVec<[u8; 64]> = decoded.filter(|byte| matches!(byte, b' '..=b'~')).collect();
    let blurred = |byte: &u8| if b". [".contains(byte) { b'_' } else { byte.to_ascii_lowercase() };
    plain.trim_ascii().iter().map(blurred).collect()
}

pub(crate) fn name_matches(pattern: impl AsRef<[u8]>, name: impl AsRef<[u8]>) -> bool {
    let (pattern, name) = (pattern.as_ref(), name.as_ref());
    pattern.strip_suffix(b"*").map_or(pattern == name, |stem| name.starts_with(stem))
}

/// One `Set-Cookie` of a backend.
pub(crate) struct SetCookie<'a> {
    pub(crate) name: &'a str,
    pub(crate) value: Cow<'a, str>,
    /// Its `Domain` and `Path`. A browser keeps one cookie of a name for each.
    pub(crate) scope: [&'a [u8]; 2],
    /// `None` for a cookie that ends with the browser.
    expires: Option<Time>,
}

impl<'a> SetCookie<'a> {
    pub(crate) fn parse(field: &'a HeaderValue, now: Time) -> Self {
        let mut parts = field.as_bytes().split(|&byte| byte == b';').map(Cookie::parse);
        // Text with no `=` is the value of a cookie that has no name.
        let first = parts.next().filter(|cookie| cookie.text.contains(&b'='));
        let (name, value) = first.map_or(("", &[][..]), |cookie| (cookie.name, cookie.value));
        let (mut max_age, mut expires, mut scope) = (None, None, [&[][..]; 2]);
        for attribute in parts {
            let text = str::from_utf8(attribute.value).unwrap_or_default();
            if attribute.name.eq_ignore_ascii_case("max-age") {
                max_age = cookie_date::max_age(text).map(|lifetime| now + lifetime).or(max_age);
            } else if attribute.name.eq_ignore_ascii_case("expires") {
                expires = cookie_date::parse(&String::from_utf8_lossy(attribute.value)).or(expires);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stack_has_its_way_to_clear_a_cookie() {
        let clears =
            |field| SetCookie::parse(&HeaderValue::from_static(field), Time::now()).clears(Time::now());
        assert!(clears("s=\"\"; Path=/"));
        assert!(clears("s=deleted; Max-Age=0"));
        assert!(clears("s=deleted; expires=Thu, 01-Jan-1970 00:00:01 GMT"));
        assert!(clears("s=x; expires=Mon, 11 Oct 1999 22:00:00 GMT"));
        assert!(clears("s=x; Max-Age=0; Max-Age=soon"));
        assert!(!clears("s=x; expires=Thu, 01 Jan 1970 00:00:00 GMT; Max-Age=60"));
        assert!(!clears("s=x; Path=/"));
    }
}
