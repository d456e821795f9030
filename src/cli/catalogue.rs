//! The commands that describe a policy.

use std::collections::HashMap;
use std::io;

use clap::Args;
use prost_types::value::Kind;

use super::Outcome;
use super::backend::{BackendFlags, to_json};
use super::output::{Format, Out, bracketed, branch, compact};
use crate::text::grouped;
use crate::{api, proto};

/// `label: a, b`, if there are any.
fn note(label: &str, names: &[String]) -> Option<String> {
    (!names.is_empty()).then(|| format!("{label}: {}", names.join(", ")))
}

fn indented(out: &mut Out, lines: impl IntoIterator<Item = Option<String>>) -> io::Result<()> {
    lines.into_iter().flatten().try_for_each(|line| out.line(format!("  {line}")))
}

#[derive(Args)]
pub(super) struct Rights {
    /// Only the rights of this type
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Rights {
    pub(super) fn run(&self) -> Outcome {
        let request = |page| proto::ListRightsRequest { r#type: self.kind.clone().unwrap_or_default(), page };
        let all: proto::ListRightsResponse =
            self.backend.open()?.all_pages(&api::LIST_RIGHTS, request, |_, _| {})?;
        self.backend.print(&api::LIST_RIGHTS, &all, true, |out| {
            all.rights.iter().try_for_each(|right| {
                let notes = [
                    Some(right.label.clone()).filter(|label| !label.is_empty()),
                    right.has_grantable.then(|| "grantable".into()),
                ];
                out.line(format!(
                    "{}{}",
                    right.code,
                    bracketed(&Vec::from_iter(notes.into_iter().flatten()))
                ))?;
                let describe = |it: &proto::ParameterDescription| {
                    format!("{} ({}{})", it.name, it.r#type, if it.required { ", required" } else { "" })
                };
                let parameters: Vec<_> = right.parameters.iter().map(describe).collect();
                indented(
                    out,
                    [
                        note("types", &right.types),
                        note("implies", &right.implies),
                        note("parameters", &parameters),
                    ],
                )
            })
        })
    }
}

#[derive(Args)]
pub(super) struct Roles {
    #[command(flatten)]
    backend: BackendFlags,
}

impl Roles {
    pub(super) fn run(&self) -> Outcome {
        let all: proto::ListRolesResponse = self.backend.open()?.all_pages(
            &api::LIST_ROLES,
            |page| proto::ListRolesRequest { page, ..Default::default() },
            |_, _| {},
        )?;
        self.backend.print(&api::LIST_ROLES, &all, true, |out| {
            all.roles.iter().try_for_each(|role| {
                let local = if role.local { "local, " } else { "" };
                out.line(format!("{} ({local}{}:{})", role.name, role.file, role.line))?;
                let system_rights =
                    role.system_rights.as_ref().and_then(|entry| note("system rights", &entry_rights(entry)));
                indented(
                    out,
                    [
                        note("includes", &role.includes),
                        system_rights,
                        note("permissions", &role.permissions),
                        note("except", &role.except_permissions),
                    ],
                )?;
                indented(
                    out,
                    role.contexts
                        .iter()
                        .map(|(context, given)| note(&format!("in the context {context}"), &given.roles)),
                )?;
                indented(
                    out,
                    role.content
                        .iter()
                        .map(|grant| note(&format!("content {}", grant.r#type), &grant.permissions)),
                )
            })
        })
    }
}

fn entry_rights(entry: &proto::AclEntry) -> Vec<String> {
    let named =
        entry.rights.iter().flat_map(|rights| &rights.fields).map(|(code, values)| match &values.kind {
            Some(Kind::StructValue(values)) if !values.fields.is_empty() => {
                format!("{code} {}", compact(values))
            }
            _ => code.clone(),
        });
    named.chain(entry.full_control.then(|| "full control".into())).collect()
}

fn state(object: &proto::ObjectNode) -> &'static str {
    match object.state() {
        proto::AclState::InheritanceBroken => "inheritance broken",
        proto::AclState::InheritedAndLocal => "inherited and local",
        proto::AclState::InheritedOnly | proto::AclState::Unspecified => "inherited only",
    }
}

#[derive(Args)]
pub(super) struct Acl {
    /// An object of the policy
    object: String,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Acl {
    pub(super) fn run(&self) -> Outcome {
        let request = |page| proto::GetAclRequest { object: self.object.clone(), page, ..Default::default() };
        let all = self.backend.open()?.all_pages(
            &api::GET_ACL,
            request,
            |all: &mut proto::GetAclResponse, _| all.object = None,
        )?;
        self.backend.print(&api::GET_ACL, &all, true, |out| {
            all.object.iter().try_for_each(|object| {
                out.line(format!("{} ({}): {}", object.id, object.r#type, state(object)))
            })?;
            indented(
                out,
                all.entries.iter().map(|entry| {
                    let when = Some(format!("when: {}", entry.when)).filter(|_| !entry.when.is_empty());
                    let notes = [
                        note("scope", &entry.scopes),
                        note("targets", &entry.targets),
                        note("types", &entry.types),
                        when,
                        (!entry.until.is_empty()).then(|| {
                            format!("{}: {}", if entry.ended { "ended" } else { "until" }, entry.until)
                        }),
                        entry.sticky.then(|| "sticky".into()),
                    ];
                    let (effect, rights) = match entry.give.is_empty() {
                        true => (if entry.deny { "deny" } else { "allow" }, entry_rights(entry).join(", ")),
                        false => ("give", entry.give.join(", ")),
                    };
                    let origin = if entry.origin_type.is_empty() {
                        entry.origin_object.clone()
                    } else {
                        format!("type {}", entry.origin_type)
                    };
                    let notes = bracketed(&Vec::from_iter(notes.into_iter().flatten()));
                    Some(format!(
                        "{effect} {rights} to {}{notes} from {origin} at {}:{}",
                        if entry.user.is_empty() {
                            entry.role.clone()
                        } else {
                            format!("the user {}", entry.user)
                        },
                        entry.file,
                        entry.line
                    ))
                }),
            )
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Which {
    Objects,
    Permissions,
}

#[derive(Args)]
pub(super) struct Tree {
    /// Draw only this tree
    which: Option<Which>,
    /// Start at this object, or at this path of the permission tree
    #[arg(long, value_name = "ID|PATH")]
    under: Option<String>,
    /// Draw only this many levels of objects
    #[arg(long, value_name = "COUNT", default_value_t = 0, hide_default_value = true)]
    levels: u32,
    /// Draw only the permissions whose path holds this text
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Tree {
    pub(super) fn run(&self) -> Outcome {
        let (backend, under, search) = (
            self.backend.open()?,
            self.under.clone().unwrap_or_default(),
            self.search.clone().unwrap_or_default(),
        );
        let is_about_paths = self.search.is_some() || under.starts_with('/');
        let which = self
            .which
            .or(is_about_paths.then_some(Which::Permissions))
            .or(self.under.as_ref().map(|_| Which::Objects));
        let (mut out, mut json) = (Out::new(), serde_json::Map::new());
        let is_text = self.backend.output == Format::Text;
        if which != Some(Which::Permissions) {
            let request = |page| proto::ListObjectTreeRequest {
                under: under.clone(),
                levels: self.levels,
                page,
                ..Default::default()
            };
            let all: proto::ListObjectTreeResponse =
                backend.all_pages(&api::LIST_OBJECT_TREE, request, |_, _| {})?;
            if is_text {
                draw(
                    &mut out,
                    "objects",
                    &Vec::from_iter(
                        all.objects
                            .iter()
                            .map(|object| (&*object.id, &*object.parent, self.object_label(object))),
                    ),
                )?;
            } else {
                json.extend(to_json(&api::LIST_OBJECT_TREE, &all)?.as_object().cloned().unwrap_or_default());
            }
        }
        if which != Some(Which::Objects) {
            let request = |page| proto::ListPermissionsRequest {
                search: search.clone(),
                under: under.clone(),
                page,
                ..Default::default()
            };
            let all: proto::ListPermissionsResponse =
                backend.all_pages(&api::LIST_PERMISSIONS, request, |_, _| {})?;
            if is_text {
                let nodes = all.nodes.iter().filter_map(|node| {
                    node.path
                        .rsplit_once('/')
                        .filter(|_| node.path != "/")
                        .map(|(above, name)| (&*node.path, above, name.to_owned()))
                });
                draw(&mut out, "permissions", &Vec::from_iter(nodes))?;
            } else {
                json.extend(to_json(&api::LIST_PERMISSIONS, &all)?.as_object().cloned().unwrap_or_default());
            }
        }
        if !is_text {
            out.json(&json.into())?;
        }
        out.finish(true)
    }

    fn object_label(&self, object: &proto::ObjectNode) -> String {
        let state =
            Some(state(object).to_owned()).filter(|_| object.state() != proto::AclState::InheritedOnly);
        let below = (self.levels > 0 && object.descendants > 0)
            .then(|| format!("{} below", grouped(object.descendants)));
        let notes = [Some(object.r#type.clone()).filter(|kind| !kind.is_empty()), state, below];
        format!("{}{}", object.id, bracketed(&Vec::from_iter(notes.into_iter().flatten())))
    }
}

/// `nodes` are each a key, its parent's key and a label, in depth-first order.
fn draw(out: &mut Out, title: &str, nodes: &[(&str, &str, String)]) -> io::Result<()> {
    let last_child: HashMap<_, _> = nodes.iter().map(|(key, parent, _)| (*parent, *key)).collect();
    let mut above: Vec<(&str, String)> = Vec::new();
    out.raw(title)?;
    for (key, parent, label) in nodes {
        while above.pop_if(|(ancestor, _)| ancestor != parent).is_some() {}
        let (first, indent) =
            branch(above.last().map_or("", |(_, indent)| indent), last_child.get(parent) == Some(key));
        out.line(format!("{first}{label}"))?;
        above.push((key, indent));
    }
    Ok(())
}
