//! Walks the graph of roles: how a user comes to hold each role, and which roles are near a role.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::index::Snapshot;
use crate::index::ids::RoleId;
use crate::index::people::{ContextRoles, User};

/// A role, and the last link of a shortest chain from the user to it.
#[derive(Clone, Copy)]
pub(crate) struct HeldRole<'a> {
    pub role: RoleId,
    /// `None` for a role that is held everywhere.
    pub context: Option<&'a str>,
    /// `None` for a role that is written on the user.
    pub through: Option<RoleId>,
    pub is_given_in_context: bool,
}

/// The user's global roles, and then the further roles that it has in each context.
pub(crate) fn held<'a>(index: &'a Snapshot, user: &'a User) -> impl Iterator<Item = HeldRole<'a>> {
    let written =
        |&role: &RoleId| HeldRole { role, context: None, through: None, is_given_in_context: false };
    let global = with_given_roles(index, user.roles.iter().map(written), &HashSet::new());
    let mut first_by_context = BTreeMap::<&str, Vec<HeldRole<'_>>>::new();
    let of_roles = global.iter().map(|held| (Some(held.role), &index.roles[held.role].contexts));
    for (through, contexts) in [(None, &user.contexts)].into_iter().chain(of_roles) {
        for (context, roles) in contexts {
            let is_given_in_context = through.is_some();
            let held =
                |&role: &RoleId| HeldRole { role, context: Some(context), through, is_given_in_context };
            first_by_context.entry(context).or_default().extend(roles.iter().map(held));
        }
    }
    let everywhere = HashSet::from_iter(global.iter().map(|held| held.role));
    let in_contexts =
        first_by_context.into_values().flat_map(move |first| with_given_roles(index, first, &everywhere));
    global.into_iter().chain(in_contexts)
}

/// Adds, breadth-first, every role that `first` give. The roles in `known` are left out.
fn with_given_roles<'a>(
    index: &'a Snapshot,
    first: impl IntoIterator<Item = HeldRole<'a>>,
    known: &HashSet<RoleId>,
) -> Vec<HeldRole<'a>> {
    let mut seen = HashSet::new();
    let mut is_new = |held: &HeldRole<'_>| !known.contains(&held.role) && seen.insert(held.role);
    let (mut all, mut next) = (Vec::from_iter(first.into_iter().filter(&mut is_new)), 0);
    while let Some(&HeldRole { role: giver, context, .. }) = all.get(next) {
        let role = &index.roles[giver];
        let here =
            role.contexts.iter().filter(|(name, _)| Some(&**name) == context).flat_map(|(_, roles)| roles);
        let given = role.includes.iter().map(|role| (*role, false)).chain(here.map(|role| (*role, true)));
        let through = Some(giver);
        let held = |(role, is_given_in_context)| HeldRole { role, context, through, is_given_in_context };
        all.extend(given.map(held).filter(&mut is_new));
        next += 1;
    }
    all
}

pub(crate) fn in_any_context(contexts: &[ContextRoles]) -> impl Iterator<Item = &RoleId> {
    contexts.iter().flat_map(|(_, roles)| roles)
}

/// The role, the roles that it gives and the roles that give it, nearest first and then by name.
pub(crate) fn related(index: &Snapshot, centre: RoleId) -> Vec<RoleId> {
    let (mut gives, mut given_by) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
    for (giver, role) in index.roles.items.pairs() {
        for given in role.includes.iter().chain(in_any_context(&role.contexts)) {
            gives.entry(giver).or_default().push(*given);
            given_by.entry(*given).or_default().push(giver);
        }
    }
    let mut found = vec![(0, centre)];
    for edges in [gives, given_by] {
        let (mut seen, mut level, mut distance) = (HashSet::from([centre]), vec![centre], 0);
        while !level.is_empty() {
            let neighbours = level.iter().filter_map(|role| edges.get(role)).flatten().copied();
            level = neighbours.filter(|role| seen.insert(*role)).collect();
            distance += 1;
            found.extend(level.iter().map(|role| (distance, *role)));
        }
    }
    found.sort_unstable_by_key(|(distance, role)| (*distance, index.roles.name(*role)));
    // Roles that are given in a context may form a cycle, which both walks then find.
    let mut seen = HashSet::new();
    found.into_iter().map(|(_, role)| role).filter(|role| seen.insert(*role)).collect()
}
