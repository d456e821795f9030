//! One user: the roles held and how, and what they add up to.

use maud::{Markup, html};
use tonic::Status;

use crate::api;
use crate::explore::view::{Page, Subject, View, query};
use crate::explore::widgets::{self, Icon, code, name, role_link, user_link};
use crate::index::content::ContentPermission;
use crate::proto::{self, HeldRole, NameKind, query::Kind};

pub(in crate::explore) fn page(view: &View<'_>) -> Result<Page, Status> {
    let id = view.url.get("id");
    let request = |page| proto::ListHeldRolesRequest { user: id.into(), page };
    let held: proto::ListHeldRolesResponse = view.paged(&api::LIST_HELD_ROLES, ("roles", 50), request)?;
    let title = if id.is_empty() { "anonymous" } else { id };
    let body = html! {
        .stack.narrow {
            .heading {
                nav.crumbs aria-label="Breadcrumbs" { a href="/people" { "Users" } (Icon::Chevron) }
                h1 { (name(title)) }
                a.button href=(Subject::User(id).ask()) { "Ask as this user" }
                @match &held.user {
                    Some(user) => dl.facts {
                        @if !user.manager.is_empty() {
                            div { dt { "Manager" } dd { (user_link(&user.manager)) } }
                        }
                        @for (key, value) in widgets::fields(user.attributes.as_ref()) {
                            div { dt { (name(&key)) } dd { (code(&value.to_string())) } }
                        }
                    },
                    None => p.lead {
                        "The policy does not know this user, who has only what everybody has and what a check brings."
                    },
                }
            }
            (widgets::card("Roles, and how each is held", roles(view, &held)))
            (widgets::card("What needs no resource", without_resource(view, id)?))
            (objects(view, id)?)
            (content(view, id, &held.roles)?)
        }
    };
    Ok(Page { title: title.into(), body })
}

fn roles(view: &View<'_>, held: &proto::ListHeldRolesResponse) -> Markup {
    let rows = html! {
        @for role in &held.roles {
            tr {
                th scope="row" { (role_link(&role.role)) }
                td { @if role.context.is_empty() { "everywhere" } @else { "in " (code(&role.context)) } }
                td { (chain(role, &held.roles)) }
            }
        }
    };
    html! {
        @if held.roles.is_empty() { (widgets::empty("The policy gives this user no role.")) }
        @else { (widgets::table("Roles", "", widgets::headings(&["Role", "Where", "How"]), rows)) }
        (widgets::pager(view, "roles", &held.next_page_token, "roles"))
    }
}

/// The links from a role back to the user, as far as the roles on this page tell them.
fn chain<'r>(role: &'r HeldRole, all: &'r [HeldRole]) -> Markup {
    const LINKS: usize = 4;
    let giver = |held: &&'r HeldRole| {
        all.iter().find(|it| it.role == held.through && (it.context.is_empty() || it.context == held.context))
    };
    let links = std::iter::successors(Some(role), giver).take_while(|held| !held.through.is_empty());
    html! {
        @if role.through.is_empty() { "written on the user" }
        @for (at, held) in links.take(LINKS + 1).enumerate() {
            @if at == LINKS { ", …" } @else {
                @if at > 0 { ", which is " }
                (if held.given_in_context { "given there by " } else { "included in " }) (role_link(&held.through))
            }
        }
    }
}

fn without_resource(view: &View<'_>, id: &str) -> Result<Markup, Status> {
    let user = Subject::User(id);
    let request = |page| proto::ListAccessRequest { principal: user.principal(), page, ..Default::default() };
    let access: proto::ListAccessResponse = view.paged(&api::LIST_ACCESS, ("access", 100), request)?;
    let links = |flag, names: &[String]| {
        html! {
            @for name in names { a href=(user.ask().with(flag, name)) { (code(name)) } }
        }
    };
    let rights = html! {
        @for right in &access.rights {
            @let question = user.ask().with("rights", &right.code);
            @if right.grants.is_empty() { a href=(question) { (code(&right.code)) } }
            @for values in &right.grants {
                a href=(question) { (widgets::right(&right.code, Some(&widgets::fields(Some(values))))) }
            }
        }
    };
    let lists = [
        ("System rights", rights),
        ("Permission paths", links("paths", &access.paths)),
        ("Rules", links("rule", &access.rules)),
    ];
    Ok(html! {
        dl.lists {
            @for (title, list) in &lists {
                dt { (title) } dd.names { @if list.0.is_empty() { span.muted { "none" } } (list) }
            }
        }
        (widgets::left_out(access.undecided.as_ref()))
        (widgets::pager(view, "access", &access.next_page_token, "permissions"))
    })
}

fn objects(view: &View<'_>, id: &str) -> Result<Markup, Status> {
    let (user, rights) =
        (Subject::User(id), Some(view.url.get("rights")).filter(|it| !it.is_empty()).unwrap_or("read"));
    let request = |page| proto::ListObjectsRequest {
        principal: user.principal(),
        query: query(Kind::Rights(rights.into())),
        page,
        ..Default::default()
    };
    let found: proto::ListObjectsResponse = view.paged(&api::LIST_OBJECTS, ("objects", 60), request)?;
    let kept = [("id", id), ("context", view.url.get("context"))];
    Ok(html! {
        section.card {
            .bar {
                h2 {
                    "Objects with " (code(rights))
                } (widgets::search(view, "rights", "Try other rights, such as write", &kept))
            }
            @for warning in &found.warnings { p.problem { (Icon::Warning) span { (widgets::prose(warning)) } } }
            @if found.ids.is_empty() { (widgets::empty("On no object of the policy.")) } @else {
                p.names.padded {
                    @for object in &found.ids {
                        a.chip href=(user.ask().with("resource", object).with("rights", rights)) { (name(object)) }
                    }
                }
            }
            @if found.warnings.is_empty() { (widgets::left_out(found.undecided.as_ref())) }
            (widgets::pager(view, "objects", &found.next_page_token, "objects"))
        }
    })
}

/// The user's content permissions on each type, in the chosen context.
fn content(view: &View<'_>, id: &str, held: &[HeldRole]) -> Result<Markup, Status> {
    let (user, types) = (Subject::User(id), view.paged_names(NameKind::ContentType, "", ("types", 20))?);
    if types.names.is_empty() {
        return Ok(html! {});
    }
    let mut contexts =
        Vec::from_iter(held.iter().map(|held| held.context.as_str()).filter(|it| !it.is_empty()));
    contexts.dedup();
    let chosen = match view.url.get("context") {
        "" => contexts.first().copied().unwrap_or(ELSEWHERE),
        chosen => chosen,
    };
    let checks = types.names.iter().flat_map(|kind| super::content::checks(user, kind, Some(chosen)));
    let decisions = view.check(&Vec::from_iter(checks))?;
    let head = html! { th scope="col" { "Type" } (widgets::headings(&ContentPermission::NAMES)) };
    let rows = html! {
        @for (kind, decisions) in types.names.iter().zip(decisions.chunks(ContentPermission::NAMES.len())) {
            @let question = user.ask().with("type", kind).with("context", chosen);
            tr {
                th scope="row" { (code(kind)) }
                @for (permission, decision) in ContentPermission::NAMES.iter().zip(decisions) {
                    (widgets::decision_cell(decision, &question.set("content", permission), kind, permission))
                }
            }
        }
    };
    Ok(html! {
        section.card {
            .bar {
                h2 { "Content permissions" }
                nav.tabs aria-label="Context" {
                    @for (at, context) in contexts.iter().chain([&ELSEWHERE]).enumerate() {
                        a id={ "context-" (at) } data-swap href=(view.url.set("context", context)) aria-current=[(*context == chosen).then_some("true")] {
                            @if *context != ELSEWHERE {
                                "in " (name(context))
                            } @else if contexts.is_empty() { "in any context" } @else { "in other contexts" }
                        }
                    }
                }
            }
            (widgets::table("Content permissions", "matrix", head, rows))
            (widgets::pager(view, "types", &types.next_page_token, "types"))
        }
    })
}

/// Stands for a context in which the user has no role.
const ELSEWHERE: &str = "(elsewhere)";
