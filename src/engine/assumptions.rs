//! Outcomes that conditions are taken to have, in place of evaluating them. Diff uses them to try each outcome.

use std::cell::RefCell;

use crate::index::ids::ConditionId;

/// `None` stands for an error.
pub(crate) type AssumedOutcome = Option<bool>;

#[derive(Default)]
pub(crate) struct Assumptions {
    pub outcomes: Vec<(ConditionId, AssumedOutcome)>,
    /// Whether the conditions that are not listed are taken to be false, or are evaluated.
    pub others_are_false: bool,
    /// Collects the conditions whose outcome the engine needed.
    pub consulted: RefCell<Vec<ConditionId>>,
}

impl Assumptions {
    pub(super) fn outcome(&self, id: ConditionId) -> Option<Result<bool, Box<str>>> {
        self.consulted.borrow_mut().push(id);
        let listed = self.outcomes.iter().find(|(known, _)| *known == id).map(|(_, outcome)| *outcome);
        let outcome = listed.or(self.others_are_false.then_some(Some(false)))?;
        Some(outcome.ok_or_else(|| "it is assumed to err".into()))
    }
}
