//! `diff`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output::{Colour, Out, paint};
use super::{Outcome, backend};
use crate::diff::{self, Change, Direction};
use crate::text::printable;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Markdown,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FailOn {
    /// A change that opens access, or may
    Gain,
    /// Any change
    Any,
}

#[derive(Args)]
pub(super) struct Diff {
    /// The policy before the change
    old: PathBuf,
    /// The policy after it
    new: PathBuf,
    /// Exit 1 on such a change
    #[arg(long, value_name = "KIND")]
    fail_on: Option<FailOn>,
    /// The form of the report
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Format,
}

const UNCHANGED: &str = "No change in access.";

fn heading(direction: Direction) -> (&'static str, Colour) {
    match direction {
        Direction::Gains => ("Gains", Colour::Green),
        Direction::Loses => ("Losses", Colour::Red),
        Direction::Changes => ("Changes that may go either way", Colour::Yellow),
        Direction::Note => ("Names that came, went or moved", Colour::Cyan),
    }
}

fn plain(change: &Change) -> String {
    change.sentence(&str::to_owned, &str::to_owned)
}

/// A code span, in which nothing is a link, a mention or HTML.
fn code(text: &str) -> String {
    let text = printable(text);
    let fence = "`".repeat(1 + text.split(|c| c != '`').map(str::len).max().unwrap_or_default());
    let padding = if text.starts_with(['`', ' ']) || text.ends_with(['`', ' ']) { " " } else { "" };
    format!("{fence}{padding}{text}{padding}{fence}")
}

fn markdown(change: &Change) -> String {
    let is_inert = |text: &str| text.chars().all(|c| c.is_alphanumeric() || matches!(c, ' ' | ',' | ';'));
    change.sentence(&code, &|text| if is_inert(text) { text.to_owned() } else { code(text) })
}

impl Diff {
    pub(super) fn run(&self) -> Outcome {
        let (old, new) = (backend::load(&self.old)?, backend::load(&self.new)?);
        let changes = super::output::with_progress("comparing".into(), || diff::diff(&old.index, &new.index));
        let (may_open_access, mut out) = (changes.iter().any(Change::may_open_access), Out::new());
        let groups = changes
            .chunk_by(|a, b| a.direction == b.direction)
            .filter_map(|group| Some((heading(group.first()?.direction), group)));
        match self.output {
            Format::Json => {
                let described = changes.iter().map(|change| Described { summary: plain(change), change });
                out.json(&json!({"old_revision": old.revision(), "new_revision": new.revision(), "may_open_access": may_open_access, "changes": Vec::from_iter(described)}))?;
            }
            _ if changes.is_empty() => out.raw(UNCHANGED)?,
            Format::Text => {
                for ((title, colour), group) in groups {
                    out.raw(paint(title, colour, out.has_colour))?;
                    group.iter().try_for_each(|change| out.line(format!("  {}", plain(change))))?;
                }
            }
            Format::Markdown => {
                for ((title, _), group) in groups {
                    out.raw(format_args!("### {title}\n"))?;
                    group.iter().try_for_each(|change| out.raw(format_args!("- {}", markdown(change))))?;
                    out.raw("")?;
                }
            }
        }
        out.finish(match self.fail_on {
            None => true,
            Some(FailOn::Gain) => !may_open_access,
            Some(FailOn::Any) => changes.is_empty(),
        })
    }
}

#[derive(serde::Serialize)]
struct Described<'a> {
    summary: String,
    #[serde(flatten)]
    change: &'a Change,
}
