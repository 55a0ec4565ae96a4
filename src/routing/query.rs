//! A request's query, and the ways in which backends read it.

use std::borrow::Cow;
use std::ops::Range;

use once_cell::sync::OnceCell;
use percent_encoding::percent_decode;

use super::case::{fold, fold_into, steps_to_fold};
use super::steps::Steps;
use crate::refusal::Refusal;

/// PHP and Express drop the parameters after this many.
const PARAMETERS_READ: usize = 1000;

/// It is parsed once, and only if some route or login asks about it.
pub(super) struct Query<'a> {
    pub(super) raw: &'a [u8],
    pairs: OnceCell<Pairs<'a>>,
}

/// Few of them matter, so no more than their keys is decoded at first.
#[derive(Default)]
pub(super) struct Pairs<'a> {
    all: Vec<Pair<'a>>,
    /// One after another. Keys that some backend takes for the same are equal here.
    loose_keys: Vec<u8>,
}

pub(super) struct Pair<'a> {
    raw: &'a [u8],
    loose_key: Range<usize>,
    /// Its place among the parameters. `None` after a `;`, at which only older backends split.
    pub(super) place: Option<usize>,
}

/// A pair that some route or login asks about.
pub(super) struct Parameter<'a> {
    pub(super) key: Cow<'a, str>,
    pub(super) value: Cow<'a, str>,
    place: Option<usize>,
}

impl<'a> Query<'a> {
    pub(super) fn new(raw: &'a [u8]) -> Self {
        Self { raw, pairs: OnceCell::new() }
    }

    /// Whether every backend finds each of the `wanted` values.
    pub(super) fn certainly_has(&self, wanted: &[(String, String)], steps: &Steps) -> Result<bool, Refusal> {
        self.has_each(wanted, steps, |key, value, sent| {
            sent.iter().any(|pair| pair.place.is_some_and(|place| place < PARAMETERS_READ))
                && sent.iter().all(|pair| pair.key == key && pair.value == value)
        })
    }

    /// Whether, for each of the `wanted` values, some backend finds it.
    pub(super) fn possibly_has(&self, wanted: &[(String, String)], steps: &Steps) -> Result<bool, Refusal> {
        self.has_each(wanted, steps, |_, value, sent| {
            let value = loose_value(value);
            sent.iter().any(|pair| loose_value(&pair.value) == value)
        })
    }

    /// `has` is shown a wanted key, its value, and the pairs that some backend takes for that key.
    fn has_each(
        &self,
        wanted: &[(String, String)],
        steps: &Steps,
        has: impl Fn(&str, &str, &[Parameter<'_>]) -> bool,
    ) -> Result<bool, Refusal> {
        for (key, value) in wanted {
            let (pairs, loose) = (self.pairs(steps)?, loose_key(key));
            steps.take(8 + pairs.all.len() / 4)?;
            let sent = pairs.iter().filter(|(key, _)| *key == loose).map(|(_, pair)| pair.decode(steps));
            let sent = sent.collect::<Result<Vec<_>, _>>()?;
            if !has(key, value, &sent) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn pairs(&self, steps: &Steps) -> Result<&Pairs<'a>, Refusal> {
        self.pairs.get_or_try_init(|| Pairs::parse(self.raw, steps))
    }
}

impl<'a> Pairs<'a> {
    fn parse(query: &'a [u8], steps: &Steps) -> Result<Self, Refusal> {
        let mut pairs = Self::default();
        steps.take(query.len() / 2)?;
        for (place, raw) in query.split(|&byte| byte == b'&').enumerate() {
            pairs.push(raw, Some(place), steps)?;
            for raw in raw.split(|&byte| byte == b';').skip(1) {
                pairs.push(raw, None, steps)?;
            }
        }
        Ok(pairs)
    }

    fn push(&mut self, raw: &'a [u8], place: Option<usize>, steps: &Steps) -> Result<(), Refusal> {
        if raw.is_empty() {
            return Ok(());
        }
        let key = raw.split(|&byte| byte == b'=').next().unwrap_or_default();
        let is_encoded = key.iter().any(|byte| matches!(byte, b'%' | b'+'));
        let key = match is_encoded {
            true => form_urlencoded::parse(key).next().unwrap_or_default().0,
            false => String::from_utf8_lossy(key),
        };
        steps.take(if is_encoded { 12 + key.len() } else { 6 } + steps_to_fold(key.as_bytes()))?;
        let start = self.loose_keys.len();
        push_loose_key(&mut self.loose_keys, &key);
        self.all.push(Pair { raw, loose_key: start..self.loose_keys.len(), place });
        Ok(())
    }

    /// Each with its loose key.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], &Pair<'a>)> {
        self.all.iter().map(|pair| (&self.loose_keys[pair.loose_key.clone()], pair))
    }
}

impl<'a> Pair<'a> {
    /// It counts the steps of comparing the value too.
    pub(super) fn decode(&self, steps: &Steps) -> Result<Parameter<'a>, Refusal> {
        let (key, value) = form_urlencoded::parse(self.raw).next().unwrap_or_default();
        // A value may be decoded once more, and each `%` may then begin a letter outside ASCII.
        steps.take(
            8 + self.raw.len() / 2 + 4 * value.matches('%').count() + steps_to_fold(value.as_bytes()),
        )?;
        Ok(Parameter { key, value, place: self.place })
    }
}

pub(super) fn loose_key(key: &str) -> Vec<u8> {
    let mut loose = Vec::new();
    push_loose_key(&mut loose, key);
    loose
}

/// PHP drops leading spaces, stops at a NUL, takes `key[…]` for `key`, and reads a space, a dot or
/// an unclosed bracket as an underscore. ASP.NET ignores letter case.
fn push_loose_key(to: &mut Vec<u8>, key: &str) {
    let key = key.trim_start().as_bytes().split(|&byte| byte == 0).next().unwrap_or_default();
    let index = key.iter().position(|&byte| byte == b'[').filter(|&at| key[at..].contains(&b']'));
    let start = to.len();
    fold_into(to, &key[..index.unwrap_or(key.len())]);
    to[start..].iter_mut().filter(|byte| matches!(byte, b' ' | b'.' | b'[')).for_each(|byte| *byte = b'_');
}

/// Apps trim a value, ignore its letter case or decode it once more.
fn loose_value(value: &str) -> Vec<u8> {
    let decoded = Cow::from(percent_decode(value.as_bytes()));
    fold(decoded.split(|byte| matches!(byte, 0 | b';')).next().unwrap_or_default().trim_ascii()).into()
}
