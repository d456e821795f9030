//! What was found for each subject, and its grouping into few lines.

use std::collections::{BTreeMap, BTreeSet};

use super::change::{Change, Direction, Extent, Kind};
use super::sites::Sites;
use super::subjects::Who;
use super::{Policies, Side};
use crate::index::Snapshot;
use crate::index::ids::{SiteId, SubjectId};

/// One thing that one subject gains or loses.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Finding<'a> {
    pub who: Who<'a>,
    pub direction: Direction,
    pub kind: Kind,
    pub detail: String,
    pub conditional: bool,
    pub name: String,
}

#[derive(Default)]
pub(super) struct Reach {
    pub sites: Vec<SiteId>,
    /// For a role: the users for whom it is a change.
    pub users: BTreeSet<SubjectId>,
}

/// Joins the names that a subject gains alike, and then the subjects that gain the same.
pub(super) fn group<'a>(
    found: BTreeMap<Finding<'a>, Reach>,
    policies: Policies<'a>,
    sites: &Sites<'a>,
) -> Vec<Change> {
    let mut by_subject: BTreeMap<_, (Vec<String>, BTreeSet<SubjectId>)> = BTreeMap::new();
    for (finding, reach) in found {
        let (names, users) =
            by_subject.entry((Finding { name: String::new(), ..finding }, reach.sites)).or_default();
        names.push(finding.name);
        users.extend(reach.users);
    }
    let mut by_access: BTreeMap<_, (Vec<&str>, BTreeSet<SubjectId>)> = BTreeMap::new();
    for ((Finding { who, direction, kind, detail, conditional, .. }, sites), (names, users)) in by_subject {
        let (Who::Role(name) | Who::User(name)) = who else { continue };
        let (subjects, affected) = by_access
            .entry((sites, matches!(who, Who::User(_)), direction, kind, detail, conditional, names))
            .or_default();
        subjects.push(name);
        affected.extend(users);
    }
    // Sorted by sites, so that each extent is worked out once.
    let (mut changes, mut last_sites, mut on) = (Vec::new(), Vec::new(), Extent::default());
    for ((chosen, is_user, direction, kind, detail, conditional, mut names), (subjects, affected)) in
        by_access
    {
        if chosen != last_sites {
            (on, last_sites) = (sites.extent(&chosen), chosen);
        }
        if kind == Kind::Path {
            names = whole_nodes(
                policies[if direction == Direction::Gains { Side::New } else { Side::Old }],
                &names,
            );
        }
        let subjects = subjects.into_iter().map(String::from).collect();
        let (roles, users, affected_users) =
            if is_user { (Vec::new(), subjects, None) } else { (subjects, Vec::new(), Some(affected.len())) };
        changes.push(Change {
            direction,
            kind,
            roles,
            users,
            names,
            detail,
            on: on.clone(),
            conditional,
            affected_users,
        });
    }
    changes
}

/// Writes a node in place of its leaves where all of several are there.
fn whole_nodes(index: &Snapshot, leaves: &[String]) -> Vec<String> {
    let tree = &index.tree;
    let numbers: BTreeSet<u32> = leaves
        .iter()
        .filter_map(|leaf| tree.absolute(leaf))
        .map(|leaf| tree.nodes[leaf].leaves.start)
        .collect();
    let (mut nodes, mut covered_to) = (Vec::new(), 0);
    for (id, node) in tree.nodes.items.pairs() {
        if node.leaves.start >= covered_to
            && (node.is_leaf || node.leaves.len() > 1)
            && node.leaves.clone().all(|leaf| numbers.contains(&leaf))
        {
            nodes.push(tree.path(id).to_owned());
            covered_to = node.leaves.end;
        }
    }
    nodes
}
