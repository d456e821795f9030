//! What the engine says is in force at one site, on each side.

use std::collections::BTreeSet;
use std::time::SystemTime;

use crate::diff::change::Kind;
use crate::diff::grants::{Grant, Grants};
use crate::diff::question::Question;
use crate::diff::sites::Site;
use crate::diff::{Both, Comparison, Side};
use crate::engine::entries::Origin;
use crate::engine::{Evaluator, Principal};
use crate::index::ids::GrantId;

/// Two sites with equal states give equal answers.
#[derive(Default, Hash)]
pub(super) struct SiteState<'a> {
    /// Sorted. Empty on a side that refuses the resource.
    pub grants: Both<Vec<GrantId>>,
    pub contexts: Both<BTreeSet<&'a str>>,
    /// The stored owners that the other side lacks.
    pub owners: Both<BTreeSet<&'a str>>,
    /// Whether a check may bring entries.
    pub takes_entries: Both<bool>,
    /// The object's key, if some condition reads data of it that differs between the sides.
    pub changed_data: Option<&'a str>,
    pub has_resource: bool,
    /// Whether a context that the check names is added to the resource's own, or replaces them.
    is_described: bool,
    kinds: Both<Option<&'a str>>,
    /// The rights that can be asked, in lower case.
    rights: Both<BTreeSet<&'a str>>,
}

fn set<T>(both: &mut Both<T>, side: Side, value: T) {
    *if side == Side::Old { &mut both.old } else { &mut both.new } = value;
}

impl<'a> SiteState<'a> {
    pub(super) fn of(comparison: &Comparison<'a>, grants: &Grants<'a>, site: &Site<'a>) -> Self {
        let changed_data = site.resource.filter(|_| site.has_changed_data).map(|resource| resource.id);
        let mut state = Self { changed_data, has_resource: site.resource.is_some(), ..Self::default() };
        let (nobody, question) =
            (Principal::default(), Question { resource: site.resource, ..Question::default() });
        let (check, mut content) = (question.to_check(comparison), Both::<&[GrantId]>::default());
        for (side, index) in Side::BOTH.map(|side| (side, comparison.policies[side])) {
            let mut evaluator = Evaluator::new(index, &nobody, SystemTime::UNIX_EPOCH);
            let Ok(eval) = evaluator.prepare(&check) else { continue };
            let mut in_force = Vec::from_iter(eval.candidates(&[]).filter_map(|at| match at.origin {
                Origin::Policy(id, _) if at.is_in_force() => Some(grants.of_entries[side][id]),
                _ => None,
            }));
            let rights = match (&eval.resource, eval.kind()) {
                (Some(_), kind) => {
                    Vec::from_iter(kind.into_iter().flat_map(|kind| index.types[kind].rights.iter()))
                }
                (None, _) => {
                    let own = index
                        .users
                        .items
                        .iter()
                        .filter_map(|user| user.system_acl)
                        .flat_map(|acl| index.acls[acl].entries());
                    in_force.extend(own.map(|id| grants.of_entries[side][id]));
                    index.rights.all.ids().collect()
                }
            };
            comparison.spend(10 + in_force.len() + rights.len());
            set(&mut state.grants, side, in_force);
            set(
                &mut state.rights,
                side,
                rights.into_iter().map(|right| index.rights.all.name(right)).collect(),
            );
            set(&mut state.kinds, side, eval.kind().map(|kind| index.types.name(kind)));
            set(&mut content, side, eval.kind().map_or(&[][..], |kind| &grants.of_content[side][kind]));
            let Some(resource) = &eval.resource else { continue };
            set(&mut state.contexts, side, index.objects.contexts_from(resource.stored_contexts).collect());
            set(
                &mut state.owners,
                side,
                resource.stored_owners.iter().map(|owner| index.users.name(*owner)).collect(),
            );
            set(
                &mut state.takes_entries,
                side,
                resource.object.is_none() && eval.kind().is_some_and(|kind| index.types[kind].caller_acl),
            );
            state.is_described |= resource.object.is_none();
        }
        state.owners = Both::make(|side| &state.owners[side] - &state.owners[side.other()]);

        // Content permissions and paths depend on little of a resource, so they are asked only where that differs.
        let is_bare =
            site.resource.is_none_or(|resource| resource.id.is_empty() && resource.parent.is_empty());
        let is_known = state.kinds.old.is_some() && state.kinds.new.is_some();
        let has_content = is_bare || state.contexts.differ() || state.kinds.differ();
        let has_paths = is_bare && state.kinds == Both::default() || is_known && state.contexts.differ();
        for (side, in_force) in [(Side::Old, &mut state.grants.old), (Side::New, &mut state.grants.new)] {
            in_force.extend(content[side].iter().filter(|_| has_content));
            in_force.extend(grants.of_paths[side].iter().filter(|_| has_paths));
            // Ids follow the depth of the tree, so a stable sort has long runs to merge.
            in_force.sort();
            in_force.dedup();
        }
        state
    }

    /// Whether the grant may say something on `side` that it does not say on the other.
    pub(super) fn is_on_one_side(&self, id: GrantId, grant: &Grant<'a>, side: Side) -> bool {
        self.grants[side.other()].binary_search(&id).is_err()
            || grant.kind != Kind::Path && (self.kinds.differ() || self.rights.differ())
    }

    /// What the grant names that can be asked here on `side`.
    pub(super) fn names<'s>(
        &'s self,
        grant: &'s Grant<'a>,
        side: Side,
    ) -> impl Iterator<Item = &'a str> + 's {
        let is_askable = move |name: &&str| {
            matches!(grant.kind, Kind::Content | Kind::Path) || self.rights[side].contains(name)
        };
        grant.names.as_ref().unwrap_or(&self.rights[side]).iter().copied().filter(is_askable)
    }
}
