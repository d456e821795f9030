//! The frame around every page, and the page that stands in for one that cannot be shown.

use maud::{DOCTYPE, Markup, html};
use tonic::{Code, Status};

use super::Source;
use super::view::{Freshness, Page, View};
use super::widgets::{Icon, prose};
use crate::text::{counted, printable};

const SECTIONS: [(&str, &str); 4] =
    [("/objects", "Objects"), ("/ask", "Ask"), ("/people", "People"), ("/change", "Change")];

pub(super) fn document(view: &View<'_>, freshness: &Freshness, page: &Page) -> Markup {
    let source = match &view.explorer.source {
        Source::Demo => "example policy",
        Source::Policy(location) | Source::Server(location) => location,
    };
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="color-scheme" content="light dark";
                title { (printable(&page.title)) " · rightsd" }
                link rel="icon" href="/icon.svg";
                link rel="stylesheet" href="/explorer.css";
                script type="module" src="/explorer.js" {}
            }
            body {
                header.top {
                    a.skip href="#main" { "Skip to the content" }
                    a.brand href="/" { img src="/icon.svg" alt="" width="24" height="24"; "rightsd" }
                    nav aria-label="Sections" {
                        @for (path, label) in SECTIONS {
                            a href=(path) aria-current=[view.url.path.starts_with(path).then_some("page")] { (label) }
                        }
                    }
                    p #source .stale[!freshness.reload_error.is_empty() || freshness.revision.is_empty()] {
                        span.path { (printable(source)) }
                        @if let Some(revision) = freshness.revision.get(..8) {
                            code title="The revision on show" { (revision) }
                        }
                    }
                    p #offline role="alert" hidden {
                        "The explorer has stopped, so this page no longer follows the policy."
                    }
                    p #announcement .unseen role="status" {}
                }
                main #main tabindex="-1" data-stamp=(freshness.stamp) {
                    @if !freshness.reload_error.is_empty() {
                        section.banner.deny role="alert" {
                            strong {
                                (Icon::Warning) "The latest change did not load. You are looking at the last good policy."
                            }
                            ul { @for line in freshness.reload_error.lines() { li { (prose(line)) } } }
                        }
                    }
                    (warnings(view))
                    (page.body)
                }
            }
        }
    }
}

/// What `rightsd validate` would warn of in a local policy.
fn warnings(view: &View<'_>) -> Markup {
    const SHOWN: usize = 20;
    let warnings = view.revision.as_ref().map_or(&[][..], |revision| revision.policy.warnings());
    html! {
        @if !warnings.is_empty() {
            details #warnings .banner.undecided {
                summary { "The policy has " (counted(warnings.len(), "warning")) }
                ul {
                    @for warning in warnings.iter().take(SHOWN) { li { (prose(&warning.to_string())) } }
                    @if warnings.len() > SHOWN { li { (prose("`rightsd validate` lists the rest.")) } }
                }
            }
        }
    }
}

/// A title for a failed call, and what to do about it.
pub(super) fn describe_failure(status: &Status) -> (&'static str, &'static str) {
    match status.code() {
        Code::NotFound => ("Not found", "It may have been renamed or removed."),
        Code::InvalidArgument => ("This question cannot be asked", ""),
        Code::Unavailable => (
            "The server cannot be reached",
            "Check the address and the TLS flags. An open page loads once the server answers.",
        ),
        Code::Unimplemented => (
            "The server does not answer look-ups",
            "It runs with `--no-lookups`, or is older than this explorer. Ask still works. To see the rest, run `rightsd explore --policy` on its files.",
        ),
        Code::Unauthenticated | Code::PermissionDenied => (
            "The server refused the explorer",
            "Start the explorer with `--token-file` and a token that the server accepts.",
        ),
        _ => ("The call failed", ""),
    }
}

pub(super) fn failure(status: &Status) -> Page {
    let (title, advice) = describe_failure(status);
    let body = html! {
        section.blank {
            (Icon::Warning)
            h1 { (title) }
            p.cause { (prose(status.message())) }
            p { (prose(advice)) }
        }
    };
    Page { title: title.into(), body }
}

pub(super) fn inline_failure(status: &Status) -> Markup {
    html! { p.problem { (Icon::Warning) span { (describe_failure(status).0) ": " (prose(status.message())) } } }
}
