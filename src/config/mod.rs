//! The YAML file: its shape, how it is read, and how its faults are reported.
//!
//! Loading goes text → [`tree`] → [`Config`]. The layers above then compile the `Config`,
//! and report what they find through a [`Scope`], which knows the line of every value.

mod de;
mod diagnostic;
mod discreet;
mod expand;
mod report;
mod shape;
mod source;
#[cfg(test)]
mod tests;
mod tree;
mod values;

use std::path::Path;

pub(crate) use diagnostic::{Diagnostics, Problem, nearest};
pub(crate) use report::{FileStamp, Report, Scope};
pub(crate) use shape::*;
pub(crate) use source::{Origin, Source};
pub(crate) use values::{Either, FromText, Header, List, Parsed, Pointer, Secret};

/// Reads as much of the file as can be understood. The report holds every fault met on the
/// way, and the config, if any, is what remains without the faulty values.
pub(crate) fn load(path: &Path) -> (Option<Config>, Report) {
    let stamp = FileStamp::of(path);
    let (config, report) = match Source::read(path) {
        Ok(source) => parse(source),
        Err(fault) => (None, Report::unreadable(path, fault)),
    };
    report.watch(stamp);
    (config, report)
}

pub(crate) fn parse(source: Source) -> (Option<Config>, Report) {
    let mut faults = Vec::new();
    let mut root = match tree::parse(source.text(), &mut faults) {
        Ok(root) => root,
        Err(error) => return (None, Report::unreadable(source.path(), source.syntax_fault(&error))),
    };
    expand::variables(&mut root, &|name| std::env::var(name).ok(), &mut faults);
    let config = de::read(&mut root, &mut faults);
    (config, Report::new(source, root, faults))
}

/// The JSON Schema of the file, for editors.
pub(crate) fn schema() -> serde_json::Value {
    schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<Config>().to_value()
}
