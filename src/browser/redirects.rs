//! The way to the login page, and back to where the browser was going.

use std::time::Duration;

use http::{HeaderValue, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};
use pingora::http::RequestHeader;

use super::jar::{Jar, RETURN_COOKIE};
use crate::edge::RequestContext;
use crate::http::{Fields, Reply, split_url};
use crate::routing::Path;

const RETURN_LIFETIME: Duration = Duration::from_secs(600);
/// A longer address would not fit in a cookie, or in the login page's own address.
pub(crate) const MAX_RETURN: usize = 3000;
/// Browsers cut theirs down to the origin past 4 KiB.
const MAX_REFERER: usize = 8 << 10;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

/// Where a browser that has signed in would like to go, best first. It travels with a redirect,
/// whose `Location` becomes the first that the routes allow as a way back.
#[derive(Clone)]
pub(crate) struct WayBack(pub(crate) Vec<Vec<u8>>);

impl WayBack {
    pub(crate) fn offer(targets: impl IntoIterator<Item = Vec<u8>>, redirect: &mut Reply) {
        redirect.header.extensions_mut().insert(Self(targets.into_iter().collect()));
    }
}

/// Sends a page load to the login page `page`, which is to send it back to `target`.
pub(crate) fn to_login_page(
    context: &mut RequestContext,
    request: &RequestHeader,
    page: &str,
    target: &[u8],
) -> Reply {
    remember_return(context, request, target);
    Reply::redirect(StatusCode::FOUND, with_next(page, target))
}

/// An app's own login page may drop `next`, so a cookie holds it too.
pub(crate) fn remember_return(context: &mut RequestContext, request: &RequestHeader, target: &[u8]) {
    let value = escaped(target).unwrap_or_default();
    let fields = Jar::of(context, request).set(RETURN_COOKIE, &value, Some(RETURN_LIFETIME));
    context.cookies.fields.extend(fields);
}

/// `page` with `target` as its `next`, if that is a path of this site and fits.
pub(crate) fn with_next(page: &str, target: &[u8]) -> String {
    match escaped(target).filter(|_| !page.contains('#')) {
        Some(next) => format!("{page}{}next={next}", if page.contains('?') { '&' } else { '?' }),
        None => page.to_owned(),
    }
}

fn escaped(target: &[u8]) -> Option<String> {
    let may_fit = target.len() <= MAX_RETURN && is_local(target);
    may_fit.then(|| percent_encode(target, ESCAPED).to_string()).filter(|it| it.len() <= MAX_RETURN)
}

/// Where the browser was going when it was sent to sign in. It is forgotten with this answer.
pub(crate) fn take_return(context: &mut RequestContext, request: &RequestHeader) -> Option<Vec<u8>> {
    let jar = Jar::of(context, request);
    let target: Vec<u8> = percent_decode(&jar.get(RETURN_COOKIE)?).collect();
    context.cookies.fields.extend(jar.set(RETURN_COOKIE, "", None));
    is_local(&target).then_some(target)
}

/// The `next` in the address of the form that was submitted. Tabs share the cookie, but not this.
pub(crate) fn next_of_form(request: &RequestHeader) -> Option<Vec<u8>> {
    let mut addresses = std::iter::once(request.raw_path()).chain(referer(request));
    let next = addresses.find_map(|address| Fields::Form(Path::split(address).1).get("next"))?;
    Some(next.into_bytes()).filter(|next| is_local(next))
}

/// The page of this site from which a form was submitted.
pub(crate) fn page_of_form<'r>(context: &RequestContext, request: &'r RequestHeader) -> Option<&'r [u8]> {
    let (_, host, target) = split_url(referer(request)?)?;
    (host.eq_ignore_ascii_case(context.client.host()) && is_local(target)).then_some(target)
}

fn referer(request: &RequestHeader) -> Option<&[u8]> {
    request.headers.get(header::REFERER).map(HeaderValue::as_bytes).filter(|it| it.len() <= MAX_REFERER)
}

/// Whether every browser would read this as a path on this site.
pub(crate) fn is_local(target: &[u8]) -> bool {
    let is_plain = |byte: &u8| !byte.is_ascii_control() && !matches!(byte, b'\\' | b' ');
    target.starts_with(b"/") && !target.starts_with(b"//") && target.iter().all(is_plain)
}
