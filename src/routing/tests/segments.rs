//! Slices of a path that is decoded once are what each normalization, applied in its turn, would make.

use percent_encoding::percent_decode;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::routing::path::{Path, Reading};
use crate::testing::seeded;

const TEXT: &[&str] =
    &["/", "/", "%2F", "%2f", "a", "A", "%41", "É", "ß", "İ", "%E2%84%AA", "%C3", "%89", "%", "%4", "%252F"];
const PARAMETERS: &[&str] = &[";", ";", "%3B", "%3b"];
const BACKSLASHES: &[&str] = &["%5C", "%5c", "%95", "%A4", "%E0"];

fn in_turn(path: &str, reading: Reading) -> Vec<Vec<u8>> {
    let cut = |text: &[u8], normalization| -> Vec<u8> {
        text.iter().copied().take_while(|&byte| byte != b';' || !reading.has(normalization)).collect()
    };
    let mut segments = Vec::new();
    for raw in path[1..].split('/') {
        let decoded: Vec<u8> = percent_decode(&cut(raw.as_bytes(), Reading::DROP_PARAMS)).collect();
        for part in decoded.split(|&byte| byte == b'/' && reading.has(Reading::DECODE_SLASH)) {
            let parts = at_backslashes(part, reading).into_iter();
            segments.extend(parts.map(|part| cut(&part, Reading::DROP_DECODED_PARAMS)));
        }
    }
    if reading.has(Reading::FOLD_CASE) {
        for segment in &mut segments {
            *segment =
                String::from_utf8_lossy(segment).to_uppercase().replace('İ', "I").to_lowercase().into();
        }
    }
    if reading.has(Reading::MERGE_SLASHES) {
        let last = segments.pop();
        segments.retain(|segment| !segment.is_empty());
        segments.extend(last);
    }
    while reading.has(Reading::TRIM_SLASH) && segments.pop_if(|last| last.is_empty()).is_some() {}
    if segments == [b""] { Vec::new() } else { segments }
}

fn at_backslashes(text: &[u8], reading: Reading) -> Vec<Vec<u8>> {
    let (gbk, shift_jis) =
        (reading.has(Reading::BACKSLASH_IN_GBK), reading.has(Reading::BACKSLASH_IN_SHIFT_JIS));
    let (mut parts, mut bytes) = (vec![Vec::new()], text.iter().copied());
    while let Some(byte) = bytes.next() {
        if byte == b'\\' && (gbk || shift_jis || reading.has(Reading::DECODE_BACKSLASH)) {
            parts.push(Vec::new());
            continue;
        }
        let is_first_half =
            (gbk && matches!(byte, 0x81..=0xfe)) || (shift_jis && matches!(byte, 0x81..=0x9f | 0xe0..=0xfc));
        let second_half = is_first_half.then(|| bytes.next()).flatten();
        parts.last_mut().unwrap().extend([byte].into_iter().chain(second_half));
    }
    parts
}

/// No path may have both parameters and backslashes.
fn paths() -> impl Strategy<Value = String> {
    let of = |more: &[&'static str]| vec(select([TEXT, more, more].concat()), 0..12);
    prop_oneof![of(PARAMETERS), of(BACKSLASHES)].prop_map(|pieces| format!("/{}", pieces.concat()))
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn each_reading_has_the_segments_of_its_normalizations(text in paths()) {
        let path = Path::parse_with_backslashes(text.as_bytes());
        prop_assume!(path.is_ok());
        let path = path.unwrap();
        // A table's patterns may add these.
        let of_patterns = Reading::MERGE_SLASHES | Reading::TRIM_SLASH | Reading::DECODE_SLASH;
        for reading in (path.normalizations | of_patterns).combinations() {
            prop_assert_eq!(path.segments(reading), in_turn(&text, reading), "{}", reading);
        }
    }
}
