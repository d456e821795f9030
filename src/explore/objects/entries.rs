//! The entries in force on an object, and those that a break in inheritance cuts off.

use maud::{Markup, html};
use tonic::Status;

use crate::api;
use crate::explore::view::View;
use crate::explore::widgets::{self, Icon, code, name, object_link, role_link, some, user_link};
use crate::proto::{self, AclEntry, GetAclResponse, ObjectNode};

fn parameter(cut_off: bool) -> &'static str {
    if cut_off { "cut" } else { "entries" }
}

pub(super) fn fetch(view: &View<'_>, id: &str, cut_off: bool) -> Result<GetAclResponse, Status> {
    let request = |page| proto::GetAclRequest { object: id.into(), cut_off, with_ancestors: !cut_off, page };
    view.paged(&api::GET_ACL, (parameter(cut_off), 25), request)
}

pub(super) fn cards(
    view: &View<'_>,
    object: &ObjectNode,
    in_force: &GetAclResponse,
) -> Result<Markup, Status> {
    let cut_off = fetch(view, &object.id, true)?;
    let card = |title, acl: &GetAclResponse, is_cut| {
        let head =
            widgets::headings(&["Effect", "For", "Rights or roles", "Applies", "Origin", "Written at"]);
        let rows = html! { @for entry in &acl.entries { (row(object, entry)) } };
        widgets::card(
            title,
            html! {
                @if acl.entries.is_empty() {
                    (widgets::empty("No entry reaches this object, so nobody has a right on it."))
                }
                @else { (widgets::table(title, if is_cut { "entries cut" } else { "entries" }, head, rows)) }
                (widgets::pager(view, parameter(is_cut), &acl.next_page_token, "entries"))
            },
        )
    };
    Ok(html! {
        (card("Entries in force", in_force, false))
        @if !cut_off.entries.is_empty() { (card("Cut off by a break in inheritance", &cut_off, true)) }
    })
}

fn row(object: &ObjectNode, entry: &AclEntry) -> Markup {
    html! {
        tr {
            td {
                @if entry.deny { span.pill.deny { (Icon::Cross) "deny" } }
                @else if entry.give.is_empty() { span.pill.allow { (Icon::Tick) "allow" } }
                @else { span.pill.give { (Icon::Role) "give" } }
            }
            td { @if entry.user.is_empty() { (role_link(&entry.role)) } @else { (user_link(&entry.user)) } }
            td { @if entry.give.is_empty() { (widgets::entry_rights(entry)) } @else { (some(&entry.give, role_link)) } }
            td.limits { (limits(entry)) }
            td.origin {
                @if entry.origin_object == object.id { "this object" }
                @else if entry.origin_object.is_empty() { "type " (code(&entry.origin_type)) }
                @else { (object_link(&entry.origin_object)) }
            }
            td.place { (name(&entry.file)) ":" (entry.line) }
        }
    }
}

fn limits(entry: &AclEntry) -> Markup {
    let is_behind_break = !entry.inheritance_broken_at.is_empty();
    let limits = html! {
        @if !entry.types.is_empty() { div { "to the types " (some(&entry.types, code)) } }
        @for scope in &entry.scopes {
            div {
                @match scope.as_str() {
                    "owner" => "to an owner",
                    "self" => "for oneself",
                    _ if entry.targets.is_empty() => "for a target",
                    _ => { "for a target in " (some(&entry.targets, role_link)) },
                }
            }
        }
        @if !entry.when.is_empty() { div { "when " (code(&entry.when)) } }
        @if entry.ended { div { strong { "no longer:" } " it ended at " (code(&entry.until)) } }
        @else if !entry.until.is_empty() { div { "until " (code(&entry.until)) } }
        @if is_behind_break {
            div {
                (if entry.sticky { "sticky, so not cut off at " } else { "cut off at " }) (object_link(&entry.inheritance_broken_at))
            }
        }
        @else if entry.sticky { div { "even past a break (sticky)" } }
    };
    if limits.0.is_empty() {
        html! { span.muted { "always" } }
    } else {
        limits
    }
}
