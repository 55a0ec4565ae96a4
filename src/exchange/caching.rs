//! Keeping a user's answers out of shared caches. A backend that never sees a credential does
//! not know that it has to.

use http::{HeaderName, HeaderValue, header};
use pingora::http::ResponseHeader;

use super::headers::{Edit, items};
use crate::gateway::Snapshot;
use crate::policy::canonical;

/// Headers that overrule `Cache-Control` in some CDN or proxy.
pub(super) fn is_for_cdns(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.ends_with("-cache-control")
        || matches!(name, "surrogate-control" | "edge-control" | "x-accel-expires")
}

pub(super) fn make_private(response: &mut ResponseHeader) {
    if !response.headers.contains_key(header::CACHE_CONTROL) {
        return response.add("Cache-Control", HeaderValue::from_static("private"));
    }
    // `private="Set-Cookie"` goes too: it lets the rest be shared.
    let allows_sharing = |directive: &[u8]| {
        let name = directive.split(|&byte| byte == b'=').next().unwrap_or_default().trim_ascii();
        ["public", "private", "s-maxage"].iter().any(|word| name.eq_ignore_ascii_case(word.as_bytes()))
    };
    let fields = response.headers.get_all(header::CACHE_CONTROL).into_iter();
    let others = fields
        .flat_map(|field| directives(field.as_bytes()))
        .filter(|it| !it.is_empty() && !allows_sharing(it));
    let all: Vec<&[u8]> = std::iter::once(&b"private"[..]).chain(others).collect();
    let field = all.join(&b", "[..]);
    response.set("Cache-Control", field);
}

/// Splits at the commas that are outside quotes.
fn directives(field: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    let parts = field.split(move |&byte| {
        quoted ^= byte == b'"';
        byte == b',' && !quoted
    });
    parts.map(<[u8]>::trim_ascii)
}

/// For an answer that carries a token.
pub(super) fn forbid_storing(response: &mut ResponseHeader) {
    response.remove_if(is_for_cdns);
    response.set("Cache-Control", HeaderValue::from_static("no-store"));
}

/// A cache in front of us never sees the identity headers, only what they were made from.
pub(super) fn vary_on_credentials(response: &mut ResponseHeader, snapshot: &Snapshot) {
    let is_identity = |item: &[u8]| {
        HeaderName::from_bytes(item).is_ok_and(|name| snapshot.callers.headers.is_reserved(&canonical(&name)))
    };
    let listed = || items(&response.headers, &header::VARY);
    if !listed().any(is_identity) {
        return;
    }
    let credentials: [&[u8]; 2] = [&snapshot.token_header.spelling, b"Cookie"];
    let is_other =
        |item: &&[u8]| !is_identity(item) && !credentials.iter().any(|own| own.eq_ignore_ascii_case(item));
    let field = listed().filter(is_other).chain(credentials).collect::<Vec<_>>().join(&b", "[..]);
    response.set("Vary", field);
}
