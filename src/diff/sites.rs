//! Where access is compared: classes of resources that each policy treats alike.

use std::collections::{BTreeSet, HashMap};

use super::change::{Extent, Subtree};
use super::{Both, NameSet, Policies, Side};
use crate::index::Snapshot;
use crate::index::ids::{Id, IdVec, ObjectId, SiteId};
use crate::index::objects::ResourceClass;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Realm<'a> {
    Objects,
    /// Resources of this type that callers describe, with these objects as parent.
    Described(&'a str),
    System,
    Paths,
    Content(&'a str),
}

/// An object by its id in the new policy, or in the old if it is gone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ResolvedResource(Side, ObjectId);

/// A connected piece of the tree whose objects share a site.
#[derive(Clone, Copy)]
struct Patch {
    top: ResolvedResource,
    objects: usize,
    /// The patch of its top's parent.
    above: Option<usize>,
}

pub(super) struct Site<'a> {
    pub realm: Realm<'a>,
    /// `None` where the object does not exist.
    pub class: Both<Option<ResourceClass>>,
    /// Those who own its objects in this policy alone.
    pub sole_owners: Both<Vec<&'a str>>,
    pub owners: NameSet<'a>,
    patches: Vec<usize>,
}

/// Cuts the tree into patches by some key of each object.
#[derive(Default)]
struct Patchwork {
    patches: Vec<Patch>,
    of_object: HashMap<ResolvedResource, (usize, usize), foldhash::fast::RandomState>,
}

impl Patchwork {
    /// Its parent has been added already. Gives the patch if the object begins one.
    fn add(
        &mut self,
        object: ResolvedResource,
        parent: Option<ResolvedResource>,
        key: usize,
    ) -> Option<usize> {
        let above = parent.and_then(|parent| self.of_object.get(&parent).copied());
        let shared = above.filter(|(_, above_key)| *above_key == key).map(|(patch, _)| patch);
        let patch = shared.unwrap_or(self.patches.len());
        self.patches.extend(shared.is_none().then_some(Patch {
            top: object,
            objects: 0,
            above: above.map(|(patch, _)| patch),
        }));
        self.patches.get_mut(patch).into_iter().for_each(|patch| patch.objects += 1);
        self.of_object.insert(object, (patch, key));
        shared.is_none().then_some(patch)
    }

    /// The tops of the connected pieces that these patches make, each with its count of objects.
    fn tops(&self, chosen: impl Iterator<Item = usize>) -> Vec<(ResolvedResource, usize)> {
        let (mut tops, mut top_of) = (Vec::<(ResolvedResource, usize)>::new(), HashMap::new());
        for (number, patch) in chosen
            .collect::<BTreeSet<_>>()
            .into_iter()
            .filter_map(|number| Some((number, self.patches.get(number)?)))
        {
            let top = patch.above.and_then(|above| top_of.get(&above).copied()).unwrap_or(tops.len());
            tops.extend((top == tops.len()).then_some((patch.top, 0)));
            tops.get_mut(top).into_iter().for_each(|(_, count)| *count += patch.objects);
            top_of.insert(number, top);
        }
        tops
    }
}

pub(super) struct Sites<'a> {
    policies: Policies<'a>,
    pub all: IdVec<SiteId, Site<'a>>,
    /// Every object of either policy, parents first.
    pub objects: Vec<Both<Option<ObjectId>>>,
    as_resources: Patchwork,
    as_parents: Patchwork,
}

pub(super) fn owners(index: &Snapshot, object: Option<ObjectId>) -> NameSet<'_> {
    object
        .iter()
        .flat_map(|object| index.objects.owners_of(*object))
        .map(|owner| index.users.name(*owner))
        .collect()
}

impl<'a> Sites<'a> {
    pub(super) fn new(policies: Policies<'a>) -> Self {
        let (old, new) = (&policies.old.objects.all, &policies.new.objects.all);
        let kept = new.ids().map(|id| Both { old: old.find(new.name(id)), new: Some(id) });
        let gone = old
            .ids()
            .filter(|id| new.find(old.name(*id)).is_none())
            .map(|id| Both { old: Some(id), new: None });
        let objects = kept.chain(gone).collect();
        let mut sites = Self {
            policies,
            all: IdVec::default(),
            objects,
            as_resources: Patchwork::default(),
            as_parents: Patchwork::default(),
        };
        let parents = sites.place_objects();

        let no_parent = Both::make(|_| Some(ResourceClass { kind: None, acl: None, contexts: None }));
        let types: NameSet<'a> =
            policies.old.types.names.iter().chain(policies.new.types.names.iter()).collect();
        for name in types {
            for (parent, patches) in parents.iter().chain([&(no_parent, Vec::new())]) {
                let class = Both::make(|side| {
                    parent[side].map(|class| ResourceClass { kind: policies[side].types.find(name), ..class })
                });
                sites.add(Realm::Described(name), class, patches.clone());
            }
            sites.add(Realm::Content(name), Both::default(), Vec::new());
        }
        sites.add(Realm::System, Both::default(), Vec::new());
        sites.add(Realm::Paths, Both::default(), Vec::new());
        sites
    }

    fn add(&mut self, realm: Realm<'a>, class: Both<Option<ResourceClass>>, patches: Vec<usize>) -> SiteId {
        self.all.add(Site { realm, class, sole_owners: Both::default(), owners: NameSet::new(), patches })
    }

    /// Makes the sites of objects, and gives what objects pass on as parents, each with its patches.
    fn place_objects(&mut self) -> Vec<(Both<Option<ResourceClass>>, Vec<usize>)> {
        let policies = self.policies;
        let (mut sites, mut parent_numbers, mut parents) =
            (foldhash::HashMap::default(), foldhash::HashMap::default(), Vec::new());
        for object in self.objects.clone() {
            let Some(located @ ResolvedResource(side, id)) = object
                .new
                .map(|id| ResolvedResource(Side::New, id))
                .or(object.old.map(|id| ResolvedResource(Side::Old, id)))
            else {
                continue;
            };
            let parent = policies[side].objects.all[id].parent.map(|parent| {
                let kept = (side == Side::Old)
                    .then(|| policies.new.objects.all.find(policies.old.objects.all.name(parent)))
                    .flatten();
                kept.map_or(ResolvedResource(side, parent), |parent| ResolvedResource(Side::New, parent))
            });
            let class = Both::make(|side| object[side].map(|id| policies[side].objects.class_of(id)));
            let owners = Both::make(|side| owners(policies[side], object[side]));
            let is_kept = object.old.is_some() && object.new.is_some();
            let sole_owners = Both::make(|side| {
                owners[side]
                    .difference(&owners[side.other()])
                    .copied()
                    .filter(|_| is_kept)
                    .collect::<Vec<_>>()
            });
            let site = *sites
                .entry((class, sole_owners.clone()))
                .or_insert_with(|| self.add(Realm::Objects, class, Vec::new()));
            let patch = self.as_resources.add(located, parent, site.index());
            let site = &mut self.all[site];
            site.sole_owners = sole_owners;
            site.owners.extend(owners.old.into_iter().chain(owners.new));
            site.patches.extend(patch);

            let passed_on = Both::make(|side| class[side].map(|class| ResourceClass { kind: None, ..class }));
            let number = *parent_numbers.entry(passed_on).or_insert(parents.len());
            parents.extend((number == parents.len()).then(|| (passed_on, Vec::new())));
            let patch = self.as_parents.add(located, parent, number);
            parents.get_mut(number).into_iter().for_each(|(_, patches)| patches.extend(patch));
        }
        parents
    }

    fn name(&self, ResolvedResource(side, id): ResolvedResource) -> String {
        self.policies[side].objects.all.name(id).to_owned()
    }

    pub(super) fn extent(&self, chosen: &[SiteId]) -> Extent {
        let sites = || chosen.iter().map(|site| &self.all[*site]);
        let described = || sites().filter(|site| matches!(site.realm, Realm::Described(_)));
        let tops = self.as_resources.tops(
            sites().filter(|site| site.realm == Realm::Objects).flat_map(|site| site.patches.iter().copied()),
        );
        let parents = self.as_parents.tops(described().flat_map(|site| site.patches.iter().copied()));
        let types = sites().filter_map(|site| {
            if let Realm::Described(name) | Realm::Content(name) = site.realm { Some(name) } else { None }
        });
        Extent {
            within: self.common_ancestor(&tops),
            objects: tops
                .into_iter()
                .map(|(top, count)| Subtree { id: self.name(top), below: count - 1 })
                .collect(),
            types: types.collect::<NameSet<'_>>().into_iter().map(String::from).collect(),
            parents: parents.into_iter().map(|(top, _)| self.name(top)).collect(),
            without_parent: described().any(|site| site.patches.is_empty()),
        }
    }

    /// `tops` are in depth-first order.
    fn common_ancestor(&self, tops: &[(ResolvedResource, usize)]) -> Option<String> {
        let [(ResolvedResource(side, first), _), .., (ResolvedResource(last_side, last), _)] = *tops else {
            return None;
        };
        let objects = &self.policies[side].objects;
        let mut ancestors =
            std::iter::successors(objects.all[first].parent, |above| objects.all[*above].parent);
        ancestors
            .find(|above| side == last_side && last.index() < objects.subtree(Some(*above)).end)
            .map(|above| self.name(ResolvedResource(side, above)))
    }
}
