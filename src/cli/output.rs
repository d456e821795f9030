//! Writes to the terminal. Users' text passes through `printable` on its way.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::sync::mpsc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::Error;
use crate::policy::diagnostic::Diagnostic;
use crate::proto;
use crate::text::{counted, printable};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy)]
pub(super) enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

pub(super) fn has_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub(super) fn paint(text: &str, colour: Colour, is_on: bool) -> String {
    if is_on { format!("\x1b[1;{}m{text}\x1b[0m", colour as u8) } else { text.to_owned() }
}

/// Standard output. A reader that leaves early, such as `head`, changes no exit code.
pub(super) struct Out {
    writer: BufWriter<StdoutLock<'static>>,
    pub has_colour: bool,
}

fn ignore_closed(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

impl Out {
    pub(super) fn new() -> Self {
        Self { has_colour: has_colour(&io::stdout()), writer: BufWriter::new(io::stdout().lock()) }
    }

    /// For text that is ours, or already made printable.
    pub(super) fn raw(&mut self, text: impl Display) -> io::Result<()> {
        ignore_closed(writeln!(self.writer, "{text}"))
    }

    pub(super) fn line(&mut self, text: impl AsRef<str>) -> io::Result<()> {
        self.raw(printable(text.as_ref()))
    }

    pub(super) fn json(&mut self, value: &serde_json::Value) -> io::Result<()> {
        self.raw(format_args!("{value:#}"))
    }

    pub(super) fn finish(mut self, answer: bool) -> super::Outcome {
        ignore_closed(self.writer.flush())?;
        Ok(answer)
    }
}

pub(super) fn to_stderr(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub(super) fn warn(message: &str) {
    to_stderr(format_args!(
        "{}: {}",
        paint("warning", Colour::Yellow, has_colour(&io::stderr())),
        printable(message)
    ));
}

/// Returns whether there was no warning.
pub(super) fn warn_of_each(warnings: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
    let mut is_clean = true;
    for warning in warnings {
        warn(warning.as_ref());
        is_clean = false;
    }
    is_clean
}

pub(super) fn show_problems(problems: &[Diagnostic], omitted: usize) {
    for problem in problems {
        to_stderr(format_args!("{}\n", problem.render(has_colour(&io::stderr()))));
    }
    if omitted > 0 {
        to_stderr(format_args!("{} not shown", counted(omitted, "more error")));
    }
}

pub(super) fn report(error: &Error) {
    match error {
        Error::Policy(error) => show_problems(&error.diagnostics, error.omitted),
        Error::Logged => {}
        other => to_stderr(format_args!(
            "{}: {}",
            paint("error", Colour::Red, has_colour(&io::stderr())),
            printable(&other.to_string())
        )),
    }
}

/// Shows a spinner on a terminal while `work` takes long.
pub(super) fn with_progress<T>(message: String, work: impl FnOnce() -> T) -> T {
    const UNNOTICED: Duration = Duration::from_millis(400);
    if !io::stderr().is_terminal() {
        return work();
    }
    let (done, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let is_running = |time| finished.recv_timeout(time) == Err(mpsc::RecvTimeoutError::Timeout);
            if is_running(UNNOTICED) {
                let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})")
                    .unwrap_or_else(|_| ProgressStyle::default_spinner());
                let spinner = ProgressBar::new_spinner()
                    .with_style(style)
                    .with_elapsed(UNNOTICED)
                    .with_message(printable(&message).into_owned());
                spinner.tick();
                while is_running(Duration::from_millis(80)) {
                    spinner.tick();
                }
                spinner.finish_and_clear();
            }
        });
        let result = work();
        drop(done);
        result
    })
}

pub(super) fn decision_line(decision: &proto::Decision, has_colour: bool) -> String {
    let word = if decision.allowed {
        paint("ALLOW", Colour::Green, has_colour)
    } else {
        paint("DENY", Colour::Red, has_colour)
    };
    let cause = if decision.message.is_empty() {
        String::new()
    } else {
        format!(": {}", printable(&decision.message))
    };
    format!("{word} ({}){cause}", decision.reason().as_str_name().trim_start_matches("REASON_"))
}

/// The explanation as a tree, a line for each element.
pub(super) fn explanation_lines(explanation: &proto::Explanation, has_colour: bool) -> Vec<String> {
    let mut lines =
        Vec::from_iter(explanation.decision.as_ref().map(|decision| decision_line(decision, has_colour)));
    lines.push(format!(
        "roles: {}",
        if explanation.roles.is_empty() {
            "none".into()
        } else {
            printable(&explanation.roles.join(", ")).into_owned()
        }
    ));
    explanation.trace.iter().for_each(|step| draw_step(step, "", "", has_colour, &mut lines));
    lines
}

/// The prefixes of a child's first line, and of the lines below it.
pub(super) fn branch(indent: &str, is_last: bool) -> (String, String) {
    if is_last {
        (format!("{indent}└─ "), format!("{indent}   "))
    } else {
        (format!("{indent}├─ "), format!("{indent}│  "))
    }
}

fn draw_step(step: &proto::Step, first: &str, indent: &str, has_colour: bool, lines: &mut Vec<String>) {
    let (word, colour) = match step.outcome() {
        proto::Outcome::Passed => ("passed", Colour::Green),
        proto::Outcome::Failed => ("failed", Colour::Red),
        proto::Outcome::Undecided | proto::Outcome::Unspecified => ("undecided", Colour::Yellow),
    };
    lines.push(format!("{first}{}: {}", paint(word, colour, has_colour), printable(&step.summary)));
    let mut left = step.evidence.len() + step.steps.len() + step.hints.len();
    let mut next_branch = || {
        left -= 1;
        branch(indent, left == 0)
    };
    for evidence in &step.evidence {
        let (word, colour) = match evidence.effect() {
            proto::Effect::Allows | proto::Effect::Denies if !evidence.gives.is_empty() => {
                ("gives", Colour::Cyan)
            }
            proto::Effect::Allows => ("allows", Colour::Green),
            proto::Effect::Denies => ("denies", Colour::Red),
            proto::Effect::Skipped | proto::Effect::Unspecified => ("skipped", Colour::Yellow),
        };
        let location = match evidence.request_path.as_str() {
            "" => format!("{}:{}", printable(&evidence.file), evidence.line),
            path => printable(path).into_owned(),
        };
        lines.push(format!(
            "{}{} {location}: {}",
            next_branch().0,
            paint(word, colour, has_colour),
            printable(&evidence.summary)
        ));
    }
    for operand in &step.steps {
        let (first, indent) = next_branch();
        draw_step(operand, &first, &indent, has_colour, lines);
    }
    for hint in &step.hints {
        lines.push(format!(
            "{}{}: {}",
            next_branch().0,
            paint("hint", Colour::Cyan, has_colour),
            printable(hint)
        ));
    }
}

pub(super) fn compact(values: &prost_types::Struct) -> String {
    crate::api::convert::fields(values)
        .map(|fields| serde_json::Value::from(fields).to_string())
        .unwrap_or_default()
}

/// ` (a, b)`, or nothing.
pub(super) fn bracketed(notes: &[String]) -> String {
    if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) }
}

/// Prints each reason why a list may be incomplete, and says whether there were none.
pub(super) fn warn_if_incomplete(reasons: &[String]) -> bool {
    warn_of_each(reasons.iter().map(|reason| format!("the list may be incomplete: {reason}")))
}
