//! Explains a permission path by the roles that were granted it.

use super::{Effect, Evidence, Step, roles};
use crate::engine::{Scene, Verdict};
use crate::index::Place;
use crate::index::ids::{PathId, RoleId};
use crate::text::Quoted;

pub(super) fn path(scene: &Scene<'_, '_>, line: &str, node: PathId, verdict: Verdict<'_>) -> Step {
    let (index, tree) = (scene.index, &scene.index.tree);
    let leaves = &tree.nodes[node].leaves;
    let overlaps = |(other, _): &&(PathId, Place)| {
        tree.nodes[*other].leaves.start < leaves.end && leaves.start < tree.nodes[*other].leaves.end
    };
    let has = |role: RoleId| index.roles[role].leaves.meets(leaves);
    let grants = |role: RoleId| scene.granting.contains(role) && has(role);
    let is_of_interest = |role: &RoleId| scene.held.contains(*role) || !verdict.is_passed() && has(*role);
    let mut found: Vec<_> = index
        .defined_roles()
        .filter(is_of_interest)
        .filter_map(|role| Some((role, *index.roles[role].permissions.iter().find(overlaps)?)))
        .collect();
    found.sort_by_cached_key(|(role, _)| if grants(*role) { 0 } else { roles::distance(scene, *role) });

    let whole = Quoted(tree.path(node));
    let asked = if line.starts_with('/') {
        whole.to_string()
    } else {
        format!("{}, which is {whole},", Quoted(line))
    };
    let outcome = match (verdict.is_passed(), tree.nodes[node].is_leaf) {
        (true, true) => "is granted",
        (true, false) => "has a granted leaf below it",
        (false, true) => "is not granted",
        (false, false) => "has no granted leaf below it",
    };
    let mut step = Step::new(format!("the path {asked} {outcome}"), verdict);
    if !verdict.is_passed() {
        step.hints = roles::hints(scene, found.iter().map(|(role, _)| *role).filter(|role| has(*role)));
        if step.hints.is_empty() {
            step.hints.push(format!(
                "to grant it, add {whole} to the `permissions` of a role, and to none of its exceptions"
            ));
        }
    }
    step.cite(&found, |&(role, (granted, place))| {
        let grant =
            format!("the role {} is granted {}", Quoted(index.roles.name(role)), Quoted(tree.path(granted)));
        let (effect, place, summary) = match index.roles[role].exceptions.iter().find(overlaps) {
            _ if grants(role) => (
                Effect::Allows,
                place,
                format!("{grant}; {}", roles::how_held(scene, role, scene.contexts())),
            ),
            Some((excepted, place)) if !has(role) => (
                Effect::Skipped,
                *place,
                format!("{grant}, but its `except_permissions` take out {}", Quoted(tree.path(*excepted))),
            ),
            _ => (Effect::Skipped, place, format!("{grant}, but {}", roles::why_not(scene, role))),
        };
        Evidence::new(index, effect, Some(role), place, summary)
    });
    step
}
