//! Lets Explain and test coverage watch the evaluator. For Check, the tracer compiles to nothing.

use super::acl::RequestedRight;
use super::{Evaluation, Verdict};
use crate::index::SourceLocation;
use crate::index::expression::Term;
use crate::index::ids::{ConditionId, PathId, RuleId};
use crate::index::rules::Junction;

/// A node of a query that has just been evaluated.
#[derive(Clone, Copy)]
pub(crate) enum Visited<'v> {
    Junction(Junction),
    Rule(RuleId),
    /// A rule whose verdict was remembered from earlier in the check.
    RuleAgain(RuleId),
    Expression(&'v str),
    /// The terms between two `|`, with the expression's text.
    Option(&'v str, &'v [Term]),
    /// The test, under `and_groups: single_entry`, of whether one entry grants all the terms.
    OneEntry(&'v [Term]),
    Specification,
    /// One right as it was written, and its resolved form if the policy declares it.
    Right(&'v str, Option<RequestedRight<'v>>),
    Paths,
    Path(&'v str, Option<PathId>),
    Content(&'v str),
    When(ConditionId, SourceLocation),
    /// A node that is malformed, or names a rule that does not exist.
    Invalid,
}

pub(crate) trait Tracer {
    /// Whether to evaluate operands that can no longer change the outcome.
    const IS_EXHAUSTIVE: bool;
    fn enter(&mut self);
    fn leave(&mut self, eval: &Evaluation<'_, '_>, node: Visited<'_>, verdict: Verdict<'_>);
}

pub(crate) struct Silent;

impl Tracer for Silent {
    const IS_EXHAUSTIVE: bool = false;

    #[inline(always)]
    fn enter(&mut self) {}

    #[inline(always)]
    fn leave(&mut self, _: &Evaluation<'_, '_>, _: Visited<'_>, _: Verdict<'_>) {}
}

impl<'a> Evaluation<'_, 'a> {
    #[inline(always)]
    pub(super) fn traced<T: Tracer>(
        &self,
        tracer: &mut T,
        node: Visited<'_>,
        evaluate: impl FnOnce(&mut T) -> Verdict<'a>,
    ) -> Verdict<'a> {
        tracer.enter();
        let verdict = evaluate(tracer);
        tracer.leave(self, node, verdict);
        verdict
    }
}
