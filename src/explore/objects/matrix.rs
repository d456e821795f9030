//! Who has which right on an object. Every cell is a real check.

use std::collections::BTreeSet;

use maud::{Markup, html};
use tonic::Status;

use crate::api;
use crate::explore::view::{Subject, View, query};
use crate::explore::widgets::{self, name, role_link, user_link};
use crate::proto::{self, NameKind, ObjectNode, RightDescription, query::Kind};

const ROWS: u32 = 12;
const COLUMNS: u32 = 20;

/// The users or the roles of a matrix.
struct Rows {
    kind: NameKind,
    names: Vec<String>,
    next_page_token: String,
    undecided: Option<proto::Undecided>,
    /// Whether those who have none of the rights are left out.
    is_narrowed: bool,
}

struct Matrix<'v> {
    view: &'v View<'v>,
    object: &'v ObjectNode,
    rights: &'v [RightDescription],
}

pub(super) fn card(view: &View<'_>, object: &ObjectNode) -> Result<Markup, Status> {
    const TITLE: &str = "Who has which right";
    if object.r#type.is_empty() {
        return Ok(widgets::card(
            TITLE,
            widgets::empty("This object has no type, so it has no rights of its own."),
        ));
    }
    let request = |page| proto::ListRightsRequest { r#type: object.r#type.clone(), page };
    let rights: proto::ListRightsResponse = view.paged(&api::LIST_RIGHTS, ("rights", COLUMNS), request)?;
    let matrix = Matrix { view, object, rights: &rights.rights };
    let (users, roles) = (matrix.rows(NameKind::User, "users")?, matrix.rows(NameKind::Role, "roles")?);
    let head = html! {
        th scope="col" { "Who" }
        @for right in matrix.rights {
            th scope="col" title=[Some(&right.label).filter(|label| !label.is_empty())] { (name(&right.code)) }
        }
    };
    let body =
        html! { (matrix.group("Users", &users)?) (matrix.group("Anybody with only this role", &roles)?) };
    let kept =
        [("id", object.id.as_str()), ("search", view.url.get("search")), ("from", view.url.get("from"))];
    Ok(html! {
        section.card {
            .bar { h2 { (TITLE) } (widgets::search(view, "who", "Find a user or role", &kept)) }
            @if users.names.is_empty() && roles.names.is_empty() {
                (widgets::empty("No user or role to show."))
            }
            @else { (widgets::table(TITLE, "matrix", head, body)) }
            (widgets::left_out(users.undecided.as_ref().or(roles.undecided.as_ref())))
            @for reason in matrix.gaps()? { (widgets::incomplete(&reason)) }
            .pagers {
                (widgets::pager(view, "users", &users.next_page_token, "users"))
                (widgets::pager(view, "roles", &roles.next_page_token, "roles"))
                (widgets::pager(view, "rights", &rights.next_page_token, "rights"))
            }
            (widgets::legend("Asked with no target and no env. Open a cell to see why."))
        }
    })
}

impl Matrix<'_> {
    fn resource(&self) -> Option<proto::Resource> {
        Some(proto::Resource { id: self.object.id.clone(), ..Default::default() })
    }

    /// Everybody, if they fit on one page or are searched for. Otherwise only those who have one of the rights.
    fn rows(&self, kind: NameKind, parameter: &str) -> Result<Rows, Status> {
        let (view, search) = (self.view, self.view.url.get("who"));
        let everybody = view.paged_names(kind, search, (parameter, ROWS))?;
        let fits = !search.is_empty() || everybody.next_page_token.is_empty();
        if fits && (kind == NameKind::User || !search.is_empty()) {
            let proto::ListNamesResponse { names, next_page_token, .. } = everybody;
            return Ok(Rows { kind, names, next_page_token, undecided: None, is_narrowed: false });
        }
        let codes = Vec::from_iter(self.rights.iter().map(|right| right.code.as_str()));
        let request = |page| proto::ListPrincipalsRequest {
            query: query(Kind::Rights(codes.join("|"))),
            resource: self.resource(),
            skip_roles: kind == NameKind::User,
            skip_users: kind == NameKind::Role,
            page,
            ..Default::default()
        };
        let found: proto::ListPrincipalsResponse =
            view.paged(&api::LIST_PRINCIPALS, (parameter, ROWS), request)?;
        let mut names = [found.roles, found.users].concat();
        if fits {
            // Of the built-in roles, only those that have a right are shown.
            names.retain(|role| role.starts_with("system:"));
            names.extend(everybody.names);
            return Ok(Rows {
                kind,
                names,
                next_page_token: String::new(),
                undecided: None,
                is_narrowed: false,
            });
        }
        Ok(Rows {
            kind,
            names,
            next_page_token: found.next_page_token,
            undecided: found.undecided,
            is_narrowed: true,
        })
    }

    /// Why people who have no row may have one of the rights.
    fn gaps(&self) -> Result<BTreeSet<String>, Status> {
        let mut reasons = BTreeSet::new();
        for right in self.rights {
            let request = proto::ListPrincipalsRequest {
                query: query(Kind::Rights(right.code.clone())),
                resource: self.resource(),
                skip_roles: true,
                skip_users: true,
                ..Default::default()
            };
            let found: proto::ListPrincipalsResponse = self.view.call(&api::LIST_PRINCIPALS, &request)?;
            reasons.extend(found.incomplete);
        }
        Ok(reasons)
    }

    fn group(&self, title: &str, rows: &Rows) -> Result<Markup, Status> {
        let is_user = rows.kind == NameKind::User;
        let subject = |name| if is_user { Subject::User(name) } else { Subject::Role(name) };
        let checks = rows.names.iter().flat_map(|name| {
            self.rights.iter().map(move |right| proto::CheckItem {
                principal: subject(name).principal(),
                query: query(Kind::Rights(right.code.clone())),
                resource: self.resource(),
                ..Default::default()
            })
        });
        let decisions = self.view.check(&Vec::from_iter(checks))?;
        Ok(html! {
            @if !rows.names.is_empty() {
                tr.group { th scope="colgroup" colspan=(self.rights.len() + 1) {
                    (title) @if rows.is_narrowed { " · only those with a right here" }
                } }
            }
            @for (name, decisions) in rows.names.iter().zip(decisions.chunks(self.rights.len().max(1))) {
                @let question = subject(name).ask().with("resource", &self.object.id);
                tr {
                    th scope="row" { (if is_user { user_link(name) } else { role_link(name) }) }
                    @for (right, decision) in self.rights.iter().zip(decisions) {
                        (widgets::decision_cell(decision, &question.set("rights", &right.code), name, &right.code))
                    }
                }
            }
        })
    }
}
