//! Content permissions as a matrix of roles and types. The engine decides each, so included roles count.

use maud::{Markup, html};
use tonic::Status;

use crate::api;
use crate::explore::view::{Page, Subject, View, query};
use crate::explore::widgets::{self, Icon, code, role_link};
use crate::index::content::ContentPermission;
use crate::proto::{self, NameKind, RoleDescription, query::Kind};
use crate::text::printable;

const PERMISSIONS: usize = ContentPermission::NAMES.len();

/// A check for each content permission, in the order of [`ContentPermission::NAMES`].
pub(super) fn checks(
    subject: Subject<'_>,
    kind: &str,
    context: Option<&str>,
) -> [proto::CheckItem; PERMISSIONS] {
    let contexts = Vec::from_iter(context.map(String::from));
    let resource = proto::Resource { r#type: kind.into(), contexts, ..Default::default() };
    ContentPermission::NAMES.map(|permission| proto::CheckItem {
        principal: subject.principal(),
        query: query(Kind::Content(permission.into())),
        resource: Some(resource.clone()),
        ..Default::default()
    })
}

pub(in crate::explore) fn page(view: &View<'_>) -> Result<Page, Status> {
    let search = view.url.get("search");
    let request = |page| proto::ListRolesRequest {
        search: search.into(),
        with_content: true,
        page,
        ..Default::default()
    };
    let roles: proto::ListRolesResponse = view.paged(&api::LIST_ROLES, ("roles", 25), request)?;
    let types = view.paged_names(NameKind::ContentType, view.url.get("type"), ("types", 6))?;
    let checks = roles
        .roles
        .iter()
        .flat_map(|role| types.names.iter().flat_map(|kind| checks(Subject::Role(&role.name), kind, None)));
    let decisions = view.check(&Vec::from_iter(checks))?;
    let head =
        html! { th scope="col" { "Role" } @for kind in &types.names { th scope="col" { (code(kind)) } } };
    let rows = html! {
        @for (role, decisions) in roles.roles.iter().zip(decisions.chunks(PERMISSIONS * types.names.len().max(1))) {
            tr {
                th scope="row" { (role_link(&role.name)) }
                @for (kind, decisions) in types.names.iter().zip(decisions.chunks(PERMISSIONS)) {
                    td { (cell(role, kind, decisions)) }
                }
            }
        }
    };
    let body = html! {
        .card {
            @if decisions.is_empty() { (widgets::empty("No role has such a content permission.")) } @else {
                (widgets::table("Content permissions", "", head, rows))
                p.legend {
                    span { span.pill.allow { "Read" } "written on the role" } span {
                        span.pill.allow.derived { "Read" } "included or implied"
                    }
                }
            }
            .pagers {
                (widgets::pager(view, "roles", &roles.next_page_token, "roles"))
                (widgets::pager(view, "types", &types.next_page_token, "types"))
            }
        }
    };
    let searches = html! {
        (widgets::search(view, "search", "Search roles", &[("type", view.url.get("type"))]))
        (widgets::search(view, "type", "Search types", &[("search", search)]))
    };
    Ok(super::tabbed(view, searches, body))
}

fn cell(role: &RoleDescription, kind: &str, decisions: &[proto::Decision]) -> Markup {
    let question =
        |permission| Subject::Role(&role.name).ask().with("type", kind).with("content", permission);
    let written =
        role.content.iter().find(|grant| grant.r#type == kind).map_or(&[][..], |grant| &grant.permissions);
    let allowed = Vec::from_iter(
        ContentPermission::NAMES.iter().zip(decisions).filter(|(_, decision)| decision.allowed),
    );
    html! {
        span.names {
            @if allowed.is_empty() {
                a.mark.none href=(question("Read")) aria-label=(printable(&format!("{}, {kind}: none", role.name))) { (Icon::Dash) }
            }
            @for (permission, _) in allowed {
                @let is_derived = !written.iter().any(|it| it == permission);
                a.pill.allow.derived[is_derived] href=(question(permission)) {
                    (permission) @if is_derived { span.unseen { ", included or implied" } }
                }
            }
        }
    }
}
