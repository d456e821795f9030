//! Changes that no check is asked about: names that came or went, and changes whose effect cannot be settled.

use std::collections::{BTreeMap, BTreeSet};

use super::change::{Change, Direction, Kind};
use super::sites::{ObjectPair, changed_attributes, extent_of, object_pairs, owners_of};
use super::subjects::{Subject, Subjects};
use super::{Both, Comparison, Side};
use crate::index::parameters::Parameter;
use crate::index::{Settings, Snapshot};

pub(super) fn changes<'a>(comparison: &Comparison<'a>, subjects: &Subjects<'a>) -> Vec<Change> {
    let policies = comparison.policies;
    let mut changes = Vec::new();
    let mut add = |direction, kind, names: Vec<&str>, detail: &str| {
        changes.extend((!names.is_empty()).then(|| Change::new(direction, kind, names, detail)));
    };
    for (side, detail) in [(Side::New, "added"), (Side::Old, "removed")] {
        let (index, other) = (policies[side], policies[side.other()]);
        let rights = index.rights.all.items.iter().map(|right| right.code.as_str());
        add(
            Direction::Note,
            Kind::Right,
            rights.filter(|code| other.rights.find(code).is_none()).collect(),
            detail,
        );
        add(
            Direction::Note,
            Kind::Type,
            index.types.names.iter().filter(|name| other.types.find(name).is_none()).collect(),
            detail,
        );
        add(
            Direction::Note,
            Kind::Role,
            index.roles.names.iter().filter(|name| other.roles.find(name).is_none()).collect(),
            detail,
        );
        let paths = index.tree.leaves().map(|leaf| index.tree.path(leaf));
        add(
            Direction::Note,
            Kind::Path,
            paths.filter(|path| other.tree.absolute(path).is_none()).collect(),
            detail,
        );
    }

    let differing = |differs: &dyn Fn(&'a Snapshot, &str) -> Option<String>,
                     names: &mut dyn Iterator<Item = &'a str>| {
        Vec::from_iter(names.filter(|name| {
            differs(policies.old, name).zip(differs(policies.new, name)).is_some_and(|(old, new)| old != new)
        }))
    };
    let base = |index: &Snapshot, name: &str| {
        index
            .types
            .named(name)
            .map(|kind| kind.permission_node.map_or("", |node| index.tree.path(node)).into())
    };
    add(
        Direction::Changes,
        Kind::Type,
        differing(&base, &mut policies.new.types.names.iter()),
        "has another permission node, so relative paths mean something else",
    );
    let takes_entries =
        |index: &Snapshot, name: &str| index.types.named(name).map(|kind| kind.caller_acl.to_string());
    add(
        Direction::Changes,
        Kind::Type,
        differing(&takes_entries, &mut policies.new.types.names.iter()),
        "has another value of caller_acl, so callers can bring other entries",
    );
    let parameters = |index: &Snapshot, code: &str| {
        let meaning = |it: &Parameter| {
            format!("{:?}", Parameter { comment: String::new(), type_name: String::new(), ..it.clone() })
        };
        let right = &index.rights.all[index.rights.find(code)?];
        // A brought entry names rights that no entry of the policy may, so what they imply matters by itself.
        let has_brought = index.types.items.iter().any(|kind| kind.caller_acl);
        let implied = right
            .implies
            .iter()
            .filter(|_| has_brought)
            .map(|weaker| index.rights.all.name(weaker).to_owned());
        Some(
            Vec::from_iter(BTreeSet::from_iter(right.parameters.iter().map(meaning).chain(implied))).concat(),
        )
    };
    add(
        Direction::Changes,
        Kind::Right,
        differing(&parameters, &mut policies.new.rights.all.names.iter()),
        "is described anew",
    );
    let new_rights = |name: &&str| {
        let kinds = policies.old.types.named(name).zip(policies.new.types.named(name));
        let had = |old: &crate::index::objects::Type, right| {
            policies
                .old
                .rights
                .find(policies.new.rights.code(right))
                .is_some_and(|it| old.rights.contains(it))
        };
        kinds.is_some_and(|(old, new)| new.caller_acl && new.rights.iter().any(|right| !had(old, right)))
    };
    add(
        Direction::Changes,
        Kind::Type,
        policies.new.types.names.iter().filter(new_rights).collect(),
        "has a new right, which entries that callers bring may already name",
    );

    let values = Both::make(|side| {
        // What `read_implies_create` changes shows in the content permissions.
        let Settings {
            single_entry,
            ignores_user_case,
            has_user_entries,
            has_ids_per_type,
            accumulates_contexts,
            read_implies_create: _,
        } = policies[side].settings;
        let has_brought = policies[side].types.items.iter().any(|kind| kind.caller_acl);
        [
            ("and_groups", single_entry),
            ("user_ids", ignores_user_case),
            ("user_entries", has_user_entries && has_brought),
            ("ids", has_ids_per_type),
            ("contexts", accumulates_contexts),
        ]
    });
    let settings = values.old.into_iter().zip(values.new).filter(|(old, new)| old != new);
    add(
        Direction::Changes,
        Kind::Setting,
        settings.map(|((name, _), _)| name).collect(),
        "has another value, which may change more checks than those shown",
    );

    changes.extend(principal_data(comparison, subjects));
    changes.extend(object_data(comparison));
    changes
}

/// A condition may do anything with a value that it reads, so a change to one may go either way.
fn unsure<'n>(kind: Kind, names: impl IntoIterator<Item = &'n str>, detail: &str) -> Change {
    Change { conditional: true, ..Change::new(Direction::Changes, kind, names, detail) }
}

fn reads(comparison: &Comparison<'_>, input: (&str, &str)) -> bool {
    comparison.all_conditions().any(|condition| condition.inputs.contains(&input))
}

fn principal_data<'a>(comparison: &Comparison<'a>, subjects: &Subjects<'a>) -> Vec<Change> {
    let mut lines = BTreeMap::<(Kind, BTreeSet<&str>, bool), Vec<String>>::new();
    for (user, keys) in &subjects.changed_attributes {
        lines
            .entry((Kind::Attribute, keys.iter().map(String::as_str).collect(), true))
            .or_default()
            .push((*user).into());
    }
    let mut roles = BTreeMap::<Subject<'a>, BTreeSet<&str>>::new();
    let holdings = Side::BOTH.into_iter().flat_map(|side| subjects.all_holdings(side));
    for holding in
        holdings.filter(|holding| comparison.all_conditions().any(|it| it.may_read_role(holding.role)))
    {
        roles.entry(holding.subject).or_default().insert(holding.role);
    }
    for (subject, roles) in roles {
        let (Subject::Role(name) | Subject::User(name)) = subject;
        lines.entry((Kind::Role, roles, matches!(subject, Subject::User(_)))).or_default().push(name.into());
    }
    let each = lines.into_iter().map(|((kind, names, is_user), subjects)| {
        let (users, roles) = if is_user { (subjects, Vec::new()) } else { (Vec::new(), subjects) };
        Change { users, roles, ..unsure(kind, names, "which a condition reads") }
    });
    each.collect()
}

fn object_data(comparison: &Comparison<'_>) -> Vec<Change> {
    let policies = comparison.policies;
    let reads_owners = reads(comparison, ("resource", "owners"));
    let reads_type = reads(comparison, ("resource", "type"));
    let reads_contexts =
        reads(comparison, ("resource", "contexts")) || reads(comparison, ("principal", "roles"));
    let mut lines = BTreeMap::<(Direction, Kind, BTreeSet<String>, &str), Vec<ObjectPair>>::new();
    for pair in object_pairs(policies) {
        let mut add = |is_so: bool, direction, kind, names: BTreeSet<String>, detail| {
            is_so.then(|| lines.entry((direction, kind, names, detail)).or_default().push(pair));
        };
        let objects = Both::make(|side| pair[side].map(|id| (&policies[side].objects, id)));
        let kinds = Both::make(|side| {
            objects[side].and_then(|(all, id)| Some(policies[side].types.name(all.class_of(id).kind?)))
        });
        let parents =
            Both::make(|side| objects[side].and_then(|(all, id)| Some(all.all.name(all.all[id].parent?))));
        let is_kept = pair.old.is_some() && pair.new.is_some();
        add(pair.old.is_none(), Direction::Note, Kind::Object, BTreeSet::new(), "added");
        add(pair.new.is_none(), Direction::Note, Kind::Object, BTreeSet::new(), "removed");
        add(
            is_kept && parents.differ(),
            Direction::Note,
            Kind::Object,
            BTreeSet::new(),
            "moved to another parent",
        );
        let has_base = |side: Side| {
            kinds[side].and_then(|kind| policies[side].types.named(kind)?.permission_node).is_some()
        };
        let direction = if reads_type || has_base(Side::Old) || has_base(Side::New) {
            Direction::Changes
        } else {
            Direction::Note
        };
        add(is_kept && kinds.differ(), direction, Kind::Object, BTreeSet::new(), "given another type");

        let mut keys = changed_attributes(comparison, pair);
        keys.extend((reads_owners && owners_of(policies, pair).differ()).then(|| "owners".into()));
        add(!keys.is_empty(), Direction::Changes, Kind::Attribute, keys, "changed, and a condition reads it");
        let contexts = Both::make(|side| {
            BTreeSet::from_iter(
                objects[side]
                    .filter(|_| reads_contexts)
                    .into_iter()
                    .flat_map(|(all, id)| all.contexts_from(all.class_of(id).contexts)),
            )
        });
        let names = contexts.old.symmetric_difference(&contexts.new).map(|context| (*context).to_owned());
        add(
            contexts.differ(),
            Direction::Changes,
            Kind::Context,
            names.collect(),
            "changed, and a condition depends on it",
        );
    }
    let each = lines.into_iter().map(|((direction, kind, names, detail), pairs)| {
        let on = extent_of(policies, &pairs);
        if kind == Kind::Object {
            let names = Vec::from_iter(on.objects.iter().map(|top| top.id.clone()));
            return Change { names, on, ..Change::new(direction, kind, [], detail) };
        }
        let follows_from_names = pairs.iter().all(|pair| pair.old.is_none());
        Change { on, follows_from_names, ..unsure(kind, names.iter().map(String::as_str), detail) }
    });
    each.collect()
}
