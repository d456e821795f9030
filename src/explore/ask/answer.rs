//! An explanation: the decision, the entry that decided it, and the tree of steps.

use maud::{Markup, html};

use crate::explore::widgets::{self, Icon, Mark, name, prose, role_link};
use crate::explore::{Answer, Revision};
use crate::proto::{Effect, Evidence, Outcome, Reason, Step};
use crate::text::printable;

/// `revision` supplies source lines. `label` tells the answers of two policies apart.
pub(in crate::explore) fn show(answer: &Answer, revision: Option<&Revision>, label: Option<&str>) -> Markup {
    let explanation = answer.response.explanations.first();
    let Some((explanation, decision, trace)) =
        explanation.and_then(|it| Some((it, it.decision.as_ref()?, it.trace.as_ref()?)))
    else {
        return widgets::empty("The server gave no explanation.");
    };
    let (mark, deciding) = (Mark::of(decision), deciding(trace));
    let cause = match decision.reason() {
        Reason::Granted => "The query passed.",
        Reason::NoGrant => "Nothing grants what was asked.",
        Reason::Denied => "A deny entry takes the right away.",
        _ => &decision.message,
    };
    html! {
        section.card.answer {
            div class={ "verdict " (if decision.allowed { "allow" } else if decision.message.is_empty() { "deny" } else { mark.class }) } {
                span.badge { (if decision.allowed { Icon::Tick } else { Icon::Cross }) }
                div {
                    h2 {
                        @if let Some(label) = label { (label) ": " } (if decision.allowed { "Allowed" } else { "Denied" })
                    }
                    p { (prose(cause)) }
                }
                code { (decision.reason().as_str_name().trim_start_matches("REASON_")) }
            }
            @if let Some(deciding) = deciding {
                .part.deciding { h3 { "Decided by" } @for evidence in deciding { (cite(evidence, revision, true)) } }
            }
            .part { h3 { "Every step" } ul.steps { (step(trace, revision)) } }
            .part {
                h3 { "Roles that could grant" }
                @if explanation.roles.is_empty() { span.muted { "none" } } @else {
                    (widgets::some(&explanation.roles, role_link))
                }
            }
        }
    }
}

/// The entry that decided, and the one that gave its role if that is a local one.
///
/// Follows the operands that came out as the step did. Under `none`, there are only operands that came out the other way.
fn deciding(step: &Step) -> Option<&[Evidence]> {
    let wanted = if step.outcome() == Outcome::Passed { Effect::Allows } else { Effect::Denies };
    let own = step.evidence.iter().position(|evidence| evidence.effect() == wanted).and_then(|at| {
        let has_giver =
            step.evidence.get(at + 1).is_some_and(|it| it.effect() == wanted && !it.gives.is_empty());
        step.evidence.get(at..=at + usize::from(has_giver))
    });
    let has_alike = step.steps.iter().any(|operand| operand.outcome == step.outcome);
    let mut operands = step.steps.iter().filter(|operand| !has_alike || operand.outcome == step.outcome);
    own.or_else(|| operands.find_map(deciding))
}

fn step(step: &Step, revision: Option<&Revision>) -> Markup {
    let mark = match step.outcome() {
        Outcome::Passed => Mark { words: "passed", ..Mark::ALLOWED },
        Outcome::Failed => Mark { words: "failed", ..Mark::DENIED },
        Outcome::Undecided | Outcome::Unspecified => Mark::UNDECIDED,
    };
    html! {
        li {
            p.summary { (mark) span { (prose(&step.summary)) } }
            .because {
                @for evidence in &step.evidence { (cite(evidence, revision, false)) }
                @for hint in &step.hints {
                    p.hint { (Icon::Hint) span { span.unseen { "Hint: " } (prose(hint)) } }
                }
                @if !step.steps.is_empty() {
                    ul.steps { @for operand in &step.steps { (self::step(operand, revision)) } }
                }
            }
        }
    }
}

fn cite(evidence: &Evidence, revision: Option<&Revision>, is_open: bool) -> Markup {
    let (class, word) = match evidence.effect() {
        Effect::Allows | Effect::Denies if !evidence.gives.is_empty() => ("give", "gives"),
        Effect::Allows => ("allow", "allows"),
        Effect::Denies => ("deny", "denies"),
        Effect::Skipped | Effect::Unspecified => ("none", "skipped"),
    };
    let is_brought = !evidence.request_path.is_empty();
    let place = html! {
        @if is_brought { (name(&evidence.request_path)) } @else { (name(&evidence.file)) ":" (evidence.line) }
    };
    html! {
        .evidence {
            span class={ "pill " (class) } { (word) }
            div {
                p { (prose(&evidence.summary)) }
                @match revision.and_then(|revision| source_lines(revision, &evidence.file, evidence.line)) {
                    Some(lines) => details.source open[is_open] { summary.place { (place) } (lines) },
                    None => p.place { (place) },
                }
                @if is_open && !is_brought {
                    p.names {
                        @if !evidence.object.is_empty() {
                            span { "See " (widgets::object_link(&evidence.object)) }
                        }
                        @if !evidence.role.is_empty() { (role_link(&evidence.role)) }
                        @if !evidence.user.is_empty() { (widgets::user_link(&evidence.user)) }
                    }
                }
            }
        }
    }
}

/// The cited line and the more indented lines that continue it, with a little of what surrounds them.
fn source_lines(revision: &Revision, file: &str, cited: u32) -> Option<Markup> {
    const AROUND: u32 = 2;
    const CONTINUED: u32 = 8;
    const LINE_CHARS: usize = 240;
    let indent = |number| revision.line(file, number).map(|line| line.len() - line.trim_start().len());
    let depth = indent(cited)?;
    let last = (cited + 1..=cited + CONTINUED)
        .take_while(|number| indent(*number) > Some(depth))
        .last()
        .unwrap_or(cited);
    let shown = (cited.saturating_sub(AROUND)..=last + 1)
        .filter_map(|number| Some((number, revision.line(file, number)?)));
    Some(html! {
        pre.lines tabindex="0" {
            @for (number, line) in shown {
                @let start = String::from_iter(line.chars().take(LINE_CHARS));
                span.line.cited[(cited..=last).contains(&number)] {
                    span.number { (number) } (printable(&start.replace('\t', "  "))) @if start.len() < line.len() { "…" } "\n"
                }
            }
        }
    })
}
