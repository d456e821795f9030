//! Who holds which local role on an object, and by which entry.

use maud::{Markup, html};
use tonic::Status;

use crate::api;
use crate::explore::view::View;
use crate::explore::widgets::{self, code, name, object_link, role_link, user_link};
use crate::proto::{self, Holding, NameKind, ObjectNode};

const TITLE: &str = "Who holds a local role";

/// Nothing if the policy has no local role.
pub(super) fn card(view: &View<'_>, object: &ObjectNode) -> Result<Markup, Status> {
    if view.paged_names(NameKind::LocalRole, "", ("local-roles", 1))?.names.is_empty() {
        return Ok(html! {});
    }
    let request = |page| proto::ListPrincipalsRequest {
        resource: Some(proto::Resource { id: object.id.clone(), ..Default::default() }),
        by_local_role: true,
        page,
        ..Default::default()
    };
    let found: proto::ListPrincipalsResponse = view.paged(&api::LIST_PRINCIPALS, ("holders", 25), request)?;
    let head = widgets::headings(&["Who", "Local role", "Through", "Given on", "Until", "Written at"]);
    let rows = html! { @for holding in &found.holdings { (row(object, holding)) } };
    Ok(widgets::card(
        TITLE,
        html! {
            @if found.holdings.is_empty() { (widgets::empty("Nobody holds a local role on this object.")) }
            @else { (widgets::table(TITLE, "holders", head, rows)) }
            (widgets::left_out(found.undecided.as_ref()))
            @for reason in &found.incomplete { (widgets::incomplete(reason)) }
            (widgets::pager(view, "holders", &found.next_page_token, "holders"))
        },
    ))
}

fn row(object: &ObjectNode, holding: &Holding) -> Markup {
    html! {
        tr {
            th scope="row" { @if holding.user.is_empty() { (role_link(&holding.role)) } @else { (user_link(&holding.user)) } }
            td { (role_link(&holding.local_role)) }
            td { @if !holding.through.is_empty() { (role_link(&holding.through)) } }
            td.origin {
                @if holding.object == object.id { "this object" }
                @else if holding.object.is_empty() { span.muted { "a type or a role" } }
                @else { (object_link(&holding.object)) }
            }
            td { @if !holding.until.is_empty() { (code(&holding.until)) } }
            td.place { (name(&holding.file)) ":" (holding.line) }
        }
    }
}
