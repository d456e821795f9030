//! Changes that are not to a grant: who holds which role, what exists, and what conditions read.

use std::collections::{BTreeMap, BTreeSet};

use super::change::{Change, Direction, Extent, Kind, Subtree};
use super::sites::{Sites, owners};
use super::subjects::{Contexts, GLOBAL, Subjects, Who};
use super::{Both, NameSet, Policies, Side};
use crate::index::Snapshot;
use crate::index::condition::Input;
use crate::index::ids::{AttributesId, ObjectId};
use crate::index::parameters::Parameter;

pub(super) fn changes<'a>(policies: Policies<'a>, subjects: &Subjects<'a>, sites: &Sites<'a>) -> Vec<Change> {
    let mut changes = Vec::new();
    settings(policies, &mut changes);
    names(policies, &mut changes);
    types_and_rights(policies, &mut changes);
    people(policies, subjects, &mut changes);
    objects(policies, sites, &mut changes);
    changes.retain(|change| !change.names.is_empty());
    merge(changes)
}

/// Joins changes that differ only in their users, roles or objects.
fn merge(changes: Vec<Change>) -> Vec<Change> {
    let mut merged: BTreeMap<_, Change> = BTreeMap::new();
    for mut change in changes {
        let (roles, users, objects) = (
            std::mem::take(&mut change.roles),
            std::mem::take(&mut change.users),
            std::mem::take(&mut change.on.objects),
        );
        let kept = merged.entry((change.clone(), roles.is_empty(), users.is_empty())).or_insert(change);
        kept.roles.extend(roles);
        kept.users.extend(users);
        kept.on.objects.extend(objects);
    }
    merged.into_values().collect()
}

/// The names of each side that the other lacks.
fn sole<'a>(names: &Both<NameSet<'a>>) -> [(Side, Vec<&'a str>); 2] {
    Side::BOTH.map(|side| (side, names[side].difference(&names[side.other()]).copied().collect()))
}

fn added_or_removed(side: Side) -> &'static str {
    if side == Side::New { "added" } else { "removed" }
}

fn settings(policies: Policies<'_>, changes: &mut Vec<Change>) {
    match (policies.old.settings.single_entry, policies.new.settings.single_entry) {
        (true, false) => changes.push(Change::new(
            Direction::Gains,
            Kind::Setting,
            ["and_groups"],
            "the terms of a;b may now come from different entries",
        )),
        (false, true) => changes.push(Change::new(
            Direction::Loses,
            Kind::Setting,
            ["and_groups"],
            "the terms of a;b must now come from one entry",
        )),
        _ => {}
    }
    for (side, views) in
        sole(&Both::make(|side| policies[side].views.public.iter().map(|view| &**view).collect()))
    {
        let detail = if side == Side::New { "everybody may now Read through it" } else { "no longer public" };
        changes.push(Change::new(side.direction(), Kind::View, views, detail));
    }
}

/// A name that comes or goes turns undecided checks into decided ones, or back.
fn names<'a>(policies: Policies<'a>, changes: &mut Vec<Change>) {
    let mut compare = |kind: Kind, names: &dyn Fn(&'a Snapshot) -> NameSet<'a>| {
        for (side, names) in sole(&Both::make(|side| names(policies[side]))) {
            // A request's role counts among `principal.roles` only while the policy defines it.
            let conditional = kind == Kind::Role && is_read(policies, ("principal", "roles"));
            let direction = if conditional { Direction::Changes } else { Direction::Note };
            changes
                .push(Change { conditional, ..Change::new(direction, kind, names, added_or_removed(side)) });
        }
    };
    compare(Kind::Right, &|index| index.rights.all.names.iter().collect());
    compare(Kind::Type, &|index| index.types.names.iter().collect());
    compare(Kind::Role, &|index| index.roles.names.iter().collect());
    compare(Kind::Path, &|index| index.tree.nodes.ids().map(|node| index.tree.path(node)).collect());
}

fn types_and_rights(policies: Policies<'_>, changes: &mut Vec<Change>) {
    for name in policies.new.types.names.iter().filter(|name| policies.old.types.find(name).is_some()) {
        let of_type = Extent { types: vec![name.to_owned()], ..Extent::default() };
        let kind = Both::make(|side| policies[side].types.named(name));
        let rights = Both::make(|side| {
            kind[side]
                .iter()
                .flat_map(|kind| kind.rights.iter())
                .map(|right| policies[side].rights.all.name(right))
                .collect()
        });
        for (side, rights) in sole(&rights) {
            changes.push(Change {
                on: of_type.clone(),
                ..Change::new(Direction::Note, Kind::Right, rights, added_or_removed(side))
            });
        }
        let base = Both::make(|side| kind[side]?.permission_node.map(|node| policies[side].tree.path(node)));
        if base.differ() {
            let detail = format!(
                "relative paths now start from {}, not {}",
                base.new.unwrap_or("nowhere"),
                base.old.unwrap_or("nowhere")
            );
            changes.push(Change::new(Direction::Changes, Kind::Type, [name], detail));
        }
    }
    let meaning = |parameter: &Parameter| {
        let Parameter {
            name,
            kind,
            range_from,
            range_to,
            choices,
            unrestricted_when_absent,
            type_name: _,
            comment: _,
            required: _,
        } = parameter.clone();
        (name, (kind, range_from, range_to, BTreeSet::from_iter(choices), unrestricted_when_absent))
    };
    let redescribed = policies.new.rights.all.names.iter().filter(|name| {
        let parameters = Both::make(|side| {
            policies[side]
                .rights
                .all
                .named(name)
                .map(|right| right.parameters.iter().map(meaning).collect::<BTreeMap<_, _>>())
        });
        parameters.old.is_some() && parameters.differ()
    });
    changes.push(Change::new(
        Direction::Changes,
        Kind::Right,
        redescribed,
        "its parameters are described differently",
    ));
}

fn is_read(policies: Policies<'_>, input: Input) -> bool {
    Side::BOTH
        .into_iter()
        .any(|side| policies[side].conditions.items.iter().any(|condition| condition.inputs.contains(&input)))
}

/// The keys whose values differ, if a condition may read them.
fn read_attributes(
    policies: Policies<'_>,
    variable: &'static str,
    stored: Both<Option<AttributesId>>,
) -> Vec<String> {
    if !Both::make(|side| policies[side].objects.attributes_text(stored[side])).differ() {
        return Vec::new();
    }
    let attributes = Both::make(|side| policies[side].objects.attributes(stored[side]));
    let may_read = |key: &str| {
        Side::BOTH
            .into_iter()
            .flat_map(|side| policies[side].conditions.items.iter())
            .any(|condition| condition.may_read_attribute(variable, key))
    };
    let keys: BTreeSet<_> = attributes.old.keys().chain(attributes.new.keys()).collect();
    keys.into_iter()
        .filter(|key| attributes.old.get(*key) != attributes.new.get(*key) && may_read(key))
        .cloned()
        .collect()
}

fn read_by_conditions<'n>(names: impl IntoIterator<Item = &'n str>) -> Change {
    Change {
        conditional: true,
        ..Change::new(Direction::Changes, Kind::Attribute, names, "which conditions read")
    }
}

fn people<'a>(policies: Policies<'a>, subjects: &Subjects<'a>, changes: &mut Vec<Change>) {
    let conditional = is_read(policies, ("principal", "roles"));
    for subject in
        subjects.movers.values().flatten().collect::<BTreeSet<_>>().into_iter().map(|id| &subjects.all[*id])
    {
        let global = Both::make(|side| subject.held(policies, side, GLOBAL));
        for context in [None].into_iter().chain(subject.contexts().into_iter().map(Some)) {
            let held = Both::make(|side| {
                subject.held(policies, side, Contexts::These(context.map_or(&[], std::slice::from_ref)))
            });
            for (side, mut roles) in sole(&held) {
                roles.retain(|role| {
                    Who::Role(role) != subject.who
                        && (context.is_none()
                            || !global[side].contains(role)
                            || global[side.other()].contains(role))
                });
                let detail = context.map(|context| format!("in the context {context}")).unwrap_or_default();
                let mut change =
                    Change { conditional, ..Change::new(side.direction(), Kind::Role, roles, detail) };
                match subject.who {
                    Who::User(name) => change.users.push(name.into()),
                    Who::Role(name) => change.roles.push(name.into()),
                    Who::BuiltIn => continue,
                }
                changes.push(change);
            }
        }
    }
    for subject in subjects.all.iter() {
        if let Who::User(name) = subject.who {
            let keys =
                read_attributes(policies, "principal", Both::make(|side| subject.user[side]?.attributes));
            changes.extend((!keys.is_empty()).then(|| Change {
                users: vec![name.into()],
                ..read_by_conditions(keys.iter().map(String::as_str))
            }));
        }
    }
}

fn has_restrictions(index: &Snapshot, object: ObjectId) -> bool {
    let mut lists = index.lists_from(index.objects.class_of(object).acl);
    lists.any(|(acl, _)| acl.cuts || acl.entries().any(|entry| index.entries[entry].denies))
}

fn objects<'a>(policies: Policies<'a>, sites: &Sites<'a>, changes: &mut Vec<Change>) {
    let reads_owners = is_read(policies, ("resource", "owners"));
    let mut by_fate: BTreeMap<(Direction, &str), Vec<&str>> = BTreeMap::new();
    for object in &sites.objects {
        let names = Both::make(|side| object[side].map(|id| policies[side].objects.all.name(id)));
        let (Some(old), Some(new), Some(name)) = (object.old, object.new, names.new) else {
            let fate = match object.old {
                Some(gone) if has_restrictions(policies.old, gone) => (
                    Direction::Changes,
                    "removed, so its denies and broken inheritance no longer bind a caller who describes it",
                ),
                Some(_) => (Direction::Note, added_or_removed(Side::Old)),
                None => (Direction::Note, added_or_removed(Side::New)),
            };
            by_fate.entry(fate).or_default().extend(names.new.or(names.old));
            continue;
        };
        let id = Both { old, new };
        let (stored, class) = (
            Both::make(|side| &policies[side].objects.all[id[side]]),
            Both::make(|side| policies[side].objects.class_of(id[side])),
        );
        if Both::make(|side| class[side].kind.map(|kind| policies[side].types.name(kind))).differ() {
            by_fate.entry((Direction::Changes, "has another type")).or_default().push(name);
        }
        if Both::make(|side| stored[side].parent.map(|parent| policies[side].objects.all.name(parent)))
            .differ()
        {
            by_fate.entry((Direction::Note, "has another parent")).or_default().push(name);
        }
        let on = || Extent { objects: vec![Subtree { id: name.into(), below: 0 }], ..Extent::default() };
        let contexts = Both::make(|side| policies[side].objects.contexts_of(class[side]));
        for (side, contexts) in contexts
            .differ()
            .then(|| sole(&Both::make(|side| contexts[side].iter().map(|context| &**context).collect())))
            .into_iter()
            .flatten()
        {
            let detail = if side == Side::New {
                "roles held there now count"
            } else {
                "roles held there no longer count"
            };
            changes.push(Change {
                on: on(),
                ..Change::new(Direction::Changes, Kind::Context, contexts, detail)
            });
        }
        let mut keys = read_attributes(policies, "resource", Both::make(|side| stored[side].attributes));
        keys.extend(
            (reads_owners && Both::make(|side| owners(policies[side], object[side])).differ())
                .then(|| "owners".into()),
        );
        changes.extend(
            (!keys.is_empty())
                .then(|| Change { on: on(), ..read_by_conditions(keys.iter().map(String::as_str)) }),
        );
    }
    changes.extend(
        by_fate
            .into_iter()
            .map(|((direction, fate), names)| Change::new(direction, Kind::Object, names, fate)),
    );
}
