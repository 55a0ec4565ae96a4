//! Path patterns: `*` is one segment and `**` any number, none included.

use super::path::{Path, Reading};
use crate::config::Problem;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Segment {
    Literal(Vec<u8>),
    /// In lower case, and matching any ASCII letter case.
    AnyCase(Vec<u8>),
    One,
    Any,
}

impl Segment {
    /// Whether this matches every single segment that `other` does.
    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::AnyCase(wide), Self::Literal(narrow)) => wide.eq_ignore_ascii_case(narrow),
            (Self::One, _) => *other != Self::Any,
            _ => self == other,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Pattern {
    text: String,
    pub(super) ignores_case: bool,
}

impl Pattern {
    pub(crate) fn parse(text: &str) -> Result<Self, Problem> {
        let problem = |what: &str, fix: &str| {
            Err(Problem::new(format!("the path `{}` {what}", text.escape_debug()), fix))
        };
        if !text.starts_with('/') {
            return problem("does not start with /", "write it as /path or /path/**");
        }
        if text.contains(['?', '#']) {
            return problem("holds ? or #", "give the path alone; a route matches parameters under `query`");
        }
        if text.split('/').any(|segment| {
            segment.starts_with([':', '{']) || (segment.contains('*') && !matches!(segment, "*" | "**"))
        }) {
            return problem(
                "has a wildcard that is not * or **",
                if text.contains('{') {
                    "write * for the segment, or give its name in `require.path`"
                } else {
                    "write * for one whole segment, or ** for any number"
                },
            );
        }
        // A pattern's segments are decoded, where it would pass for a wildcard.
        if text.to_ascii_lowercase().contains("%2a") {
            return problem("has an encoded *", "write * for the segment; a pattern cannot name a star");
        }
        if Path::parse(text.as_bytes()).is_err() {
            return problem(
                "has a dot segment, a backslash or a control character",
                "remove it; such requests are refused",
            );
        }
        Ok(Self { text: text.to_owned(), ignores_case: false })
    }

    /// A pattern that is one path, fit to be sent in a request line.
    pub(crate) fn exact(text: &str) -> Result<Self, Problem> {
        if text.contains('*') || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            let message = format!("`{}` must be one path", text.escape_debug());
            return Err(Problem::new(
                message,
                "remove the wildcard, and percent-encode spaces and letters outside ASCII",
            ));
        }
        Self::parse(text)
    }

    /// With `true`, it matches any ASCII letter case, with or without a final slash.
    pub(crate) fn ignore_case(self, ignores_case: bool) -> Self {
        Self { ignores_case, ..self }
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    fn as_path(&self) -> Option<Path<'_>> {
        Path::parse(self.text.as_bytes()).ok()
    }

    pub(super) fn normalizations(&self) -> Reading {
        self.as_path().map(|path| path.normalizations).unwrap_or_default()
    }

    /// A reading transforms the patterns as it does the path.
    pub(super) fn segments(&self, reading: Reading) -> Vec<Segment> {
        let step = |segment: Vec<u8>| match &*segment {
            b"*" => Segment::One,
            b"**" => Segment::Any,
            _ => Segment::Literal(segment),
        };
        self.as_path().into_iter().flat_map(|path| path.segments(reading)).map(step).collect()
    }

    /// The pattern matches what any of these does. The first has no added final slash.
    pub(super) fn alternatives(&self, reading: Reading) -> Vec<Vec<Segment>> {
        let mut steps = self.segments(reading);
        if !self.ignores_case {
            return vec![steps];
        }
        for step in &mut steps {
            if let Segment::Literal(text) = step
                && text.iter().any(u8::is_ascii_alphabetic)
            {
                *step = Segment::AnyCase(text.to_ascii_lowercase());
            }
        }
        let final_slash = Segment::Literal(Vec::new());
        steps.pop_if(|last| *last == final_slash);
        if steps.last() == Some(&Segment::Any) {
            return vec![steps];
        }
        let with_slash = [&steps[..], &[final_slash]].concat();
        vec![steps, with_slash]
    }

    /// Whether the literal reading of a path matches.
    pub(super) fn matches(&self, path: &Path<'_>) -> bool {
        let literals: Vec<_> = path.segments(Reading::LITERAL).into_iter().map(Segment::Literal).collect();
        covers(&self.segments(Reading::LITERAL), &literals)
    }
}

/// Whether `wide` matches every path that `narrow` does.
pub(super) fn covers(wide: &[Segment], narrow: &[Segment]) -> bool {
    // `reached[i]`: the steps so far can take up exactly `narrow[..i]`.
    let mut reached = vec![false; narrow.len() + 1];
    reached[0] = true;
    for step in wide {
        if *step == Segment::Any {
            (1..reached.len()).for_each(|i| reached[i] |= reached[i - 1]);
            continue;
        }
        for (i, other) in narrow.iter().enumerate().rev() {
            reached[i + 1] = reached[i] && step.covers(other);
        }
        reached[0] = false;
    }
    reached[narrow.len()]
}
