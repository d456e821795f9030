//! Explains a right by the entries that name it.

use super::evidence::evidence;
use super::givers::Givers;
use super::{Step, hints, roles};
use crate::engine::acl::RequestedRight;
use crate::engine::entries::{Candidate, SkipReason};
use crate::engine::{Evaluation, Fault, Verdict};
use crate::index::SourceLocation;
use crate::index::condition::LOOP_LABEL;
use crate::index::expression::Term;
use crate::index::ids::ConditionId;
use crate::text::{Quoted, printable};

/// Whether the policy's grants were weighed, or the question was refused before that.
pub(crate) fn was_weighed(verdict: Verdict<'_>) -> bool {
    !matches!(verdict, Verdict::Undecided(cause) if !matches!(cause.fault, Fault::Condition(_)))
}

/// An entry that names the right or gives a role for it, and what became of it.
pub(super) struct Weighed<'a> {
    pub at: Candidate<'a>,
    pub skip_reason: Option<SkipReason<'a>>,
    pub applies: bool,
    /// Whether it is a deny, or gives the role of one.
    pub denies: bool,
    /// The entry that gave the principal this entry's local role.
    pub giver: Option<Candidate<'a>>,
}

impl<'a> Weighed<'a> {
    pub(super) fn new(
        eval: &Evaluation<'_, '_>,
        at: Candidate<'a>,
        skip_reason: Option<SkipReason<'a>>,
    ) -> Self {
        let applies = skip_reason.is_none() && eval.entry_condition(at.entry).is_passed();
        Self { at, skip_reason, applies, denies: at.entry.denies, giver: None }
    }

    /// Whether it would apply if the principal held its role, and could be granted something through that.
    pub(super) fn lacks_only_role(&self, eval: &Evaluation<'_, '_>, requested: RequestedRight<'_>) -> bool {
        let (entry, is_cut) = (self.at.entry, self.at.cut_by.is_some());
        let other_reason = match entry.gives.is_empty() {
            true => eval.skip_reason_beside_trustee(entry, is_cut, eval.scopes, requested),
            false => eval.reach_skip_reason(entry, is_cut, eval.scopes),
        };
        matches!(self.skip_reason, Some(SkipReason::NotHeld | SkipReason::NotActive))
            && other_reason.is_none()
            && eval.entry_condition(entry).is_passed()
    }
}

pub(super) fn right<'a>(
    eval: &Evaluation<'_, 'a>,
    text: &str,
    requested: RequestedRight<'a>,
    verdict: Verdict<'_>,
) -> Step {
    let brought = eval.all_brought();
    let givers = Givers::among(eval, eval.candidates(&brought));
    let naming = eval
        .candidates(&brought)
        .take_while(|_| eval.takes_step())
        .filter(|at| at.entry.names(requested.right));
    let mut found: Vec<_> = naming
        .map(|at| Weighed::new(eval, at, eval.skip_reason(at.entry, at.cut_by.is_some(), requested)))
        // Other people's entries matter only when they show where a missing grant could come from.
        .filter(|found| {
            found.skip_reason != Some(SkipReason::NotHeld)
                || verdict == Verdict::NoGrant && !found.denies && shows_a_way(eval, found.at)
                || found.at.is_in_force() && givers.have_ended_for(eval, found.at)
        })
        .collect();
    found.sort_by_cached_key(|found| {
        let distance = found
            .skip_reason
            .map_or(0, |_| found.at.entry.role().map_or(1, |role| roles::distance(eval, role)));
        (!found.applies, distance, !found.denies)
    });
    let found = givers.cite_with(eval, found, |found| found.lacks_only_role(eval, requested));

    let asked = match requested.values.filter(|values| !values.is_empty()) {
        Some(values) => {
            format!("{} with {}", Quoted(text), Quoted(&serde_json::Value::from(values.clone()).to_string()))
        }
        None => Quoted(text).to_string(),
    };
    let outcome = match verdict {
        Verdict::Passed => "is granted",
        Verdict::NoGrant => "is not granted",
        Verdict::Denied => "is denied",
        Verdict::Undecided(_) => "depends on a condition that could not be evaluated",
    };
    let summary = match eval.resource {
        Some(_) => format!("{asked} on {} {outcome}", roles::resource(eval)),
        None => format!("the system right {asked} {outcome}"),
    };
    let mut step = Step::new(summary, verdict);
    step.hints = match verdict {
        Verdict::Passed => Vec::new(),
        Verdict::NoGrant => hints::missing_grant(eval, requested, &found),
        Verdict::Denied => found.first().map(|deny| hints::denial(eval, deny)).into_iter().collect(),
        Verdict::Undecided(_) => vec![CONDITION_HINT.into()],
    };
    step.cite(&found, |found| evidence(eval, found, Some(requested)));
    step
}

/// Whether an allow for somebody else shows how the principal could come by the right. One for another user does not.
fn shows_a_way(eval: &Evaluation<'_, '_>, at: Candidate<'_>) -> bool {
    !eval.trustee_name(at).is_user
        && (at.is_in_force() || at.entry.role().is_some_and(|role| roles::is_held_elsewhere(eval, role)))
}

const CONDITION_HINT: &str = "a condition that errs never opens access: send each value that it reads, with the right type, and guard optional ones with `has(...)`";

pub(super) fn one_entry(eval: &Evaluation<'_, '_>, terms: &[Term], verdict: Verdict<'_>) -> Step {
    let mut step =
        Step::new("one entry must grant all these terms (`and_groups: single_entry`)".into(), verdict);
    let brought = eval.all_brought();
    let granting = eval
        .candidates(&brought)
        .take_while(|_| eval.takes_step())
        .filter(|at| eval.grants_all(at.entry, at.cut_by.is_some(), terms));
    let found: Vec<_> = granting.map(|at| Weighed::new(eval, at, None)).collect();
    if found.is_empty() {
        step.hints.push("put the rights in one entry, or ask for each under `all`".into());
    }
    step.cite(&found, |found| evidence(eval, found, None));
    step
}

pub(super) fn condition(
    eval: &Evaluation<'_, '_>,
    id: ConditionId,
    location: SourceLocation,
    verdict: Verdict<'_>,
) -> Step {
    let mut step =
        Step::new(format!("{} ({})", condition_outcome(eval, id), eval.index.cite(location)), verdict);
    step.hints.extend(matches!(verdict, Verdict::Undecided(_)).then(|| CONDITION_HINT.into()));
    step
}

pub(super) fn condition_outcome(eval: &Evaluation<'_, '_>, id: ConditionId) -> String {
    const SHOWN_VALUES: usize = 6;
    let condition = &eval.index.conditions[id];
    let source = condition.quoted();
    let values = eval.values_read_by(id).into_iter().filter(|(name, _)| *name != condition.text);
    let show = |(name, value): (String, String)| match name.strip_prefix(LOOP_LABEL) {
        Some(name) => format!("{LOOP_LABEL}{}", Quoted(&format!("{name} = {value}"))),
        None => Quoted(&format!("{name} = {value}")).to_string(),
    };
    let values = Vec::from_iter(values.take(SHOWN_VALUES).map(show));
    let values = if values.is_empty() { String::new() } else { format!(", with {}", values.join(", ")) };
    match eval.condition_outcome(id) {
        Ok(holds) => format!("the condition {source} is {holds}{values}"),
        Err(error) => {
            let cause = condition.reads_field("principal", "roles").then(|| undecided_role(eval)).flatten();
            format!(
                "the condition {source} could not be evaluated: {}{values}{}",
                printable(&error),
                cause.unwrap_or_default()
            )
        }
    }
}

/// Names a role that makes reading `principal.roles` an error, if there is one.
fn undecided_role(eval: &Evaluation<'_, '_>) -> Option<String> {
    let (role, verdict) = eval.each_role(false).find(|(_, verdict)| !verdict.is_passed())?;
    Some(format!(
        "; the role {} is undecided, since {}",
        Quoted(eval.index.roles.name(role)),
        eval.decide(verdict).message()
    ))
}
