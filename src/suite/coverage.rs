//! Which entries, rules and routes the tests reached.

use std::collections::BTreeSet;

use crate::engine::entries::Origin;
use crate::engine::trace::{Tracer, Visited};
use crate::engine::{Evaluation, Verdict};
use crate::explain::describe_entry;
use crate::index::ids::{EntryId, RouteId, RuleId};
use crate::index::{Snapshot, SourceLocation};
use crate::text::Quoted;

/// What no test has reached yet. An entry is reached when it applies to a right that a test asks for, or
/// when it gives a role in a test.
pub(crate) struct Coverage {
    entries: BTreeSet<EntryId>,
    rules: BTreeSet<RuleId>,
    routes: BTreeSet<RouteId>,
}

pub(crate) struct Part {
    pub noun: &'static str,
    pub total: usize,
    /// In the order of the files.
    pub unreached: Vec<(SourceLocation, String)>,
}

impl Coverage {
    pub(super) fn new(index: &Snapshot) -> Self {
        Self {
            entries: index.entries.ids().collect(),
            rules: index.rules.ids().collect(),
            routes: index.routes.all.ids().collect(),
        }
    }

    pub(super) fn reach_route(&mut self, route: RouteId) {
        self.routes.remove(&route);
    }

    pub(crate) fn parts(&self, index: &Snapshot) -> [Part; 3] {
        let part = |noun, total, mut unreached: Vec<(SourceLocation, String)>| {
            unreached.sort();
            Part { noun, total, unreached }
        };
        let entries = self
            .entries
            .iter()
            .map(|id| &index.entries[*id])
            .map(|entry| (entry.location, format!("the entry that {}", describe_entry(index, entry))));
        let rules = self
            .rules
            .iter()
            .map(|id| (index.rules[*id].location, format!("the rule {}", Quoted(index.rules.name(*id)))));
        let routes = self
            .routes
            .iter()
            .map(|id| &index.routes.all[*id])
            .map(|route| (route.location, format!("the route {}", Quoted(&route.describe()))));
        [
            part("entry", index.entries.len(), entries.collect()),
            part("rule", index.rules.len(), rules.collect()),
            part("route", index.routes.all.len(), routes.collect()),
        ]
    }
}

impl Tracer for Coverage {
    const IS_EXHAUSTIVE: bool = true;

    fn enter(&mut self) {}

    fn leave(&mut self, eval: &Evaluation<'_, '_>, node: Visited<'_>, verdict: Verdict<'_>) {
        for at in eval.candidates(&[]).take_while(|_| !eval.index.local_roles.is_empty()) {
            if let Origin::Policy(id, _) = at.origin
                && !at.entry.gives.is_empty()
                && eval.gives_here(at.entry, at.cut_by.is_some())
                && eval.entry_condition(at.entry).is_passed()
            {
                self.entries.remove(&id);
            }
        }
        match node {
            Visited::Rule(rule) => _ = self.rules.remove(&rule),
            Visited::Right(_, Some(requested)) if crate::explain::was_weighed(verdict) => {
                for at in eval.candidates(&[]).filter(|at| at.entry.names(requested.right)) {
                    if let Origin::Policy(id, _) = at.origin
                        && eval.skip_reason(at.entry, at.cut_by.is_some(), requested).is_none()
                        && eval.entry_condition(at.entry).is_passed()
                    {
                        self.entries.remove(&id);
                    }
                }
            }
            _ => {}
        }
    }
}
