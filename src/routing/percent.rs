//! Percent-decoding. Unlike the `percent-encoding` crate it says which bytes were escapes, which readings go by.

use std::borrow::Cow;

/// Each byte, and whether it was sent as an escape. A `%` that begins none stands for itself.
pub(super) fn unescape(mut raw: &[u8]) -> impl Iterator<Item = (u8, bool)> {
    std::iter::from_fn(move || {
        if let [b'%', high, low, rest @ ..] = raw
            && let (Some(high), Some(low)) = (digit(*high), digit(*low))
        {
            raw = rest;
            return Some((high << 4 | low, true));
        }
        raw.split_off_first().map(|&byte| (byte, false))
    })
}

pub(super) fn decode(raw: &[u8]) -> Cow<'_, [u8]> {
    if !raw.contains(&b'%') {
        return raw.into();
    }
    let mut decoded = vec![0; raw.len()];
    let length = decoded.iter_mut().zip(unescape(raw)).map(|(place, (byte, _))| *place = byte).count();
    decoded.truncate(length);
    decoded.into()
}

fn digit(byte: u8) -> Option<u8> {
    match byte {
        b'0'..=b'9' => Some(byte - b'0'),
        b'a'..=b'f' => Some(byte - b'a' + 10),
        b'A'..=b'F' => Some(byte - b'A' + 10),
        _ => None,
    }
}
