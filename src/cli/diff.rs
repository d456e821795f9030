//! `diff`.

use std::io;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output::{Colour, Out, paint, with_progress};
use super::{Outcome, source};
use crate::diff::{self, Change, Direction, Report, Standing, Witness};
use crate::text::{Sentence, printable, shell_word};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Markdown,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FailOn {
    /// An edit that opens access, or may
    Gain,
    /// Any edit that the report lists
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

fn colour(standing: Standing) -> Colour {
    match standing {
        Standing::Opens => Colour::Green,
        Standing::MayOpen => Colour::Yellow,
        Standing::OpensNothing => Colour::Cyan,
    }
}

fn mark(change: &Change) -> char {
    match change.direction {
        Direction::Gains => '+',
        Direction::Loses => '-',
        Direction::Changes => '?',
        Direction::Note => '=',
    }
}

/// A code span, in which nothing is a link, a mention or HTML.
fn code(text: &str) -> String {
    let text = printable(text);
    let fence = "`".repeat(1 + text.split(|c| c != '`').map(str::len).max().unwrap_or_default());
    let padding = if text.starts_with(['`', ' ']) || text.ends_with(['`', ' ']) { " " } else { "" };
    format!("{fence}{padding}{text}{padding}{fence}")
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

    pub(super) fn run(&self) -> Outcome {
        let (old, new) = (source::load(&self.old)?, source::load(&self.new)?);
        let report = with_progress("comparing".into(), || diff::diff(&old.index, &new.index, self.budget));
        let mut out = Out::new();
        match self.output {
            Format::Json => out.json(&self.json(&report, [old.revision(), new.revision()]))?,
            Format::Text => self.write_text(&report, &mut out)?,
            Format::Markdown => self.write_markdown(&report, &mut out)?,
        }
        out.finish(match self.fail_on {
            None => true,
            Some(FailOn::Gain) => !report.may_open_access(),
            Some(FailOn::Any) => report.edits.is_empty(),
        })
    }

    fn json(&self, report: &Report, [old_revision, new_revision]: [&str; 2]) -> serde_json::Value {
        let edits =
            report.edits.iter().map(|edit| json!({"summary": edit.summary, "standing": edit.standing}));
        let changes = report.changes().into_iter().map(|(edit, change)| {
            let witness = change
                .witness
                .as_ref()
                .map(|witness| DescribedWitness { command: self.command(witness), witness });
            DescribedChange { summary: report.summary_of(edit, change), edit, change, witness }
        });
        json!({
            "old_revision": old_revision,
            "new_revision": new_revision,
            "summary": report.headline(),
            "may_open_access": report.may_open_access(),
            "complete": report.is_complete,
            "edits": Vec::from_iter(edits),
            "changes": Vec::from_iter(changes),
        })
    }

    fn write_text(&self, report: &Report, out: &mut Out) -> io::Result<()> {
        out.line(report.headline().show(&str::to_owned))?;
        for (standing, edits) in report.groups() {
            out.raw(format_args!("\n{}", paint(standing.heading(), colour(standing), out.has_colour)))?;
            for edit in edits {
                out.line(format!("  {}", edit.summary.show(&str::to_owned)))?;
                for effect in &edit.effects {
                    out.line(format!("    {} {}", mark(effect), effect.sentence().show(&str::to_owned)))?;
                    if let Some(witness) = &effect.witness {
                        out.line(format!("        {}", self.command(witness)))?;
                    }
                }
            }
        }
        Ok(())
    }

    fn write_markdown(&self, report: &Report, out: &mut Out) -> io::Result<()> {
        out.raw(report.headline().show(&code))?;
        for (standing, edits) in report.groups() {
            out.raw(format_args!("\n### {}\n", standing.heading()))?;
            for edit in edits {
                out.raw(format_args!("- **{}**", edit.summary.show(&code)))?;
                for effect in &edit.effects {
                    out.raw(format_args!("  - {}", effect.sentence().show(&code)))?;
                    if let Some(witness) = &effect.witness {
                        out.raw(format_args!("    - {}", code(&self.command(witness))))?;
                    }
                }
            }
        }
        Ok(())
    }
}

#[derive(serde::Serialize)]
struct DescribedChange<'a> {
    summary: Sentence,
    /// The position of its edit.
    edit: usize,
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
