//! Compares the access that two policies give.
//!
//! This module only chooses which checks to ask. The engine answers each on both policies, so every gain or loss is a
//! check that really came out differently, and that check is its witness.
//!
//! ```text
//! subjects: whose roles changed ─┐
//! grants:   what each entry says ├─▶ access: asks the smallest checks in ─┐
//! sites:    resources, grouped ──┘           which a changed entry applies ├─▶ findings: grouped into lines
//! rules, routes: which queries changed ─▶ search: looks for a witness ────┘
//! names:    what came or went, and what cannot be settled by asking
//! ```
//!
//! Few checks are needed, because a right passes when some allow applies and no deny does. If a check goes from denied
//! to allowed, then some allow has begun to apply or some deny has ceased to. Take from that check everything that
//! those one or two entries do not need, and it still flips. So it is enough to ask those smallest checks.

mod access;
mod change;
mod findings;
mod formulas;
mod grants;
mod names;
mod question;
mod routes;
mod rules;
mod search;
mod sites;
mod subjects;
mod summary;
mod witness;

use std::cell::Cell;

pub(crate) use change::{Change, Direction, Kind};
pub(crate) use summary::headline;
pub(crate) use witness::Witness;

use crate::index::Snapshot;
use crate::index::ids::{ConditionId, IdVec};
use crate::index::names::Names;
use crate::text::grouped;

/// Something of the old policy and of the new.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Both<T> {
    old: T,
    new: T,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Side {
    Old,
    New,
}

impl Side {
    const BOTH: [Self; 2] = [Self::Old, Self::New];

    fn other(self) -> Self {
        if self == Self::Old { Self::New } else { Self::Old }
    }

    /// What it means for a check to be allowed on this side alone.
    fn direction(self) -> Direction {
        if self == Self::New { Direction::Gains } else { Direction::Loses }
    }
}

impl<T> Both<T> {
    fn make(mut make: impl FnMut(Side) -> T) -> Self {
        Self { old: make(Side::Old), new: make(Side::New) }
    }

    fn differ(&self) -> bool
    where
        T: PartialEq,
    {
        self.old != self.new
    }
}

impl<T> std::ops::Index<Side> for Both<T> {
    type Output = T;
    fn index(&self, side: Side) -> &T {
        if side == Side::Old { &self.old } else { &self.new }
    }
}

type Policies<'a> = Both<&'a Snapshot>;

/// Numbers the conditions of both policies. Two that differ only in spacing or quotes have one number.
type ConditionKey = crate::index::ids::ConditionKeyId;

/// The two policies, and what every part of the comparison needs.
struct Comparison<'a> {
    policies: Policies<'a>,
    condition_keys: Both<IdVec<ConditionId, ConditionKey>>,
    /// The conditions that have each key.
    conditions: IdVec<ConditionKey, Vec<(Side, ConditionId)>>,
    strangers: &'a Strangers,
    budget: Cell<u64>,
}

/// Names that neither policy has, which stand for all such names.
struct Strangers {
    user: String,
    target: String,
    context: String,
}

impl Strangers {
    fn new(policies: Policies<'_>) -> Self {
        let unused = |stem: &str, is_used: &dyn Fn(&Snapshot, &str) -> bool| {
            let mut names =
                (1..).map(|number| if number == 1 { stem.to_owned() } else { format!("{stem}-{number}") });
            names
                .find(|name| !is_used(policies.old, name) && !is_used(policies.new, name))
                .unwrap_or_default()
        };
        let is_user = |index: &Snapshot, name: &str| index.find_user(name).is_some();
        let is_context = |index: &Snapshot, name: &str| {
            index.context_grants.find(name).is_some()
                || index.users.items.iter().any(|user| !user.roles_in(name).is_empty())
        };
        Self {
            user: unused("somebody", &is_user),
            target: unused("somebody-else", &is_user),
            context: unused("elsewhere", &is_context),
        }
    }
}

impl<'a> Comparison<'a> {
    fn new(policies: Policies<'a>, strangers: &'a Strangers, budget: u64) -> Self {
        let (mut forms, mut conditions) =
            (Names::<ConditionKey>::default(), IdVec::<ConditionKey, Vec<_>>::default());
        let condition_keys = Both::make(|side| {
            let each = policies[side].conditions.items.pairs().map(|(id, condition)| {
                let (key, is_new) = forms.intern(&condition.canonical());
                if is_new {
                    conditions.add(Vec::new());
                }
                conditions[key].push((side, id));
                key
            });
            each.collect()
        });
        Self { policies, condition_keys, conditions, strangers, budget: Cell::new(budget) }
    }

    /// Takes steps from the budget, and says whether any are left.
    fn spend(&self, steps: usize) -> bool {
        self.budget.set(self.budget.get().saturating_sub(steps as u64));
        self.budget.get() > 0
    }

    fn condition(&self, key: ConditionKey) -> Option<&'a crate::index::condition::Condition> {
        self.conditions[key].last().map(|(side, id)| &self.policies[*side].conditions[*id])
    }

    /// Every condition of both policies.
    fn all_conditions(&self) -> impl Iterator<Item = &'a crate::index::condition::Condition> {
        self.conditions.ids().filter_map(|key| self.condition(key))
    }
}

pub(crate) struct Report {
    /// Gains come first. It is empty if no check could be decided differently.
    pub changes: Vec<Change>,
    /// False if the budget ran out, so that there may be more changes.
    pub is_complete: bool,
}

/// A step of the `budget` is about one entry looked at.
pub(crate) fn diff(old: &Snapshot, new: &Snapshot, budget: u64) -> Report {
    let policies = Both { old, new };
    let strangers = Strangers::new(policies);
    let comparison = Comparison::new(policies, &strangers, budget);
    let subjects = subjects::Subjects::new(&comparison);
    let found = access::compare(&comparison, &subjects);
    let seeds = found.witnesses();
    let mut changes = found.into_changes(&comparison);
    changes.extend(names::changes(&comparison, &subjects));
    changes.extend(rules::changes(&comparison, &changes, &seeds));
    let is_complete = comparison.spend(0);
    if !is_complete {
        let detail = format!(
            "ran out after {} steps, so there may be more changes; raise it with --budget",
            grouped(budget)
        );
        changes.push(Change::new(Direction::Changes, Kind::Budget, [], detail));
    }
    changes.sort_by(|a, b| a.rank().cmp(&b.rank()).then_with(|| a.cmp(b)));
    Report { changes, is_complete }
}
