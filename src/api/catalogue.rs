//! The methods of `LookupService` that describe the policy, for admin screens.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::convert::Infallible;
use std::time::SystemTime;

use prost::Message;
use tonic::Status;

use super::decide::refusal;
use super::lookups::{object, role_filter, subtree_filter, type_filter};
use super::page::Pager;
use super::{Call, convert};
use crate::engine::{Fault, Verdict};
use crate::index::acl::{Acl, AclHolder, InheritedEntry};
use crate::index::ids::{Id, ObjectId, PathId, RightId, RoleId};
use crate::index::parameters::{GRANTABLE, Parameter};
use crate::index::people::ContextRoles;
use crate::index::{Snapshot, SourceLocation, write_time};
use crate::lookup::search::Search;
use crate::{limits, lookup, proto};

fn sorted<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut names: Vec<_> = names.map(String::from).collect();
    names.sort();
    names
}

pub(super) fn role_names(index: &Snapshot, roles: &[RoleId]) -> Vec<String> {
    sorted(roles.iter().map(|role| index.roles.name(*role)))
}

pub(super) fn roles_by_context(
    index: &Snapshot,
    contexts: &[ContextRoles],
) -> BTreeMap<String, proto::RoleList> {
    let named = |(context, roles): &ContextRoles| {
        (context.to_string(), proto::RoleList { roles: role_names(index, roles) })
    };
    contexts.iter().map(named).collect()
}

pub(super) fn rights(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (proto::ListRightsRequest { r#type, page: _ }, pager) =
        Pager::decode(call, request, |request: &mut proto::ListRightsRequest| &mut request.page)?;
    let (index, kind) = (call.index, type_filter(call.index, &r#type)?);
    let of_type = |right: &RightId| kind.is_none_or(|kind| index.types[kind].rights.contains(*right));
    let found = pager.window.of(index.rights.all.ids_by_name().into_iter().filter(of_type));
    let rights = call.describe_each(found.items, |right| describe_right(index, right))?;
    Ok(proto::ListRightsResponse {
        rights,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    }
    .encode_to_vec())
}

fn describe_right(index: &Snapshot, id: RightId) -> proto::RightDescription {
    let (right, choice) =
        (&index.rights.all[id], index.rights.choices.iter().find(|choice| choice.members.contains(&id)));
    proto::RightDescription {
        code: right.code.clone(),
        label: right.label.clone(),
        group: right.group.clone(),
        comment: right.comment.clone(),
        has_grantable: right.parameter(GRANTABLE).is_some(),
        parameters: right
            .parameters
            .iter()
            .filter(|parameter| parameter.name != GRANTABLE)
            .cloned()
            .map(describe_parameter)
            .collect(),
        choice: choice.map(|choice| choice.name.clone()).unwrap_or_default(),
        choice_label: choice.map(|choice| choice.label.clone()).unwrap_or_default(),
        implies: sorted(
            right.implies.iter().filter(|weaker| *weaker != id).map(|weaker| index.rights.code(weaker)),
        ),
        types: sorted(
            index
                .types
                .ids()
                .filter(|kind| index.types[*kind].rights.contains(id))
                .map(|kind| index.types.name(kind)),
        ),
    }
}

fn describe_parameter(parameter: Parameter) -> proto::ParameterDescription {
    let Parameter {
        name,
        kind: _,
        type_name,
        comment,
        required,
        range_from,
        range_to,
        choices,
        unrestricted_when_absent,
    } = parameter;
    proto::ParameterDescription {
        name,
        r#type: type_name,
        comment,
        required,
        range_from,
        range_to,
        choices,
        unrestricted_when_absent,
    }
}

pub(super) fn roles(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (proto::ListRolesRequest { search, related_to, with_content, page: _ }, pager) =
        Pager::decode(call, request, |request: &mut proto::ListRolesRequest| &mut request.page)?;
    let (index, search) = (call.index, Search::new(&search));
    let candidates = match role_filter(index, &related_to)? {
        Some(role) => lookup::roles::related(index, role),
        None => index.roles.ids_by_name(),
    };
    let content_grants = index.types.items.iter().filter(|_| with_content).flat_map(|kind| &kind.content);
    let granting = HashSet::<RoleId>::from_iter(content_grants.map(|grant| grant.role));
    let is_wanted = |role: &RoleId| {
        !role.is_built_in()
            && search.matches(index.roles.name(*role))
            && (!with_content || index.roles[*role].closure.iter().any(|held| granting.contains(&held)))
    };
    let found = call.scan(candidates.into_iter(), |roles| pager.window.of(roles.filter(is_wanted)))?;
    let now = call.now;
    let roles = call.describe_each(found.items, |role| describe_role(index, role, now))?;
    Ok(proto::ListRolesResponse {
        roles,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    }
    .encode_to_vec())
}

fn describe_role(index: &Snapshot, id: RoleId, now: SystemTime) -> proto::RoleDescription {
    let role = &index.roles[id];
    let paths =
        |nodes: &[(PathId, SourceLocation)]| sorted(nodes.iter().map(|(node, _)| index.tree.path(*node)));
    let content = index.types.ids().filter_map(|kind| {
        let grant = index.types[kind].content.iter().find(|grant| grant.role == id)?;
        Some(proto::ContentGrant {
            r#type: index.types.name(kind).into(),
            permissions: grant.written_names().map(String::from).collect(),
        })
    });
    let mut content: Vec<_> = content.collect();
    content.sort_by(|a, b| a.r#type.cmp(&b.r#type));
    proto::RoleDescription {
        name: index.roles.name(id).into(),
        local: role.is_local,
        includes: role_names(index, &role.includes),
        contexts: roles_by_context(index, &role.contexts),
        permissions: paths(&role.permissions),
        except_permissions: paths(&role.exceptions),
        content,
        system_rights: index
            .entries_from([index.system_acl, None])
            .find(|at| at.entry.role() == Some(id))
            .map(|at| describe_entry(index, at, now)),
        file: index.file_name(role.location).into(),
        line: role.location.line,
    }
}

pub(super) fn permissions(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) =
        Pager::decode(call, request, |request: &mut proto::ListPermissionsRequest| &mut request.page)?;
    let proto::ListPermissionsRequest { search, under, relative_to_type, page: _ } = &request;
    let (tree, search) = (&call.index.tree, Search::new(search));
    let base =
        type_filter(call.index, relative_to_type)?.and_then(|kind| call.index.types[kind].permission_node);
    let relative =
        |node: PathId| tree.nodes.name(node).strip_prefix(tree.nodes.name(base?))?.strip_prefix('/');
    let top = (!under.is_empty())
        .then(|| tree.absolute(under).ok_or_else(|| refusal(Verdict::undecided(Fault::UnknownPath, under))))
        .transpose()?;
    let is_under = |node: &PathId| {
        top.is_none_or(|top| *node >= top && tree.nodes[*node].leaves.end <= tree.nodes[top].leaves.end)
    };
    // A leaf's path holds that of every node above it, so matching leaves is enough.
    let matching = call.scan(tree.leaves(), |leaves| {
        let matching = leaves.filter(|leaf| search.matches(tree.path(*leaf)));
        Vec::from_iter(matching.map(|leaf| tree.nodes[leaf].leaves.start))
    })?;
    let has_match = |node: &PathId| {
        let leaves = &tree.nodes[*node].leaves;
        matching
            .get(matching.partition_point(|leaf| *leaf < leaves.start))
            .is_some_and(|leaf| *leaf < leaves.end)
    };
    let found = pager.window.of(tree.nodes.ids().filter(is_under).filter(has_match));
    let nodes = found
        .items
        .into_iter()
        .map(|node| proto::PermissionNode {
            path: tree.path(node).into(),
            leaf: tree.nodes[node].is_leaf,
            relative_path: relative(node).unwrap_or_default().into(),
        })
        .collect();
    Ok(proto::ListPermissionsResponse {
        nodes,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    }
    .encode_to_vec())
}

pub(super) fn object_tree(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) =
        Pager::decode(call, request, |request: &mut proto::ListObjectTreeRequest| &mut request.page)?;
    let proto::ListObjectTreeRequest { under, levels, search, start_at, page: _ } = &request;
    let (index, all) = (call.index, &call.index.objects.all);
    let subtree = index.objects.subtree(subtree_filter(index, under)?);
    let (search, first) = (Search::new(search), subtree_filter(index, start_at)?.map_or(0, Id::index));
    let is_last_level = |object: ObjectId| {
        let ancestors = std::iter::successors(Some(object), |object| all[*object].parent)
            .take_while(|above| above.index() >= subtree.start);
        *levels > 0 && ancestors.take(*levels as usize).count() == *levels as usize
    };
    let within = |position: usize| Some(position).filter(|position| *position < subtree.end);
    let next = |position: &usize| {
        within(if is_last_level(ObjectId::at(*position)) {
            all[ObjectId::at(*position)].end as usize
        } else {
            position + 1
        })
    };
    let positions = std::iter::successors(within(subtree.start.max(first).max(pager.window.start)), next)
        .map(|position| (position, ObjectId::at(position)));
    let Ok(found) = call.scan(positions, |positions| {
        let matching = positions.filter(|(_, object)| search.matches(all.name(*object)));
        pager.window.fill(matching, |object| Ok::<_, Infallible>(Some(object)))
    })?;
    Ok(proto::ListObjectTreeResponse {
        objects: call.describe_each(found.items, |object| describe_object(index, object))?,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    }
    .encode_to_vec())
}

fn describe_object(index: &Snapshot, id: ObjectId) -> proto::ObjectNode {
    let (objects, class) = (&index.objects, index.objects.class_of(id));
    let state = match class.acl.map(|acl| &index.acls[acl]).filter(|acl| acl.holder == AclHolder::Object(id))
    {
        Some(own) if own.cuts => proto::AclState::InheritanceBroken,
        Some(_) => proto::AclState::InheritedAndLocal,
        None => proto::AclState::InheritedOnly,
    };
    proto::ObjectNode {
        id: objects.all.name(id).into(),
        r#type: class.kind.map_or("", |kind| index.types.name(kind)).into(),
        parent: objects.all[id].parent.map_or("", |parent| objects.all.name(parent)).into(),
        state: state.into(),
        descendants: objects.subtree(Some(id)).len() as u32 - 1,
        owners: sorted(objects.owners_of(id).iter().map(|owner| index.users.name(*owner))),
        contexts: BTreeSet::from_iter(objects.contexts_from(class.contexts))
            .into_iter()
            .map(String::from)
            .collect(),
    }
}

pub(super) fn acl(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (proto::GetAclRequest { object: id, cut_off, with_ancestors, page: _ }, pager) =
        Pager::decode(call, request, |request: &mut proto::GetAclRequest| &mut request.page)?;
    let (index, id) = (call.index, object(call.index, &id)?);
    let class = index.objects.class_of(id);
    let asked_for = index
        .entries_from([class.acl, class.kind.and_then(|kind| index.types[kind].acl)])
        .filter(|at| at.is_in_force() != cut_off);
    let mut entries = call.scan(asked_for, |entries| Vec::from_iter(entries))?;
    entries
        .chunk_by_mut(|a, b| a.acl.holder == b.acl.holder)
        .for_each(|list| list.sort_by_key(|at| at.entry.location));
    let found = pager.window.of(entries.into_iter());
    let parent = |object: &ObjectId| index.objects.all[*object].parent;
    let ancestors = std::iter::successors(parent(&id).filter(|_| with_ancestors), parent)
        .take(limits::DESCRIBED_ANCESTORS);
    let now = call.now;
    let response = proto::GetAclResponse {
        ancestors: ancestors.map(|ancestor| describe_object(index, ancestor)).collect(),
        object: Some(describe_object(index, id)),
        entries: call.describe_each(found.items, |at| describe_entry(index, at, now))?,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    };
    Ok(response.encode_to_vec())
}

fn describe_entry(
    index: &Snapshot,
    InheritedEntry { entry, acl, cut_by, .. }: InheritedEntry<'_>,
    now: SystemTime,
) -> proto::AclEntry {
    let holding_object = |acl: &Acl| match acl.holder {
        AclHolder::Object(object) => index.objects.all.name(object).to_owned(),
        _ => String::new(),
    };
    let rights = entry
        .named
        .iter()
        .map(|(right, values)| (index.rights.code(*right).to_owned(), values.clone().into()));
    proto::AclEntry {
        role: entry.role().map_or("", |role| index.roles.name(role)).into(),
        user: entry.user().map_or("", |user| index.users.name(user)).into(),
        deny: entry.denies,
        full_control: entry.full_control,
        rights: Some(convert::to_struct(&rights.collect())),
        types: sorted(entry.types.iter().map(|kind| index.types.name(*kind))),
        scopes: entry.requires.words().map(String::from).collect(),
        targets: sorted(entry.targets.iter().map(|role| index.roles.name(*role))),
        sticky: entry.sticky,
        give: role_names(index, &entry.gives),
        until: entry.until.map(write_time).unwrap_or_default(),
        ended: entry.has_ended(|| now),
        when: entry.when.map_or("", |condition| index.conditions.name(condition)).into(),
        origin_object: holding_object(acl),
        inheritance_broken_at: cut_by.map(holding_object).unwrap_or_default(),
        origin_type: if let AclHolder::Type(kind) = acl.holder {
            index.types.name(kind).into()
        } else {
            String::new()
        },
        file: index.file_name(entry.location).into(),
        line: entry.location.line,
    }
}
