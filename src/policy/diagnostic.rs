//! Problems found in files, and how they are shown.

use std::fmt::{self, Display};
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;

use crate::text::{counted, is_active, printable};

/// Whether a problem stops the policy from loading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// The policy does not load.
    Error,
    /// The policy loads, but probably does not mean what its author meant.
    Warning,
    /// A file was passed over, which is no mistake.
    Note,
}

/// A stretch of a file.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Location {
    /// Relative to the policy root.
    pub file: String,
    /// Counted from 1. Zero when the problem is with the file as a whole.
    pub line: u32,
    /// In characters, counted from 1.
    pub column: u32,
    /// The text that is underlined.
    pub text: String,
    /// A few words on how this location relates to the problem.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub label: String,
    #[serde(skip)]
    pub(crate) excerpt: Excerpt,
}

/// The line around a location, or a window of it when it is long.
#[derive(Clone, Debug, Default)]
pub(crate) struct Excerpt {
    text: String,
    underlined: Range<usize>,
    starts_line: bool,
}

impl Location {
    /// `line` is the whole line, and `span` counts bytes from its start.
    pub(crate) fn new(file: &str, number: u32, line: &str, span: Range<usize>) -> Self {
        const REACH: usize = 200;
        let cut = |at: usize| line.floor_char_boundary(at);
        let (start, end) = (cut(span.start), cut(span.end.max(span.start).min(span.start + REACH)));
        let from = cut(start.saturating_sub(REACH));
        let part = |range: Range<usize>| line.get(range).unwrap_or_default();
        let inert = |text: &str| text.replace(|c| is_active(c) && c != '\t', "\u{fffd}");
        let [before, marked, after] =
            [from..start, start..end, end..cut(end + REACH)].map(|range| inert(part(range)));
        Self {
            file: file.to_owned(),
            line: number,
            column: part(0..start).chars().count() as u32 + 1,
            text: part(start..end).to_owned(),
            label: String::new(),
            excerpt: Excerpt {
                underlined: before.len()..before.len() + marked.len(),
                text: before + &marked + &after,
                starts_line: from == 0,
            },
        }
    }

    fn draw<'a>(&'a self, mut group: Group<'a>, kind: AnnotationKind) -> Group<'a> {
        let file = printable(&self.file);
        if self.line == 0 {
            return if self.file.is_empty() { group } else { group.element(Origin::path(file)) };
        }
        let label = Some(self.label.as_str()).filter(|label| !label.is_empty());
        let mut snippet = Snippet::source(&self.excerpt.text)
            .line_start(self.line as usize)
            .annotation(kind.span(self.excerpt.underlined.clone()).label(label));
        if self.excerpt.starts_line {
            snippet = snippet.path(file);
        } else {
            group =
                group.element(Origin::path(file).line(self.line as usize).char_column(self.column as usize));
        }
        group.element(snippet)
    }
}

/// One problem in a file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the policy from loading.
    pub severity: Severity,
    /// What is wrong.
    pub message: String,
    /// Where it is.
    #[serde(flatten)]
    pub location: Location,
    /// What to do about it.
    pub hint: Option<String>,
    /// Other places that bear on it.
    pub related: Vec<Location>,
}

impl Diagnostic {
    /// An error about a whole file, or about the whole policy if `file` is empty.
    pub(crate) fn about_file(file: &str, message: impl Into<String>) -> Self {
        let location = Location { file: file.to_owned(), ..Location::default() };
        Self { severity: Severity::Error, message: message.into(), location, hint: None, related: Vec::new() }
    }

    /// The problem with its source line underlined, as a compiler shows it.
    pub(crate) fn render(&self, colour: bool) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
            Severity::Note => Level::NOTE,
        };
        let title = Group::with_title(level.primary_title(printable(&self.message)));
        let mut group = self.location.draw(title, AnnotationKind::Primary);
        for related in &self.related {
            group = related.draw(group, AnnotationKind::Context);
        }
        if let Some(hint) = &self.hint {
            group = group.element(Level::HELP.with_name("hint").message(printable(hint)));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}

/// One line: `file:line:column: message (hint)`.
impl Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Location { file, line, column, .. } = &self.location;
        match (file.is_empty(), line) {
            (true, _) => {}
            (false, 0) => write!(f, "{}: ", printable(file))?,
            (false, _) => write!(f, "{}:{line}:{column}: ", printable(file))?,
        }
        write!(f, "{}", printable(&self.message))?;
        for other in &self.related {
            write!(f, "; {} at {}:{}", other.label, printable(&other.file), other.line)?;
        }
        self.hint.iter().try_for_each(|hint| write!(f, " ({})", printable(hint)))
    }
}

/// Why a policy did not load: every problem found, sorted by file and position.
#[derive(Clone, Debug, Default)]
pub struct LoadError {
    pub(crate) diagnostics: Vec<Diagnostic>,
    /// Errors past the limit, which were only counted.
    pub(crate) omitted: usize,
}

impl LoadError {
    /// The errors, and the warnings found beside them.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    pub(crate) fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics.iter().filter(|problem| problem.severity == Severity::Error)
    }
}

impl From<Diagnostic> for LoadError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self { diagnostics: vec![diagnostic], omitted: 0 }
    }
}

/// The first errors, a line each.
impl Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut errors = self.errors();
        let lines: Vec<_> = errors.by_ref().take(20).map(Diagnostic::to_string).collect();
        write!(f, "{}", lines.join("\n"))?;
        match errors.count() + self.omitted {
            0 => Ok(()),
            rest => write!(f, "\nand {}", counted(rest, "more error")),
        }
    }
}

impl std::error::Error for LoadError {}
