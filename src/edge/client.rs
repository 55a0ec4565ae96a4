//! The client behind a request: its address, and how it addressed us.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, HeaderValue, header};
use ipnet::IpNet;

use crate::http::host_name;

/// A longer chain of trusted proxies is a loop, or made up.
const MAX_HOPS: usize = 64;

pub(crate) struct Client {
    pub(crate) address: IpAddr,
    /// The peer is in `trusted_proxies`, so its forwarding headers count.
    pub(crate) proxied: bool,
    pub(crate) https: bool,
    /// With its port, if it had one.
    pub(crate) host: HeaderValue,
}

impl Client {
    pub(crate) fn new(
        peer: IpAddr,
        tls: bool,
        host: HeaderValue,
        headers: &HeaderMap,
        trusted: &[IpNet],
    ) -> Self {
        // A dual-stack listener shows an IPv4 peer as `::ffff:a.b.c.d`.
        let peer = peer.to_canonical();
        let is_trusted = |address: &IpAddr| trusted.iter().any(|network| network.contains(address));
        if !is_trusted(&peer) {
            return Self { address: peer, proxied: false, https: tls, host };
        }
        // Each proxy appends its own peer, so only the entries from the right can be believed.
        let mut address = peer;
        for hop in hops(headers).into_iter().map_while(parse_address) {
            address = hop;
            if !is_trusted(&hop) {
                break;
            }
        }
        let told = |name: &str, parameter| {
            list(headers, name).next().or_else(|| values(forwarded(headers), parameter).next())
        };
        let https = told("x-forwarded-proto", "proto")
            .map_or(tls, |scheme| ["https", "wss"].iter().any(|secure| scheme.eq_ignore_ascii_case(secure)));
        let told_host = told("x-forwarded-host", "host").filter(|host| host_name(host.as_bytes()).is_some());
        Self {
            address,
            proxied: true,
            https,
            host: told_host.and_then(|host| host.parse().ok()).unwrap_or(host),
        }
    }

    pub(crate) fn scheme(&self) -> &'static str {
        if self.https { "https" } else { "http" }
    }

    pub(crate) fn host(&self) -> &str {
        self.host.to_str().unwrap_or_default()
    }

    /// The port in the host, if it names one.
    pub(crate) fn port(&self) -> Option<&str> {
        self.host()
            .rsplit_once(':')
            .map(|(_, port)| port)
            .filter(|port| !port.is_empty() && !port.ends_with(']'))
    }

    pub(crate) fn origin(&self) -> String {
        format!("{}://{}", self.scheme(), self.host())
    }
}

/// The nearest first.
fn hops(headers: &HeaderMap) -> Vec<&str> {
    let listed = ["x-forwarded-for", "x-real-ip"].into_iter().find(|name| headers.contains_key(*name));
    match listed {
        Some(name) => list(headers, name).rev().take(MAX_HOPS).collect(),
        None => values(forwarded(headers).rev(), "for").collect(),
    }
}

/// The items of a comma-separated header. One that is not text is empty, and spoils no other.
fn list<'a>(headers: &'a HeaderMap, name: &str) -> impl DoubleEndedIterator<Item = &'a str> + use<'a> {
    let items =
        headers.get_all(name).into_iter().flat_map(|value| value.as_bytes().split(|&byte| byte == b','));
    items.map(|item| str::from_utf8(item).unwrap_or_default().trim_ascii())
}

/// The `name=value` pairs of all elements of RFC 7239's `Forwarded`.
fn forwarded(headers: &HeaderMap) -> impl DoubleEndedIterator<Item = &str> {
    list(headers, header::FORWARDED.as_str()).flat_map(|element| element.split(';'))
}

/// The values of one parameter. An element has up to four.
fn values<'a>(pairs: impl Iterator<Item = &'a str>, parameter: &str) -> impl Iterator<Item = &'a str> {
    let pairs = pairs.take(4 * MAX_HOPS).filter_map(|pair| pair.trim_ascii().split_once('='));
    pairs
        .filter(move |(name, _)| name.eq_ignore_ascii_case(parameter))
        .map(|(_, value)| value.trim_matches('"'))
}

fn parse_address(text: &str) -> Option<IpAddr> {
    let bare = text.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    bare.or_else(|| Some(text.parse::<SocketAddr>().ok()?.ip())).map(|address| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::headers;

    #[test]
    fn forwarding_headers_count_only_as_far_as_the_proxies_are_trusted() {
        let sent =
            headers(&[("x-forwarded-for", "192.0.2.1, 192.0.2.2, 10.0.0.2"), ("x-forwarded-proto", "https")]);
        let seen = |peer: &str| {
            let (host, trusted) = (HeaderValue::from_static("app.example"), ["10.0.0.0/8".parse().unwrap()]);
            let client = Client::new(peer.parse().unwrap(), false, host, &sent, &trusted);
            format!("{} {}", client.address, client.origin())
        };
        assert_eq!(seen("192.0.2.9"), "192.0.2.9 http://app.example");
        assert_eq!(seen("10.0.0.1"), "192.0.2.2 https://app.example");
        assert_eq!(seen("::ffff:10.0.0.1"), "192.0.2.2 https://app.example");
    }
}
