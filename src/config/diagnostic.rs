//! A fault or warning as the operator reads it.

use std::fmt;
use std::path::{Path, PathBuf};

use super::discreet;

/// What is wrong, and what to do about it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Problem {
    pub(crate) message: String,
    pub(crate) fix: String,
}

impl Problem {
    pub(crate) fn new(message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { message: message.into(), fix: fix.into() }
    }
}

/// The fix for a name that is not one of `known`.
pub(crate) fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let name = name.to_lowercase();
    let best = known.clone().map(|candidate| (strsim::jaro_winkler(&name, candidate), candidate));
    match best.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, candidate)) if likeness > 0.8 => format!("did you mean `{candidate}`?"),
        Some(_) => format!("use one of: {}", known.collect::<Vec<_>>().join(", ")),
        None => "define it first".to_owned(),
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Diagnostic {
    pub(super) is_fault: bool,
    file: PathBuf,
    line: Option<usize>,
    excerpt: Option<String>,
    problem: Problem,
}

impl Diagnostic {
    pub(super) fn fault(file: &Path, problem: Problem) -> Self {
        Self { is_fault: true, file: file.to_owned(), line: None, excerpt: None, problem }
    }

    pub(super) fn on_line(self, line: usize, text: Option<&str>) -> Self {
        Self { line: Some(line), excerpt: text.map(discreet::line), ..self }
    }

    /// One line with none of the file's text, for the log.
    pub(crate) fn summary(&self) -> String {
        format!("{}: {}; {}", self.place(), self.problem.message, self.problem.fix)
    }

    fn place(&self) -> String {
        match self.line {
            Some(line) => format!("{}:{line}", self.file.display()),
            None => self.file.display().to_string(),
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.is_fault { "error" } else { "warning" };
        writeln!(f, "{}: {severity}: {}", self.place(), self.problem.message)?;
        if let (Some(line), Some(excerpt)) = (self.line, &self.excerpt) {
            writeln!(f, "{line:>5} | {excerpt}")?;
        }
        write!(f, "  fix: {}", self.problem.fix)
    }
}

/// Everything found in one file, in the order of its lines.
#[derive(Debug, Default)]
pub(crate) struct Diagnostics(pub(super) Vec<Diagnostic>);

impl Diagnostics {
    pub(crate) fn faults(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter().filter(|diagnostic| diagnostic.is_fault)
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter().filter(|diagnostic| !diagnostic.is_fault)
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|diagnostic| writeln!(f, "{diagnostic}\n"))
    }
}
