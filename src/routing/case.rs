//! Letter case, as the backends that ignore it do.

use std::borrow::Cow;

/// Through upper case first, so that `ſ` and `ı` meet `s` and `i` as they do on Windows.
pub(super) fn fold_into(folded: &mut Vec<u8>, text: &[u8]) {
    if text.is_ascii() {
        return folded.extend(text.iter().map(u8::to_ascii_lowercase));
    }
    let mut push = |letter: char| folded.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
    for chunk in text.utf8_chunks() {
        for letter in chunk.valid().chars() {
            if letter.is_ascii() {
                push(letter.to_ascii_lowercase());
            } else {
                // Only `İ` has more than one in lower case: it would gain a combining dot.
                letter.to_uppercase().for_each(|upper| push(upper.to_lowercase().next().unwrap_or(upper)));
            }
        }
        if !chunk.invalid().is_empty() {
            push(char::REPLACEMENT_CHARACTER);
        }
    }
}

pub(super) fn fold(text: &[u8]) -> Cow<'_, [u8]> {
    if text.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return text.into();
    }
    let mut folded = Vec::with_capacity(text.len());
    fold_into(&mut folded, text);
    folded.into()
}

/// The [steps](super::steps) that folding takes. Each letter outside ASCII is looked up in Unicode's tables.
pub(super) fn steps_to_fold(text: &[u8]) -> usize {
    if text.is_ascii() {
        return text.len() / 32;
    }
    text.len() / 2 + 8 * text.iter().filter(|&&byte| byte >= 0xc0).count()
}
