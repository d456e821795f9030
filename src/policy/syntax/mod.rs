//! One compact tree for YAML and JSON, in which every value keeps its text and position.
//!
//! Scalars are not typed here. The reader of each field decides, so `007` and `NO` stay names.

mod builder;
mod json;
mod node;
mod yaml;

use std::ops::Range;

pub(crate) use builder::Budget;
pub(crate) use node::{FIRST_INEXACT, Node, number};

use super::diagnostic::Location;
use super::report::Report;
use super::source::{self, SourceFile};
use builder::Builder;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// An unquoted scalar: a name, number, boolean or null, as its reader sees fit.
    Plain,
    Quoted,
    /// JSON's `null`, which is never a name.
    Null,
    List,
    Map,
    /// A map with a `<<` key.
    MergingMap,
    Alias,
}

/// One value. A collection's descendants follow it directly.
#[derive(Clone, Copy)]
struct Slot {
    kind: Kind,
    start: u32,
    end: u32,
    /// For a collection the slot after its last descendant, for an alias its target,
    /// and for a scalar its place in `unescaped` counted from 1, or 0 if the source has its text.
    link: u32,
}

#[derive(Default)]
struct Slots {
    slots: Vec<Slot>,
    unescaped: Vec<Box<str>>,
}

/// A parsed file.
pub(crate) struct Tree {
    /// The file's place in the policy's list of files.
    file: u32,
    name: String,
    text: String,
    line_starts: Vec<u32>,
    values: Slots,
}

/// Why a file could not be parsed.
struct SyntaxError {
    span: Range<usize>,
    message: String,
    hint: String,
}

impl SyntaxError {
    fn new(span: Range<usize>, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { span, message: message.into(), hint: hint.into() }
    }
}

impl Tree {
    /// Parses a file. One that cannot be parsed is reported, and gives a tree with no documents.
    pub(crate) fn parse(file: u32, source: SourceFile, budget: &mut Budget, report: &mut Report) -> Self {
        let (text, undecodable) = match source::decode(source.bytes) {
            Ok(text) => (text, None),
            Err(bad) => (
                bad.shown,
                Some(SyntaxError::new(bad.offset..bad.offset + 3, bad.message, "save it as UTF-8")),
            ),
        };
        let after_breaks = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at as u32 + 1);
        let line_starts = std::iter::once(0).chain(after_breaks).collect();
        let mut tree = Self { file, name: source.name, text, line_starts, values: Slots::default() };
        match undecodable.map_or_else(|| tree.parse_text(budget), Err) {
            Ok(values) => {
                tree.values = values;
                tree.check_keys(report);
            }
            Err(error) => {
                report.error_at(tree.location(error.span), error.message).hint(error.hint);
                report.mark_incomplete();
            }
        }
        tree
    }

    fn parse_text(&self, budget: &mut Budget) -> Result<Slots, SyntaxError> {
        if self.text.trim().is_empty() {
            let hint =
                "an empty file is often one that is still being written; delete it, or write `{}` in it";
            return Err(SyntaxError::new(0..0, "the file is empty", hint));
        }
        let mut builder = Builder::new(&self.text, budget);
        if self.name.to_ascii_lowercase().ends_with(".json") {
            json::parse(&self.text, &mut builder)?;
        } else {
            yaml::parse(&self.text, &mut builder)?;
        }
        Ok(builder.finish())
    }

    /// The second of two equal keys could hide a deny, so neither format may have them.
    fn check_keys(&self, report: &mut Report) {
        let maps = self
            .values
            .slots
            .iter()
            .enumerate()
            .filter(|(_, slot)| matches!(slot.kind, Kind::Map | Kind::MergingMap));
        let mut keys = Vec::new();
        for (index, _) in maps {
            keys.clear();
            for (key, value) in Node::new(self, index as u32).written_entries() {
                match key.text() {
                    Some(text) if value.is_omitted() && text.contains(':') && !key.is_followed_by_colon() => {
                        report
                            .error(key, "YAML reads this as one key with no value")
                            .hint("add a space after the colon");
                    }
                    Some(text) => keys.push((text, key)),
                    None => {
                        _ = report
                            .error(key, "a key must be a name")
                            .hint("check the brackets and braces here")
                    }
                }
            }
            // A stable sort keeps duplicates in the file's order. Comparing lengths first is faster than comparing
            // text.
            keys.sort_by(|a, b| (a.0.len(), a.0).cmp(&(b.0.len(), b.0)));
            for pair in keys.windows(2) {
                if let [(first_text, first), (text, again)] = pair
                    && first_text == text
                {
                    report.defined_twice("the key", *again, *first);
                }
            }
        }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The file's documents.
    pub(crate) fn roots(&self) -> impl Iterator<Item = Node<'_>> {
        Node::siblings(self, 0..self.values.slots.len() as u32)
    }

    fn line_of(&self, offset: u32) -> u32 {
        self.line_starts.partition_point(|start| *start <= offset) as u32
    }

    fn location(&self, span: Range<usize>) -> Location {
        let number = self.line_of(span.start as u32);
        let start_of =
            |line: u32| self.line_starts.get(line as usize - 1).map_or(self.text.len(), |at| *at as usize);
        let start = start_of(number);
        let line =
            self.text.get(start..start_of(number + 1)).unwrap_or_default().trim_end_matches(['\r', '\n']);
        Location::new(&self.name, number, line, span.start - start..span.end.saturating_sub(start))
    }
}
