//! The roles and users who hold a role on one side and not on the other.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Both, Comparison, Side};
use crate::engine::ways::{Walk, Ways, up_to};
use crate::index::Snapshot;
use crate::index::ids::{IdVec, RoleId};
use crate::index::people::{ContextRoles, User};

/// Whom a change is about. A role stands for anybody who brings it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Subject<'a> {
    Role(&'a str),
    User(&'a str),
}

/// The subject holds `role` in these contexts, on one side only.
#[derive(Clone)]
pub(super) struct Holding<'a> {
    pub subject: Subject<'a>,
    pub role: &'a str,
    pub contexts: BTreeSet<&'a str>,
}

/// A listed user as the target of a check. Users who are alike as targets have one of these between them.
pub(super) struct Target<'a> {
    pub id: &'a str,
    pub managers: Both<Option<&'a str>>,
    /// Its manager or its roles differ between the sides.
    pub has_changed: bool,
}

impl<'a> Target<'a> {
    pub(super) fn of(comparison: &Comparison<'a>, id: &'a str) -> Self {
        let users = Both::make(|side| (comparison.policies[side], comparison.policies[side].users.named(id)));
        let managers = Both::make(|side| Some(users[side].0.users.name(users[side].1?.manager?)));
        let roles = Both::make(|side| {
            let (index, user) = users[side];
            let held =
                user.iter().flat_map(|user| &user.roles).flat_map(|role| index.roles[*role].closure.iter());
            BTreeSet::from_iter(held.map(|role| index.roles.name(role)))
        });
        comparison.spend(roles.new.len());
        Self { id, managers, has_changed: managers.differ() || roles.differ() }
    }
}

pub(super) struct Subjects<'a> {
    /// By the name of the role that is held.
    pub holdings: Both<BTreeMap<&'a str, Vec<Holding<'a>>>>,
    pub targets: Vec<Target<'a>>,
    /// Users with an attribute that differs between the sides, and that some condition may read.
    pub changed_attributes: BTreeMap<&'a str, BTreeSet<String>>,
}

/// Roles by name, each with its context unless it is global.
pub(super) type Given<'a> = BTreeSet<(&'a str, Option<&'a str>)>;

fn given<'a>(index: &'a Snapshot, global: &[RoleId], contexts: &'a [ContextRoles]) -> Given<'a> {
    let local =
        contexts.iter().flat_map(|(context, roles)| roles.iter().map(|role| (*role, Some(&**context))));
    global
        .iter()
        .map(|role| (*role, None))
        .chain(local)
        .map(|(role, context)| (index.roles.name(role), context))
        .collect()
}

pub(super) fn given_to<'a>(index: &'a Snapshot, user: Option<&'a User>) -> Given<'a> {
    user.map(|user| given(index, &user.roles, &user.contexts)).unwrap_or_default()
}

/// The keys whose values differ between the sides, among those that some condition may read.
pub(super) fn changed_keys(
    comparison: &Comparison<'_>,
    variable: &str,
    texts: Both<&str>,
) -> BTreeSet<String> {
    if !texts.differ() || !comparison.all_conditions().any(|condition| condition.reads(variable)) {
        return BTreeSet::new();
    }
    let maps =
        Both::make(|side| serde_json::from_str::<crate::index::Fields>(texts[side]).unwrap_or_default());
    let differing =
        maps.old.keys().chain(maps.new.keys()).filter(|key| maps.old.get(*key) != maps.new.get(*key));
    differing
        .filter(|key| comparison.all_conditions().any(|it| it.may_read_attribute(variable, key)))
        .cloned()
        .collect()
}

impl<'a> Subjects<'a> {
    pub(super) fn new(comparison: &Comparison<'a>) -> Self {
        let policies = comparison.policies;
        let mut subjects =
            Self { holdings: Both::default(), targets: Vec::new(), changed_attributes: BTreeMap::new() };
        let changed_roles = roles_that_may_differ(comparison);
        for role in &changed_roles {
            subjects.compare(comparison, Subject::Role(role), &Both::make(|_| [(*role, None)].into()));
        }
        let names_targets = |index: &Snapshot| {
            index.entries.iter().any(|entry| {
                !entry.targets.is_empty() || entry.requires.has(crate::index::acl::Scopes::MANAGER)
            })
        };
        let (needs_targets, mut targets) =
            (names_targets(policies.old) || names_targets(policies.new), HashMap::new());
        let listed = |side: Side| policies[side].users.ids().map(move |user| policies[side].users.name(user));
        for id in
            listed(Side::New).chain(listed(Side::Old).filter(|id| policies.new.users.named(id).is_none()))
        {
            let users = Both::make(|side| policies[side].users.named(id));
            let roles = Both::make(|side| given_to(policies[side], users[side]));
            if roles.differ() {
                subjects.compare(comparison, Subject::User(id), &roles);
            }
            let attributes = Both::make(|side| {
                policies[side].objects.attributes_text(users[side].and_then(|user| user.attributes))
            });
            let keys = changed_keys(comparison, "principal", attributes);
            subjects.changed_attributes.extend((!keys.is_empty()).then_some((id, keys)));
            if needs_targets {
                let managers = Both::make(|side| Some(policies[side].users.name(users[side]?.manager?)));
                targets
                    .entry((roles, managers))
                    .or_insert_with(|| subjects.targets.push(Target::of(comparison, id)));
            }
        }
        subjects
    }

    /// Notes each way in which the subject holds a role on one side and not on the other.
    fn compare(&mut self, comparison: &Comparison<'a>, subject: Subject<'a>, given: &Both<Given<'a>>) {
        let held = Both::make(|side| held_by_name(comparison, side, &given[side]));
        for (side, holdings) in [(Side::Old, &mut self.holdings.old), (Side::New, &mut self.holdings.new)] {
            for (role, ways) in &held[side] {
                let other = held[side.other()].get(role);
                let new_ways =
                    ways.each().filter(|contexts| !other.is_some_and(|other| other.hold_in(contexts)));
                new_ways.for_each(|contexts| {
                    holdings.entry(role).or_default().push(Holding { subject, role, contexts })
                });
            }
        }
    }

    pub(super) fn all_holdings(&self, side: Side) -> impl Iterator<Item = &Holding<'a>> {
        self.holdings[side].values().flatten()
    }
}

pub(super) fn held_by_name<'a>(
    comparison: &Comparison<'a>,
    side: Side,
    given: &Given<'a>,
) -> BTreeMap<&'a str, Ways<'a>> {
    /// A step of `ways` allocates, so it counts as several of the budget.
    const WEIGHT: u64 = 10;
    let index = comparison.policies[side];
    let given = given.iter().filter_map(|(role, context)| Some((index.defined_role(role)?, *context)));
    let mut spent = 0;
    let found = Walk::new(index, given, up_to(usize::MAX)).finish(&mut |steps| {
        spent += steps * WEIGHT;
        spent <= comparison.budget.get()
    });
    comparison.spend(if found.is_some() { spent as usize } else { usize::MAX });
    found.into_iter().flatten().map(|(role, ways)| (index.roles.name(role), ways)).collect()
}

/// The roles that were added, removed or given other roles, and every role that leads to one of those.
fn roles_that_may_differ<'a>(comparison: &Comparison<'a>) -> BTreeSet<&'a str> {
    let policies = comparison.policies;
    let gives = |side: Side, name: &str| {
        policies[side].roles.named(name).map(|role| given(policies[side], &role.includes, &role.contexts))
    };
    let mut found = BTreeSet::new();
    for (side, index) in Side::BOTH.map(|side| (side, policies[side])) {
        let mut givers: IdVec<RoleId, Vec<RoleId>> = index.roles.ids().map(|_| Vec::new()).collect();
        for (id, role) in index.roles.items.pairs() {
            role.includes
                .iter()
                .chain(role.contexts.iter().flat_map(|(_, roles)| roles))
                .for_each(|it| givers[*it].push(id));
        }
        let has_changed = |role: &RoleId| {
            gives(side, index.roles.name(*role)) != gives(side.other(), index.roles.name(*role))
        };
        let mut waiting = Vec::from_iter(index.defined_roles().filter(has_changed));
        while let Some(role) = waiting.pop() {
            found.insert(index.roles.name(role));
            waiting.append(&mut givers[role]);
        }
    }
    found
}
