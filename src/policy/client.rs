//! The client behind a request: its address, and how it addressed us.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use http::{HeaderMap, HeaderValue, header};
use ipnet::IpNet;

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
        for hop in hops(headers).iter().rev().map_while(|hop| parse_address(hop)) {
            address = hop;
            if !is_trusted(&hop) {
                break;
            }
        }
        let told = |name: &str, parameter| {
            list(headers, name).next().or_else(|| forwarded(headers, parameter).next())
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

/// A `Host` as routes see it: lower case, with no port or final dot. `None` if it is malformed.
pub(crate) fn host_name(host: &[u8]) -> Option<Cow<'_, str>> {
    let host = str::from_utf8(host).ok()?;
    let end = if host.starts_with('[') { host.find(']')? + 1 } else { host.find(':').unwrap_or(host.len()) };
    let (name, port) = host.split_at(end);
    let name_is_sound = match name.strip_prefix('[') {
        Some(address) => address.trim_end_matches(']').parse::<Ipv6Addr>().is_ok(),
        None => name.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_')),
    };
    let port_is_sound = port.is_empty()
        || port.strip_prefix(':').is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
    let name = name.trim_end_matches('.');
    let lowered = || {
        if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            name.to_ascii_lowercase().into()
        } else {
            name.into()
        }
    };
    (name_is_sound && port_is_sound).then(lowered)
}

/// What limits count by: an IPv4 address, or the /64 that one IPv6 subscriber has.
pub(crate) fn network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

fn hops(headers: &HeaderMap) -> Vec<&str> {
    let sources = [
        list(headers, "x-forwarded-for").collect(),
        list(headers, "x-real-ip").collect(),
        forwarded(headers, "for").collect(),
    ];
    sources.into_iter().find(|hops: &Vec<&str>| !hops.is_empty()).unwrap_or_default()
}

/// The items of a comma-separated header. One that is not text is empty, and spoils no other.
fn list<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let items =
        headers.get_all(name).into_iter().flat_map(|value| value.as_bytes().split(|&byte| byte == b','));
    items.map(|item| str::from_utf8(item).unwrap_or_default().trim())
}

/// One parameter of each element of RFC 7239's `Forwarded`.
fn forwarded<'a>(headers: &'a HeaderMap, parameter: &'a str) -> impl Iterator<Item = &'a str> {
    let pairs = list(headers, header::FORWARDED.as_str())
        .flat_map(|element| element.split(';'))
        .filter_map(|pair| pair.trim().split_once('='));
    pairs
        .filter(move |(name, _)| name.eq_ignore_ascii_case(parameter))
        .map(|(_, value)| value.trim_matches('"'))
}

fn parse_address(text: &str) -> Option<IpAddr> {
    let bare = text.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    bare.or_else(|| Some(text.parse::<SocketAddr>().ok()?.ip())).map(|address| address.to_canonical())
}
