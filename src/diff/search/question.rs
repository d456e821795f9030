//! One check, which the engine answers on both policies.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use super::Concern;
use crate::diff::grants::{Grant, Subject};
use crate::diff::{Both, Comparison, Side};
use crate::engine::route::HttpRequest;
use crate::engine::trace::Silent;
use crate::engine::{Assumptions, BroughtEntry, Check, Evaluator, Principal, Query, Reason, Resource};
use crate::index::Fields;
use crate::index::acl::Scopes;
use crate::index::condition::Data;
use crate::index::ids::ConditionKeyId;
use crate::index::people::User;

/// What asking costs, in steps of the budget, beside the entries that the engine looks at.
const STEPS_PER_QUESTION: usize = 100;

#[derive(Clone, Default, PartialEq)]
pub(in crate::diff) enum Asked<'a> {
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
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::diff) struct ResourceName<'a> {
    pub id: &'a str,
    pub kind: &'a str,
    pub parent: &'a str,
    /// The check brings `inherit: false`.
    pub is_cut_off: bool,
}

impl<'a> ResourceName<'a> {
    pub(in crate::diff) fn object(id: &'a str) -> Self {
        Self { id, ..Self::default() }
    }

    pub(in crate::diff) fn of_type(kind: &'a str) -> Self {
        Self { kind, ..Self::default() }
    }
}

#[derive(Clone, Default)]
pub(in crate::diff) struct Question<'a> {
    pub asked: Asked<'a>,
    /// Empty if a stranger will do.
    pub user: &'a str,
    pub is_anonymous: bool,
    /// The roles that the request brings, each with its context unless it is global.
    pub roles: BTreeSet<(&'a str, Option<&'a str>)>,
    pub active_role: &'a str,
    pub resource: Option<ResourceName<'a>>,
    pub contexts: BTreeSet<&'a str>,
    pub view: &'a str,
    pub brought: Vec<BroughtEntry<'a>>,
    /// Empty if no particular user must be the target.
    pub target: &'a str,
    /// The scopes that the request makes hold.
    pub scopes: Scopes,
    /// The conditions that are taken to be true. All others are false.
    pub assumed: BTreeSet<ConditionKeyId>,
    /// The latest time at which the grants that it was suited to are all in force.
    pub before: Option<SystemTime>,
    /// With data, conditions are evaluated and not assumed.
    pub data: Option<Data>,
}

pub(super) struct Answers {
    pub reasons: Both<Reason>,
    /// The conditions whose outcome the engine needed on either side.
    pub consulted: BTreeSet<ConditionKeyId>,
}

impl Answers {
    pub(super) fn allows_only(&self, side: Side) -> bool {
        self.reasons[side] == Reason::Granted && self.reasons[side.other()] != Reason::Granted
    }
}

impl<'a> Question<'a> {
    pub(in crate::diff) fn by(subject: Subject<'a>) -> Self {
        match subject {
            Subject::User(user) => Self { user, ..Self::default() },
            Subject::Role(role) => Self { roles: [(role, None)].into(), ..Self::default() },
        }
    }

    pub(in crate::diff) fn asking(asked: Asked<'a>) -> Self {
        Self { asked, ..Self::default() }
    }

    pub(in crate::diff) fn on(resource: ResourceName<'a>) -> Self {
        Self { resource: Some(resource), ..Self::default() }
    }

    pub(super) fn principal_id(&self, comparison: &Comparison<'a>) -> &'a str {
        match self.user {
            "" if self.is_anonymous => "",
            "" if self.scopes.has(Scopes::SELF) && !self.target.is_empty() => self.target,
            "" => comparison.stranger,
            user => user,
        }
    }

    /// `None` if the time cannot matter.
    pub(super) fn time(&self, comparison: &Comparison<'a>) -> Option<SystemTime> {
        self.data.as_ref().and_then(|data| data.now).or(self.before).or(comparison.last_end)
    }

    pub(super) fn to_principal<'q>(&'q self, comparison: &Comparison<'a>) -> Principal<'q> {
        let mut principal =
            Principal { active_role: self.active_role, ..Principal::new(self.principal_id(comparison)) };
        principal.attributes = self.data.as_ref().map(|data| Cow::Borrowed(&data.principal));
        for (role, context) in &self.roles {
            context
                .map_or(&mut principal.roles, |context| principal.contexts.entry(context).or_default())
                .push(role);
        }
        principal
    }

    pub(in crate::diff) fn to_check<'q>(&'q self, comparison: &Comparison<'a>) -> Check<'q> {
        let query = match &self.asked {
            Asked::Nothing | Asked::Request(_) => Query::Empty,
            Asked::Rights(text) => Query::Rights(text),
            Asked::Specification(rights) => Query::RightsSpec(Cow::Borrowed(rights)),
            Asked::Content(name) => Query::Content(name),
            Asked::Path(path) => Query::Paths(path),
            Asked::Rule(name) => Query::Rule(name),
        };
        let principal = self.principal_id(comparison);
        let resource = self.resource.map(|ResourceName { id, kind, parent, is_cut_off }| Resource {
            id,
            kind,
            parent,
            owners: Vec::from_iter(self.scopes.has(Scopes::OWNER).then_some(principal)),
            contexts: self.contexts.iter().copied().collect(),
            view: self.view,
            attributes: self.data.as_ref().map(|data| Cow::Borrowed(&data.resource)),
            acl: self.brought.clone(),
            inherit: is_cut_off.then_some(false),
            ancestors: Vec::new(),
        });
        let target = match self.target {
            "" if self.scopes.has(Scopes::SELF) => principal,
            "" if self.scopes.has(Scopes::TARGET) => "somebody-else",
            listed => listed,
        };
        Check { query, resource, target, env: self.data.as_ref().map(|data| Cow::Borrowed(&data.env)) }
    }
}

impl<'a> Comparison<'a> {
    /// Adds just enough to the question for the grant to apply on `side`, apart from what the edit itself gives.
    pub(super) fn suit(
        &self,
        start: &Question<'a>,
        grant: &Grant<'a>,
        side: Side,
        given: Concern<'a>,
    ) -> Option<Question<'a>> {
        let mut question = start.clone();
        match (grant.trustee, grant.role(), given) {
            (Subject::User(id), ..) if question.user.is_empty() || question.user == id => question.user = id,
            (Subject::User(_), ..) | (_, None, Concern::HeldIn(_)) => return None,
            (_, Some(role), Concern::HeldIn(context)) => _ = question.roles.insert((role, Some(context))),
            (_, role, _) => {
                question.roles.extend(role.filter(|role| given != Concern::Role(role)).map(|it| (it, None)))
            }
        }
        self.suit_apart_from_trustee(question, grant, side, given)
    }

    pub(super) fn suit_apart_from_trustee(
        &self,
        mut question: Question<'a>,
        grant: &Grant<'a>,
        side: Side,
        given: Concern<'a>,
    ) -> Option<Question<'a>> {
        let last_second = grant.until.and_then(|end| end.checked_sub(Duration::from_secs(1)));
        question.before = question.before.into_iter().chain(last_second).min();
        let scopes =
            if let Concern::Scope(scope) = given { grant.requires.without(scope) } else { grant.requires };
        question.scopes = question.scopes.and(scopes);
        question.assumed.extend(grant.when);
        let (index, needs_manager) = (self.policies[side], scopes.has(Scopes::MANAGER));
        let manager_of = |user: &User| user.manager.map(|manager| index.users.name(manager));
        let is_own_target = scopes.has(Scopes::SELF) && !question.user.is_empty();
        if question.target.is_empty() && !is_own_target && (needs_manager || !grant.targets.is_empty()) {
            let roles = Vec::from_iter(grant.targets.iter().filter_map(|role| index.defined_role(role)));
            question.target = self.listed_user(side, |user| {
                (roles.is_empty() || roles.iter().any(|role| index.holds_globally(user, *role)))
                    && (!needs_manager
                        || manager_of(user).is_some_and(|it| question.user.is_empty() || it == question.user))
            })?;
        }
        if needs_manager && question.user.is_empty() {
            question.user = manager_of(index.users.named(question.target)?)?;
        }
        Some(question)
    }

    fn listed_user(&self, side: Side, suits: impl Fn(&User) -> bool) -> Option<&'a str> {
        let users = &self.policies[side].users;
        users.items.pairs().find(|(_, user)| self.spend(1) && suits(user)).map(|(id, _)| users.name(id))
    }

    /// The user itself, or a listed user who holds the role globally.
    pub(in crate::diff) fn listed_as(&self, side: Side, subject: Subject<'a>) -> Option<&'a str> {
        let index = self.policies[side];
        match subject {
            Subject::User(id) => Some(id),
            Subject::Role(name) => index
                .defined_role(name)
                .and_then(|role| self.listed_user(side, |it| index.holds_globally(it, role))),
        }
    }

    /// A check that reads content of any type through the view.
    pub(in crate::diff) fn reading(&self, view: &'a str) -> Question<'a> {
        let resource = ResourceName::of_type(self.policies.new.types.names.iter().next().unwrap_or("any"));
        Question { asked: Asked::Content("Read"), view, ..Question::on(resource) }
    }

    pub(super) fn ask(&self, question: &Question<'a>) -> Answers {
        let (principal, check) = (question.to_principal(self), question.to_check(self));
        let now = question.time(self).unwrap_or(SystemTime::UNIX_EPOCH);
        let others_are_false = question.data.is_none();
        let mut consulted = BTreeSet::new();
        let reasons = Both::make(|side| {
            let keys = self.condition_keys[side]
                .pairs()
                .take_while(|_| others_are_false && !question.assumed.is_empty());
            let outcomes = keys
                .filter(|(_, key)| question.assumed.contains(key))
                .map(|(id, _)| (id, Some(true)))
                .collect();
            let assumptions = Assumptions { outcomes, others_are_false, ..Assumptions::default() };
            let mut evaluator = Evaluator::new(self.policies[side], &principal, now);
            evaluator.who.assumptions = Some(&assumptions);
            let reason = if let Asked::Request([method, host, path]) = &question.asked {
                evaluator.pass_request(
                    &HttpRequest::new(method, host, path),
                    &mut Silent,
                    |_, decision, _| decision.reason(),
                )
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
