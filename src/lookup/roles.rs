//! Walks the graph of roles: how a user comes to hold each role, and which roles are near a role.

use std::collections::{HashMap, HashSet};

use crate::engine::ways::{Link, Walk, up_to};
use crate::index::Snapshot;
use crate::index::ids::RoleId;
use crate::index::people::User;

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
    let mut walk = Walk::new(index, user.given(), up_to(1));
    std::iter::from_fn(move || walk.next(&mut |_| true)).map(|(way, Link { role, through, context })| {
        HeldRole {
            role,
            context: way.first().copied(),
            through,
            is_given_in_context: through.is_some() && context.is_some(),
        }
    })
}

/// The role, the roles that it gives and the roles that give it, nearest first and then by name.
pub(crate) fn related(index: &Snapshot, centre: RoleId) -> Vec<RoleId> {
    let (mut gives, mut given_by) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
    for (giver, role) in index.roles.items.pairs() {
        for (given, _) in role.gives() {
            gives.entry(giver).or_default().push(given);
            given_by.entry(given).or_default().push(giver);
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
