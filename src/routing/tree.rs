//! Many patterns as one tree, so that the time to match does not grow with their number.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::pattern::Segment;
use super::steps::Steps;
use crate::refusal::Refusal;

/// The ranks of the patterns that match: one list, in order, for each distinct pattern.
pub(super) type Matches<'t> = SmallVec<[&'t [usize]; 4]>;

#[derive(Default)]
pub(super) struct Tree {
    literals: HashMap<Box<[u8]>, Tree>,
    /// Under their lower case.
    any_case: HashMap<Box<[u8]>, Tree>,
    one: Option<Box<Tree>>,
    any: Option<Box<Tree>>,
    /// The patterns that end here.
    ranks: Vec<usize>,
}

/// The nodes that the segments so far lead to.
#[derive(Default)]
struct Frontier<'t> {
    /// Reached through `**`, which takes up every further segment, so these stay.
    repeating: SmallVec<[&'t Tree; 4]>,
    others: SmallVec<[&'t Tree; 4]>,
}

impl Tree {
    /// Ranks must come in order. Returns how many patterns are now the same as this one.
    pub(super) fn insert(&mut self, pattern: impl IntoIterator<Item = Segment>, rank: usize) -> usize {
        let end = pattern.into_iter().fold(self, |node, step| match step {
            Segment::Literal(text) => node.literals.entry(text.into()).or_default(),
            Segment::AnyCase(text) => node.any_case.entry(text.into()).or_default(),
            Segment::One => node.one.get_or_insert_default(),
            Segment::Any => node.any.get_or_insert_default(),
        });
        end.ranks.push(rank);
        end.ranks.len()
    }

    /// The patterns that match a path. It reads no further than some pattern does.
    pub(super) fn matching<'s>(
        &self,
        segments: impl Iterator<Item = &'s [u8]>,
        steps: &Steps,
    ) -> Result<Matches<'_>, Refusal> {
        let mut frontier = Frontier::at(self);
        for segment in segments {
            if frontier.is_settled() {
                break;
            }
            frontier.read(segment, steps)?;
        }
        Ok(frontier.matches())
    }

    /// The ranks of the patterns that spell a folder out and go on below it.
    pub(super) fn below<'s>(
        &self,
        folder: impl Iterator<Item = &'s [u8]>,
        steps: &Steps,
    ) -> Result<Vec<usize>, Refusal> {
        let mut frontier = Frontier::at(self);
        for segment in folder.filter(|segment| !segment.is_empty()) {
            if frontier.is_settled() {
                break;
            }
            frontier.read(segment, steps)?;
        }
        let (mut nodes, mut ranks) = (frontier.others.into_vec(), Vec::new());
        while let Some(node) = nodes.pop() {
            let named = node.literals.values().chain(node.any_case.values());
            for child in named.chain(node.one.as_deref()).chain(node.any.as_deref()) {
                steps.take(1 + child.ranks.len())?;
                ranks.extend(&child.ranks);
                nodes.push(child);
            }
        }
        Ok(ranks)
    }

    /// The patterns that match every path that `narrow` does.
    pub(super) fn covering(&self, narrow: &[Segment]) -> Matches<'_> {
        let mut frontier = Frontier::at(self);
        for step in narrow {
            frontier.advance(|node| match step {
                Segment::Literal(text) => node.after_literal(text),
                Segment::AnyCase(text) => [None, node.any_case.get(&**text), node.one.as_deref()],
                Segment::One => [None, None, node.one.as_deref()],
                Segment::Any => [None; 3],
            });
        }
        frontier.matches()
    }

    fn after_literal(&self, text: &[u8]) -> [Option<&Self>; 3] {
        let in_any_case = (!self.any_case.is_empty()).then(|| {
            let mut lower = SmallVec::<[u8; 64]>::from_slice(text);
            lower.make_ascii_lowercase();
            self.any_case.get(&*lower)
        });
        [self.literals.get(text), in_any_case.flatten(), self.one.as_deref()]
    }

    fn takes_a_segment(&self) -> bool {
        !self.literals.is_empty() || !self.any_case.is_empty() || self.one.is_some()
    }
}

impl<'t> Frontier<'t> {
    fn at(root: &'t Tree) -> Self {
        let mut frontier = Self::default();
        frontier.enter(root);
        frontier
    }

    /// Adds a node, and each `**` after it, which may match nothing.
    fn enter(&mut self, node: &'t Tree) {
        self.others.push(node);
        for any in std::iter::successors(node.any.as_deref(), |any| any.any.as_deref()) {
            if self.repeating.iter().any(|other| std::ptr::eq(*other, any)) {
                break;
            }
            self.repeating.push(any);
        }
    }

    fn read(&mut self, segment: &[u8], steps: &Steps) -> Result<(), Refusal> {
        steps.take(2 + (self.repeating.len() + self.others.len()) * (5 + segment.len() / 16) / 4)?;
        self.advance(|node| node.after_literal(segment));
        Ok(())
    }

    fn advance(&mut self, children: impl Fn(&'t Tree) -> [Option<&'t Tree>; 3]) {
        // The children go in behind the nodes that they replace.
        let (others, repeating) = (self.others.len(), self.repeating.len());
        for at in 0..others + repeating {
            let node = if at < others { self.others[at] } else { self.repeating[at - others] };
            children(node).iter().flatten().for_each(|child| self.enter(child));
        }
        self.others.drain(..others);
    }

    /// Whether further segments would change nothing.
    fn is_settled(&self) -> bool {
        self.others.is_empty() && !self.repeating.iter().any(|node| node.takes_a_segment())
    }

    fn matches(&self) -> Matches<'t> {
        let nodes = self.others.iter().chain(&self.repeating);
        nodes.map(|node| &node.ranks[..]).filter(|ranks| !ranks.is_empty()).collect()
    }
}
