//! The parts of the form that follow what is typed: completions, the check of an expression, and the permission tree.

use maud::{Markup, html};
use tonic::{Code, Status};

use crate::api;
use crate::explore::view::{View, first_page, query};
use crate::explore::widgets::{self, Icon, code, name, prose};
use crate::proto::{self, NameKind, PermissionNode, query::Kind};
use crate::text::printable;

const COMPLETIONS: u32 = 12;
const PATHS: u32 = 100;

pub(in crate::explore) fn completions(view: &View<'_>) -> Result<Markup, Status> {
    let (kind, search) = (view.url.get("kind"), view.url.get("search"));
    let kind = NameKind::from_str_name(&format!("NAME_KIND_{}", kind.to_uppercase())).unwrap_or_default();
    let kind_of_resource = if kind == NameKind::Right { resource_type(view) } else { String::new() };
    let mut rights = None;
    if !kind_of_resource.is_empty() {
        let request = proto::ListRightsRequest { r#type: kind_of_resource, page: None };
        rights = view.call::<proto::ListRightsResponse>(&api::LIST_RIGHTS, &request).ok();
    }
    let options = match rights {
        Some(found) => {
            let search = crate::lookup::search::Search::new(search);
            let matching =
                found.rights.into_iter().filter(|it| search.matches(&it.code) || search.matches(&it.label));
            Vec::from_iter(matching.take(COMPLETIONS as usize).map(|right| (right.code, right.label)))
        }
        None => view
            .names(kind, search, COMPLETIONS)?
            .names
            .into_iter()
            .map(|name| (name, String::new()))
            .collect(),
    };
    Ok(html! {
        @for (at, (value, label)) in options.iter().enumerate() {
            li role="option" id={ "option-" (at) } data-value=(value) {
                (name(value)) @if !label.is_empty() { " " span.muted { (name(label)) } }
            }
        }
    })
}

/// The type that the form states, or else that of the object that it names. Empty if there is neither.
fn resource_type(view: &View<'_>) -> String {
    let (stated, id) = (view.url.get("type"), view.url.get("resource"));
    if !stated.is_empty() || id.is_empty() {
        return stated.into();
    }
    let request = proto::GetAclRequest { object: id.into(), page: first_page(1), ..Default::default() };
    let object = view.call::<proto::GetAclResponse>(&api::GET_ACL, &request).ok().and_then(|acl| acl.object);
    object.map(|object| object.r#type).unwrap_or_default()
}

/// Says what is wrong with a rights expression, or how it is read.
pub(in crate::explore) fn expression(view: &View<'_>) -> Result<Markup, Status> {
    let text = view.url.get("rights");
    if text.trim().is_empty() {
        return Ok(html! {
            p.help {
                (prose("`;` means and, `|` means or, and `+owner`, `+self` or `+target` asks for a scope."))
            }
        });
    }
    let kind = resource_type(view);
    // With no roles and no users to try, the list only has the warnings about its query.
    let request = proto::ListPrincipalsRequest {
        query: query(Kind::Rights(text.into())),
        resource: (!kind.is_empty()).then(|| proto::Resource { r#type: kind, ..Default::default() }),
        skip_roles: true,
        skip_users: true,
        ..Default::default()
    };
    let warnings = view.call::<proto::ListPrincipalsResponse>(&api::LIST_PRINCIPALS, &request)?.warnings;
    let terms =
        |option| Vec::from_iter(str::split(option, ';').map(str::trim).filter(|term| !term.is_empty()));
    let options = Vec::from_iter(text.split('|').map(terms).filter(|terms| !terms.is_empty()));
    Ok(html! {
        @for warning in &warnings { p.problem { (Icon::Warning) span { (prose(warning)) } } }
        @if warnings.is_empty() {
            p.fine { (Icon::Tick) span {
                "Needs "
                @for (at, terms) in options.iter().enumerate() {
                    @let is_bracketed = terms.len() > 1 && options.len() > 1;
                    @if at > 0 { " or " }
                    @if is_bracketed { "(" }
                    @for (at, term) in terms.iter().enumerate() { @if at > 0 { " and " } (code(term)) }
                    @if is_bracketed { ")" }
                }
            } }
        }
    })
}

/// The permission tree, with a button for each way in which a node can be written.
pub(in crate::explore) fn paths(view: &View<'_>) -> Result<Markup, Status> {
    let list = |relative_to_type: String| {
        let search = view.url.get("path-search").into();
        let request = proto::ListPermissionsRequest {
            search,
            relative_to_type,
            under: String::new(),
            page: first_page(PATHS),
        };
        view.call::<proto::ListPermissionsResponse>(&api::LIST_PERMISSIONS, &request)
    };
    let found = match list(resource_type(view)) {
        // The type may be half typed.
        Err(status) if status.code() == Code::InvalidArgument => list(String::new()),
        found => found,
    }?;
    let nodes = found.nodes.split_first().map_or(&[][..], |(_root, nodes)| nodes);
    Ok(html! {
        @if nodes.is_empty() {
            (widgets::empty("No permission path to show."))
        } @else { .picker { (branch(nodes, 0)) } }
        @if !found.next_page_token.is_empty() { p.help { "There are more paths. Search to find them." } }
    })
}

/// `nodes` are depth-first, and all lie below one node whose path has `prefix` bytes.
fn branch(mut nodes: &[PermissionNode], prefix: usize) -> Markup {
    let mut items = Vec::new();
    while let Some((node, rest)) = nodes.split_first() {
        let is_below = |other: &&PermissionNode| {
            other.path.strip_prefix(&node.path).is_some_and(|tail| tail.starts_with('/'))
        };
        let (below, later) = rest.split_at(rest.iter().take_while(is_below).count());
        let add = |path: &str| format!("Add {}", printable(path));
        items.push(html! {
            li {
                div {
                    button type="button" data-path=(node.path) aria-label=(add(&node.path)) {
                        (Icon::Plus) (name(node.path.get(prefix + 1..).unwrap_or_default()))
                    }
                    @if !node.relative_path.is_empty() {
                        button.relative type="button" data-path=(node.relative_path) aria-label={ (add(&node.relative_path)) " as a relative path" } { "relative" }
                    }
                }
                @if !below.is_empty() { (branch(below, node.path.len())) }
            }
        });
        nodes = later;
    }
    html! { ul { @for item in items { (item) } } }
}
