//! Finds the conditions through which somebody whom the policy does not know may pass a query.
//!
//! A list of principals tries the users that the policy and the check name. Under a condition such as
//! `principal.id in resource.attributes.viewers`, others may pass too.

use std::collections::{BTreeSet, HashMap};
use std::time::SystemTime;

use super::principals::STRANGER;
use crate::engine::acl::RequestedRight;
use crate::engine::trace::{Tracer, Visited};
use crate::engine::{Check, Evaluation, Evaluator, Principal, Verdict};
use crate::explain::was_weighed;
use crate::index::Snapshot;
use crate::index::acl::Entry;
use crate::index::ids::{ConditionId, RuleId};
use crate::index::rules::Junction;

const SHOWN: usize = 10;
const OVER_LIMIT: &str = "the search for conditions that read the principal is over the limit on work";

/// Says why a list of the principals that pass `check` may be incomplete. It is empty if the list is complete.
pub(crate) fn gaps(index: &Snapshot, check: &Check<'_>, now: SystemTime) -> Vec<String> {
    if !index.conditions.items.iter().any(|condition| condition.reads_identity()) {
        return Vec::new();
    }
    let stranger = Principal { id: STRANGER, ..Principal::default() };
    let mut finder = Finder { open: vec![Levers::default()], ..Finder::default() };
    // If the stranger passes, the list has `system:authenticated`, which stands for everybody.
    if Evaluator::new(index, &stranger, now).trace(check, &mut finder).is_allowed() {
        return Vec::new();
    }
    if finder.is_over_limit {
        return vec![OVER_LIMIT.into()];
    }
    describe(index, &finder.open.pop().unwrap_or_default())
}

/// Says why a list of those who hold a local role on the resource may be incomplete.
pub(crate) fn gaps_among_holders(index: &Snapshot, check: &Check<'_>, now: SystemTime) -> Vec<String> {
    let stranger = Principal { id: STRANGER, ..Principal::default() };
    let mut evaluator = Evaluator::new(index, &stranger, now);
    let Ok(eval) = evaluator.prepare(check) else { return Vec::new() };
    let levers = Levers::of_givers(&eval, |_| true);
    let mut gaps = describe(index, &levers);
    // Such an entry is often a link, which a list of shares should not pass over in silence.
    let by_env = eval.candidates(&[]).take_while(|_| eval.takes_step()).filter_map(|at| {
        let when = at
            .entry
            .when
            .filter(|when| !at.entry.gives.is_empty() && index.conditions[*when].reads("env"))?;
        let reaches = eval.reach_skip_reason(at.entry, at.cut_by.is_some(), eval.scopes).is_none();
        (reaches && eval.condition_outcome(when) == Ok(false)).then(|| {
            let (place, condition) = (index.cite(at.entry.location), index.conditions[when].quoted());
            format!("the entry at {place} gives a role in checks with another `env`, when {condition}")
        })
    });
    gaps.extend(by_env.take(SHOWN));
    if eval.is_over_limit() { vec![OVER_LIMIT.into()] } else { gaps }
}

fn describe(index: &Snapshot, levers: &Levers) -> Vec<String> {
    let describe = |id: &ConditionId| {
        let condition = index.conditions[*id].quoted();
        format!(
            "users whom the policy does not list may pass too, since the condition {condition} reads the principal"
        )
    };
    levers.raising.iter().take(SHOWN).map(describe).collect()
}

/// Owners, the target, its manager and the users of entries are all tried by name, though only a listed user has its
/// attributes then.
fn reaches_strangers(index: &Snapshot, entry: &Entry) -> bool {
    let reads_attributes =
        || entry.when.is_some_and(|when| index.conditions[when].reads_field("principal", "attributes"));
    entry.user().is_none_or(|user| index.users.item(user).is_none() && reads_attributes())
}

/// The conditions that could come out differently for another stranger, by what that would do to a node of the query.
#[derive(Clone, Default)]
struct Levers {
    raising: BTreeSet<ConditionId>,
    lowering: BTreeSet<ConditionId>,
}

impl Levers {
    fn add(&mut self, other: Self) {
        // Any few of them show that the list may be incomplete.
        for (own, other) in [(&mut self.raising, other.raising), (&mut self.lowering, other.lowering)] {
            own.extend(other.into_iter().take(SHOWN.saturating_sub(own.len())));
        }
    }

    fn negated(self) -> Self {
        Self { raising: self.lowering, lowering: self.raising }
    }

    fn either_way(mut self) -> Self {
        self.add(self.clone().negated());
        self
    }

    fn of_condition(eval: &Evaluation<'_, '_>, id: ConditionId) -> Self {
        let condition = &eval.index.conditions[id];
        let reads_roles = condition.reads_field("principal", "roles");
        let mut levers =
            if reads_roles { Self::of_givers(eval, |_| true).either_way() } else { Self::default() };
        if condition.reads_identity() && !eval.is_over_limit() {
            // The stranger has no roles, so a condition that reads them says nothing about one who has some.
            let holds = eval.condition_outcome(id).ok().filter(|_| !reads_roles);
            levers.add(Self {
                raising: BTreeSet::from_iter((holds != Some(true)).then_some(id)),
                lowering: BTreeSet::from_iter((holds != Some(false)).then_some(id)),
            });
        }
        levers
    }

    /// Those of holding a role that one of the wanted entries derives.
    fn of_givers(eval: &Evaluation<'_, '_>, is_wanted: impl Fn(&Entry) -> bool) -> Self {
        let mut levers = Self::default();
        let has_any = !eval.index.local_roles.is_empty();
        for at in eval.candidates(&[]).take_while(|_| has_any && eval.takes_step()) {
            if let Some(condition) =
                at.entry.when.filter(|_| !at.entry.gives.is_empty() && is_wanted(at.entry))
                && reaches_strangers(eval.index, at.entry)
                && eval.reach_skip_reason(at.entry, at.cut_by.is_some(), eval.scopes).is_none()
            {
                levers.add(Self::of_condition(eval, condition));
            }
        }
        levers
    }

    fn of_right(eval: &Evaluation<'_, '_>, requested: RequestedRight<'_>) -> Self {
        let index = eval.index;
        let mut levers = Self::default();
        for at in eval.own_candidates().take_while(|_| eval.takes_step()) {
            let applies = || {
                reaches_strangers(index, at.entry)
                    && eval
                        .skip_reason_beside_trustee(at.entry, at.cut_by.is_some(), eval.scopes, requested)
                        .is_none()
            };
            if !at.entry.names(requested.right) || !applies() {
                continue;
            }
            let mut own =
                at.entry.when.map(|condition| Self::of_condition(eval, condition)).unwrap_or_default();
            if let Some(role) = index.local_trustee(at.entry) {
                let of_role = Self::of_givers(eval, |giver| index.gives(giver, role));
                // Settling a role that was undecided also lets a false condition of the entry count.
                own.add(if at.entry.when.is_some() { of_role.either_way() } else { of_role });
            }
            levers.add(if at.entry.denies { own.negated() } else { own });
        }
        levers
    }
}

#[derive(Default)]
struct Finder {
    /// The levers of each node that is being evaluated.
    open: Vec<Levers>,
    rules: HashMap<RuleId, Levers>,
    is_over_limit: bool,
}

impl Tracer for Finder {
    const IS_EXHAUSTIVE: bool = true;

    fn enter(&mut self) {
        self.open.push(Levers::default());
    }

    fn leave(&mut self, eval: &Evaluation<'_, '_>, node: Visited<'_>, verdict: Verdict<'_>) {
        let of_operands = self.open.pop().unwrap_or_default();
        let levers = match node {
            Visited::Junction(Junction::None) => of_operands.negated(),
            Visited::Right(_, Some(requested)) if was_weighed(verdict) => Levers::of_right(eval, requested),
            Visited::When(condition, _) => Levers::of_condition(eval, condition),
            Visited::Rule(rule) => self.rules.entry(rule).or_insert(of_operands).clone(),
            Visited::RuleAgain(rule) => self.rules.get(&rule).cloned().unwrap_or_default(),
            _ => of_operands,
        };
        self.is_over_limit |= eval.is_over_limit();
        if let Some(parent) = self.open.last_mut() {
            parent.add(levers);
        }
    }
}
