//! Compares the access that two policies give, and fails closed.
//!
//! ```text
//! old ─┐  edits: every field compared. Each difference      search: asks the engine       report: each edit,
//!      ├─▶       is an Edit, whose Sway says whether   ──▶          for checks that   ──▶         with its effects
//! new ─┘         it may open access, or close it                    flip, as witnesses            below it
//! ```
//!
//! `edits` alone decides whether the gate passes. An edit may open access unless a rule there shows that it cannot.
//! `search` can only read the edits, so a check that it overlooks makes the report poorer and the gate no weaker.

mod edits;
mod extent;
mod formulas;
mod grants;
mod places;
mod report;
mod search;
mod sides;
mod sway;

use std::cell::Cell;
use std::time::SystemTime;

use grants::Grants;
pub(crate) use report::{Change, Direction, Report, ReportedEdit, Standing};
pub(crate) use search::Witness;
use sides::{Both, Side};

use crate::index::Snapshot;
use crate::index::condition::Condition;
use crate::index::ids::{ConditionId, ConditionKeyId, IdVec};
use crate::index::names::Names;

type Policies<'a> = Both<&'a Snapshot>;

/// The two policies, and what every part of the comparison needs.
struct Comparison<'a> {
    policies: Policies<'a>,
    /// Conditions that differ only in spacing or quotes have one key.
    condition_keys: Both<IdVec<ConditionId, ConditionKeyId>>,
    /// Each key's condition, with its source.
    conditions: IdVec<ConditionKeyId, (&'a Condition, &'a str)>,
    grants: Grants<'a>,
    /// A user whom neither policy names, who stands for all such users.
    stranger: &'static str,
    /// The time by which every entry with `until` has ended, if there is such an entry.
    last_end: Option<SystemTime>,
    /// Whether a condition may see a role that an entry gives. Only then does a resource with no known type have entries
    /// that matter, since no right can be asked of it.
    shows_given_roles: bool,
    budget: Cell<u64>,
}

impl<'a> Comparison<'a> {
    fn new(policies: Policies<'a>, budget: u64) -> Self {
        let mut forms = Names::default();
        let mut conditions = IdVec::default();
        let condition_keys = policies.map(|index| {
            let each = index.conditions.items.pairs().map(|(id, condition)| {
                let (key, is_new) = forms.intern(&condition.canonical());
                if is_new {
                    conditions.add((condition, index.conditions.name(id)));
                }
                key
            });
            each.collect()
        });
        let is_free = |name: &&str| policies.old.find_user(name).or(policies.new.find_user(name)).is_none();
        let stranger = ["somebody", "somebody-2"].into_iter().find(is_free).unwrap_or("somebody-3");
        let grants = Grants::new(policies, &condition_keys);
        let last_end = grants.all.iter().filter_map(|grant| grant.until).max();
        let shows_given_roles = grants.all.iter().any(|grant| grant.topic == report::Topic::Role)
            && conditions.iter().any(|(condition, _)| condition.reads_field("principal", "roles"));
        let budget = Cell::new(budget);
        Self { policies, condition_keys, conditions, grants, stranger, last_end, shows_given_roles, budget }
    }

    /// Whether, on either side, one entry must grant all the terms of an option.
    fn has_single_entry(&self) -> bool {
        Side::BOTH.iter().any(|side| self.policies[*side].settings.single_entry)
    }

    /// Takes steps from the budget, and says whether any are left.
    fn spend(&self, steps: usize) -> bool {
        self.budget.set(self.budget.get().saturating_sub(steps as u64));
        self.budget.get() > 0
    }
}

/// A step of the `budget` is about one entry looked at. If it runs out, the report may open access.
pub(crate) fn diff(old: &Snapshot, new: &Snapshot, budget: u64) -> Report {
    let comparison = Comparison::new(Both { old, new }, budget);
    let (edits, places) = edits::compare(&comparison);
    let effects = search::effects(&comparison, &edits, &places);
    Report::new(&edits, effects, (!comparison.spend(0)).then_some(budget))
}
