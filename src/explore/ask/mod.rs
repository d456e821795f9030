//! Ask: a form for any check, beside its explanation.

pub(super) mod answer;
mod export;
mod form;
mod parameters;
mod pickers;
pub(super) mod question;

use maud::html;
use tonic::{Code, Status};

pub(super) use parameters::fragment as parameters;
pub(super) use pickers::{completions, expression, paths};
pub(super) use question::submit;

use super::layout;
use super::view::{Page, View};
use super::widgets::Icon;

pub(super) fn page(view: &View<'_>) -> Result<Page, Status> {
    let arguments = question::arguments(&view.url);
    let answer = match question::kind(&view.url).map(|_| view.explain(&arguments)) {
        Some(Ok(answer)) => {
            html! { (answer::show(&answer, view.revision.as_deref(), None)) (export::card(view, &answer)?) }
        }
        Some(Err(status)) if status.code() == Code::InvalidArgument => {
            html! { .card { (layout::inline_failure(&status)) } }
        }
        Some(Err(status)) => return Err(status),
        None => html! {
            section.card.blank {
                (Icon::Question)
                h2 { "Why can she, or why can't she?" }
                p {
                    "Say who asks for what. The answer names the entry that decided, and what would change the outcome."
                }
                p {
                    "Every cell in the matrix of " a href="/objects" { "an object" } " opens such an answer too."
                }
            }
        },
    };
    let body = html! { .split.asking { (form::show(view)) #answer .stack { (answer) } } };
    Ok(Page { title: "Ask".into(), body })
}
