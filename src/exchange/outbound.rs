//! From the client's request to the one that the backend gets.

use std::borrow::Cow;

use http::{HeaderName, HeaderValue, Version, header};
use pingora::http::RequestHeader;

use super::headers::{Edit, has_item, items, make_way};
use super::{Exchange, Passage, TokenHeader};
use crate::gateway::{Caller, Upstream};
use crate::policy::{Condition, canonical, cookies};

/// Four of identity, four of forwarding, and the request id.
const USUAL_ADDITIONS: usize = 9;

impl Exchange {
    /// `request` is a copy of the client's, and `caller` is whom the backend is told of.
    pub(crate) fn outbound(
        &self,
        passage: &Passage,
        caller: Option<&Caller>,
        request: &mut RequestHeader,
    ) -> pingora::Result<()> {
        let upstream = passage.upstream(&self.snapshot);
        let settings = &upstream.pool.settings;
        let forwarded_for = self.forwarded_for(request);
        let has_cookies = self.strip(passage, upstream, request);
        if has_cookies || passage.held.is_some() {
            self.rewrite_cookies(passage, upstream, request);
        }
        if passage.held.is_some()
            && upstream.keep.iter().flat_map(|keep| &keep.gone).any(Condition::needs_body)
        {
            // The gateway looks into this answer, and reads no other coding.
            let takes_gzip = has_item(&request.headers, &header::ACCEPT_ENCODING, "gzip");
            request.set("Accept-Encoding", if takes_gzip { "gzip" } else { "identity" });
        }
        if upstream.rewrite_origin {
            self.rewrite_origin(upstream, request);
        }
        if let Some(target) = &passage.target {
            request.set_raw_path(target)?;
        }
        match &settings.host {
            Some(host) => request.set("Host", host),
            // The backend must serve the host that the routes were chosen for, which a proxy may have named.
            None if request.headers.get(header::HOST).is_some_and(|sent| {
                !self.client.proxied || *sent == self.client.host || !self.snapshot.policy.goes_by_host
            }) => {}
            None if !self.client.host.is_empty() => request.set("Host", &self.client.host),
            None => request
                .set("Host", settings.servers.first().map(|server| server.authority()).unwrap_or_default()),
        }

        for (name, value) in caller.iter().flat_map(|caller| &caller.headers) {
            request.add(name.clone(), value);
        }
        request.add("X-Request-Id", &self.id);
        request.add("X-Forwarded-For", forwarded_for);
        self.describe_origin(request);
        if let TokenHeader::Replace(value) = &passage.token {
            request.set(self.snapshot.token_header.spelling.clone(), value);
        }
        let bearer = passage.kept(&self.snapshot).and_then(|kept| kept.bearer.as_ref());
        if let Some(token) =
            bearer.filter(|_| !(passage.shadow && request.headers.contains_key(header::AUTHORIZATION)))
        {
            request.set("Authorization", format!("Bearer {token}").into_bytes());
        }
        for (header, value) in &settings.set_headers {
            request.set(header.spelling.clone(), value);
        }
        Ok(())
    }

    /// Removes, in one pass, all that a client may not say. Returns whether it sent cookies.
    fn strip(&self, passage: &Passage, upstream: &Upstream, request: &mut RequestHeader) -> bool {
        let (snapshot, headers) = (&self.snapshot, &request.headers);

        let wants_trailers = has_item(headers, &header::TE, "trailers");
        let for_this_hop: Vec<HeaderName> = items(headers, &header::CONNECTION)
            .filter(|item| !item.eq_ignore_ascii_case(b"keep-alive"))
            .filter_map(|item| HeaderName::from_bytes(item).ok())
            .collect();
        let is_upgrade = for_this_hop.contains(&header::UPGRADE)
            && has_item(headers, &header::UPGRADE, "websocket")
            && request.version == Version::HTTP_11;
        let token_header = canonical(&snapshot.token_header.name);
        let mut has_cookies = false;
        make_way(request, USUAL_ADDITIONS, |name| {
            let plain = canonical(name);
            let is_disguised = matches!(plain, Cow::Owned(_));
            has_cookies |= name == header::COOKIE;
            match &*plain {
                // Without these, a body would be read as the next request.
                "host" | "content-length" | "transfer-encoding" => is_disguised,
                "connection" | "keep-alive" | "proxy-connection" | "te" | "upgrade" | "http2-settings" => {
                    true
                }
                "proxy-authorization" | "proxy" | "x-original-url" | "x-rewrite-url" | "x-request-id" => true,
                "x-forwarded-for" | "x-forwarded-proto" | "x-forwarded-host" => true,
                _ if matches!(&*plain, "forwarded" | "x-real-ip") || plain.starts_with("x-forwarded-") => {
                    is_disguised || !self.client.proxied
                }
                // Only the header itself was judged.
                _ if plain == token_header
                    && (*name != snapshot.token_header.name
                        || !matches!(passage.token, TokenHeader::Pass)) =>
                {
                    true
                }
                _ => {
                    snapshot.callers.headers.is_reserved(&plain)
                        || for_this_hop.contains(name)
                        || upstream
                            .pool
                            .settings
                            .set_headers
                            .iter()
                            .any(|(own, _)| canonical(&own.name) == plain)
                }
            }
        });
        if is_upgrade {
            request.add("Connection", "Upgrade");
            request.add("Upgrade", "websocket");
        }
        if wants_trailers {
            request.add("TE", "trailers");
        }
        has_cookies
    }

    /// Takes the gateway's cookies out and puts the kept ones in, all in one field.
    fn rewrite_cookies(&self, passage: &Passage, upstream: &Upstream, request: &mut RequestHeader) {
        let guarded = upstream.keep.as_ref().filter(|_| passage.held.is_some() && !passage.shadow);
        let stays = |cookie: &cookies::Cookie<'_>| {
            !cookie.is_ours() && guarded.is_none_or(|keep| !keep.cookies.is_mimicked_by(cookie))
        };
        let (headers, kept) = (&request.headers, passage.kept(&self.snapshot));
        let is_split = headers.get_all(header::COOKIE).iter().nth(1).is_some();
        if kept.is_none() && !is_split && cookies::sent(headers).all(|cookie| stays(&cookie)) {
            return;
        }
        let own: Vec<_> = cookies::sent(headers).filter(stays).collect();
        let replayed = kept.iter().flat_map(|kept| &kept.cookies);
        let replayed: Vec<String> = replayed
            .filter(|(name, _)| !own.iter().any(|cookie| cookie.name == *name))
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        // The kept ones go first, since most backends believe the first of two that look alike.
        let all: Vec<&[u8]> =
            replayed.iter().map(String::as_bytes).chain(own.iter().map(|cookie| cookie.text)).collect();
        match all.join(&b"; "[..]) {
            field if field.is_empty() => request.remove_if(|name| name == header::COOKIE),
            field => request.set("Cookie", field),
        }
    }

    fn rewrite_origin(&self, upstream: &Upstream, request: &mut RequestHeader) {
        let (public, believed) = (self.client.origin(), self.believed_origin(upstream));
        for name in ["Origin", "Referer"] {
            let rest =
                request.headers.get(name).and_then(|value| value.as_bytes().strip_prefix(public.as_bytes()));
            if let Some(rest @ ([] | [b'/' | b'?', ..])) = rest {
                request.set(name, [believed.as_bytes(), rest].concat());
            }
        }
    }

    /// Our origin as it looks to a backend that ignores the forwarding headers.
    pub(super) fn believed_origin(&self, upstream: &Upstream) -> String {
        let settings = &upstream.pool.settings;
        let scheme = if settings.servers.iter().any(|server| server.tls) { "https" } else { "http" };
        let host = settings.host.as_ref().unwrap_or(&self.client.host);
        format!("{scheme}://{}", host.to_str().unwrap_or_default())
    }

    fn forwarded_for(&self, request: &RequestHeader) -> HeaderValue {
        if !self.client.proxied {
            return self.peer.text.clone();
        }
        let client = self.client.address.to_string();
        let mut hops: Vec<&[u8]> =
            items(&request.headers, &HeaderName::from_static("x-forwarded-for")).collect();
        if hops.is_empty() && self.client.address != self.peer.address {
            hops.push(client.as_bytes());
        }
        hops.push(self.peer.text.as_bytes());
        HeaderValue::from_bytes(&hops.join(&b", "[..])).unwrap_or_else(|_| self.peer.text.clone())
    }

    fn describe_origin(&self, request: &mut RequestHeader) {
        let client = &self.client;
        request.add("X-Forwarded-Proto", HeaderValue::from_static(client.scheme()));
        if !client.host.is_empty() {
            request.add("X-Forwarded-Host", &client.host);
        }
        match client.port() {
            _ if client.proxied && request.headers.contains_key("x-forwarded-port") => {}
            Some(port) => request.add("X-Forwarded-Port", port),
            None => request
                .add("X-Forwarded-Port", HeaderValue::from_static(if client.https { "443" } else { "80" })),
        }
    }
}
