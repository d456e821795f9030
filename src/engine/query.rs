//! Walks a query, whether the request or the policy holds it.

use super::trace::{Silent, Tracer, Visited};
use super::{Cause, Decision, Evaluation, Fault, Query, Verdict};
use crate::index::ids::RuleId;
use crate::index::rules::{CompiledQuery, Junction};
use crate::limits;

impl<'a> Evaluation<'_, 'a> {
    /// `depth` counts the junctions above this node.
    #[inline(always)]
    pub(crate) fn asked<T: Tracer>(&self, query: &'a Query<'a>, depth: usize, tracer: &mut T) -> Verdict<'a> {
        // The commonest kind stands outside the recursion, so that it can be inlined.
        match query {
            Query::Rights(text) if text.len() <= limits::QUERY_TEXT_BYTES => self.rights(text, tracer),
            _ => self.walk(query, depth, tracer),
        }
    }

    fn walk<T: Tracer>(&self, query: &'a Query<'a>, depth: usize, tracer: &mut T) -> Verdict<'a> {
        let (junction, operands) = match query {
            Query::Rights(text) | Query::Paths(text) | Query::Content(text) | Query::Rule(text)
                if text.len() > limits::QUERY_TEXT_BYTES =>
            {
                return self.invalid(Fault::TextTooLong, "", tracer);
            }
            Query::Rights(text) => return self.rights(text, tracer),
            Query::Paths(text) => return self.paths(text, tracer),
            Query::Content(name) => return self.content(name, tracer),
            Query::RightsSpec(specification) => return self.specification(specification, tracer),
            Query::Rule(name) => {
                return match self.index.rules.find(name) {
                    Some(rule) => self.rule(rule, tracer),
                    None => self.invalid(Fault::UnknownRule, name, tracer),
                };
            }
            Query::Empty => return self.invalid(Fault::NoOperands, "the query", tracer),
            _ if depth >= limits::QUERY_NESTING => return self.invalid(Fault::NestedTooDeep, "", tracer),
            Query::All(operands) => (Junction::All, operands),
            Query::Any(operands) => (Junction::Any, operands),
            Query::None(operands) => (Junction::None, operands),
        };
        self.junction(junction, operands, tracer, |operand, tracer| self.walk(operand, depth + 1, tracer))
    }

    pub(crate) fn stored<T: Tracer>(&self, query: &'a CompiledQuery, tracer: &mut T) -> Verdict<'a> {
        match query {
            CompiledQuery::Rights(text, expression) => self.expression(text, expression, tracer),
            CompiledQuery::Paths(text) => self.paths(text, tracer),
            CompiledQuery::Content(name) => self.content(name, tracer),
            CompiledQuery::Specification(specification) => self.specification(specification, tracer),
            CompiledQuery::Rule(rule) => self.rule(*rule, tracer),
            CompiledQuery::When(condition, location) => {
                self.traced(tracer, Visited::When(*condition, *location), |_| self.condition(*condition))
            }
            CompiledQuery::Junction(junction, operands) => {
                self.junction(*junction, operands, tracer, |operand, tracer| self.stored(operand, tracer))
            }
        }
    }

    fn junction<T: Tracer, Q>(
        &self,
        junction: Junction,
        operands: &'a [Q],
        tracer: &mut T,
        evaluate: impl Fn(&'a Q, &mut T) -> Verdict<'a>,
    ) -> Verdict<'a> {
        self.traced(tracer, Visited::Junction(junction), |tracer| {
            let verdicts = operands.iter().map(|operand| evaluate(operand, tracer));
            Verdict::combine(junction, "an empty `all`, `any` or `none`", T::IS_EXHAUSTIVE, verdicts)
        })
    }

    fn invalid(&self, fault: Fault, subject: &'a str, tracer: &mut impl Tracer) -> Verdict<'a> {
        self.traced(tracer, Visited::Invalid, |_| Verdict::undecided(fault, subject))
    }

    fn rule(&self, rule: RuleId, tracer: &mut impl Tracer) -> Verdict<'a> {
        let remembered = self.memo.borrow().rules.get(rule, self.number).copied();
        if let Some(settled) = remembered {
            let verdict =
                settled.unwrap_or(Verdict::undecided(Fault::InRule(rule), self.index.rules.name(rule)));
            return self.traced(tracer, Visited::RuleAgain(rule), |_| verdict);
        }
        let verdict = self
            .traced(tracer, Visited::Rule(rule), |tracer| self.stored(&self.index.rules[rule].query, tracer));
        let settled = match verdict {
            Verdict::Passed => Some(Verdict::Passed),
            Verdict::NoGrant => Some(Verdict::NoGrant),
            Verdict::Denied => Some(Verdict::Denied),
            Verdict::Undecided(_) => None,
        };
        self.memo.borrow_mut().rules.set(rule, self.number, settled);
        verdict
    }

    /// Turns the verdict of a whole query into a decision that names its cause.
    #[inline]
    pub(crate) fn decide(&self, verdict: Verdict<'a>) -> Decision<'a> {
        match verdict {
            Verdict::Undecided(cause) => self.name_cause(cause),
            settled => settled.into(),
        }
    }

    #[cold]
    fn name_cause(&self, mut cause: Cause<'a>) -> Decision<'a> {
        // Each turn goes one rule deeper, and rules have no cycles.
        while let Fault::InRule(rule) = cause.fault
            && let Verdict::Undecided(inner) = self.stored(&self.index.rules[rule].query, &mut Silent)
        {
            cause = inner;
        }
        let detail = if let Fault::Condition(condition) = cause.fault {
            self.condition_outcome(condition).err()
        } else {
            None
        };
        Decision { verdict: Verdict::Undecided(cause), detail }
    }
}
