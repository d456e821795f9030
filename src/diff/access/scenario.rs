//! The smallest circumstances in which a grant can apply: who asks, with which roles, and for which target.

use std::collections::BTreeSet;

use super::site::SiteState;
use crate::diff::grants::Grant;
use crate::diff::question::{Asked, Question, ResourceName};
use crate::diff::subjects::{Holding, Subject, Subjects};
use crate::diff::{Comparison, ConditionKey, Side};
use crate::index::acl::Scopes;
use crate::text::listed_plainly;

#[derive(Clone)]
pub(super) struct Scenario<'a> {
    /// Whom a flip in this scenario is reported for.
    pub subject: Subject<'a>,
    /// The principal, if it must be a user that the policy names.
    pub user: Option<&'a str>,
    pub roles: BTreeSet<(&'a str, Option<&'a str>)>,
    /// The contexts that the resource must be in.
    pub contexts: BTreeSet<&'a str>,
    /// Whether the request names the principal as an owner.
    pub is_owner: bool,
    /// A listed target, where an unlisted one would not do.
    pub target: Option<&'a str>,
    pub requires: Scopes,
    /// The conditions that must hold.
    pub conditions: BTreeSet<ConditionKey>,
    pub reads_changed_data: bool,
    /// Whether the request brings an entry that allows everything.
    pub brings_allow: bool,
    /// What sets the scenario apart, in words.
    pub remarks: Vec<String>,
    /// Whether something in it differs between the sides. If nothing does, no check of it can flip.
    pub is_changed: bool,
}

impl<'a> Scenario<'a> {
    fn of(subject: Subject<'a>) -> Self {
        let (user, role) = match subject {
            Subject::User(id) => (Some(id), None),
            Subject::Role(role) => (None, Some((role, None)).filter(|_| !role.starts_with("system:"))),
        };
        Self {
            subject,
            user,
            roles: role.into_iter().collect(),
            contexts: BTreeSet::new(),
            is_owner: false,
            target: None,
            requires: Scopes::NONE,
            conditions: BTreeSet::new(),
            reads_changed_data: false,
            brings_allow: false,
            remarks: Vec::new(),
            is_changed: false,
        }
    }

    pub(super) fn of_holding(holding: &Holding<'a>) -> Self {
        let contexts = holding.contexts.clone();
        let remark = (!contexts.is_empty())
            .then(|| format!("in the context {}", listed_plainly(contexts.iter().copied())));
        Self {
            contexts,
            remarks: remark.into_iter().collect(),
            is_changed: true,
            ..Self::of(holding.subject)
        }
    }

    /// The same scenario for one user, unless it is already for another.
    fn for_user(&self, user: &'a str) -> Option<Self> {
        self.user.is_none_or(|known| known == user).then(|| Self { user: Some(user), ..self.clone() })
    }

    /// As `for_user`, where it is something about that user which has changed.
    fn about_user(&self, user: &'a str, remark: &str) -> Option<Self> {
        let mut scenario = Self { subject: Subject::User(user), is_changed: true, ..self.for_user(user)? };
        scenario.remarks.push(remark.into());
        Some(scenario)
    }

    pub(super) fn requires_id(&self) -> bool {
        self.requires.without(Scopes::TARGET) != Scopes::NONE
    }

    pub(super) fn question(
        &self,
        comparison: &Comparison<'a>,
        resource: Option<ResourceName<'a>>,
        asked: Asked<'a>,
    ) -> Question<'a> {
        let principal = self.user.unwrap_or(&comparison.strangers.user);
        let target = match self.target {
            Some(listed) => listed,
            None if self.requires.has(Scopes::SELF) => principal,
            None if self.requires.has(Scopes::TARGET) => &comparison.strangers.target,
            None => "",
        };
        Question {
            asked,
            principal,
            roles: self.roles.clone(),
            resource,
            contexts: self.contexts.clone(),
            is_owner: self.is_owner,
            brought: Vec::from_iter(self.brings_allow.then_some(("system:everyone", false))),
            target,
            assumed: Some(self.conditions.iter().map(|key| (*key, Some(true))).collect()),
            ..Question::default()
        }
    }

    /// `deny_is_gone_on` is set if the flip comes from a deny, and not from an allow.
    pub(super) fn detail(&self, comparison: &Comparison<'a>, deny_is_gone_on: Option<Side>) -> String {
        let conditions = self
            .conditions
            .iter()
            .filter(|_| deny_is_gone_on.is_none())
            .filter_map(|key| comparison.condition(*key));
        let deny = deny_is_gone_on
            .map(|side| if side == Side::New { "where a deny is lifted" } else { "by a deny" }.to_owned());
        Vec::from_iter(
            self.remarks.iter().cloned().chain(conditions.map(|it| format!("when {}", it.text))).chain(deny),
        )
        .join(", ")
    }
}

/// Lists the scenarios of grants at one site.
#[derive(Clone, Copy)]
pub(super) struct Scenarios<'s, 'a> {
    pub comparison: &'s Comparison<'a>,
    pub subjects: &'s Subjects<'a>,
    pub state: &'s SiteState<'a>,
}

impl<'a> Scenarios<'_, 'a> {
    /// Every scenario in which the grant may apply on `side`, and something that it depends on differs on the other.
    pub(super) fn changed(&self, grant: &Grant<'a>, side: Side, is_on_one_side: bool) -> Vec<Scenario<'a>> {
        let (state, subjects) = (self.state, self.subjects);
        let role = if let Subject::Role(role) = grant.trustee { Some(role) } else { None };
        let holdings = role.and_then(|role| subjects.holdings[side].get(role)).map_or(&[][..], Vec::as_slice);
        let is_plain = grant.requires.without(Scopes::AUTHENTICATED) == Scopes::NONE && grant.when.is_none();
        if !self.comparison.spend(1)
            || is_plain && !is_on_one_side && holdings.is_empty() && !state.contexts.differ()
        {
            return Vec::new();
        }
        let mut all = vec![Scenario { is_changed: is_on_one_side, ..Scenario::of(grant.trustee) }];
        for holding in holdings.iter().filter(|holding| state.has_resource || holding.contexts.is_empty()) {
            let is_there = holding.contexts.is_subset(&state.contexts[side]);
            // Where the resource is in the contexts already, the check need not name them.
            all.push(if is_there {
                Scenario::of_holding(&Holding { contexts: BTreeSet::new(), ..holding.clone() })
            } else {
                Scenario::of_holding(holding)
            });
        }
        for context in
            state.contexts[side].difference(&state.contexts[side.other()]).filter(|_| !is_on_one_side)
        {
            all.extend(role.filter(|role| !role.starts_with("system:")).map(|role| Scenario {
                roles: [(role, Some(*context))].into(),
                remarks: vec![format!("where it is held in the context {context}")],
                is_changed: true,
                ..Scenario::of(grant.trustee)
            }));
        }
        all.iter_mut().for_each(|scenario| require(scenario, grant));
        if grant.requires.has(Scopes::OWNER) {
            let as_stored_owner = |scenario: &Scenario<'a>, owner| {
                Some(Scenario { is_owner: false, ..scenario.about_user(owner, "as owner")? })
            };
            let stored = Vec::from_iter(
                all.iter()
                    .flat_map(|it| state.owners[side].iter().filter_map(|owner| as_stored_owner(it, owner))),
            );
            all.extend(stored);
        }
        let mut all =
            Vec::from_iter(all.iter().flat_map(|scenario| self.with_targets(scenario, grant, side)));
        if let Some(condition) = grant.when.and_then(|key| self.comparison.condition(key)) {
            let users = subjects
                .changed_attributes
                .iter()
                .filter(|(_, keys)| keys.iter().any(|key| condition.may_read_attribute("principal", key)));
            let of_users = users
                .flat_map(|(user, _)| all.iter().filter_map(|it| it.about_user(user, "by its attributes")));
            let of_object =
                all.iter().filter(|_| state.changed_data.is_some() && condition.reads("resource")).cloned();
            let real = Vec::from_iter(of_users.chain(of_object).map(|it| Scenario {
                reads_changed_data: true,
                is_changed: true,
                ..it
            }));
            all.extend(real);
        }
        self.comparison.spend(10 * all.len());
        all.retain(|scenario| scenario.is_changed);
        all
    }

    /// The scenario of a deny, with just enough added for `allow` to apply on `side` too.
    pub(super) fn joined(&self, scenario: &Scenario<'a>, allow: &Grant<'a>, side: Side) -> Vec<Scenario<'a>> {
        let holder = Scenario::of(allow.trustee);
        let Some(mut joined) =
            holder.user.map_or_else(|| Some(scenario.clone()), |user| scenario.for_user(user))
        else {
            return Vec::new();
        };
        joined.roles.extend(holder.roles);
        require(&mut joined, allow);
        let mut all = self.with_targets(&joined, allow, side);
        // The allow is only there to show the deny, so it does not change whom or what the line is about.
        all.iter_mut().for_each(|it| (it.subject, it.remarks) = (scenario.subject, scenario.remarks.clone()));
        all
    }

    /// Gives the scenario each target that could suit the grant, with the principal that the target then calls for.
    fn with_targets(&self, scenario: &Scenario<'a>, grant: &Grant<'a>, side: Side) -> Vec<Scenario<'a>> {
        let is_for_manager = grant.requires.has(Scopes::MANAGER);
        let with_self = |it: Scenario<'a>| {
            it.target
                .filter(|_| it.requires.has(Scopes::SELF))
                .map_or(Some(it.clone()), |own| it.for_user(own))
        };
        if grant.targets.is_empty() && !is_for_manager {
            return Vec::from_iter(with_self(scenario.clone()));
        }
        self.comparison.spend(self.subjects.targets.len());
        let index = self.comparison.policies[side];
        let may_suit = |id: &str| {
            let given = index.users.named(id).map_or(&[][..], |user| &user.roles);
            let holds = |name: &&str| {
                index
                    .defined_role(name)
                    .is_some_and(|role| given.iter().any(|it| index.roles[*it].closure.contains(role)))
            };
            grant.targets.is_empty() || grant.targets.iter().any(holds)
        };
        // A user who acts for itself is its own target, even if another user is alike as a target.
        let own = scenario.user.filter(|_| scenario.requires.has(Scopes::SELF));
        let fixed = scenario.target.or(own).map(|id| crate::diff::subjects::Target::of(self.comparison, id));
        let targets = if fixed.is_some() { fixed.as_slice() } else { &self.subjects.targets };
        let each = targets.iter().filter(|target| may_suit(target.id)).filter_map(|target| {
            let mut scenario = Scenario { target: Some(target.id), ..scenario.clone() };
            if is_for_manager {
                let manager = target.managers[side]?;
                scenario = if target.managers.differ() {
                    scenario.about_user(manager, "as manager")
                } else {
                    scenario.for_user(manager)
                }?;
            }
            if target.has_changed && !scenario.is_changed {
                scenario.remarks.push(format!("for targets such as {}", target.id));
                scenario.is_changed = true;
            }
            with_self(scenario)
        });
        each.collect()
    }
}

fn require(scenario: &mut Scenario<'_>, grant: &Grant<'_>) {
    scenario.requires = scenario.requires.and(grant.requires);
    scenario.is_owner |= grant.requires.has(Scopes::OWNER);
    scenario.conditions.extend(grant.when);
}
