//! The form for a check. It works without the script, which adds completion and the checks made while typing.

use maud::{Markup, html};
use tonic::Status;

use super::{parameters, pickers, question};
use crate::explore::layout;
use crate::explore::url::Url;
use crate::explore::view::View;
use crate::index::content::ContentPermission;

/// A field's parameter and label, an example of a value, and the kind of name that completes it.
#[derive(Clone, Copy)]
enum Field {
    Line(&'static str, &'static str, &'static str, &'static str),
    /// One value on each line.
    Lines(&'static str, &'static str, &'static str, &'static str),
    Switch(&'static str, &'static str),
}

use Field::{Line, Lines, Switch};

const PRINCIPAL: [Field; 4] = [
    Lines("role", "Further roles", "one on each line", "role"),
    Lines("context-role", "Roles in a context", "sports=editor", ""),
    Line("active-role", "Active role", "", "role"),
    Lines("principal-attr", "Attributes of the principal", "department=sales", ""),
];
const RESOURCE: [Field; 7] = [
    Line("type", "Type", "for a resource that the policy does not list", "type"),
    Line("parent", "Parent", "", "object"),
    Lines("owner", "Owners", "one on each line", "user"),
    Lines("context", "Contexts", "one on each line", "context"),
    Line("view", "View", "", "view"),
    Lines("resource-attr", "Attributes of the resource", "status=draft", ""),
    Switch("empty-resource", "Send a resource with no id"),
];
const BROUGHT: [Field; 3] = [
    Lines("acl", "Entries", "{user: ann, allow: [read]} or {user: bo, give: editor}", ""),
    Lines("ancestor", "Ancestors, nearest first", "{id: plans, acl: [{role: staff, allow: [read]}]}", ""),
    Switch("no-inherit", "Break inheritance"),
];
const ROUTE: [Field; 3] = [
    Line("request", "HTTP request", "GET /services/acrobat", ""),
    Lines("header", "Headers", "X-Tenant: north", ""),
    Line("client-address", "Address of the client", "192.0.2.7", ""),
];
const CIRCUMSTANCES: [Field; 2] = [
    Line("target", "On behalf of", "the target user", "user"),
    Lines("env", "Facts for conditions (env)", "freeze=true", ""),
];
const LOCAL_CIRCUMSTANCES: [Field; 2] = [
    Line("now", "Time", "2030-01-01T12:00:00Z", ""),
    Lines("assume", "Assumed conditions", "true:env.on_site", ""),
];

impl Field {
    fn is_filled(self, url: &Url) -> bool {
        let (Line(name, ..) | Lines(name, ..) | Switch(name, _)) = self;
        !url.get(name).is_empty()
    }

    fn show(self, url: &Url) -> Markup {
        let given = |text: &'static str| Some(text).filter(|text| !text.is_empty());
        html! {
            @match self {
                Line(name, label, example, names) => .field {
                    label for=(name) { (label) }
                    input id=(name) name=(name) value=(url.get(name)) placeholder=[given(example)] data-names=[given(names)];
                },
                Lines(name, label, example, names) => .field {
                    label for=(name) { (label) }
                    textarea id=(name) name=(name) rows="2" placeholder=(example) data-names=[given(names)] {
                        (Vec::from_iter(url.all(name)).join("\n"))
                    }
                },
                Switch(name, label) => label.switch {
                    input type="checkbox" name=(name) checked[self.is_filled(url)]; (label)
                },
            }
        }
    }
}

/// Fields that stay folded away until one of them is filled.
fn more(url: &Url, title: &str, fields: &[Field]) -> Markup {
    html! {
        details.more open[fields.iter().any(|field| field.is_filled(url))] {
            summary { (title) }
            @for field in fields { (field.show(url)) }
        }
    }
}

/// A part of the form that the script fetches from `path` again whenever a field in `inputs` changes.
fn fetched(path: &str, inputs: &str, content: Result<Markup, Status>) -> Markup {
    html! {
        div data-fragment=(path) data-inputs=(inputs) {
            (content.unwrap_or_else(|status| layout::inline_failure(&status)))
        }
    }
}

pub(super) fn show(view: &View<'_>) -> Markup {
    let view = &View { url: parameters::as_fields(&view.url), revision: view.revision.clone(), ..*view };
    let (url, is_local) = (&view.url, view.revision.is_some());
    let chosen =
        question::kind(url).or(Some(url.get("kind")).filter(|kind| !kind.is_empty())).unwrap_or("rights");
    let panels = panels(view);
    let panels = || panels.iter().filter(|(kind, ..)| is_local || *kind != "request");
    let circumstances = [&CIRCUMSTANCES[..], if is_local { &LOCAL_CIRCUMSTANCES } else { &[] }].concat();
    html! {
        form #question .card data-keep novalidate action="/ask/submit" autocomplete="off" autocapitalize="off" spellcheck="false" {
            h1 { "Ask" }
            .pair {
                (Line("principal", "Who", "anonymous", "user").show(url))
                (Line("resource", "On what", "no resource", "object").show(url))
            }
            fieldset.kinds {
                legend { "Asks for" }
                .choices {
                    @for (kind, label, _) in panels() {
                        label {
                            input type="radio" name="kind" value=(kind) checked[*kind == chosen]; span { (label) }
                        }
                    }
                }
                @for (kind, _, panel) in panels() { .panel data-kind=(kind) { (panel) } }
            }
            button.primary { "Explain" }
            (more(url, "More about the principal", &PRINCIPAL))
            (more(url, "Describe the resource", &RESOURCE))
            (more(url, "Entries that the caller brings", &BROUGHT))
            (more(url, "Circumstances", &circumstances))
        }
    }
}

/// Each kind of query, with its label and its fields.
fn panels(view: &View<'_>) -> [(&'static str, &'static str, Markup); 7] {
    let url = &view.url;
    let rights = html! {
        (Line("rights", "Rights expression", "read;write|manage", "right").show(url))
        div role="status" { (fetched("/ask/expression", "rights resource type", pickers::expression(view))) }
    };
    let specification = html! {
        (Line("right", "Right", "", "right").show(url))
        (fetched("/ask/parameters", "right", parameters::fragment(view)))
    };
    let paths = html! {
        (Lines("paths", "Permission paths", "one on each line, and any one suffices", "").show(url))
        input type="search" name="path-search" aria-label="Search the permission tree" placeholder="Search the permission tree";
        (fetched("/ask/paths", "path-search resource type", pickers::paths(view)))
    };
    let content = html! {
        .field {
            label for="content" { "Content permission" }
            select #content name="content" {
                @for name in ContentPermission::NAMES {
                    option selected[name.eq_ignore_ascii_case(url.get("content"))] { (name) }
                }
            }
        }
        p.help { "Give an object, or a type and its contexts under “Describe the resource”." }
    };
    [
        ("rights", "Rights", rights),
        ("rights-spec", "Parameters", specification),
        ("paths", "Paths", paths),
        ("content", "Content", content),
        ("rule", "Rule", Line("rule", "Name of the rule", "", "rule").show(url)),
        (
            "query",
            "Combined",
            Lines("query", "Query, as a rule is written", "{all: [{rights: read}, {paths: /system}]}", "")
                .show(url),
        ),
        ("request", "Route", html! { @for field in ROUTE { (field.show(url)) } }),
    ]
}
