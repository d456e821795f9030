//! The files under a policy's root that are not read: those that `.rightsdignore` names, and other formats.

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::problem;
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};

pub(super) const FILE_NAME: &str = ".rightsdignore";

/// The ignore files found so far, each with its directory. One that is deeper comes later, and wins.
#[derive(Default)]
pub(super) struct IgnoreRules(Vec<(String, Gitignore)>);

impl IgnoreRules {
    pub(super) fn add(&mut self, file: SourceFile) -> Result<(), LoadError> {
        let invalid = |message: String| {
            problem(&file.name, message, "it has one pattern on each line, as `.gitignore` does")
        };
        let text = source::decode(file.bytes).map_err(|bad| invalid(bad.message.into()))?;
        let mut builder = GitignoreBuilder::new(".");
        for (number, line) in (1..).zip(text.lines()) {
            builder.add_line(None, line).map_err(|error| invalid(format!("line {number}: {error}")))?;
        }
        let rules = builder.build().map_err(|error| invalid(error.to_string()))?;
        self.0.push((file.name.trim_end_matches(FILE_NAME).to_owned(), rules));
        Ok(())
    }

    /// `name` is relative to the policy root.
    pub(super) fn ignores(&self, name: &str, is_directory: impl Fn() -> bool) -> bool {
        let mut matches = self.0.iter().rev().filter_map(|(directory, rules)| {
            Some(rules.matched(name.strip_prefix(directory.as_str())?, is_directory()))
                .filter(|it| !it.is_none())
        });
        matches.next().is_some_and(|found| found.is_ignore())
    }

    pub(super) fn ignores_file_or_parent(&self, name: &str) -> bool {
        self.ignores(name, || false)
            || name.match_indices('/').any(|(at, _)| self.ignores(name.split_at(at).0, || true))
    }
}

/// What a name is, if somebody may well expect it to be read although it is not.
pub(super) fn unread_kind(
    name: &str,
    is_in_npm_project: bool,
    is_directory: impl Fn() -> bool,
) -> Option<&'static str> {
    match name.to_ascii_lowercase().rsplit_once('.').map(|(_, extension)| extension) {
        Some("jsonc" | "json5") if !is_directory() => {
            Some("not named `.json`: rename it, since a `.json` file may have comments")
        }
        Some("csv" | "tsv") if !is_directory() => Some("a table, and only YAML and JSON are read"),
        _ => (is_in_npm_project && name == "node_modules").then_some("where npm installs packages"),
    }
}
