//! Objects: the tree beside one object, with its entries and a matrix of who has which right.

mod entries;
mod holders;
mod matrix;
mod tree;

use maud::{Markup, html};
use tonic::{Code, Status};

use super::layout;
use super::url::Url;
use super::view::{Page, View, first_page};
use super::widgets::{Icon, code, name, object_link, some, user_link};
use crate::text::grouped;
use crate::{api, proto};

/// The ancestors that the tree and the breadcrumbs show. The farthest of them leads to the ones above it.
const ANCESTORS: usize = 8;

pub(super) fn page(view: &View<'_>) -> Result<Page, Status> {
    let id = match view.url.get("id") {
        "" => {
            let request = proto::ListObjectTreeRequest { page: first_page(1), ..Default::default() };
            let first: proto::ListObjectTreeResponse = view.call(&api::LIST_OBJECT_TREE, &request)?;
            let Some(first) = first.objects.into_iter().next() else { return Ok(no_objects()) };
            first.id
        }
        id => id.to_owned(),
    };
    let (acl, detail) = match entries::fetch(view, &id, false) {
        Ok(acl) => (Some(acl.clone()), detail(view, &acl)?),
        Err(status) if status.code() == Code::NotFound => (None, layout::failure(&status).body),
        Err(status) => return Err(status),
    };
    let path = acl.iter().flat_map(|acl| acl.ancestors.iter().take(ANCESTORS).rev().chain(&acl.object));
    let tree = tree::pane(view, &Vec::from_iter(path))?;
    Ok(Page { title: id, body: html! { .split { (tree) .stack { (detail) } } } })
}

fn no_objects() -> Page {
    let body = html! {
        section.blank {
            (Icon::Lock)
            h1 { "This policy has no objects" }
            p {
                "Its callers describe their resources in each check. " a href="/ask" { "Ask about one" } ", or see its " a href="/people/roles" { "roles" } "."
            }
        }
    };
    Page { title: "Objects".into(), body }
}

fn detail(view: &View<'_>, acl: &proto::GetAclResponse) -> Result<Markup, Status> {
    let object = acl.object.as_ref().ok_or_else(|| Status::internal("the answer describes no object"))?;
    Ok(html! {
        .heading {
            @if !acl.ancestors.is_empty() {
                nav.crumbs aria-label="Ancestors" {
                    @if acl.ancestors.len() > ANCESTORS { "…" (Icon::Chevron) }
                    @for ancestor in acl.ancestors.iter().take(ANCESTORS).rev() {
                        (object_link(&ancestor.id)) (Icon::Chevron)
                    }
                }
            }
            h1 { (name(&object.id)) }
            a.button href=(Url::new("/ask").with("resource", &object.id)) { "Ask about this object" }
            dl.facts {
                @if !object.r#type.is_empty() { div { dt { "Type" } dd { (code(&object.r#type)) } } }
                div { dt { "Entries" } dd { (tree::state(object.state())) } }
                @if !object.owners.is_empty() {
                    div { dt { "Owners" } dd { (some(&object.owners, user_link)) } }
                }
                @if !object.contexts.is_empty() {
                    div { dt { "Contexts" } dd { (some(&object.contexts, code)) } }
                }
                @if object.descendants > 0 {
                    div { dt { "Objects below" } dd { (grouped(object.descendants)) } }
                }
            }
        }
        (entries::cards(view, object, acl)?)
        (holders::card(view, object)?)
        (matrix::card(view, object)?)
    })
}
