//! The shape of an explanation.

use crate::engine::{Decision, Verdict};
use crate::index::ids::RoleId;
use crate::index::{Snapshot, SourceLocation};
use crate::text::grouped;

/// A decision, and why it was made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation<'a> {
    /// What a check gives.
    pub decision: Decision<'a>,
    /// The policy's roles that could grant in this check, sorted.
    pub roles: Vec<String>,
    /// The query, node by node.
    pub trace: Step,
}

/// How a node of a query came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The only outcome that allows.
    Passed,
    /// Decided, and not granted.
    Failed,
    /// It names something unknown, is malformed, or its condition erred.
    Undecided,
}

/// One node of the query.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// One line for people.
    pub summary: String,
    /// How it came out.
    pub outcome: Outcome,
    /// Places in the policy that bear on it, those that decided it first.
    pub evidence: Vec<Evidence>,
    /// Likely mistakes, and what would change the outcome.
    pub hints: Vec<String>,
    /// Its operands.
    pub steps: Vec<Step>,
}

/// What a place in the policy does to a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It grants what was asked.
    Allows,
    /// It takes away what was asked.
    Denies,
    /// It names what was asked, but does not apply.
    Skipped,
}

/// A place in the policy that bears on a step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evidence {
    /// What it does.
    pub effect: Effect,
    /// One line for people.
    pub summary: String,
    /// The role that it is for, if any.
    pub role: String,
    /// The user that it is for, if it is for one user.
    pub user: String,
    /// The object that carries the entry, if any.
    pub object: String,
    /// Relative to the policy root.
    pub file: String,
    /// Counted from 1.
    pub line: u32,
    /// Set in place of `file` and `line` for an entry that the check brought, such as `resource.ancestors[1].acl[0]`.
    pub request_path: String,
    /// Set for an entry that gives local roles. If it applies, its effect is that of the allow or the deny above it.
    pub gives: Vec<String>,
}

impl Evidence {
    pub(super) fn new(
        index: &Snapshot,
        effect: Effect,
        role: Option<RoleId>,
        location: SourceLocation,
        summary: String,
    ) -> Self {
        let role = role.map_or("", |role| index.roles.name(role)).to_owned();
        Self {
            effect,
            summary,
            role,
            user: String::new(),
            request_path: String::new(),
            gives: Vec::new(),
            object: String::new(),
            file: index.file_name(location).to_owned(),
            line: location.line,
        }
    }
}

impl Step {
    pub(crate) fn new(summary: String, verdict: Verdict<'_>) -> Self {
        let outcome = match verdict {
            Verdict::Passed => Outcome::Passed,
            Verdict::NoGrant | Verdict::Denied => Outcome::Failed,
            Verdict::Undecided(_) => Outcome::Undecided,
        };
        Self { summary, outcome, evidence: Vec::new(), hints: Vec::new(), steps: Vec::new() }
    }

    /// Describes the first of `found`, which are in order of relevance, and counts the rest.
    pub(super) fn cite<T>(&mut self, found: &[T], describe: impl FnMut(&T) -> Evidence) {
        const SHOWN: usize = 12;
        self.evidence.extend(found.iter().take(SHOWN).map(describe));
        if found.len() > SHOWN {
            self.hints.push(format!(
                "{} more places in the policy name it, and are not shown",
                grouped(found.len() - SHOWN)
            ));
        }
    }

    pub(super) fn has_hint(&self, hint: &str) -> bool {
        self.hints.iter().any(|own| own == hint) || self.steps.iter().any(|step| step.has_hint(hint))
    }

    pub(super) fn flatten_below(&mut self, depth: usize) {
        if let Some(depth) = depth.checked_sub(1) {
            return self.steps.iter_mut().for_each(|step| step.flatten_below(depth));
        }
        let mut waiting: Vec<_> = self.steps.drain(..).rev().collect();
        if waiting.iter().any(|step| !step.steps.is_empty()) {
            self.hints.push(
                "the steps below are nested further, and listed flat in the order of evaluation".into(),
            );
        }
        while let Some(mut step) = waiting.pop() {
            waiting.extend(step.steps.drain(..).rev());
            self.steps.push(step);
        }
    }
}
