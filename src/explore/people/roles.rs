//! The list of roles, and one role.

use maud::{Markup, html};
use tonic::Status;

use super::{graph, roles_by_context, users};
use crate::explore::view::{Page, Subject, View, first_page};
use crate::explore::widgets::{self, Icon, code, name, role_link, some};
use crate::{api, proto};

const ROLES: u32 = 30;

pub(in crate::explore) fn list(view: &View<'_>) -> Result<Page, Status> {
    let request =
        |page| proto::ListRolesRequest { search: view.url.get("search").into(), page, ..Default::default() };
    let found: proto::ListRolesResponse = view.paged(&api::LIST_ROLES, ("roles", ROLES), request)?;
    let rows = html! {
        @for role in &found.roles {
            tr {
                th scope="row" { (role_link(&role.name)) @if role.local { " " span.pill.give { "local" } } }
                td { (some(&role.includes, role_link)) }
                td { (roles_by_context(&role.contexts)) }
                td.place { (name(&role.file)) ":" (role.line) }
            }
        }
    };
    let head = widgets::headings(&["Role", "Includes", "Gives in a context", "Defined at"]);
    let body = html! {
        (graph::card(&found.roles, ""))
        .card {
            @if found.roles.is_empty() {
                (widgets::empty("The policy has no such role."))
            } @else { (widgets::table("Roles", "", head, rows)) }
            (widgets::pager(view, "roles", &found.next_page_token, "roles"))
        }
    };
    Ok(super::tabbed(view, widgets::search(view, "search", "Search roles", &[]), body))
}

pub(in crate::explore) fn page(view: &View<'_>) -> Result<Page, Status> {
    let wanted = view.url.get("name");
    let request = |page| proto::ListRolesRequest { related_to: wanted.into(), page, ..Default::default() };
    let itself: proto::ListRolesResponse = view.call(&api::LIST_ROLES, &request(first_page(1)))?;
    let role = itself
        .roles
        .first()
        .filter(|role| role.name == wanted)
        .ok_or_else(|| Status::not_found("the address names no role"))?;
    let mut related: proto::ListRolesResponse = view.paged(&api::LIST_ROLES, ("related", ROLES), request)?;
    if !related.roles.contains(role) {
        related.roles.push(role.clone());
    }
    let subject = Subject::Role(wanted);
    let path = |path: &str| html! { a href=(subject.ask().with("paths", path)) { (code(path)) } };
    let body = html! {
        .stack.narrow {
            .heading {
                nav.crumbs aria-label="Breadcrumbs" { a href="/people/roles" { "Roles" } (Icon::Chevron) }
                h1 { (name(wanted)) }
                @if role.local {
                    p.lead { "This is a local role. An entry gives it on an object or a type, and a request cannot bring it." }
                } @else { a.button href=(subject.ask()) { "Ask with this role" } }
                p.lead.place { (name(&role.file)) ":" (role.line) }
            }
            (graph::card(&related.roles, wanted))
            (widgets::pager(view, "related", &related.next_page_token, "related roles"))
            (widgets::card("Written on the role", html! {
                dl.lists {
                    dt { "Includes" } dd {
                        @if role.includes.is_empty() {
                            span.muted { "no other role" }
                        } (some(&role.includes, role_link))
                    }
                    @if !role.contexts.is_empty() {
                        dt { "Gives in a context" } dd { (roles_by_context(&role.contexts)) }
                    }
                    @if let Some(entry) = &role.system_rights {
                        dt { "System rights" } dd { (widgets::entry_rights(entry)) }
                    }
                    @if !role.permissions.is_empty() {
                        dt { "Permission paths" } dd { (some(&role.permissions, path)) }
                    }
                    @if !role.except_permissions.is_empty() {
                        dt { "Except" } dd { (some(&role.except_permissions, path)) }
                    }
                    @for grant in role.content.iter().take(ROLES as usize) {
                        dt { "On " (code(&grant.r#type)) } dd { (some(&grant.permissions, code)) }
                    }
                    @if role.content.len() > ROLES as usize {
                        dt { "On more types" } dd {
                            a href=(crate::explore::url::Url::new("/people/content").with("search", wanted)) { "See the matrix" }
                        }
                    }
                }
            }))
            (givers(&related.roles, wanted))
            @if !role.local { (widgets::card("Users who have it written on them", users::table(view, "", wanted)?)) }
        }
    };
    Ok(Page { title: wanted.into(), body })
}

/// The roles that give `role` in a context. The graph has no room to name the contexts.
fn givers(related: &[proto::RoleDescription], role: &str) -> Markup {
    let rows = html! {
        @for giver in related {
            @let giving = giver.contexts.iter().filter(|(_, list)| list.roles.iter().any(|it| it == role));
            @let contexts = Vec::from_iter(giving.map(|(context, _)| context.clone()));
            @if !contexts.is_empty() {
                tr { th scope="row" { (role_link(&giver.name)) } td { (some(&contexts, code)) } }
            }
        }
    };
    const TITLE: &str = "Roles that give it in a context";
    html! {
        @if !rows.0.is_empty() {
            (widgets::card(TITLE, widgets::table(TITLE, "", widgets::headings(&["Role", "Contexts"]), rows)))
        }
    }
}
