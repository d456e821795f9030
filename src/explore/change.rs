//! Change: who gains and who loses what since the old policy, and each line's witness before and after.

use maud::{Markup, html};
use tonic::Status;

use super::ask::{answer, question};
use super::url::Url;
use super::view::{Page, View};
use super::widgets::{self, Icon, code, prose};
use crate::diff::{self, Change, Direction, Report};
use crate::text::{Quoted, shell_word};

const LINES: usize = 50;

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
        (_, Some(report)) if report.changes.is_empty() => blank(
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

fn changes(view: &View<'_>, old: &str, Report { changes, is_complete }: &Report) -> Markup {
    let start = view.url.get("start").parse().ok().filter(|start| *start < changes.len()).unwrap_or(0);
    let shown = changes.get(start..changes.len().min(start + LINES)).unwrap_or_default();
    let next = if start + LINES < changes.len() { (start + LINES).to_string() } else { String::new() };
    html! {
        .stack.narrow {
            .heading {
                h1 { "Change since " (code(old)) }
                @for line in diff::headline(changes, &quoted).lines() { p.lead { (prose(line)) } }
            }
            @if !is_complete {
                p.problem {
                    (Icon::Warning) span {
                        (prose("The comparison was cut short, so there may be more changes. Run `rightsd diff` with a larger `--budget`."))
                    }
                }
            }
            @for group in shown.chunk_by(|a, b| a.heading() == b.heading()) {
                (widgets::card(group.first().map_or("", Change::heading), html! { ul.changes { @for change in group { li { (line(change)) } } } }))
            }
            (widgets::pager(view, "start", &next, "changes"))
        }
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
            (prose(&change.sentence(&quoted, &str::to_owned)))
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
