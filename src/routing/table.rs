//! Patterns with ranks, under every reading.

use smallvec::SmallVec;

use super::path::Reading;
use super::pattern::Pattern;
use super::readings::Readings;
use super::steps::Steps;
use super::tree::{Matches, Tree};
use crate::refusal::Refusal;

pub(super) struct Table {
    /// The normalizations that change some pattern.
    pub(super) normalizations: Reading,
    pub(super) most_with_one_pattern: usize,
    /// One for each combination of `normalizations`.
    trees: Vec<(Reading, Tree)>,
}

impl Table {
    pub(super) fn new(patterns: &[(usize, &Pattern)]) -> Self {
        let normalizations =
            patterns.iter().fold(Reading::LITERAL, |all, (_, pattern)| all | pattern.normalizations());
        let (mut trees, mut most_with_one_pattern) = (Vec::new(), 0);
        for reading in normalizations.combinations() {
            let mut tree = Tree::default();
            for (rank, pattern) in patterns {
                for steps in pattern.alternatives(reading) {
                    most_with_one_pattern = tree.insert(steps, *rank).max(most_with_one_pattern);
                }
            }
            trees.push((reading, tree));
        }
        trees.shrink_to_fit();
        Self { normalizations, most_with_one_pattern, trees }
    }

    pub(super) fn matching(
        &self,
        reading: Reading,
        path: &Readings<'_>,
        steps: &Steps,
    ) -> Result<Matches<'_>, Refusal> {
        let tree = self.trees.iter().find(|(of, _)| *of == reading & self.normalizations);
        tree.map_or(Ok(Matches::new()), |(_, tree)| tree.matching(path.segments(reading, steps)?, steps))
    }

    /// The ranks of the patterns for what is inside a folder, under any reading.
    pub(super) fn below(&self, folder: &Readings<'_>, steps: &Steps) -> Result<Vec<usize>, Refusal> {
        let mut ranks = Vec::new();
        for reading in (folder.normalizations | self.normalizations).combinations() {
            for (_, tree) in self.trees.iter().filter(|(of, _)| *of == reading & self.normalizations) {
                ranks.extend(tree.below(folder.segments(reading, steps)?, steps)?);
            }
        }
        Ok(ranks)
    }

    /// The lowest rank that `accept` agrees to, under the first reading that has one.
    pub(super) fn first_under_any_reading(
        &self,
        path: &Readings<'_>,
        steps: &Steps,
        accept: impl Fn(usize) -> Result<bool, Refusal>,
    ) -> Result<Option<usize>, Refusal> {
        let mut rejected = SmallVec::<[usize; 4]>::new();
        for reading in (path.normalizations | self.normalizations).combinations() {
            let found = first(&self.matching(reading, path, steps)?, |rank| {
                steps.take(1 + rejected.len() / 16)?;
                if rejected.contains(&rank) {
                    return Ok(false);
                }
                accept(rank).inspect(|is_accepted| rejected.extend((!is_accepted).then_some(rank)))
            })?;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }
}

/// The lowest rank that `accept` agrees to.
pub(super) fn first(
    matches: &Matches<'_>,
    mut accept: impl FnMut(usize) -> Result<bool, Refusal>,
) -> Result<Option<usize>, Refusal> {
    let mut lowest = None;
    for ranks in matches {
        for &rank in *ranks {
            if lowest.is_some_and(|lowest| lowest <= rank) {
                break;
            }
            if accept(rank)? {
                lowest = Some(rank);
            }
        }
    }
    Ok(lowest)
}
