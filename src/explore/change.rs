//! Change: the edits since the old policy, who gains and loses by each, and each witness before and after.

use maud::{Markup, html};
use tonic::Status;

use super::ask::{answer, question};
use super::url::Url;
use super::view::{Page, View};
use super::widgets::{self, Icon, code, prose};
use crate::diff::{Change, Direction, Report, ReportedEdit};
use crate::text::{Quoted, counted, shell_word};

const EDITS: usize = 25;
/// For one edit.
const EFFECTS: usize = 50;

pub(super) fn page(view: &View<'_>) -> Result<Page, Status> {
    let blank =
        |title: &str, text: &str| html! { section.blank { (Icon::Hint) h1 { (title) } p { (prose(text)) } } };
    let body = match (&view.explorer.old, view.revision.as_ref().and_then(|new| new.report.get())) {
        (None, _) => blank(
            "Review a change",
            "Start the explorer with `--policy NEW --against OLD` to see who gains and who loses what. The list follows each edit to the new policy.",
        ),
        (_, None) => {
            blank("Comparing the two policies…", "The changes appear here as soon as they are known.")
        }
        (_, Some(report)) if report.edits.is_empty() => blank(
            "No change in access",
            "The two policies decide every check alike. The page follows each edit.",
        ),
        (Some((path, _)), Some(report)) => changes(view, path, report),
    };
    Ok(Page { title: "Change".into(), body })
}

fn quoted(name: &str) -> String {
    Quoted(name).to_string()
}

fn changes(view: &View<'_>, old: &str, report: &Report) -> Markup {
    let Report { edits, is_complete } = report;
    let start = view.url.get("start").parse().ok().filter(|start| *start < edits.len()).unwrap_or(0);
    let shown = edits.get(start..edits.len().min(start + EDITS)).unwrap_or_default();
    let next = if start + EDITS < edits.len() { (start + EDITS).to_string() } else { String::new() };
    html! {
        .stack.narrow {
            .heading {
                h1 { "Change since " (code(old)) }
                p.lead { (prose(&report.headline().show(&quoted))) }
            }
            @if !is_complete {
                p.problem {
                    (Icon::Warning) span {
                        (prose("The comparison was cut short, so there may be more changes. Run `rightsd diff` with a larger `--budget`."))
                    }
                }
            }
            @for group in shown.chunk_by(|a, b| a.standing == b.standing) {
                (widgets::card(group.first().map_or("", |edit| edit.standing.heading()), html! { @for it in group { (edit(it)) } }))
            }
            (widgets::pager(view, "start", &next, "edits"))
        }
    }
}

fn edit(ReportedEdit { summary, effects, .. }: &ReportedEdit) -> Markup {
    let (first, rest) = effects.split_at(effects.len().min(EFFECTS));
    let list = |effects: &[Change]| html! { ul.changes { @for effect in effects { li { (line(effect)) } } } };
    html! {
        h3.edit { (prose(&summary.show(&quoted))) }
        @if !first.is_empty() { (list(first)) }
        @if !rest.is_empty() { details.edit { summary { (counted(rest.len(), "more effect")) } (list(rest)) } }
    }
}

fn line(change: &Change) -> Markup {
    let (class, icon) = match change.direction {
        Direction::Gains => ("allow", Icon::Plus),
        Direction::Loses => ("deny", Icon::Dash),
        Direction::Changes => ("undecided", Icon::Question),
        Direction::Note => ("none", Icon::Hint),
    };
    let text = html! {
        span class={ "mark " (class) } { (icon) } span.sentence {
            (prose(&change.sentence().show(&quoted)))
        }
    };
    html! {
        @match &change.witness {
            Some(witness) => a href=(question::from_arguments(Url::new("/change/witness"), &witness.arguments)) {
                (text) span.open { "Before and after" (Icon::Chevron) }
            },
            None => div { (text) },
        }
    }
}

/// One check, explained by both policies. The URL holds the check itself, so that it outlives the line that led here.
pub(super) fn witness(view: &View<'_>) -> Result<Page, Status> {
    let Some((_, old)) = &view.explorer.old else { return page(view) };
    let arguments = question::arguments(&view.url);
    let (before, after) =
        (view.explorer.client.explain(Some(&old.policy), &arguments)?, view.explain(&arguments)?);
    let body = html! {
        .stack {
            .heading {
                nav.crumbs aria-label="Breadcrumbs" { a href="/change" { "All changes" } (Icon::Chevron) }
                h1 { "One check, before and after" }
                a.button href=(view.url.clone().at("/ask")) { "Edit this question" }
                p.lead { (code(&Vec::from_iter(arguments.iter().map(|word| shell_word(word))).join(" "))) }
            }
            .sides {
                (answer::show(&before, Some(old), Some("Before"))) (answer::show(&after, view.revision.as_deref(), Some("After")))
            }
        }
    };
    Ok(Page { title: "Before and after".into(), body })
}
