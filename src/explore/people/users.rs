//! Lists of users.

use maud::{Markup, html};
use tonic::Status;

use crate::explore::view::{Page, View};
use crate::explore::widgets::{self, role_link, some, user_link};
use crate::{api, proto};

pub(in crate::explore) fn list(view: &View<'_>) -> Result<Page, Status> {
    let table = table(view, view.url.get("search"), "")?;
    Ok(super::tabbed(view, widgets::search(view, "search", "Search users", &[]), html! { .card { (table) } }))
}

/// The users whose id holds `search`, and who have `role` written on them if that is not empty.
pub(super) fn table(view: &View<'_>, search: &str, role: &str) -> Result<Markup, Status> {
    let request = |page| proto::ListUsersRequest { search: search.into(), role: role.into(), page };
    let found: proto::ListUsersResponse = view.paged(&api::LIST_USERS, ("users", 50), request)?;
    let rows = html! {
        @for user in &found.users {
            tr {
                th scope="row" { (user_link(&user.id)) }
                td { (some(&user.roles, role_link)) }
                td { (super::roles_by_context(&user.contexts)) }
                td { @if !user.manager.is_empty() { (user_link(&user.manager)) } }
            }
        }
    };
    let head = widgets::headings(&["User", "Roles everywhere", "Roles in a context", "Manager"]);
    Ok(html! {
        @if found.users.is_empty() {
            (widgets::empty("The policy has no such user. Callers may still send users and their roles in each check."))
        }
        @else { (widgets::table("Users", "", head, rows)) }
        (widgets::pager(view, "users", &found.next_page_token, "users"))
    })
}
