//! The tree of objects, opened along the path to the selected one, or the results of a search.

use maud::{Markup, html};
use tonic::{Code, Status};

use crate::api;
use crate::explore::url::Url;
use crate::explore::view::{View, first_page};
use crate::explore::widgets::{self, Icon, name};
use crate::proto::{self, AclState, ObjectNode};
use crate::text::grouped;

/// The objects that one level of the tree shows at a time.
const SIBLINGS: usize = 30;

/// The two padlocks differ in shape as well as in colour.
fn padlock(state: AclState) -> (Markup, &'static str) {
    match state {
        AclState::InheritedAndLocal => (html! { span.lock.local { (Icon::Lock) } }, "inherited and local"),
        AclState::InheritanceBroken => {
            (html! { span.lock.broken { (Icon::BrokenLock) } }, "inheritance broken")
        }
        AclState::InheritedOnly | AclState::Unspecified => (html! {}, "inherited only"),
    }
}

pub(super) fn state(state: AclState) -> Markup {
    let (icon, words) = padlock(state);
    html! { span.state { (icon) (words) } }
}

/// `path` runs from the farthest ancestor on show to the selected object.
pub(super) fn pane(view: &View<'_>, path: &[&ObjectNode]) -> Result<Markup, Status> {
    let (selected, search) = (path.last().map_or("", |object| &object.id), view.url.get("search"));
    let list = if search.is_empty() {
        level(view, path.first().map_or("", |top| &top.parent), path, selected)?
    } else {
        results(view, search, selected)?
    };
    Ok(html! {
        nav.card.tree aria-label="Objects" {
            (widgets::search(view, "search", "Search objects", &[("id", selected)]))
            #tree-list .list { (list) }
            p.legend { (state(AclState::InheritedAndLocal)) (state(AclState::InheritanceBroken)) }
        }
    })
}

fn results(view: &View<'_>, search: &str, selected: &str) -> Result<Markup, Status> {
    let request = |page| proto::ListObjectTreeRequest { search: search.into(), page, ..Default::default() };
    let found: proto::ListObjectTreeResponse =
        view.paged(&api::LIST_OBJECT_TREE, ("results", SIBLINGS as u32), request)?;
    let link = |id| Url::object(id).with("search", search).with("results", view.url.get("results"));
    Ok(html! {
        @if found.objects.is_empty() { (widgets::empty("No object's id holds that text.")) }
        ul { @for object in &found.objects { li { (node(object, &link(&object.id), selected, None)) } } }
        (widgets::pager(view, "results", &found.next_page_token, "results"))
    })
}

/// One more child than is shown, so that the last says where the next stretch starts.
fn children(view: &View<'_>, parent: &str, start_at: &str) -> Result<Vec<ObjectNode>, Status> {
    let request = proto::ListObjectTreeRequest {
        under: parent.into(),
        levels: if parent.is_empty() { 1 } else { 2 },
        start_at: start_at.into(),
        search: String::new(),
        page: first_page(SIBLINGS as u32 + 2),
    };
    let mut objects = match view.call::<proto::ListObjectTreeResponse>(&api::LIST_OBJECT_TREE, &request) {
        Err(status) if status.code() == Code::NotFound => Vec::new(),
        found => found?.objects,
    };
    objects.retain(|object| object.parent == parent);
    Ok(objects)
}

/// The children of `parent`, among which the first object of `path` is opened.
fn level(view: &View<'_>, parent: &str, path: &[&ObjectNode], selected: &str) -> Result<Markup, Status> {
    let (open, deeper) = path.split_first().map_or(("", path), |(open, deeper)| (&open.id, deeper));
    let (mut start, mut objects) = ("", children(view, parent, "")?);
    let first = objects.first().map(|first| first.id.clone()).unwrap_or_default();
    // The stretch on show must hold the open object. The parameter `from` keeps it still while siblings are chosen.
    for candidate in [view.url.get("from"), open].into_iter().filter(|id| !id.is_empty()) {
        if !open.is_empty() && !objects.iter().take(SIBLINGS).any(|object| object.id == open) {
            (start, objects) = (candidate, children(view, parent, candidate)?);
        }
    }
    Ok(html! {
        ul {
            @if !start.is_empty() { li { a.more href=(Url::object(&first)) { "Back to the first" } } }
            @for object in objects.iter().take(SIBLINGS) {
                li {
                    (node(object, &Url::object(&object.id).with("from", start), selected, Some(object.id == open)))
                    @if object.id == open && object.descendants > 0 { (level(view, open, deeper, selected)?) }
                }
            }
            @if let Some(next) = objects.get(SIBLINGS) {
                li { a.more rel="next" href=(Url::object(&next.id).with("from", &next.id)) { "Show more" } }
            }
        }
    })
}

/// `is_open` is `None` for the result of a search, which names its parent instead.
fn node(object: &ObjectNode, link: &Url, selected: &str, is_open: Option<bool>) -> Markup {
    let (icon, words) = padlock(object.state());
    html! {
        a.node.open[is_open == Some(true)] id={ "node-" (link) } data-swap href=(link) title=(words) aria-current=[(object.id == selected).then_some("page")] {
            @if is_open.is_some() { span.twist { @if object.descendants > 0 { (Icon::Chevron) } } }
            span.label {
                (name(&object.id))
                @if is_open.is_none() && !object.parent.is_empty() {
                    span.muted { " in " (name(&object.parent)) }
                }
            }
            @if object.descendants > 0 { span.count { (grouped(object.descendants)) span.unseen { " below" } } }
            (icon) span.unseen { ", " (words) }
        }
    }
}
