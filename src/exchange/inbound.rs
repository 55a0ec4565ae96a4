//! From the backend's answer to the one that the client gets.

use std::borrow::Cow;

use http::{HeaderValue, Version, header};
use pingora::http::{RequestHeader, ResponseHeader};

use super::headers::{Edit, has_item};
use super::{Exchange, Passage, Place, Role, caching};
use crate::policy::host_name;

impl Exchange {
    pub(crate) fn inbound(&self, passage: &Passage, response: &mut ResponseHeader) {
        let (mut redirects, mut varies) = (false, false);
        response.remove_if(|name| {
            redirects |= name == header::LOCATION;
            varies |= name == header::VARY;
            matches!(name.as_str(), "keep-alive" | "proxy-connection")
                || (passage.private && caching::is_for_cdns(name))
                || (self.snapshot.cors.is_some() && name.as_str().starts_with("access-control-"))
        });
        if passage.private {
            caching::make_private(response);
        }
        if varies {
            caching::vary_on_credentials(response, &self.snapshot);
        }
        if redirects && let Some(location) = self.public_location(passage, response) {
            response.set("Location", location);
        }
    }

    /// A login's path is forwarded as the config spells it, and the backend may insist on another spelling.
    pub(crate) fn warn_of_loop(&self, passage: &Passage, request: &RequestHeader, response: &ResponseHeader) {
        let Some(location) = response.headers.get(header::LOCATION).map(HeaderValue::as_bytes) else {
            return;
        };
        let target = split_url(location).map_or(location, |(.., rest)| rest);
        if matches!(self.trace.place, Place::Gateway) && target == request.raw_path() {
            let (sent, wanted) = (String::from_utf8_lossy(passage.path(request)), request.uri.path());
            log::warn!(
                "the backend redirects {sent} to {wanted}, in a loop; spell the login's path or page as it does"
            );
        }
    }

    /// What every answer gets, the backend's or our own.
    pub(crate) fn finish(&mut self, request: &RequestHeader, response: &mut ResponseHeader) {
        self.trace.status = response.status.as_u16();
        response.set_version(Version::HTTP_11);
        if !self.cookies.is_empty() {
            self.cookies.drain(..).for_each(|cookie| response.add("Set-Cookie", cookie));
            caching::forbid_storing(response);
        }
        if let Some(hsts) = self.snapshot.hsts.as_ref().filter(|_| self.client.https) {
            response.set("Strict-Transport-Security", hsts);
        }
        if let Some(cors) = self.snapshot.cors.as_ref().filter(|_| self.peer.role != Role::Admin) {
            cors.grant(&request.headers).into_iter().for_each(|(name, value)| response.set(name, value));
            if !has_item(&response.headers, &header::VARY, "origin") {
                response.add("Vary", HeaderValue::from_static("Origin"));
            }
        }
    }

    /// `Location` with our origin for the backend's, and with a stripped prefix put back.
    fn public_location(&self, passage: &Passage, response: &ResponseHeader) -> Option<Vec<u8>> {
        let upstream = passage.upstream(&self.snapshot);
        let location = response.headers.get(header::LOCATION)?.as_bytes();
        let prefix = passage.route(&self.snapshot).and_then(|route| route.strip_prefix.as_ref());
        let prefix = prefix.filter(|_| passage.stripped).map_or("", |prefix| prefix.as_str()).as_bytes();
        let Some((origin, authority, rest)) = split_url(location) else {
            return (location.starts_with(b"/") && !prefix.is_empty()).then(|| [prefix, location].concat());
        };
        let is_public = authority.eq_ignore_ascii_case(self.client.host());
        let is_believed =
            upstream.rewrite_origin && origin.eq_ignore_ascii_case(&self.believed_origin(upstream));
        let has_backends_port = |name: Cow<'_, str>| {
            let mut own = upstream.pool.settings.servers.iter().filter_map(|server| server.origin_as(&name));
            own.any(|own| own.eq_ignore_ascii_case(origin))
        };
        let is_internal = || {
            upstream.pool.is_internal(authority)
                || host_name(self.client.host.as_bytes()).is_some_and(has_backends_port)
        };
        if is_believed || (!is_public && !self.client.host.is_empty() && is_internal()) {
            return Some([self.client.origin().as_bytes(), prefix, rest].concat());
        }
        (is_public && !prefix.is_empty()).then(|| [origin.as_bytes(), prefix, rest].concat())
    }
}

/// The origin, the authority in it, and all that follows. `None` for a relative reference.
fn split_url(url: &[u8]) -> Option<(&str, &str, &[u8])> {
    let starts =
        |start: &&str| url.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start.as_bytes()));
    let start = ["http://", "https://", "//"].into_iter().find(starts)?.len();
    let end = memchr::memchr3(b'/', b'?', b'#', &url[start..]).map_or(url.len(), |at| start + at);
    let origin = str::from_utf8(&url[..end]).unwrap_or_default();
    Some((origin, origin.get(start..).unwrap_or_default(), &url[end..]))
}
