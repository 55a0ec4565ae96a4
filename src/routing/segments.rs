//! A path's segments under any reading. It is decoded once, and each segment is a slice of that.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::case::fold_into;
use super::path::Reading;
use super::percent::{decode, unescape};

/// A percent-decoded path without its first slash.
pub(super) struct Decoded<'a> {
    text: Cow<'a, [u8]>,
    /// With their places in `text`. The last is a slash at its end.
    delimiters: SmallVec<[(usize, Delimiter); 8]>,
}

/// A byte at which a segment ends under some reading.
#[derive(Clone, Copy, PartialEq)]
enum Delimiter {
    Slash,
    EncodedSlash,
    Semicolon,
    EncodedSemicolon,
    Backslash(SecondHalf),
}

/// The code pages in which a byte is the second half of a letter.
#[derive(Clone, Copy, Default, PartialEq)]
struct SecondHalf {
    shift_jis: bool,
    gbk: bool,
}

impl<'a> Decoded<'a> {
    pub(super) fn new(path: &'a [u8]) -> Self {
        use Delimiter::{Backslash, EncodedSemicolon, EncodedSlash, Semicolon, Slash};
        let (raw, mut delimiters, mut half) = (&path[1..], SmallVec::new(), SecondHalf::default());
        for (at, (byte, is_encoded)) in unescape(raw).enumerate() {
            match (byte, is_encoded) {
                (b'/', false) => delimiters.push((at, Slash)),
                (b'/', true) => delimiters.push((at, EncodedSlash)),
                (b'\\', _) => delimiters.push((at, Backslash(half))),
                // Only the first counts, so there are at most three delimiters for each slash.
                (b';', _) if matches!(delimiters.last(), Some((_, Semicolon))) => {}
                (b';', true) if matches!(delimiters.last(), Some((_, EncodedSemicolon))) => {}
                (b';', false) => delimiters.push((at, Semicolon)),
                (b';', true) => delimiters.push((at, EncodedSemicolon)),
                _ => {}
            }
            half = half.after(byte);
        }
        let text = decode(raw);
        delimiters.push((text.len(), Slash));
        Self { text, delimiters }
    }

    /// What the readings that fold letter case split.
    pub(super) fn folded(&self) -> Self {
        let (mut text, mut delimiters) = (Vec::with_capacity(self.text.len()), self.delimiters.clone());
        let mut start = 0;
        for (at, _) in &mut delimiters {
            fold_into(&mut text, &self.text[start..*at]);
            (start, *at) = (*at, text.len());
        }
        Self { text: text.into(), delimiters }
    }

    pub(super) fn text(&self) -> &[u8] {
        &self.text
    }

    pub(super) fn delimiters(&self) -> usize {
        self.delimiters.len()
    }

    /// Applies all of a reading but its letter case. The root has no segment, and a final slash makes an empty one.
    pub(super) fn segments(&self, reading: Reading) -> impl Iterator<Item = &[u8]> {
        let (merges, trims) = (reading.has(Reading::MERGE_SLASHES), reading.has(Reading::TRIM_SLASH));
        let (mut all, mut is_first) = (self.split(reading), true);
        // What becomes of a run of empty segments depends on whether a filled one follows.
        let (mut empty, mut filled) = (0, None);
        std::iter::from_fn(move || {
            if empty == 0 && filled.is_none() {
                filled = all.find(|segment| {
                    empty += usize::from(segment.is_empty());
                    !segment.is_empty()
                });
                let is_root = std::mem::take(&mut is_first) && (merges || empty == 1);
                empty = match filled {
                    Some(_) if merges => 0,
                    None if trims || is_root => 0,
                    None if merges => empty.min(1),
                    _ => empty,
                };
            }
            if empty == 0 {
                return filled.take();
            }
            empty -= 1;
            Some(&[][..])
        })
    }

    fn split(&self, reading: Reading) -> impl Iterator<Item = &[u8]> {
        let (mut delimiters, mut next) = (self.delimiters.iter(), 0);
        std::iter::from_fn(move || {
            // Parameters that are dropped before decoding take their encoded slashes with them.
            let (mut parameters, mut hides_slashes) = (usize::MAX, false);
            let &(end, _) = delimiters.find(|&&(at, delimiter)| match delimiter {
                Delimiter::Slash => true,
                Delimiter::EncodedSlash => reading.has(Reading::DECODE_SLASH) && !hides_slashes,
                Delimiter::Backslash(half) => half.is_slash(reading),
                Delimiter::Semicolon | Delimiter::EncodedSemicolon => {
                    hides_slashes |= delimiter == Delimiter::Semicolon && reading.has(Reading::DROP_PARAMS);
                    if hides_slashes || reading.has(Reading::DROP_DECODED_PARAMS) {
                        parameters = parameters.min(at);
                    }
                    false
                }
            })?;
            Some(&self.text[std::mem::replace(&mut next, end + 1)..end.min(parameters)])
        })
    }
}

impl SecondHalf {
    /// For the byte that follows this one.
    fn after(self, byte: u8) -> Self {
        Self {
            shift_jis: !self.shift_jis && matches!(byte, 0x81..=0x9f | 0xe0..=0xfc),
            gbk: !self.gbk && matches!(byte, 0x81..=0xfe),
        }
    }

    /// Whether a reading takes a backslash in this place for a slash.
    fn is_slash(self, reading: Reading) -> bool {
        match () {
            () if reading.has(Reading::BACKSLASH_IN_GBK) => !self.gbk,
            () if reading.has(Reading::BACKSLASH_IN_SHIFT_JIS) => !self.shift_jis,
            () => reading.has(Reading::DECODE_BACKSLASH),
        }
    }
}
