//! The files under a policy's root that are not read: those that `.rightsdignore` names, and other formats.

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::{checksums, problem};
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};

pub(crate) const FILE_NAME: &str = ".rightsdignore";

/// What becomes of a file or a directory under the policy's root.
#[derive(PartialEq, Eq)]
pub(crate) enum Treatment {
    /// A directory is entered, and a file is read if its name is of the wanted kind.
    Read,
    Skip,
    /// It is skipped with a note that says what it is.
    PassOver(&'static str),
}

/// The ignore files found so far, each with its directory. One that is deeper comes later, and wins.
#[derive(Default)]
pub(crate) struct IgnoreRules(Vec<(String, Gitignore)>);

impl IgnoreRules {
    pub(crate) fn add(&mut self, file: SourceFile) -> Result<(), LoadError> {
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

    /// The one rule for directories on disk and for bundles. `name` is relative to the policy root.
    pub(crate) fn treatment(
        &self,
        name: &str,
        is_in_npm_project: impl Fn() -> bool,
        is_directory: impl Fn() -> bool,
    ) -> Treatment {
        let short = name.rsplit('/').next().unwrap_or(name);
        // A volume's own `lost+found` is closed to a server that is not root.
        let is_hidden = short.starts_with('.') || short == "lost+found";
        let is_exempt = [checksums::FILE_NAME, checksums::SIGNATURE_NAME].contains(&name);
        if is_hidden || !is_exempt && self.ignores(name, &is_directory) {
            return Treatment::Skip;
        }
        unread_kind(short, is_in_npm_project, is_directory).map_or(Treatment::Read, Treatment::PassOver)
    }

    fn ignores(&self, name: &str, is_directory: impl Fn() -> bool) -> bool {
        let mut matches = self.0.iter().rev().filter_map(|(directory, rules)| {
            Some(rules.matched(name.strip_prefix(directory.as_str())?, is_directory()))
                .filter(|it| !it.is_none())
        });
        matches.next().is_some_and(|found| found.is_ignore())
    }

    pub(super) fn ignores_file_or_parent(&self, name: &str) -> bool {
        self.ignores(name, || false) || self.ignores_parent(name)
    }

    pub(super) fn ignores_parent(&self, name: &str) -> bool {
        name.match_indices('/').any(|(at, _)| self.ignores(name.split_at(at).0, || true))
    }
}

/// What a name is, if somebody may well expect it to be read although it is not.
fn unread_kind(
    name: &str,
    is_in_npm_project: impl Fn() -> bool,
    is_directory: impl Fn() -> bool,
) -> Option<&'static str> {
    match name.to_ascii_lowercase().rsplit_once('.').map(|(_, extension)| extension) {
        Some("jsonc" | "json5") if !is_directory() => {
            Some("not named `.json`: rename it, since a `.json` file may have comments")
        }
        Some("csv" | "tsv") if !is_directory() => Some("a table, and only YAML and JSON are read"),
        _ => (name == "node_modules" && is_in_npm_project()).then_some("where npm installs packages"),
    }
}
