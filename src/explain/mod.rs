//! Explanations: a tracer that watches the evaluator, and says why each node came out as it did.

mod causes;
mod content;
mod entries;
mod evidence;
mod givers;
mod hints;
mod mistakes;
mod paths;
mod principal;
mod roles;
mod step;

pub use step::{Effect, Evidence, Explanation, Outcome, Step};

use std::collections::HashSet;

use crate::engine::route::HttpRequest;
use crate::engine::trace::{Tracer, Visited};
use crate::engine::{Check, Decision, Evaluation, Evaluator, Verdict};
use crate::index::acl::Scopes;
use crate::index::expression::Term;
use crate::index::ids::RightId;
use crate::index::routes::Route;
use crate::index::rules::Junction;
use crate::text::{Quoted, Speller, counted};

/// Steps kept for one check. The decision is still made from all of them.
const STEPS: usize = 1_000;
/// Deeper steps are listed flat, since protobuf clients refuse messages nested 100 deep and JSON doubles that.
const DEPTH: usize = 24;

const OUTLINE_HINT: &str = "the evidence is left out, because finding it is over the limit on work: explain one part of the query at a time";

pub(crate) use entries::was_weighed;
pub(crate) use evidence::describe_entry;
pub(crate) use mistakes::mistakes;

/// `speller` is shared by a batch, which bounds the work spent on suggestions.
pub(crate) fn explain<'a: 'c, 'c>(
    evaluator: &mut Evaluator<'a>,
    check: &'c Check<'c>,
    speller: &mut Speller,
) -> Explanation<'c> {
    explain_with(evaluator, check, None, speller)
}

/// Explains the decision on an HTTP request, and shows `read` the explanation.
pub(crate) fn explain_request<R>(
    evaluator: &mut Evaluator<'_>,
    request: &HttpRequest<'_>,
    read: impl FnOnce(Explanation<'_>) -> R,
) -> R {
    let deciding = match evaluator.deciding_route(request) {
        Ok(deciding) => deciding,
        Err(why) => {
            let decision = Decision::malformed(why);
            let trace = Step::new(why.into(), decision.verdict);
            return read(Explanation { decision, roles: Vec::new(), trace });
        }
    };
    let check = deciding.check();
    let mut explanation = explain_with(evaluator, &check, Some(deciding.route), &mut Speller::default());
    explanation
        .trace
        .hints
        .push(format!("the request matched the route {}", Quoted(&deciding.route.describe())));
    read(explanation)
}

/// Explains the query of `route` if there is one, and otherwise that of `check`.
fn explain_with<'a: 'c, 'c>(
    evaluator: &mut Evaluator<'a>,
    check: &'c Check<'c>,
    route: Option<&'c Route>,
    speller: &mut Speller,
) -> Explanation<'c> {
    let mut explainer = Explainer::<true>::new(speller);
    let (decision, mut trace) = explainer.trace(evaluator, check, route);
    // Explaining counts as work of the check. Past the limit, steps came out undecided that Check decides.
    if explainer.is_over_limit {
        (_, trace) = Explainer::<false>::new(speller).trace(evaluator, check, route);
        if !decision.verdict.is_over_limit() {
            trace.hints.push(OUTLINE_HINT.into());
        }
    }
    let mut roles = Vec::new();
    if let Ok(eval) = evaluator.prepare(check) {
        let granting = eval.each_role(true).filter(|(_, verdict)| verdict.is_passed());
        roles.extend(granting.map(|(role, _)| eval.index.roles.name(role).to_owned()));
        roles.sort();
        // A caller may have meant such a role to deny, so these two are said of an allow too.
        trace.hints.extend(principal::idle_shares(&eval, speller));
        trace.hints.extend(principal::ignored_local_roles(&eval));
        if !decision.is_allowed() {
            let mut hints = principal::hints(&eval, speller);
            hints.retain(|hint| !trace.has_hint(hint));
            trace.hints.extend(hints);
        }
    }
    trace.flatten_below(DEPTH);
    Explanation { decision, roles, trace }
}

/// The finished operands of one node.
#[derive(Default)]
struct Operands {
    shown: Vec<Step>,
    /// With those that are past the limit on steps.
    count: usize,
}

/// Unless `IS_FULL`, it gives an outline: the steps that Check takes, with no work beyond Check's own.
struct Explainer<'e, const IS_FULL: bool> {
    /// Those of each node that is being evaluated.
    open: Vec<Operands>,
    steps: usize,
    /// The terms that have been explained, since weighing the entries for a repeated one would say nothing new.
    explained: HashSet<(RightId, Scopes)>,
    speller: &'e mut Speller,
    is_over_limit: bool,
}

impl<const IS_FULL: bool> Tracer for Explainer<'_, IS_FULL> {
    const IS_EXHAUSTIVE: bool = IS_FULL;

    fn enter(&mut self) {
        self.open.push(Operands::default());
    }

    fn leave(&mut self, eval: &Evaluation<'_, '_>, node: Visited<'_>, verdict: Verdict<'_>) {
        let Operands { shown: mut operands, count } = self.open.pop().unwrap_or_default();
        let verdict = if eval.is_over_limit() { Verdict::OVER_LIMIT } else { verdict };
        let only_groups = matches!(
            node,
            Visited::Expression(_) | Visited::Option(..) | Visited::Specification | Visited::Paths
        );
        let step = if only_groups && count == 1 && operands.len() == 1 {
            operands.pop()
        } else {
            self.steps += 1;
            let is_kept = self.steps <= STEPS || !operands.is_empty() || self.open.len() == 1;
            is_kept.then(|| self.step(eval, node, verdict, operands))
        };
        self.is_over_limit |= eval.is_over_limit();
        if let Some(siblings) = self.open.last_mut() {
            siblings.shown.extend(step);
            siblings.count += 1;
        }
    }
}

impl<'e, const IS_FULL: bool> Explainer<'e, IS_FULL> {
    fn new(speller: &'e mut Speller) -> Self {
        Self {
            open: vec![Operands::default()],
            steps: 0,
            explained: HashSet::new(),
            speller,
            is_over_limit: false,
        }
    }

    fn trace<'a: 'c, 'c>(
        &mut self,
        evaluator: &mut Evaluator<'a>,
        check: &'c Check<'c>,
        route: Option<&'c Route>,
    ) -> (Decision<'c>, Step) {
        let decision = match route {
            Some(route) => evaluator.pass_route(route, check, self),
            None => evaluator.trace(check, self),
        };
        let traced = self.open.pop().and_then(|mut roots| roots.shown.pop());
        let mut trace = traced.unwrap_or_else(|| {
            let summary = if decision.is_allowed() { "open to everybody".into() } else { decision.message() };
            let mut step = Step::new(summary, decision.verdict);
            step.hints.extend(causes::refusal_hints(&evaluator.who, decision.verdict, self.speller));
            step
        });
        if self.steps > STEPS {
            trace.hints.push(format!(
                "{} not shown, past the limit of {STEPS}",
                counted(self.steps - STEPS, "step")
            ));
        }
        (decision, trace)
    }

    fn step(
        &mut self,
        eval: &Evaluation<'_, '_>,
        node: Visited<'_>,
        verdict: Verdict<'_>,
        operands: Vec<Step>,
    ) -> Step {
        let index = eval.index;
        let titled = |summary: String| Step::new(summary, verdict);
        let mut step = match node {
            Visited::Junction(Junction::All) => titled("all of these must pass".into()),
            Visited::Junction(Junction::Any) => titled("one of these must pass".into()),
            Visited::Junction(Junction::None) => titled("each of these must fail".into()),
            Visited::Rule(rule) => titled(format!(
                "rule {} ({})",
                Quoted(index.rules.name(rule)),
                index.cite(index.rules[rule].location)
            )),
            Visited::RuleAgain(rule) => titled(format!("rule {}, as above", Quoted(index.rules.name(rule)))),
            Visited::Expression(text) => titled(format!("{}: one option must pass", Quoted(text.trim()))),
            Visited::Option(text, terms) => {
                titled(format!("{}: every term must pass", Quoted(&joined(text, terms))))
            }
            Visited::Specification => titled("every right of the specification must pass".into()),
            Visited::Paths => titled("one of these paths must pass".into()),
            _ if !IS_FULL || eval.is_over_limit() => titled(outline(eval, node, verdict)),
            Visited::OneEntry(terms) => entries::one_entry(eval, terms, verdict),
            Visited::When(condition, location) => entries::condition(eval, condition, location, verdict),
            Visited::Right(text, Some(requested)) if entries::was_weighed(verdict) => {
                if requested.values.is_some() || self.explained.insert((requested.right, requested.modifiers))
                {
                    entries::right(eval, text, requested, verdict)
                } else {
                    titled(format!("{}, as above", Quoted(text)))
                }
            }
            Visited::Path(line, Some(node)) => paths::path(eval, line, node, verdict),
            Visited::Content(name) if entries::was_weighed(verdict) => content::content(eval, name, verdict),
            Visited::Right(..) | Visited::Path(..) | Visited::Content(_) | Visited::Invalid => {
                causes::step(eval, verdict, self.speller)
            }
        };
        if operands.is_empty()
            && matches!(verdict, Verdict::Undecided(cause) if cause.fault == crate::engine::Fault::NoOperands)
        {
            step = titled(eval.decide(verdict).message());
        }
        Step { steps: operands, ..step }
    }
}

/// The summary of a leaf of the query, without its evidence.
fn outline(eval: &Evaluation<'_, '_>, leaf: Visited<'_>, verdict: Verdict<'_>) -> String {
    let asked = match leaf {
        Visited::Right(text, _) | Visited::Path(text, _) | Visited::Content(text) => Quoted(text).to_string(),
        Visited::When(id, _) => format!("the condition {}", eval.index.conditions[id].quoted()),
        Visited::OneEntry(_) => "the test that one entry grants all these terms".into(),
        _ => return eval.decide(verdict).message(),
    };
    match verdict {
        Verdict::Passed => format!("{asked} passes"),
        Verdict::NoGrant => format!("{asked} does not pass"),
        Verdict::Denied => format!("{asked} is denied"),
        Verdict::Undecided(_) => format!("{asked} is undecided: {}", eval.decide(verdict).message()),
    }
}

fn joined(text: &str, terms: &[Term]) -> String {
    terms.iter().map(|term| term.text(text)).collect::<Vec<_>>().join(";")
}
