//! A request's path, and the ways in which backends read it.

use std::fmt;
use std::ops::{BitAnd, BitOr};

use super::percent::decode;
use super::segments::Decoded;
use crate::refusal::{Code, Refusal};

/// Path normalizations that a backend may apply. With none, it is the literal reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Reading(u16);

impl Reading {
    pub(crate) const LITERAL: Self = Self(0);
    /// Tomcat: before anything is decoded.
    pub(super) const DROP_PARAMS: Self = Self(1);
    pub(super) const DECODE_SLASH: Self = Self(1 << 1);
    /// Tomcat behind a server that has decoded the path for it.
    pub(super) const DROP_DECODED_PARAMS: Self = Self(1 << 2);
    pub(super) const MERGE_SLASHES: Self = Self(1 << 3);
    pub(super) const TRIM_SLASH: Self = Self(1 << 4);
    pub(super) const FOLD_CASE: Self = Self(1 << 5);
    /// Windows.
    pub(super) const DECODE_BACKSLASH: Self = Self(1 << 6);
    /// Likewise, in code pages where the same byte may be the second half of a letter.
    pub(super) const BACKSLASH_IN_SHIFT_JIS: Self = Self(1 << 7);
    pub(super) const BACKSLASH_IN_GBK: Self = Self(1 << 8);
    const PARAMS: Self = Self(Self::DROP_PARAMS.0 | Self::DROP_DECODED_PARAMS.0);

    pub(super) fn has(self, normalization: Self) -> bool {
        self.0 & normalization.0 != 0
    }

    /// The same segments, in the letter case that they were sent in.
    pub(super) fn unfolded(self) -> Self {
        Self(self.0 & !Self::FOLD_CASE.0)
    }

    /// Every combination of these normalizations, the literal reading first.
    pub(super) fn combinations(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(0_u16), move |&last| {
            Some(last.wrapping_sub(self.0) & self.0).filter(|&next| next != 0)
        })
        .map(Self)
    }
}

impl BitOr for Reading {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Reading {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES: [&str; 9] = [
            ";params dropped",
            "%2F decoded",
            "decoded ;params dropped",
            "slashes merged",
            "trailing slash dropped",
            "case folded",
            "%5C as a slash",
            "%5C as a slash in Shift_JIS",
            "%5C as a slash in GBK",
        ];
        let taken: Vec<&str> =
            (0..).zip(NAMES).filter(|(bit, _)| self.has(Self(1 << bit))).map(|(_, name)| name).collect();
        if taken.is_empty() { f.write_str("literal") } else { f.write_str(&taken.join(", ")) }
    }
}

/// A path that no backend could read as leaving its directory.
#[derive(Clone, Copy)]
pub(crate) struct Path<'a> {
    raw: &'a [u8],
    /// The normalizations that could change it.
    pub(super) normalizations: Reading,
    /// Encoded ones too.
    pub(super) slashes: usize,
}

impl<'a> Path<'a> {
    pub(crate) fn parse(raw: &'a [u8]) -> Result<Self, Refusal> {
        let path = Self::parse_with_backslashes(raw)?;
        if path.has_backslash() { Err(Code::BadPath.into()) } else { Ok(path) }
    }

    /// Takes `%5C` too, which a route must then allow.
    pub(crate) fn parse_with_backslashes(raw: &'a [u8]) -> Result<Self, Refusal> {
        let decoded = decode(raw);
        let has_escape =
            |is_one: fn(&[u8]) -> bool, length| raw.contains(&b'%') && raw.windows(length).any(is_one);
        let is_iis_escape = |window: &[u8]| matches!(window, [b'%', b'u' | b'U', hex @ ..] if hex.iter().all(u8::is_ascii_hexdigit));
        if !raw.starts_with(b"/")
            // No target has a fragment, but forward-auth may be told one, and backends cut it off.
            || memchr::memchr2(b'#', b'\\', raw).is_some()
            || decoded.iter().any(u8::is_ascii_control)
            || has_escape(is_iis_escape, 6)
            || has_dot_segment(&decoded, 0)
        {
            return Err(Code::BadPath.into());
        }
        let (mut normalizations, mut previous) = (Reading::LITERAL, 0);
        for &byte in decoded.iter() {
            normalizations = normalizations
                | match byte {
                    // A segment that has nothing else becomes empty.
                    b';' if previous == b'/' => {
                        Reading::PARAMS | Reading::MERGE_SLASHES | Reading::TRIM_SLASH
                    }
                    b';' => Reading::PARAMS,
                    b'/' if matches!(previous, b'/' | b'\\') => Reading::MERGE_SLASHES,
                    b'\\' => match previous {
                        b'/' | b'\\' => Reading::DECODE_BACKSLASH | Reading::MERGE_SLASHES,
                        0x81.. => {
                            Reading::DECODE_BACKSLASH
                                | Reading::BACKSLASH_IN_SHIFT_JIS
                                | Reading::BACKSLASH_IN_GBK
                        }
                        _ => Reading::DECODE_BACKSLASH,
                    },
                    b'A'..=b'Z' | 0x80.. => Reading::FOLD_CASE,
                    _ => Reading::LITERAL,
                };
            previous = byte;
        }
        // Backends that read both differ in which they apply first, and no real path has the two.
        if normalizations.has(Reading::DECODE_BACKSLASH) && normalizations.has(Reading::DROP_PARAMS) {
            return Err(Code::BadPath.into());
        }
        if matches!(previous, b'/' | b'\\') && decoded.len() > 1 {
            normalizations = normalizations | Reading::TRIM_SLASH;
        }
        if has_escape(|window| matches!(window, b"%2f" | b"%2F"), 3) {
            normalizations = normalizations | Reading::DECODE_SLASH;
        }
        Ok(Self { raw, normalizations, slashes: memchr::memchr2_iter(b'/', b'\\', &decoded).count() })
    }

    pub(super) fn has_backslash(&self) -> bool {
        self.normalizations.has(Reading::DECODE_BACKSLASH)
    }

    /// Splits a request target at its `?`.
    pub(crate) fn split(target: &[u8]) -> (&[u8], &[u8]) {
        memchr::memchr(b'?', target).map_or((target, &[]), |at| (&target[..at], &target[at + 1..]))
    }

    pub(super) fn raw(&self) -> &'a [u8] {
        self.raw
    }

    /// The path as a backend with this reading sees it, for people to read.
    pub(crate) fn as_read(&self, reading: Reading) -> String {
        let show = |segment: &Vec<u8>| String::from_utf8_lossy(segment).replace('/', "%2F");
        format!("/{}", self.segments(reading).iter().map(show).collect::<Vec<_>>().join("/"))
    }

    /// For one reading alone. A request has [`Readings`](super::readings::Readings) for all of them.
    pub(super) fn segments(&self, reading: Reading) -> Vec<Vec<u8>> {
        let sent = Decoded::new(self.raw);
        let decoded = if reading.has(Reading::FOLD_CASE) { sent.folded() } else { sent };
        decoded.segments(reading).map(<[u8]>::to_vec).collect()
    }
}

fn without_params(segment: &[u8]) -> &[u8] {
    &segment[..memchr::memchr(b';', segment).unwrap_or(segment.len())]
}

/// Looks through further layers of encoding too, since each hop on the way may take one off.
fn has_dot_segment(path: &[u8], depth: usize) -> bool {
    const OVERLONG_DOT: &[u8] = b"\xc0\xae";
    let is_dots = |segment: &[u8]| {
        let after_dot = |rest: &'_ [u8]| {
            [b".".as_slice(), OVERLONG_DOT].into_iter().find(|dot| rest.starts_with(dot)).map(<[u8]>::len)
        };
        let Some(first) = after_dot(segment) else { return false };
        let rest = &segment[first + after_dot(&segment[first..]).unwrap_or(0)..];
        without_params(rest).trim_ascii().is_empty()
    };
    let has_dot = memchr::memchr2(b'.', OVERLONG_DOT[0], path).is_some();
    if has_dot && path.split(|byte| matches!(byte, b'/' | b'\\')).any(is_dots) {
        return true;
    }
    let inner = decode(path);
    inner.len() < path.len() && (depth == 4 || has_dot_segment(&inner, depth + 1))
}
