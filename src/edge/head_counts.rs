//! Bounds on the number of parts in a request's head. Many later steps go through them all, some
//! once for each header.

use http::{HeaderMap, HeaderName, header};

use crate::refusal::Refusal;

/// As many as Pingora takes in HTTP/1. In HTTP/2 it sets no limit.
const MAX_FIELDS: usize = 256;
/// Browsers keep 180 for a domain.
const MAX_COOKIES: usize = 1024;
const MAX_CONNECTION_OPTIONS: usize = 32;
const MAX_FORWARDED: usize = 256;

pub(crate) fn check_head_counts(headers: &HeaderMap) -> Result<(), Refusal> {
    let items = |name: HeaderName, separator| {
        let fields = headers.get_all(name).into_iter();
        fields.map(|field| 1 + memchr::memchr_iter(separator, field.as_bytes()).count()).sum::<usize>()
    };
    // HTTP/2 clients give each cookie a field of its own.
    let cookie_fields = || headers.get_all(header::COOKIE).iter().count();
    let excess = if headers.len() > MAX_FIELDS && headers.len() - cookie_fields() > MAX_FIELDS {
        "The request has more than 256 headers."
    } else if items(header::COOKIE, b';') > MAX_COOKIES {
        "The request has more than 1,024 cookies."
    } else if items(header::CONNECTION, b',') > MAX_CONNECTION_OPTIONS {
        "Connection has more than 32 options."
    } else if items(HeaderName::from_static("x-forwarded-for"), b',') > MAX_FORWARDED {
        "X-Forwarded-For has more than 256 addresses."
    } else {
        return Ok(());
    };
    Err(Refusal::HEADERS_TOO_LARGE.saying(excess))
}
