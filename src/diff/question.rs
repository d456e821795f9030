//! One check, which the engine answers on both policies.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::SystemTime;

use super::{Both, Comparison, ConditionKey, Side};
use crate::engine::route::HttpRequest;
use crate::engine::trace::Silent;
use crate::engine::{
    AssumedOutcome, Assumptions, BroughtEntry, Check, Evaluator, Principal, Query, Reason, Resource,
};
use crate::index::Fields;

/// What asking costs, in steps of the budget, beside the entries that the engine looks at.
const STEPS_PER_QUESTION: usize = 100;

#[derive(Clone, Default, PartialEq)]
pub(super) enum Asked<'a> {
    #[default]
    Nothing,
    Rights(String),
    Specification(Fields),
    Content(&'a str),
    Path(&'a str),
    Rule(&'a str),
    /// A method, a host and a path.
    Request([String; 3]),
}

/// How a check names its resource.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct ResourceName<'a> {
    pub id: &'a str,
    pub kind: &'a str,
    pub parent: &'a str,
    /// The check names a context of the resource's own, which may replace the inherited ones.
    pub has_own_context: bool,
    /// The check brings `inherit: false`.
    pub is_cut_off: bool,
}

/// The values that conditions read.
#[derive(Clone, Default)]
pub(super) struct Data {
    pub principal: Fields,
    pub resource: Fields,
    pub env: Fields,
    pub now: Option<SystemTime>,
}

#[derive(Clone, Default)]
pub(super) struct Question<'a> {
    pub asked: Asked<'a>,
    /// Empty for an anonymous principal.
    pub principal: &'a str,
    /// The roles that the request brings, each with its context unless it is global.
    pub roles: BTreeSet<(&'a str, Option<&'a str>)>,
    pub active_role: &'a str,
    pub resource: Option<ResourceName<'a>>,
    pub contexts: BTreeSet<&'a str>,
    pub is_owner: bool,
    pub view: &'a str,
    /// Entries with full control that the request brings: each role, and whether it is denied.
    pub brought: Vec<(&'a str, bool)>,
    pub target: &'a str,
    /// The outcomes that conditions are taken to have, and all others are false. With `None` they are evaluated.
    pub assumed: Option<Vec<(ConditionKey, AssumedOutcome)>>,
    pub data: Data,
}

#[derive(Clone)]
pub(super) struct Answers {
    pub reasons: Both<Reason>,
    /// The conditions whose outcome the engine needed on either side.
    pub consulted: BTreeSet<ConditionKey>,
}

impl Answers {
    pub(super) fn allows(&self, side: Side) -> bool {
        self.reasons[side] == Reason::Granted
    }

    pub(super) fn allows_only(&self, side: Side) -> bool {
        self.allows(side) && !self.allows(side.other())
    }
}

impl<'a> Question<'a> {
    pub(super) fn to_principal(&self) -> Principal<'_> {
        let mut principal = Principal { active_role: self.active_role, ..Principal::new(self.principal) };
        principal.attributes = Some(Cow::Borrowed(&self.data.principal));
        for (role, context) in &self.roles {
            context
                .map_or(&mut principal.roles, |context| principal.contexts.entry(context).or_default())
                .push(role);
        }
        principal
    }

    pub(super) fn to_check<'q>(&'q self, comparison: &Comparison<'a>) -> Check<'q> {
        let query = match &self.asked {
            Asked::Nothing | Asked::Request(_) => Query::Empty,
            Asked::Rights(text) => Query::Rights(text),
            Asked::Specification(rights) => Query::RightsSpec(Cow::Borrowed(rights)),
            Asked::Content(name) => Query::Content(name),
            Asked::Path(path) => Query::Paths(path),
            Asked::Rule(name) => Query::Rule(name),
        };
        let entry = |(role, denies): &(&'a str, bool)| {
            let (entry, rights) = (BroughtEntry::for_role(role), [crate::engine::brought::FULL_CONTROL]);
            if *denies { entry.deny(rights) } else { entry.allow(rights) }
        };
        let resource = self.resource.map(|ResourceName { id, kind, parent, has_own_context, is_cut_off }| {
            let stand_in = (has_own_context && self.contexts.is_empty())
                .then_some(comparison.strangers.context.as_str());
            Resource {
                id,
                kind,
                parent,
                owners: Vec::from_iter(self.is_owner.then_some(self.principal)),
                contexts: self.contexts.iter().copied().chain(stand_in).collect(),
                view: self.view,
                attributes: Some(Cow::Borrowed(&self.data.resource)),
                acl: self.brought.iter().map(entry).collect(),
                inherit: is_cut_off.then_some(false),
                ancestors: Vec::new(),
            }
        });
        Check { query, resource, target: self.target, env: Some(Cow::Borrowed(&self.data.env)) }
    }
}

impl<'a> Comparison<'a> {
    pub(super) fn ask(&self, question: &Question<'a>) -> Answers {
        let (principal, check, mut consulted) =
            (question.to_principal(), question.to_check(self), BTreeSet::new());
        let reasons = Both::make(|side| {
            let of_side = |(key, outcome): &(ConditionKey, AssumedOutcome)| {
                let outcome = *outcome;
                self.conditions[*key]
                    .iter()
                    .filter(move |(own, _)| *own == side)
                    .map(move |(_, id)| (*id, outcome))
            };
            let assumptions = Assumptions {
                outcomes: question.assumed.iter().flatten().flat_map(of_side).collect(),
                others_are_false: question.assumed.is_some(),
                ..Assumptions::default()
            };
            let index = self.policies[side];
            let mut evaluator =
                Evaluator::new(index, &principal, question.data.now.unwrap_or(SystemTime::UNIX_EPOCH));
            evaluator.who.assumptions = Some(&assumptions);
            let reason = if let Asked::Request([method, host, path]) = &question.asked {
                let request = HttpRequest::new(method, host, path);
                evaluator.pass_request(&request, &mut Silent, |_, decision, _| decision.reason())
            } else {
                evaluator.check(&check).reason()
            };
            self.spend(STEPS_PER_QUESTION + evaluator.steps_taken());
            consulted
                .extend(assumptions.consulted.take().into_iter().map(|id| self.condition_keys[side][id]));
            reason
        });
        Answers { reasons, consulted }
    }
}
