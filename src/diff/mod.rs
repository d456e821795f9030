//! Compares the effective access that two policies give.
//!
//! A deny beats every allow, so what any set of roles may do follows from what each role is allowed and denied.
//! It is therefore enough to compare role by role, and user by user where assignments changed. Objects with the same
//! entries in force are compared once, as one site.

mod cell;
mod change;
mod compare;
mod facts;
mod findings;
mod grants;
mod rules;
mod sites;
mod subjects;

pub(crate) use change::{Change, Direction};

use crate::index::Snapshot;
use crate::index::ids::{ConditionId, IdVec};

/// Something of the old policy and of the new.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Both<T> {
    old: T,
    new: T,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Side {
    Old,
    New,
}

impl Side {
    const BOTH: [Self; 2] = [Self::Old, Self::New];

    fn other(self) -> Self {
        if self == Self::Old { Self::New } else { Self::Old }
    }

    /// What it means for an allow to be on this side alone.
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
type NameSet<'a> = std::collections::BTreeSet<&'a str>;

/// Each condition's text, with one spelling for all that differ only in spacing or quotes.
fn condition_texts(policies: Policies<'_>) -> Both<IdVec<ConditionId, &str>> {
    let mut spellings = std::collections::HashMap::new();
    Both::make(|side| {
        let conditions = &policies[side].conditions;
        conditions
            .ids()
            .map(|id| *spellings.entry(conditions[id].canonical()).or_insert(conditions.name(id)))
            .collect()
    })
}

/// The changes, gains first. Empty if no check could be decided differently.
pub(crate) fn diff(old: &Snapshot, new: &Snapshot) -> Vec<Change> {
    let policies = Both { old, new };
    let (subjects, sites) = (subjects::Subjects::new(policies), sites::Sites::new(policies));
    let mut changes = compare::access(policies, &subjects, &sites);
    changes.extend(facts::changes(policies, &subjects, &sites));
    changes.extend(rules::changes(policies, &changes));
    changes.sort();
    changes
}
