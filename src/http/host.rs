//! Host names, and the networks that limits count by.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv6Addr};

/// The longest name in DNS, with a final dot and a port.
const MAX_HOST: usize = 260;

/// A `Host` as routes see it: lower case, with no port or final dot. `None` if it is malformed.
pub(crate) fn host_name(host: &[u8]) -> Option<Cow<'_, str>> {
    let host = str::from_utf8(host).ok().filter(|host| host.len() <= MAX_HOST)?;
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
