//! A request's path, prepared once for all its readings and all the tables that it is looked up in.

use super::case::steps_to_fold;
use super::path::{Path, Reading};
use super::segments::Decoded;
use super::steps::Steps;
use crate::refusal::Refusal;

/// Encoded slashes count too.
const MAX_SEGMENTS: usize = 512;
pub(super) const TOO_MANY_SEGMENTS: Refusal =
    Refusal::URL_TOO_LONG.saying("The path has more than 512 segments.");

pub(super) struct Readings<'a> {
    /// The normalizations that could change the path.
    pub(super) normalizations: Reading,
    sent: Decoded<'a>,
    /// Only if that may differ.
    folded: Option<Decoded<'a>>,
}

impl<'a> Readings<'a> {
    pub(super) fn new(path: &Path<'a>, steps: &Steps) -> Result<Self, Refusal> {
        if path.slashes > MAX_SEGMENTS {
            return Err(TOO_MANY_SEGMENTS);
        }
        let (sent, mut folded) = (Decoded::new(path.raw()), None);
        // Path's parsing is counted here, where it is known whether that met more layers of encoding.
        let layers = if sent.text().contains(&b'%') { 4 } else { 1 };
        steps.take(layers * path.raw().len() * 2 / 3)?;
        if path.normalizations.has(Reading::FOLD_CASE) {
            steps.take(sent.delimiters() + steps_to_fold(sent.text()))?;
            folded = Some(sent.folded());
        }
        Ok(Self { normalizations: path.normalizations, sent, folded })
    }

    pub(super) fn segments(
        &self,
        reading: Reading,
        steps: &Steps,
    ) -> Result<impl Iterator<Item = &[u8]> + use<'_, 'a>, Refusal> {
        // A single segment may be at the far side of all of them.
        steps.take(2 + self.sent.delimiters() / 3)?;
        let folded = self.folded.as_ref().filter(|_| reading.has(Reading::FOLD_CASE));
        Ok(folded.unwrap_or(&self.sent).segments(reading))
    }
}
