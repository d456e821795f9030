//! Which way a difference can move a decision. These are the rules by which an edit is known to open nothing.
//!
//! A right passes when some allow applies and no deny does. So more of whatever an allow needs can only open access,
//! and more of whatever a deny needs can only close it. Less of either does the reverse. Where a `none`, a condition
//! or an entry that callers bring may turn that around, the difference may go either way.

use std::collections::{BTreeSet, HashMap};
use std::ops::{BitOr, BitOrAssign};

use super::formulas::{Formulas, Leaf};
use super::grants::Grant;
use super::report::Topic;
use super::{Both, Comparison, Side};
use crate::index::Fields;
use crate::index::acl::Scopes;
use crate::index::condition::Condition;
use crate::index::ids::{ConditionKeyId, IdVec};

/// Why a difference may move a decision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Why {
    Allow,
    Deny,
    Negated,
    Condition,
    Brought,
    ActiveRole,
    Named,
    Query,
    OtherRoute,
    Meaning,
    Undecided,
    Null,
}

impl Why {
    pub(super) fn words(self) -> &'static str {
        match self {
            Self::Allow => "something that grants depends on it",
            Self::Deny => "a deny depends on it",
            Self::Negated => "a rule or route negates what it changes, so that a loss there is a gain",
            Self::Condition => "a condition reads what it changes",
            Self::Brought => "entries that callers bring may depend on it",
            Self::ActiveRole => "a check may name the role as its active role",
            Self::Named => "checks that name it may no longer be refused as unknown or invalid",
            Self::Query => "the new query may pass where the old one does not",
            Self::OtherRoute => "another route may now decide these requests",
            Self::Undecided => {
                "it may settle a role that was undecided, which a deny or a condition depends on"
            }
            Self::Null => "a condition may tell a `null` from an absent value",
            Self::Meaning => "it changes how checks are read",
        }
    }
}

/// Whether something may open access, and whether it may close it. The default does neither.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Sway {
    pub opens: Option<Why>,
    pub closes: Option<Why>,
}

impl Sway {
    pub(super) fn opens(why: Why) -> Self {
        Self { opens: Some(why), closes: None }
    }

    pub(super) fn either(why: Why) -> Self {
        Self { opens: Some(why), closes: Some(why) }
    }

    /// Why a check may be allowed on this side alone.
    pub(super) fn towards(self, side: Side) -> Option<Why> {
        side.choose(self.opens, self.closes)
    }

    pub(super) fn only_if(self, is_so: bool) -> Self {
        if is_so { self } else { Self::default() }
    }

    /// Given the sway of having something, the sway of an edit by which only `side` has it.
    pub(super) fn on(self, side: Side) -> Self {
        side.choose(self, Self { opens: self.closes, closes: self.opens })
    }
}

impl BitOr for Sway {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self { opens: self.opens.or(other.opens), closes: self.closes.or(other.closes) }
    }
}

impl BitOrAssign for Sway {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

/// The sway of having each thing that grants depend on, over both policies.
#[derive(Default)]
pub(super) struct Sways<'a> {
    /// The rights and content permissions under a `none`. One path there stands for all, and has no name.
    negated: BTreeSet<(Topic, String)>,
    roles: HashMap<&'a str, Sway>,
    target_roles: HashMap<&'a str, Sway>,
    /// Of being given each local role, and so those that it includes.
    given: HashMap<&'a str, Sway>,
    /// Each condition, with the sway of its being true.
    conditions: IdVec<ConditionKeyId, (&'a Condition, Sway)>,
    /// Of a resource's being in a context, in which a request may give the principal any role.
    pub context: Sway,
    /// Of the content permission `Create`.
    pub create: Sway,
    pub owner: Sway,
    pub manager: Sway,
    /// Of anything that an entry in a request can name.
    pub brought: Sway,
}

impl<'a> Sways<'a> {
    /// `formulas` has read every rule and route.
    pub(super) fn new(comparison: &Comparison<'a>, formulas: &Formulas) -> Self {
        let conditions = comparison.conditions.iter().map(|(it, _)| (*it, Sway::default())).collect();
        let mut sways = Self { conditions, ..Self::default() };
        for (leaf, is_negated) in formulas.all_leaves() {
            let named = match leaf {
                Leaf::Right(code, _) => (Topic::Right, code.clone()),
                Leaf::Content(name) => (Topic::Content, name.clone()),
                Leaf::Path(_) => (Topic::Path, String::new()),
                Leaf::Together(_) => continue,
                Leaf::When(key) => {
                    sways.conditions[*key].1 |=
                        Sway::opens(Why::Condition) | Sway::either(Why::Negated).only_if(is_negated);
                    continue;
                }
            };
            sways.negated.extend(is_negated.then_some(named));
        }
        let takes_entries =
            comparison.policies.union(|index| index.types.items.iter().map(|it| it.caller_acl));
        sways.brought = Sway::either(Why::Brought).only_if(takes_entries.contains(&true));
        // What an entry that gives does depends on the other entries.
        let (giving, others): (Vec<_>, Vec<_>) =
            comparison.grants.all.iter().partition(|it| it.topic == Topic::Role);
        for grant in &others {
            sways.add(grant);
        }
        sways.add_local_roles(comparison, &giving, &others);
        for grant in &giving {
            sways.add(grant);
        }
        sways.manager |= sways.brought;
        sways.context |=
            sways.brought | sways.of_input("resource", "contexts") | sways.of_input("principal", "roles");
        sways.owner |= sways.of_input("resource", "owners");
        sways
    }

    fn add(&mut self, grant: &Grant<'a>) {
        let sway = self.of_grant(grant, grant.names.as_ref());
        if let Some(role) = grant.role() {
            *self.roles.entry(role).or_default() |= sway;
        }
        for role in &grant.targets {
            *self.target_roles.entry(role).or_default() |= sway;
        }
        if let Some(key) = grant.when {
            self.conditions[key].1 |= sway;
        }
        self.context |= sway.only_if(grant.role().is_some());
        self.create |= sway.only_if(grant.topic == Topic::Content && grant.names("Create"));
        self.owner |= sway.only_if(grant.requires.has(Scopes::OWNER));
        self.manager |= sway.only_if(grant.requires.has(Scopes::MANAGER));
    }

    fn add_local_roles(&mut self, comparison: &Comparison<'a>, giving: &[&Grant<'a>], others: &[&Grant<'a>]) {
        let policies = comparison.policies;
        let deriving = giving.iter().filter(|grant| grant.when.is_some());
        let derived =
            BTreeSet::from_iter(deriving.flat_map(|it| it.given(policies.old).chain(it.given(policies.new))));
        // While a role is undecided, `principal.roles` errs, and a deny for the role refuses even if its condition is false.
        let denied = BTreeSet::from_iter(
            others.iter().filter(|it| it.denies && it.when.is_some()).filter_map(|it| it.role()),
        );
        let reads_roles = self.of_input("principal", "roles") != Sway::default();
        for role in derived.into_iter().filter(|role| reads_roles || denied.contains(role)) {
            *self.roles.entry(role).or_default() |= Sway::either(Why::Undecided);
        }
        for index in [policies.old, policies.new] {
            for role in index.local_roles.iter().copied() {
                let each =
                    index.roles[role].closure.iter().inspect(|_| _ = comparison.spend(self.conditions.len()));
                let sway = each.fold(Sway::default(), |all, it| all | self.of_holding(index.roles.name(it)));
                *self.given.entry(index.roles.name(role)).or_default() |= sway;
            }
        }
    }

    /// Either way if a `none` has one of the names. With no names, if it has any of the topic.
    pub(super) fn of_negation(&self, topic: Topic, names: Option<&BTreeSet<&str>>) -> Sway {
        let topic = if topic == Topic::SystemRight { Topic::Right } else { topic };
        let is_named = |name: &str| name.is_empty() || names.is_none_or(|names| names.contains(name));
        Sway::either(Why::Negated).only_if(self.negated.iter().any(|it| it.0 == topic && is_named(&it.1)))
    }

    /// Of the grant's applying to these names.
    pub(super) fn of_grant(&self, grant: &Grant<'_>, names: Option<&BTreeSet<&str>>) -> Sway {
        if grant.topic == Topic::Role {
            let each = names.into_iter().flatten().filter_map(|role| self.given.get(role));
            return each.fold(Sway::default(), |all, sway| all | *sway);
        }
        let own = if grant.denies { Sway::opens(Why::Deny).on(Side::Old) } else { Sway::opens(Why::Allow) };
        own | self.of_negation(grant.topic, names)
    }

    /// Of holding a role. Only a global role counts when its holder is the target of a check.
    pub(super) fn of_role(&self, role: &str, is_global: bool) -> Sway {
        let as_target = self.target_roles.get(role).copied().unwrap_or_default().only_if(is_global);
        self.of_holding(role) | as_target | Sway::opens(Why::ActiveRole)
    }

    /// Of holding a role on the resource of a check.
    fn of_holding(&self, role: &str) -> Sway {
        let mut sway = self.roles.get(role).copied().unwrap_or_default();
        for (condition, of_truth) in self.conditions.iter().filter(|(it, _)| it.may_read_role(role)) {
            sway |= if condition.only_favours_role(role) { *of_truth } else { Sway::either(Why::Condition) };
        }
        sway | self.brought
    }

    fn of_input(&self, variable: &str, field: &str) -> Sway {
        Sway::either(Why::Condition)
            .only_if(self.conditions.iter().any(|(it, _)| it.reads_field(variable, field)))
    }

    /// The keys that differ between two sets of attributes and that a condition may read, with the sway of that.
    ///
    /// Reading a missing attribute is an error, which never opens access, unless the condition tests for it.
    pub(super) fn of_attributes(&self, variable: &str, texts: Both<&str>) -> (BTreeSet<String>, Sway) {
        let mut changed = <(BTreeSet<String>, Sway)>::default();
        if !texts.differ() {
            return changed;
        }
        let maps = texts.map(|text| serde_json::from_str::<Fields>(text).unwrap_or_default());
        for key in
            maps.old.keys().chain(maps.new.keys()).filter(|key| maps.old.get(*key) != maps.new.get(*key))
        {
            for (condition, _) in
                self.conditions.iter().filter(|(it, _)| it.may_read_attribute(variable, key))
            {
                let lone_side = Both::make(|side| maps[side].get(key)).lone_side();
                changed.0.insert(key.clone());
                changed.1 |= match lone_side.filter(|_| !condition.may_test_presence(variable)) {
                    Some(side) => Sway::opens(Why::Condition).on(side),
                    None => Sway::either(Why::Condition),
                };
            }
        }
        changed
    }
}
