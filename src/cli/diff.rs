//! `diff`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output::{Colour, Out, paint, with_progress};
use super::{Outcome, source};
use crate::diff::{self, Change, Direction, Report, Witness};
use crate::text::{printable, shell_word};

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
    /// The most work to do, in steps. If it runs out, the report says so and --fail-on fails
    #[arg(long, value_name = "STEPS", default_value_t = crate::limits::DIFF_STEPS)]
    budget: u64,
    /// The form of the report
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Format,
}

const UNCHANGED: &str = "No change in access.";

fn heading(change: &Change) -> (&'static str, Colour) {
    let colour = match change.direction {
        Direction::Gains => Colour::Green,
        Direction::Loses => Colour::Red,
        Direction::Changes => Colour::Yellow,
        Direction::Note => Colour::Cyan,
    };
    (change.heading(), colour)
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
    /// The witness as a command. It asks the new policy, and gets the other answer from the old one.
    fn command(&self, witness: &Witness) -> String {
        // A path such as /dev/fd/63 is gone once this command has ended.
        let path = if source::is_pipe(&self.new) { "NEW".into() } else { source::shown(&self.new) };
        let words = ["rightsd", "check", "--policy", &path]
            .into_iter()
            .chain(witness.arguments.iter().map(String::as_str));
        Vec::from_iter(words.map(shell_word)).join(" ")
    }

    fn json(&self, change: &Change) -> serde_json::Value {
        let witness = change
            .witness
            .as_ref()
            .map(|witness| DescribedWitness { command: self.command(witness), witness });
        json!(DescribedChange { summary: plain(change), change, witness })
    }

    pub(super) fn run(&self) -> Outcome {
        let (old, new) = (source::load(&self.old)?, source::load(&self.new)?);
        let Report { changes, is_complete } =
            with_progress("comparing".into(), || diff::diff(&old.index, &new.index, self.budget));
        let (may_open_access, mut out) = (changes.iter().any(Change::may_open_access), Out::new());
        let groups = changes
            .chunk_by(|a, b| heading(a).0 == heading(b).0)
            .filter_map(|group| Some((heading(group.first()?), group)));
        let headline = |show: &dyn Fn(&str) -> String| {
            if changes.is_empty() { UNCHANGED.into() } else { diff::headline(&changes, show) }
        };
        match self.output {
            Format::Json => out.json(&json!({
                "old_revision": old.revision(),
                "new_revision": new.revision(),
                "summary": headline(&str::to_owned),
                "may_open_access": may_open_access,
                "complete": is_complete,
                "changes": Vec::from_iter(changes.iter().map(|change| self.json(change))),
            }))?,
            Format::Text => {
                out.line(headline(&str::to_owned))?;
                for ((title, colour), group) in groups {
                    out.raw(format_args!("\n{}", paint(title, colour, out.has_colour)))?;
                    for change in group {
                        out.line(format!("  {}", plain(change)))?;
                        change
                            .witness
                            .iter()
                            .try_for_each(|witness| out.line(format!("    {}", self.command(witness))))?;
                    }
                }
            }
            Format::Markdown => {
                out.raw(headline(&code))?;
                for ((title, _), group) in groups {
                    out.raw(format_args!("\n### {title}\n"))?;
                    for change in group {
                        out.raw(format_args!("- {}", markdown(change)))?;
                        change.witness.iter().try_for_each(|witness| {
                            out.raw(format_args!("  - {}", code(&self.command(witness))))
                        })?;
                    }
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
struct DescribedChange<'a> {
    summary: String,
    #[serde(flatten)]
    change: &'a Change,
    witness: Option<DescribedWitness<'a>>,
}

#[derive(serde::Serialize)]
struct DescribedWitness<'a> {
    command: String,
    #[serde(flatten)]
    witness: &'a Witness,
}
