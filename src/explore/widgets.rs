//! The small parts that several pages share.

use maud::{Markup, Render, html};

use super::url::Url;
use super::view::View;
use crate::api::convert;
use crate::proto::{self, Reason};
use crate::text::{counted, printable};

/// Icons are decoration. Whatever one means is also written beside it, for screen readers at least.
#[derive(Clone, Copy)]
pub(super) enum Icon {
    Tick,
    Cross,
    Dash,
    Question,
    Warning,
    Hint,
    Chevron,
    Lock,
    BrokenLock,
    User,
    Role,
    Plus,
}

impl Render for Icon {
    fn render(&self) -> Markup {
        let path = match self {
            Self::Tick => "M3 8.5l3.2 3.2L13 4.5",
            Self::Cross => "M4 4l8 8M12 4l-8 8",
            Self::Dash => "M5 8h6",
            Self::Plus => "M4 8h8M8 4v8",
            Self::Question => "M5.5 6a2.5 2.5 0 1 1 3.7 2.2C8.4 8.7 8 9.1 8 10M8 12.7v.1",
            Self::Warning => "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1",
            Self::Hint => "M6 12v-1.5a4 4 0 1 1 4 0V12zM6.5 14.5h3",
            Self::Chevron => "M6 4l4 4-4 4",
            Self::Lock => "M3 7h10v7H3zM5 7V5a3 3 0 0 1 6 0v2M8 9.2v2.6M6.7 10.5h2.6",
            Self::BrokenLock => "M3 7h10v7H3zM5 7V4a3 3 0 0 1 5.8-1M6.7 9.2l2.6 2.6M9.3 9.2l-2.6 2.6",
            Self::User => "M8 8a2.7 2.7 0 1 0 0-5.4A2.7 2.7 0 0 0 8 8zM3 14a5 4 0 0 1 10 0",
            Self::Role => "M8 1.8l5 1.8v4.2c0 3-2.2 5.2-5 6.4-2.8-1.2-5-3.4-5-6.4V3.6z",
        };
        html! { svg.icon viewBox="0 0 16 16" aria-hidden="true" { path d=(path) {} } }
    }
}

/// A name from the policy. Its controls are escaped, and its direction does not leak into the text around it.
pub(super) fn name(text: &str) -> Markup {
    html! { bdi { (printable(text)) } }
}

pub(super) fn code(text: &str) -> Markup {
    html! { code { (name(text)) } }
}

/// A sentence in which names stand in backticks. If a name's own backtick unbalances them, all are shown as they are.
pub(super) fn prose(text: &str) -> Markup {
    if text.matches('`').count() % 2 == 1 {
        return html! { (printable(text)) };
    }
    html! {
        @for (at, part) in text.split('`').enumerate() {
            @if at % 2 == 1 { (code(part)) } @else { (printable(part)) }
        }
    }
}

pub(super) fn user_link(id: &str) -> Markup {
    html! { a.who href=(Url::user(id)) { (Icon::User) (name(id)) } }
}

/// A built-in role has no page, so it is no link.
pub(super) fn role_link(role: &str) -> Markup {
    html! {
        @if role.starts_with("system:") { span.who { (Icon::Role) (name(role)) } }
        @else { a.who href=(Url::role(role)) { (Icon::Role) (name(role)) } }
    }
}

pub(super) fn object_link(id: &str) -> Markup {
    html! { a href=(Url::object(id)) { (name(id)) } }
}

/// The first names of a list, and a count of the rest.
pub(super) fn some(names: &[String], show: impl Fn(&str) -> Markup) -> Markup {
    const SHOWN: usize = 24;
    html! {
        span.names {
            @for name in names.iter().take(SHOWN) { (show(name)) " " }
            @if names.len() > SHOWN { span.muted { "and " (counted(names.len() - SHOWN, "other")) } }
        }
    }
}

pub(super) fn fields(values: Option<&prost_types::Struct>) -> crate::engine::Attributes {
    values.and_then(|values| convert::fields(values).ok()).unwrap_or_default()
}

/// A right, with its parameters if it has any.
pub(super) fn right(code: &str, values: Option<&crate::engine::Attributes>) -> Markup {
    html! {
        code {
            (name(code)) @for (key, value) in values.into_iter().flatten() {
                span.muted { " " (name(&format!("{key}={value}"))) }
            }
        }
    }
}

pub(super) fn entry_rights(entry: &proto::AclEntry) -> Markup {
    html! {
        span.names {
            @if entry.full_control { strong { "full control" } }
            @for (code, values) in &fields(entry.rights.as_ref()) { (right(code, values.as_object())) " " }
        }
    }
}

/// A card with a heading.
pub(super) fn card(title: &str, body: Markup) -> Markup {
    html! { section.card { h2 { (title) } (body) } }
}

pub(super) fn empty(text: &str) -> Markup {
    html! { p.empty { (prose(text)) } }
}

/// A table that scrolls sideways by keyboard too, when it is wider than the screen.
pub(super) fn table(label: &str, class: &str, head: Markup, rows: Markup) -> Markup {
    html! {
        .scroll role="group" aria-label=(label) tabindex="0" {
            table class=(class) { thead { tr { (head) } } tbody { (rows) } }
        }
    }
}

pub(super) fn headings(labels: &[&str]) -> Markup {
    html! { @for label in labels { th scope="col" { (label) } } }
}

/// Links to the first and the next page of the list whose token is in the parameter `name`.
pub(super) fn pager(view: &View<'_>, name: &str, next: &str, noun: &str) -> Markup {
    let is_first = view.url.get(name).is_empty();
    html! {
        @if !is_first || !next.is_empty() {
            p.pager {
                @if !is_first {
                    a.button id={ "first-" (name) } data-swap href=(view.url.set(name, "")) { "First " (noun) }
                }
                @if !next.is_empty() {
                    a.button id={ "next-" (name) } data-swap rel="next" href=(view.url.set(name, next)) {
                        "Next " (noun) (Icon::Chevron)
                    }
                }
            }
        }
    }
}

/// A field that sets the parameter `name` as one types. The parameters in `kept` stay as they are.
pub(super) fn search(view: &View<'_>, name: &str, label: &str, kept: &[(&str, &str)]) -> Markup {
    html! {
        form.search role="search" aria-label=(label) action=(view.url.path) data-search {
            @for (key, value) in kept.iter().filter(|(_, value)| !value.is_empty()) {
                input type="hidden" name=(key) value=(value);
            }
            input type="search" id={ "search-" (name) } data-keep name=(name) value=(view.url.get(name)) aria-label=(label) placeholder=(label)
                autocomplete="off" spellcheck="false";
        }
    }
}

/// How a decision or a step is shown: a CSS class, an icon and words.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub class: &'static str,
    pub icon: Icon,
    pub words: &'static str,
}

impl Mark {
    pub(super) const ALLOWED: Self = Self { class: "allow", icon: Icon::Tick, words: "allowed" };
    pub(super) const DENIED: Self = Self { class: "deny", icon: Icon::Cross, words: "denied by an entry" };
    pub(super) const NOT_GRANTED: Self = Self { class: "none", icon: Icon::Dash, words: "not granted" };
    pub(super) const UNDECIDED: Self = Self { class: "undecided", icon: Icon::Question, words: "undecided" };

    pub(super) fn of(decision: &proto::Decision) -> Self {
        match decision.reason() {
            _ if decision.allowed => Self::ALLOWED,
            Reason::Denied => Self::DENIED,
            Reason::NoGrant => Self::NOT_GRANTED,
            _ => Self::UNDECIDED,
        }
    }
}

impl Render for Mark {
    fn render(&self) -> Markup {
        html! { span class={ "mark " (self.class) } { (self.icon) span.unseen { (self.words) } } }
    }
}

/// A cell of a matrix, which opens the explanation of its decision.
pub(super) fn decision_cell(
    decision: &proto::Decision,
    question: &Url,
    subject: &str,
    asked: &str,
) -> Markup {
    let mark = Mark::of(decision);
    let label = printable(&format!("{subject}, {asked}: {}", mark.words)).into_owned();
    html! {
        td { a class={ "mark " (mark.class) } href=(question) aria-label=(label) title=(label) { (mark.icon) } }
    }
}

pub(super) fn legend(note: &str) -> Markup {
    html! {
        p.legend {
            @for mark in [Mark::ALLOWED, Mark::DENIED, Mark::NOT_GRANTED, Mark::UNDECIDED] {
                span { span class={ "mark " (mark.class) } { (mark.icon) } (mark.words) }
            }
            span.note { (note) }
        }
    }
}

/// Says why people who are not on a list may belong on it.
pub(super) fn incomplete(reason: &str) -> Markup {
    html! { p.problem { (Icon::Warning) span { "This may be incomplete: " (prose(reason)) } } }
}

/// Says that a list is shorter than it might be, because some checks could not be decided.
pub(super) fn left_out(undecided: Option<&proto::Undecided>) -> Markup {
    html! {
        @if let Some(proto::Undecided { count, first: Some(first) }) = undecided {
            p.problem {
                (Icon::Warning) span {
                    "Left out as undecided: " (counted(*count as usize, "check")) ". The first: " (prose(&first.message))
                }
            }
        }
    }
}
