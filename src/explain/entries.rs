//! Explains a right by the entries that name it.

use super::{Effect, Evidence, Step, hints, roles};
use crate::engine::acl::{RequestedRight, SkipReason};
use crate::engine::{Evaluation, Fault, Verdict};
use crate::index::acl::{AclHolder, Entry, InheritedEntry, Scopes};
use crate::index::condition::LOOP_LABEL;
use crate::index::expression::Term;
use crate::index::ids::ConditionId;
use crate::index::{Snapshot, SourceLocation};
use crate::text::{Quoted, listed, printable};

/// Whether the policy's grants were weighed, or the question was refused before that.
pub(crate) fn was_weighed(verdict: Verdict<'_>) -> bool {
    !matches!(verdict, Verdict::Undecided(cause) if !matches!(cause.fault, Fault::Condition(_)))
}

/// An entry that names the right, and what became of it.
pub(super) struct Weighed<'a> {
    pub at: InheritedEntry<'a>,
    pub skip_reason: Option<SkipReason<'a>>,
    applies: bool,
}

pub(super) fn right<'a>(
    eval: &Evaluation<'_, 'a>,
    text: &str,
    requested: RequestedRight<'a>,
    verdict: Verdict<'_>,
) -> Step {
    let naming = eval.index.entries_from(eval.lists()).filter(|at| at.entry.names(requested.right));
    let mut found: Vec<_> = naming
        .map(|at| {
            let skip_reason = eval.skip_reason(at.entry, at.cut_by.is_some(), requested);
            Weighed {
                at,
                skip_reason,
                applies: skip_reason.is_none() && eval.entry_condition(at.entry).is_passed(),
            }
        })
        // Other people's entries matter only when they show where a missing grant could come from.
        .filter(|found| {
            found.skip_reason != Some(SkipReason::NotHeld)
                || verdict == Verdict::NoGrant
                    && !found.at.entry.denies
                    && (found.at.is_in_force() || roles::is_held_elsewhere(eval, found.at.entry.role))
        })
        .collect();
    found.sort_by_cached_key(|found| {
        let distance =
            if found.skip_reason.is_some() { roles::distance(eval, found.at.entry.role) } else { 0 };
        (!found.applies, distance, !found.at.entry.denies)
    });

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
        Verdict::Denied => found.first().map(|deny| hints::denial(eval, deny.at.entry)).into_iter().collect(),
        Verdict::Undecided(_) => vec![CONDITION_HINT.into()],
    };
    step.cite(&found, |found| evidence(eval, found, Some(requested)));
    step
}

const CONDITION_HINT: &str = "a condition that errs never opens access: send each value that it reads, with the right type, and guard optional ones with `has(...)`";

pub(super) fn one_entry(eval: &Evaluation<'_, '_>, terms: &[Term], verdict: Verdict<'_>) -> Step {
    let mut step =
        Step::new("one entry must grant all these terms (`and_groups: single_entry`)".into(), verdict);
    let granting = eval
        .index
        .entries_from(eval.lists())
        .filter(|at| eval.grants_all(at.entry, at.cut_by.is_some(), terms));
    let found: Vec<_> = granting
        .map(|at| Weighed { at, skip_reason: None, applies: eval.entry_condition(at.entry).is_passed() })
        .collect();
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
    let mut step = Step::new(
        format!(
            "{} ({}:{})",
            condition_outcome(eval, id),
            printable(eval.index.file_name(location)),
            location.line
        ),
        verdict,
    );
    step.hints.extend(matches!(verdict, Verdict::Undecided(_)).then(|| CONDITION_HINT.into()));
    step
}

fn condition_outcome(eval: &Evaluation<'_, '_>, id: ConditionId) -> String {
    const SHOWN_VALUES: usize = 6;
    let condition = &eval.index.conditions[id];
    let source = condition.quoted();
    let values = condition
        .values(|input| eval.value_of(input))
        .into_iter()
        .filter(|(name, _)| *name != condition.text);
    let show = |(name, value): (String, String)| match name.strip_prefix(LOOP_LABEL) {
        Some(name) => format!("{LOOP_LABEL}{}", Quoted(&format!("{name} = {value}"))),
        None => Quoted(&format!("{name} = {value}")).to_string(),
    };
    let values = Vec::from_iter(values.take(SHOWN_VALUES).map(show));
    let values = if values.is_empty() { String::new() } else { format!(", with {}", values.join(", ")) };
    match eval.condition_outcome(id) {
        Ok(holds) => format!("the condition {source} is {holds}{values}"),
        Err(error) => format!("the condition {source} could not be evaluated: {}{values}", printable(&error)),
    }
}

/// Such as "allows `read`, `write` to `staff`".
pub(crate) fn describe_entry(index: &Snapshot, entry: &Entry) -> String {
    let rights = if entry.full_control {
        "full control".into()
    } else {
        listed(entry.named.iter().map(|(right, _)| index.rights.code(*right)))
    };
    format!(
        "{} {rights} to {}",
        if entry.denies { "denies" } else { "allows" },
        Quoted(index.roles.name(entry.role))
    )
}

fn evidence(
    eval: &Evaluation<'_, '_>,
    found: &Weighed<'_>,
    requested: Option<RequestedRight<'_>>,
) -> Evidence {
    let (index, entry) = (eval.index, found.at.entry);
    let (mut object, mut role) = ("", Some(entry.role));
    let mut summary = match found.at.acl.holder {
        AclHolder::Object(holder) => {
            object = index.objects.all.name(holder);
            let is_own = eval.resource.as_ref().is_some_and(|resource| resource.object == Some(holder));
            let kind = if entry.sticky && found.at.cut_by.is_some() { "a sticky entry" } else { "an entry" };
            format!(
                "{kind} on {}{} {}",
                if is_own { "" } else { "the ancestor " },
                Quoted(object),
                describe_entry(index, entry)
            )
        }
        AclHolder::Type(kind) => format!(
            "an entry on the type {} {}",
            Quoted(index.types.name(kind)),
            describe_entry(index, entry)
        ),
        AclHolder::Roles => format!("`system_rights` {}", describe_entry(index, entry)),
        AclHolder::User(user) => {
            role = None;
            format!("the user {} has it in its own `system_rights`", Quoted(index.users.name(user)))
        }
    };
    if let Some(requested) = requested.filter(|requested| {
        !entry.full_control && entry.named.iter().all(|(named, _)| *named != requested.right)
    }) {
        let code = Quoted(index.rights.code(requested.right));
        summary += &if entry.denies {
            format!(", and so the stronger {code}")
        } else {
            format!(", which implies {code}")
        };
    }
    match (found.skip_reason, entry.when) {
        (Some(skip_reason), _) => {
            summary += &format!(", but {}", describe_skip_reason(eval, found.at, skip_reason, requested))
        }
        (None, Some(condition)) if entry.denies && eval.condition_outcome(condition).is_err() => {
            summary += &format!(", which blocks the right while {}", condition_outcome(eval, condition));
        }
        (None, Some(condition)) if !found.applies => {
            summary += &format!(", but {}", condition_outcome(eval, condition))
        }
        (None, condition) => {
            let held = role.map(|role| roles::how_held(eval, role, eval.contexts()));
            let scopes = entry
                .requires
                .without(entry.role.requires())
                .words()
                .map(|scope| format!("the scope `{scope}` holds"));
            let condition = condition.map(|condition| condition_outcome(eval, condition));
            held.into_iter().chain(scopes).chain(condition).for_each(|fact| summary += &format!("; {fact}"));
        }
    }
    let effect = match (found.applies, entry.denies) {
        (false, _) => Effect::Skipped,
        (true, true) => Effect::Denies,
        (true, false) => Effect::Allows,
    };
    Evidence { object: object.to_owned(), ..Evidence::new(index, effect, role, entry.location, summary) }
}

fn describe_skip_reason(
    eval: &Evaluation<'_, '_>,
    at: InheritedEntry<'_>,
    skip_reason: SkipReason<'_>,
    requested: Option<RequestedRight<'_>>,
) -> String {
    let (index, entry, name, target) = (eval.index, at.entry, roles::subject(eval), eval.check.target);
    match skip_reason {
        SkipReason::NotHeld | SkipReason::NotActive => roles::why_not(eval, entry.role),
        SkipReason::Cut => match at.cut_by.map(|acl| (acl.holder, acl.location)) {
            Some((AclHolder::Object(object), location)) => {
                let (object, file) =
                    (Quoted(index.objects.all.name(object)), printable(index.file_name(location)));
                format!("{object} cuts it off with `inherit: false` ({file}:{})", location.line)
            }
            _ => "inheritance is cut".into(),
        },
        SkipReason::OtherType => {
            format!("only for the types {}", listed(entry.types.iter().map(|kind| index.types.name(*kind))))
        }
        SkipReason::Unmet(scopes) if scopes.has(Scopes::AUTHENTICATED) => "the principal is anonymous".into(),
        SkipReason::Unmet(scopes) if scopes.has(Scopes::OWNER) => {
            format!("only to an owner, and {name} does not own the resource")
        }
        SkipReason::Unmet(scopes) if scopes.has(Scopes::SELF) && target.is_empty() => {
            "only for oneself, and the check names no target".into()
        }
        SkipReason::Unmet(scopes) if scopes.has(Scopes::SELF) => {
            format!("only for oneself, and the target is {}", Quoted(target))
        }
        SkipReason::Unmet(scopes) if scopes.has(Scopes::TARGET) => {
            "only for a target, and the check names none".into()
        }
        SkipReason::Unmet(_) => format!("{name} does not manage {}", Quoted(target)),
        SkipReason::OtherTarget => {
            let roles = listed(entry.targets.iter().map(|role| index.roles.name(*role)));
            format!("only for targets who hold {roles}, and {} does not", Quoted(target))
        }
        SkipReason::Unscoped(scopes) => {
            format!("it lacks the scope {}, which the modifier asks for", listed(scopes.words()))
        }
        SkipReason::Uncovered(parameter) => {
            match requested
                .and_then(|requested| index.grants_of(entry, requested.right).last()?.get(parameter))
            {
                Some(granted) => format!(
                    "its {} is {}, which does not cover the value asked",
                    Quoted(parameter),
                    Quoted(&granted.to_string())
                ),
                None => format!("it does not give {}", Quoted(parameter)),
            }
        }
    }
}
