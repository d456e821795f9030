//! The resources on which grants are compared. A place stands for all the resources that have the same grants in force.
//!
//! A resource has no place only if its type and its chain of lists are equal on both sides, and no edit concerns it.

use std::collections::BTreeSet;
use std::time::SystemTime;

use foldhash::{HashMap, HashSet};

use super::edits::Edits;
use super::extent::Extent;
use super::grants::{Grant, Holder, Subject, Written};
use super::search::{Leads, Question, ResourceName};
use super::{Both, Comparison, Policies, Side};
use crate::engine::entries::Origin;
use crate::engine::{Evaluator, Principal};
use crate::index::Snapshot;
use crate::index::acl::Acl;
use crate::index::ids::{AclId, EditId, GrantId, IdVec, ObjectId, PlaceId};

/// An object of either policy, or of both.
pub(super) type ObjectPair = Both<Option<ObjectId>>;

/// Every object of the new policy, parents first, and then those that only the old one has. Beside each pair are the
/// policy and the id to read the object from.
pub(super) fn object_pairs(
    policies: Policies<'_>,
) -> impl Iterator<Item = (ObjectPair, &Snapshot, ObjectId)> {
    let Both { old, new } = policies;
    let namesake = |index: &Snapshot, id, other: &Snapshot| {
        let (name, other) = (index.objects.all.name(id), &other.objects.all);
        // Most objects keep their position, which saves looking their names up.
        if other.item(id).is_some() && other.name(id) == name { Some(id) } else { other.find(name) }
    };
    let kept =
        new.objects.all.ids().map(move |id| (Both { old: namesake(new, id, old), new: Some(id) }, new, id));
    let gone = old.objects.all.ids().filter(move |id| namesake(old, *id, new).is_none());
    kept.chain(gone.map(move |id| (Both { old: Some(id), new: None }, old, id)))
}

/// The edits of objects that bear on one object.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Causes {
    pub own: Vec<EditId>,
    /// The nearest move or change of a break, on it or above it.
    pub entries: Option<EditId>,
}

/// A grant that is in force on one side, and that the other side does not cover for these names.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Uncovered<'a> {
    pub edit: EditId,
    pub side: Side,
    pub grant: GrantId,
    pub names: BTreeSet<&'a str>,
}

#[derive(Default)]
pub(super) struct Place<'a> {
    /// One of its resources. `None` for checks with no resource.
    pub resource: Option<ResourceName<'a>>,
    /// The objects that it stands for, or that are the parents of its described resources.
    pub group: Option<usize>,
    pub causes: Causes,
    pub uncovered: Vec<Uncovered<'a>>,
    /// A hash of what is in force, by which the search saves asking twice.
    pub fingerprint: u64,
}

#[derive(Default)]
pub(super) struct Places<'a> {
    pub all: IdVec<PlaceId, Place<'a>>,
    groups: Vec<Vec<ObjectPair>>,
}

/// For each list, a number that equal chains share, and whether some edit concerns a grant in the chain.
fn chains<'a>(comparison: &Comparison<'a>, leads: &Leads<'_, 'a>) -> Both<IdVec<AclId, (usize, bool)>> {
    let mut numbers = HashMap::default();
    Both::make(|side| {
        let mut chains = IdVec::<AclId, (usize, bool)>::default();
        for acl in comparison.policies[side].acls.iter() {
            // No decision reads `holder`, and the other fields only find the entries.
            let Acl {
                above,
                cuts,
                holder: _,
                first_entry: _,
                roles: _,
                users: _,
                role_filter: _,
                chain_filter: _,
                chain_gives: _,
                location: _,
            } = acl;
            let own = BTreeSet::from_iter(acl.entries().map(|id| comparison.grants.of_entries[side][id].0));
            let above = above.map(|above| chains[above]);
            let is_concerned = above.is_some_and(|it| it.1)
                || own.iter().any(|id| leads.concern(&comparison.grants.all[*id]));
            let next = numbers.len();
            chains.add((*numbers.entry((own, *cuts, above)).or_insert(next), is_concerned));
        }
        chains
    })
}

impl<'a> Places<'a> {
    pub(super) fn new(
        comparison: &Comparison<'a>,
        edits: &Edits<'a>,
        causes: &HashMap<&'a str, Causes>,
    ) -> Self {
        let (policies, leads) = (comparison.policies, Leads::new(edits));
        let chains = chains(comparison, &leads);
        let matters = |lists: Both<Option<AclId>>| {
            let chains = Both::make(|side| lists[side].map(|acl| chains[side][acl]));
            chains.differ() || chains.new.is_some_and(|(_, is_concerned)| is_concerned)
        };
        let types = policies.union(|index| index.types.names.iter());
        let is_changed = |name: &&str| {
            leads.concern_type(name) || matters(policies.map(|index| index.types.named(name)?.acl))
        };
        let changed_types = BTreeSet::from_iter(types.iter().copied().filter(is_changed));
        let mut places = Self::default();
        let bare = types.iter().copied().chain([""]).map(|kind| Some(ResourceName::of_type(kind)));
        places.all =
            [None].into_iter().chain(bare).map(|resource| Place { resource, ..Place::default() }).collect();
        let types = BTreeSet::from_iter(types.into_iter().chain(comparison.shows_given_roles.then_some("")));

        // Objects with other owners are alike, unless a check may be by one of those owners.
        let of_leads = edits.iter().flat_map(|edit| &edit.leads).map(|lead| Subject::User(lead.start.user));
        let askers = HashSet::from_iter(of_leads.chain(comparison.grants.by_trustee.keys().copied()));
        let mut by_parent = HashMap::default();
        let mut by_object = HashMap::default();
        let no_causes = Causes::default();
        for (pair, index, id) in object_pairs(policies) {
            let (objects, key) = (&index.objects, index.objects.all.name(id));
            let causes = causes.get(key).unwrap_or(&no_causes);
            let classes = Both::make(|side| pair[side].map(|id| policies[side].objects.class_of(id)));
            let is_affected = matters(classes.map(|class| class?.acl)) || !causes.own.is_empty();
            let kinds = if is_affected { &types } else { &changed_types };
            let inherited = classes.map(|class| class.map(|class| (class.acl, class.contexts)));
            if !kinds.is_empty()
                && let Some(group) = places.join(&mut by_parent, (inherited, causes), pair)
            {
                for kind in kinds.iter().take_while(|_| comparison.spend(100)) {
                    let below = ResourceName { parent: key, ..ResourceName::of_type(kind) };
                    let may_break = index.types.named(kind).is_some_and(|kind| kind.caller_acl);
                    places.add(Some(below), group, causes);
                    places.add(
                        may_break.then_some(ResourceName { is_cut_off: true, ..below }),
                        group,
                        causes,
                    );
                }
            }
            let kind = objects.class_of(id).kind.map_or("", |kind| index.types.name(kind));
            if !kinds.contains(kind) && !is_affected {
                continue;
            }
            let owners = objects.owners_of(id).iter().map(|it| Subject::User(index.users.name(*it)));
            let owners = Vec::from_iter(owners.filter(|it| askers.contains(it)));
            let data =
                Both::make(|side| causes.own.first().and(policies[side].objects.all[pair[side]?].attributes));
            // On the side that lacks the object, a check that states its type describes a resource.
            let parent =
                pair.lone_side().map(|_| objects.all[id].parent.map_or("", |it| objects.all.name(it)));
            if let Some(group) = places.join(&mut by_object, (classes, causes, owners, data, parent), pair) {
                let typed =
                    |parent| ResourceName { id: index.object_id(id), kind, parent, is_cut_off: false };
                for resource in
                    [Some(ResourceName::object(key)), parent.map(|_| typed("")), parent.map(typed)]
                {
                    places.add(resource, group, causes);
                }
            }
        }
        places
    }

    /// Adds the object to the group for `key`, and gives the group if it is new.
    fn join<K: Eq + std::hash::Hash>(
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

    fn add(&mut self, resource: Option<ResourceName<'a>>, group: usize, causes: &Causes) {
        if resource.is_some() {
            self.all.add(Place { resource, group: Some(group), causes: causes.clone(), ..Place::default() });
        }
    }

    /// The resources that the places stand for.
    pub(super) fn extent(&self, comparison: &Comparison<'a>, chosen: &[PlaceId]) -> Extent {
        let each = chosen.iter().filter_map(|id| Some((self.all[*id].resource?, self.all[*id].group)));
        let (described, listed): (Vec<_>, Vec<_>) = each.partition(|(resource, _)| resource.id.is_empty());
        let extent_of = |places: &[(_, Option<usize>)]| {
            let groups = BTreeSet::from_iter(places.iter().filter_map(|(_, group)| *group));
            let members =
                Vec::from_iter(groups.iter().filter_map(|it| self.groups.get(*it)).flatten().copied());
            comparison.spend(members.len());
            Extent::of(comparison.policies, &members)
        };
        let types = BTreeSet::from_iter(described.iter().map(|(it, _)| it.kind).filter(|it| !it.is_empty()));
        let without_parent = described.iter().any(|(it, group)| group.is_none() && !it.kind.is_empty());
        let parents = extent_of(if without_parent { &[] } else { &described }).objects;
        let parents = parents.into_iter().map(|top| top.id).collect();
        let types = types.into_iter().map(String::from).collect();
        Extent { types, parents, without_parent, ..extent_of(&listed) }
    }
}

/// What the engine says is in force on one resource, on one side.
#[derive(Hash)]
pub(super) struct InForce<'a> {
    /// Sorted by id.
    pub grants: Vec<Written<'a>>,
    /// The rights that can be asked, in lower case.
    pub rights: BTreeSet<&'a str>,
    pub kind: Option<&'a str>,
    pub is_object: bool,
    pub contexts: BTreeSet<&'a str>,
    owners: Vec<&'a str>,
}

impl<'a> InForce<'a> {
    /// `None` if that side refuses the resource.
    pub(super) fn at(
        comparison: &Comparison<'a>,
        side: Side,
        resource: Option<ResourceName<'a>>,
    ) -> Option<Self> {
        let (index, all) = (comparison.policies[side], &comparison.grants);
        let (nobody, question) = (Principal::default(), Question { resource, ..Question::default() });
        let check = question.to_check(comparison);
        let mut evaluator = Evaluator::new(index, &nobody, SystemTime::UNIX_EPOCH);
        let eval = evaluator.prepare(&check).ok()?;
        let kind = eval.kind();
        let (mut grants, rights): (Vec<_>, Vec<_>) = if let Some(resource) = resource {
            let entries = eval.candidates(&[]).filter_map(|at| match at.origin {
                Origin::Policy(id, _) if at.is_in_force() && at.entry.is_for(kind) => {
                    Some(&all.of_entries[side][id])
                }
                _ => None,
            });
            let content = kind.into_iter().flat_map(|kind| &all.of_content[side][kind]);
            let paths = if resource == ResourceName::default() { &all.of_paths[side][..] } else { &[] };
            let rights = kind.into_iter().flat_map(|kind| index.types[kind].rights.iter());
            (entries.chain(content).chain(paths).copied().collect(), rights.collect())
        } else {
            // The engine would give the roles' system rights, but not those of each user.
            let grants = all.written(side).filter(|(_, holder)| *holder == Holder::System);
            (grants.collect(), index.rights.all.ids().collect())
        };
        comparison.spend(10 + grants.len() + rights.len());
        // Ids follow the depth of the tree, so a stable sort has long runs to merge.
        grants.sort_by_key(|(id, _)| *id);
        let owners = eval.resource.iter().flat_map(|resource| resource.stored_owners);
        Some(Self {
            grants,
            rights: rights.into_iter().map(|right| index.rights.all.name(right)).collect(),
            is_object: eval.resource.iter().any(|resource| resource.object.is_some()),
            kind: kind.map(|kind| index.types.name(kind)),
            contexts: index
                .objects
                .contexts_from(eval.resource.as_ref().and_then(|it| it.stored_contexts))
                .collect(),
            owners: owners.map(|owner| index.users.name(*owner)).collect(),
        })
    }

    pub(super) fn has(&self, id: GrantId) -> bool {
        self.grants.binary_search_by_key(&id, |(id, _)| *id).is_ok()
    }

    /// What the grant names that can be asked here.
    pub(super) fn names(&self, grant: &Grant<'a>) -> BTreeSet<&'a str> {
        let all = grant.names.as_ref().unwrap_or(&self.rights).iter().copied();
        all.filter(|name| !grant.is_for_rights() || self.rights.contains(name)).collect()
    }
}
