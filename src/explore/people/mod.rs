//! People: users, roles and content permissions.

pub(super) mod content;
mod graph;
pub(super) mod roles;
pub(super) mod user;
pub(super) mod users;

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::view::{Page, View};
use super::widgets::{code, role_link, some};
use crate::proto::RoleList;
use crate::text::counted;

const TABS: [(&str, &str); 3] =
    [("/people", "Users"), ("/people/roles", "Roles"), ("/people/content", "Content permissions")];

/// One of the three lists, under the tabs that lead to the others.
fn tabbed(view: &View<'_>, search: Markup, body: Markup) -> Page {
    let title = TABS.iter().find(|(path, _)| *path == view.url.path).map_or("People", |(_, label)| label);
    let body = html! {
        .stack.narrow {
            h1.unseen { (title) }
            .bar {
                nav.tabs aria-label="People" {
                    @for (path, label) in TABS {
                        a href=(path) aria-current=[(path == view.url.path).then_some("page")] { (label) }
                    }
                }
                (search)
            }
            (body)
        }
    };
    Page { title: title.into(), body }
}

fn roles_by_context(contexts: &BTreeMap<String, RoleList>) -> Markup {
    const SHOWN: usize = 6;
    html! {
        @for (context, list) in contexts.iter().take(SHOWN) {
            div { (some(&list.roles, role_link)) span.muted { " in " } (code(context)) }
        }
        @if contexts.len() > SHOWN { .muted { "and in " (counted(contexts.len() - SHOWN, "other context")) } }
    }
}
