//! A stranger's JSON, looked over before any of it is built.

use std::ops::RangeInclusive;

use serde_json::Value;

/// The halves of a letter that JSON writes as two escapes.
const HIGH: RangeInclusive<u16> = 0xd800..=0xdbff;
const LOW: RangeInclusive<u16> = 0xdc00..=0xdfff;

pub(super) struct Screened {
    text: Vec<u8>,
    /// How many there are inside the outermost, at any depth. An empty list or object counts twice.
    pub(super) values: usize,
}

impl Screened {
    /// What is not Unicode becomes U+FFFD, as in a form. Browsers send half an emoji where a script has cut
    /// a text, and backends take it; it must not hide the other fields.
    pub(super) fn new(sent: &[u8]) -> Self {
        let mut text = String::from_utf8_lossy(sent).into_owned().into_bytes();
        let (mut at, mut is_in_string, mut values) = (0, false, 0);
        while let Some(&byte) = text.get(at) {
            match byte {
                b'"' => is_in_string = !is_in_string,
                b',' | b'{' | b'[' if !is_in_string => values += 1,
                b'\\' if escapes(&text, at, HIGH) && escapes(&text, at + 6, LOW) => at += 11,
                b'\\' if escapes(&text, at, HIGH) || escapes(&text, at, LOW) => {
                    text[at + 2..at + 6].copy_from_slice(b"fffd");
                }
                b'\\' => at += 1,
                _ => {}
            }
            at += 1;
        }
        Self { text, values }
    }

    pub(super) fn parse(&self) -> Option<Value> {
        serde_json::from_slice(&self.text).ok()
    }
}

fn escapes(text: &[u8], at: usize, units: RangeInclusive<u16>) -> bool {
    let Some([b'\\', b'u', hex @ ..]) = text.get(at..at + 6) else { return false };
    let unit = str::from_utf8(hex).ok().and_then(|hex| u16::from_str_radix(hex, 16).ok());
    unit.is_some_and(|unit| units.contains(&unit))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_is_not_unicode_is_replaced() {
        let sent =
            [br#"["\ud83d\ude00", "\ud83d\uD83D\uDE00\ude00", "\\ud83d", "\u00e9", "#, &b"\"\xe9\"]"[..]];
        let read = json!(["😀", "\u{fffd}😀\u{fffd}", "\\ud83d", "é", "\u{fffd}"]);
        assert_eq!(Screened::new(&sent.concat()).parse(), Some(read));
    }

    #[test]
    fn punctuation_in_a_string_is_no_value() {
        assert_eq!(Screened::new(br#"{"a\"[": ",{\\", "b": [1, 2]}"#).values, 4);
    }
}
