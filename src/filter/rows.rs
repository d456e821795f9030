//! Sorts rows by where they hang in the policy's tree of objects, and joins the filters of those places.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::place::{ObjectUse, Place, Shared};
use super::plan::Plan;
use super::table::Table;
use super::tree::{Field, Operator, Relation, Scalar, Tree, texts};
use super::{FilterError, brought};
use crate::engine::ways::PrincipalWays;
use crate::engine::{Check, Evaluator, Resource};
use crate::index::Snapshot;
use crate::index::ids::{FilterId, ObjectId, TypeId};
use crate::limits;

/// Gives the rows that Check does not refuse as invalid, and those of them that pass.
pub(super) fn rows<'a>(
    evaluator: &mut Evaluator<'a>,
    check: &'a Check<'a>,
    plan: &Plan,
    table: Option<&Table<'_>>,
    tree: &mut Tree,
    goes_on: &mut dyn FnMut() -> bool,
) -> Result<(FilterId, FilterId), FilterError<'a>> {
    let (index, kind_name) =
        (evaluator.who.index, check.resource.as_ref().map_or("", |resource| resource.kind));
    let (objects, kind) = (&index.objects, index.types.find(kind_name).ok_or(FilterError::TooLarge)?);
    let mut spent = 0;
    let mut spend = |steps| {
        spent += steps;
        spent <= limits::FILTER_STEPS && goes_on()
    };
    let ways = PrincipalWays::new(&evaluator.who, &mut spend).ok_or(FilterError::TooLarge)?;
    let mut shared = Shared { ways: &ways, fragments: HashMap::default(), goes_on };
    let principal = evaluator.who.id;
    let mut passing_at = |resource: Resource<'a>, tree: &mut Tree| {
        let check = Check {
            resource: Some(resource),
            target: check.target,
            env: check.env.clone(),
            ..Check::default()
        };
        let eval = evaluator.prepare(&check).map_err(|_| FilterError::TooLarge)?;
        Place::new(&eval, kind, &mut shared, tree).passing(plan).ok_or(FilterError::TooLarge)
    };

    // Without a table, a row can have a parent only if the policy has an object to be one.
    let (has_id, has_parent) =
        table.map_or((true, objects.all.len() > 0), |table| (table.id.is_some(), table.parent.is_some()));
    let mut by_parent = BTreeMap::<FilterId, Vec<&str>>::new();
    by_parent.entry(passing_at(Resource::of_type(kind_name), tree)?.0).or_default().push("");
    let mut of_parents = HashMap::default();
    for parent in objects.all.ids().filter(|_| has_parent) {
        let (class, key) = (objects.class_of(parent), objects.all.name(parent));
        let passing = match of_parents.get(&(class.acl, class.contexts)) {
            Some(known) => *known,
            None => passing_at(Resource { parent: key, ..Resource::of_type(kind_name) }, tree)?.0,
        };
        of_parents.insert((class.acl, class.contexts), passing);
        by_parent.entry(passing).or_default().push(key);
    }

    let (mut by_id, mut of_objects) = (BTreeMap::<FilterId, Vec<&str>>::new(), HashMap::default());
    let stored = Vec::from_iter(
        objects.all.ids().filter(|object| has_id && objects.class_of(*object).kind == Some(kind)),
    );
    for object in stored.iter().copied() {
        // Objects of one class share a filter, unless a condition reads their own data.
        let alike = (
            objects.all[object].class,
            principal.is_some_and(|user| objects.owners_of(object).contains(&user)),
        );
        let keys = [(alike, None), (alike, Some(objects.all[object].attributes))];
        let passing = match keys.iter().find_map(|key| of_objects.get(key)) {
            Some(known) => *known,
            None => {
                let (passing, object_use) = passing_at(Resource::object(objects.all.name(object)), tree)?;
                let [of_class, of_attributes] = keys;
                of_objects.extend(match object_use {
                    ObjectUse::Nothing => Some((of_class, passing)),
                    ObjectUse::Attributes => Some((of_attributes, passing)),
                    ObjectUse::Identity => None,
                });
                passing
            }
        };
        by_id.entry(passing).or_default().extend(ids_of(index, kind, object));
    }

    let is_stored = tree.has_text(Field::Id, by_id.values().flatten().copied());
    let described = split(tree, Field::Parent, by_parent);
    let passing = if by_id.keys().all(|passing| *passing == described) {
        described
    } else {
        let (of_stored, is_described) = (split(tree, Field::Id, by_id), tree.not(is_stored));
        let either = [tree.all([is_stored, of_stored]), tree.all([is_described, described])];
        tree.any(either)
    };
    Ok((valid(tree, index, kind, &stored, is_stored, (has_id, has_parent), table), passing))
}

/// The ids by which a row of the type names the object.
fn ids_of(index: &Snapshot, kind: TypeId, object: ObjectId) -> BTreeSet<&str> {
    let spellings = [index.objects.all.name(object), index.object_id(object)].into_iter();
    spellings.filter(|id| index.find_object(index.types.name(kind), id) == Some(object)).collect()
}

/// Each filter for the rows whose field has one of its values. The empty value stands for a row without the field.
fn split(tree: &mut Tree, field: Field, groups: BTreeMap<FilterId, Vec<&str>>) -> FilterId {
    if groups.len() == 1 {
        return groups.into_keys().next().unwrap_or(Tree::FALSE);
    }
    let branches =
        groups.into_iter().filter(|(passing, _)| *passing != Tree::FALSE).map(|(passing, values)| {
            let lacking = if values.contains(&"") { tree.lacks(field.clone()) } else { Tree::FALSE };
            let listed = tree.has_text(field.clone(), values);
            let is_there = tree.any([lacking, listed]);
            tree.all([is_there, passing])
        });
    let branches = Vec::from_iter(branches);
    tree.any(branches)
}

/// The rows whose check is not refused before its query is read.
fn valid(
    tree: &mut Tree,
    index: &Snapshot,
    kind: TypeId,
    stored: &[ObjectId],
    is_stored: FilterId,
    (has_id, has_parent): (bool, bool),
    table: Option<&Table<'_>>,
) -> FilterId {
    let (objects, mut invalid) = (&index.objects, Vec::new());
    if has_id && !index.settings.has_ids_per_type {
        let of_other_types = objects.all.ids().filter(|object| objects.class_of(*object).kind != Some(kind));
        invalid.push(tree.has_text(Field::Id, of_other_types.map(|object| objects.all.name(object))));
    }
    if has_parent {
        invalid.push(tree.has_other_text(Field::Parent, objects.all.names.iter()));
        let pairs = stored
            .iter()
            .filter_map(|object| Some((*object, objects.all.name(objects.all[*object].parent?))));
        let pairs = pairs.flat_map(|(object, parent)| {
            ids_of(index, kind, object).into_iter().map(move |id| Scalar::Pair(id.into(), parent.into()))
        });
        let agreeing =
            [tree.lacks(Field::Parent), tree.test(Field::IdAndParent, Operator::In, pairs.collect())];
        let agrees = tree.any(agreeing);
        let disagrees = tree.not(agrees);
        invalid.push(tree.all([is_stored, disagrees]));
    }
    if index.settings.has_fixed_object_contexts {
        let mut by_contexts = BTreeMap::<_, Vec<&str>>::new();
        for object in stored.iter().copied() {
            by_contexts
                .entry(objects.class_of(object).contexts)
                .or_default()
                .extend(ids_of(index, kind, object));
        }
        for (contexts, ids) in by_contexts {
            let both = [
                tree.has_text(Field::Id, ids),
                tree.has_other_text(Field::Contexts, objects.contexts_from(contexts)),
            ];
            invalid.push(tree.all(both));
        }
    }
    for (key, declared) in &index.types[kind].attributes {
        invalid.push(tree.test(
            Field::Attribute(key.to_string()),
            Operator::Mistyped,
            texts([declared.word()]),
        ));
    }
    if index.types[kind].caller_acl || table.is_some() {
        let parts = [
            tree.some(Relation::Entries, Tree::TRUE),
            tree.some(Relation::Ancestors, Tree::TRUE),
            tree.is(Field::Inherit, false),
        ];
        let brings = tree.any(parts);
        invalid.push(tree.all([brings, if index.types[kind].caller_acl { is_stored } else { Tree::TRUE }]));
    }
    if index.types[kind].caller_acl {
        invalid.push(brought::is_invalid(tree, index, table.is_some_and(|table| table.valid_entries)));
    }
    let invalid = tree.any(invalid);
    tree.not(invalid)
}
