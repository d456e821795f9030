//! The resources to ask about. A site stands for all the resources on which a check must come out alike.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use foldhash::HashMap;

use super::change::{Extent, Subtree};
use super::grants::{Grant, Grants};
use super::question::ResourceName;
use super::subjects::{Subject, Subjects, changed_keys};
use super::{Both, Comparison, Policies, Side};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::ids::{AclId, ContextsId, Id, IdVec, ObjectId, SiteId};
use crate::index::objects::ResourceClass;

/// An object of either policy, or of both.
pub(super) type ObjectPair = Both<Option<ObjectId>>;

pub(super) struct Site<'a> {
    /// How to name one of its resources. `None` for checks with no resource.
    pub resource: Option<ResourceName<'a>>,
    /// The group of objects that the site stands for, or that are the parents of its described resources.
    group: Option<usize>,
    /// Some condition reads data of the object that differs between the sides.
    pub has_changed_data: bool,
}

#[derive(Default)]
pub(super) struct Sites<'a> {
    pub all: IdVec<SiteId, Site<'a>>,
    groups: Vec<Vec<ObjectPair>>,
}

/// A hash of all that a chain of lists holds, and whether it has a grant that a change elsewhere may affect.
type ChainSummary = (u64, bool);

/// Tells cheaply which classes of objects cannot have changed, so that they need no site.
struct Summaries {
    chains: Both<IdVec<AclId, ChainSummary>>,
    contexts: Both<IdVec<ContextsId, u64>>,
}

impl Summaries {
    fn new<'a>(comparison: &Comparison<'a>, grants: &Grants<'a>, subjects: &Subjects<'a>) -> Self {
        let (policies, hasher) = (comparison.policies, foldhash::quality::RandomState::default());
        let has_changed_target = subjects.targets.iter().any(|target| target.has_changed);
        let is_affected = |grant: &Grant<'a>| {
            matches!(grant.trustee, Subject::Role(role) if Side::BOTH.iter().any(|side| subjects.holdings[*side].contains_key(role)))
                || has_changed_target && (!grant.targets.is_empty() || grant.requires.has(Scopes::MANAGER))
                || grant.when.is_some() && !subjects.changed_attributes.is_empty()
        };
        let chains = Both::make(|side| {
            let mut chains = IdVec::<AclId, ChainSummary>::default();
            for acl in policies[side].acls.iter() {
                let own =
                    acl.entries().map(|id| (grants.of_entries[side][id], policies[side].entries[id].sticky));
                let (above, is_above_affected) = acl.above.map(|above| chains[above]).unwrap_or_default();
                let hash = hasher.hash_one((BTreeSet::from_iter(own.clone()), acl.cuts, above));
                chains.add((
                    hash,
                    is_above_affected || own.into_iter().any(|(grant, _)| is_affected(&grants.all[grant])),
                ));
            }
            chains
        });
        let contexts = Both::make(|side| {
            let mut hashes = IdVec::<ContextsId, u64>::default();
            for list in policies[side].objects.contexts.iter() {
                hashes.add(hasher.hash_one((&list.names, list.above.map(|above| hashes[above]))));
            }
            hashes
        });
        Self { chains, contexts }
    }

    fn may_differ(&self, lists: Both<Option<AclId>>) -> bool {
        let summaries = Both::make(|side| lists[side].map(|acl| self.chains[side][acl]));
        summaries.differ() || summaries.new.is_some_and(|(_, is_affected)| is_affected)
    }

    fn class_may_differ(&self, classes: Both<Option<ResourceClass>>) -> bool {
        self.may_differ(Both::make(|side| classes[side]?.acl))
            || Both::make(|side| classes[side].map(|class| class.contexts.map(|id| self.contexts[side][id])))
                .differ()
    }
}

/// Every object of either policy, with its namesake in the other.
pub(super) fn object_pairs(policies: Policies<'_>) -> impl Iterator<Item = ObjectPair> {
    let (old, new) = (&policies.old.objects.all, &policies.new.objects.all);
    // Most objects keep their position, which saves looking their names up.
    let namesake = |id: ObjectId, name: &str, other: &crate::index::names::Catalog<ObjectId, _>| {
        if other.item(id).is_some() && other.name(id) == name { Some(id) } else { other.find(name) }
    };
    let kept = new.ids().map(move |id| Both { old: namesake(id, new.name(id), old), new: Some(id) });
    kept.chain(
        old.ids()
            .filter(move |id| namesake(*id, old.name(*id), new).is_none())
            .map(|id| Both { old: Some(id), new: None }),
    )
}

/// The side to read an object from: the new one, unless the object was removed.
pub(super) fn located<'a>(policies: Policies<'a>, pair: ObjectPair) -> Option<(&'a Snapshot, ObjectId)> {
    pair.new.map(|id| (policies.new, id)).or(pair.old.map(|id| (policies.old, id)))
}

pub(super) fn key_of<'a>(policies: Policies<'a>, pair: ObjectPair) -> &'a str {
    located(policies, pair).map_or("", |(index, id)| index.objects.all.name(id))
}

pub(super) fn owners_of<'a>(policies: Policies<'a>, pair: ObjectPair) -> Both<BTreeSet<&'a str>> {
    Both::make(|side| {
        let (index, owners) =
            (policies[side], pair[side].map_or(&[][..], |id| policies[side].objects.owners_of(id)));
        owners.iter().map(|owner| index.users.name(*owner)).collect()
    })
}

pub(super) fn changed_attributes(comparison: &Comparison<'_>, pair: ObjectPair) -> BTreeSet<String> {
    let objects = Both::make(|side| &comparison.policies[side].objects);
    let texts = Both::make(|side| {
        objects[side].attributes_text(pair[side].and_then(|id| objects[side].all[id].attributes))
    });
    changed_keys(comparison, "resource", texts)
}

impl<'a> Sites<'a> {
    pub(super) fn new(comparison: &Comparison<'a>, grants: &Grants<'a>, subjects: &Subjects<'a>) -> Self {
        let (policies, summaries) = (comparison.policies, Summaries::new(comparison, grants, subjects));
        let types =
            BTreeSet::from_iter(policies.old.types.names.iter().chain(policies.new.types.names.iter()));
        let type_may_differ = |name: &&str| {
            let kinds = Both::make(|side| policies[side].types.named(name));
            let rights = Both::make(|side| {
                kinds[side].map(|kind| {
                    (
                        kind.caller_acl,
                        BTreeSet::from_iter(kind.rights.iter().map(|it| policies[side].rights.all.name(it))),
                    )
                })
            });
            rights.differ() || summaries.may_differ(Both::make(|side| kinds[side]?.acl))
        };
        let changed_types = BTreeSet::from_iter(types.iter().copied().filter(type_may_differ));

        let mut sites = Self::default();
        sites.add(None, None, false);
        sites.add(Some(ResourceName::default()), None, false);
        for kind in &types {
            sites.add(Some(ResourceName { kind, ..ResourceName::default() }), None, false);
        }
        let (mut objects, mut parents) = (HashMap::default(), HashMap::default());
        for pair in object_pairs(policies) {
            let classes = Both::make(|side| pair[side].map(|id| policies[side].objects.class_of(id)));
            let kinds = Both::make(|side| Some(policies[side].types.name(classes[side]?.kind?)));
            let may_differ = summaries.class_may_differ(classes);
            if may_differ || !changed_types.is_empty() {
                let inherited = Both::make(|side| classes[side].map(|class| (class.acl, class.contexts)));
                let is_new = sites.join_group(&mut parents, inherited, pair);
                let kinds = if may_differ { &types } else { &changed_types };
                is_new.into_iter().for_each(|group| sites.add_described(comparison, group, pair, kinds));
            }
            let (owners, has_changed_data) =
                (owners_of(policies, pair), !changed_attributes(comparison, pair).is_empty());
            let is_special = owners.differ() || has_changed_data;
            if may_differ
                || is_special
                || kinds.differ()
                || kinds.new.is_some_and(|kind| changed_types.contains(kind))
            {
                // An object that came or went is also asked about with its parent, which must then be the same.
                let parent = located(policies, pair)
                    .and_then(|(index, id)| Some(index.objects.all.name(index.objects.all[id].parent?)));
                let parent = parent.filter(|_| pair.old.is_none() || pair.new.is_none());
                let is_new =
                    sites.join_group(&mut objects, (classes, parent, is_special.then_some(pair)), pair);
                is_new
                    .into_iter()
                    .for_each(|group| sites.add_object(policies, group, pair, parent, has_changed_data));
            }
        }
        sites
    }

    /// Adds the object to the group for `key`, and gives the group if it is new.
    fn join_group<K: Eq + std::hash::Hash>(
        &mut self,
        groups: &mut HashMap<K, usize>,
        key: K,
        pair: ObjectPair,
    ) -> Option<usize> {
        let group = *groups.entry(key).or_insert(self.groups.len());
        if let Some(members) = self.groups.get_mut(group) {
            members.push(pair);
            return None;
        }
        self.groups.push(vec![pair]);
        Some(group)
    }

    fn add(&mut self, resource: Option<ResourceName<'a>>, group: Option<usize>, has_changed_data: bool) {
        self.all.add(Site { resource, group, has_changed_data });
    }

    fn add_object(
        &mut self,
        policies: Policies<'a>,
        group: usize,
        pair: ObjectPair,
        parent: Option<&'a str>,
        has_changed_data: bool,
    ) {
        let Some((index, object)) = located(policies, pair) else { return };
        let by_key = ResourceName { id: index.objects.all.name(object), ..ResourceName::default() };
        self.add(Some(by_key), Some(group), has_changed_data);
        // On the side that lacks the object, a check that states its type describes a resource.
        if let Some(kind) =
            index.objects.class_of(object).kind.filter(|_| pair.old.is_none() || pair.new.is_none())
        {
            let typed = ResourceName { id: index.object_id(object), kind: index.types.name(kind), ..by_key };
            for parent in [""].into_iter().chain(parent) {
                self.add(Some(ResourceName { parent, ..typed }), Some(group), has_changed_data);
            }
        }
    }

    fn add_described(
        &mut self,
        comparison: &Comparison<'a>,
        group: usize,
        parent: ObjectPair,
        kinds: &BTreeSet<&'a str>,
    ) {
        let policies = comparison.policies;
        let has_contexts = Side::BOTH.iter().any(|side| {
            parent[*side].is_some_and(|id| policies[*side].objects.class_of(id).contexts.is_some())
        });
        for kind in kinds.iter().take_while(|_| comparison.spend(100)) {
            let may_be_cut = Side::BOTH
                .iter()
                .any(|side| policies[*side].types.named(kind).is_some_and(|kind| kind.caller_acl));
            for (has_own_context, is_cut_off) in [(false, false), (true, false), (false, true), (true, true)]
            {
                if has_own_context <= has_contexts && is_cut_off <= may_be_cut {
                    let resource = ResourceName {
                        id: "",
                        kind,
                        parent: key_of(policies, parent),
                        has_own_context,
                        is_cut_off,
                    };
                    self.add(Some(resource), Some(group), false);
                }
            }
        }
    }

    fn members(&self, groups: BTreeSet<usize>) -> Vec<ObjectPair> {
        groups.into_iter().filter_map(|group| self.groups.get(group)).flatten().copied().collect()
    }

    /// The resources that the sites stand for, and whether all of them hang on objects that only one side has.
    pub(super) fn extent(&self, comparison: &Comparison<'a>, chosen: &[SiteId]) -> (Extent, bool) {
        let (mut objects, mut parents, mut types, mut without_parent) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new(), false);
        for Site { resource, group, .. } in chosen.iter().map(|site| &self.all[*site]) {
            match resource {
                Some(resource) if !resource.id.is_empty() => objects.extend(group),
                Some(resource) if !resource.kind.is_empty() => {
                    types.insert(resource.kind);
                    parents.extend(group);
                    without_parent |= group.is_none();
                }
                _ => {}
            }
        }
        let (objects, parents) = (self.members(objects), self.members(parents));
        comparison.spend(objects.len() + parents.len());
        let mut all = objects.iter().chain(&parents).peekable();
        let is_on_one_side = !without_parent
            && all.peek().is_some()
            && all.all(|pair| pair.old.is_none() || pair.new.is_none());
        let parents =
            if without_parent { Vec::new() } else { extent_of(comparison.policies, &parents).objects };
        let extent = Extent {
            types: types.into_iter().map(String::from).collect(),
            parents: parents.into_iter().map(|top| top.id).collect(),
            without_parent,
            ..extent_of(comparison.policies, &objects)
        };
        (extent, is_on_one_side)
    }
}

/// The topmost of the objects, each with the count of those below it.
pub(super) fn extent_of(policies: Policies<'_>, pairs: &[ObjectPair]) -> Extent {
    let mut extent = Extent::default();
    for (side, index) in [(Side::New, policies.new), (Side::Old, policies.old)] {
        let mut ids = Vec::from_iter(
            pairs.iter().filter(|pair| side == Side::New || pair.new.is_none()).filter_map(|pair| pair[side]),
        );
        ids.sort_unstable();
        let mut tops = BTreeMap::<ObjectId, usize>::new();
        for id in ids {
            match tops
                .last_entry()
                .filter(|top| index.objects.subtree(Some(*top.key())).contains(&id.index()))
            {
                Some(mut top) => *top.get_mut() += 1,
                None => _ = tops.insert(id, 0),
            }
        }
        if let Some(((first, _), (last, _))) = tops.first_key_value().zip(tops.last_key_value()) {
            let mut above =
                std::iter::successors(index.objects.all[*first].parent, |id| index.objects.all[*id].parent);
            let common = above.find(|id| index.objects.subtree(Some(*id)).contains(&last.index()));
            extent.within = common
                .filter(|_| tops.len() > 1 && extent.objects.is_empty())
                .map(|id| index.objects.all.name(id).into());
        }
        extent.objects.extend(
            tops.into_iter().map(|(id, below)| Subtree { id: index.objects.all.name(id).into(), below }),
        );
    }
    extent
}
