//! Explains a right by the entries that name it.

use super::{Effect, Evidence, Step, roles};
use crate::engine::acl::{Obstacle, Wanted};
use crate::engine::{Active, Fault, Scene, Verdict};
use crate::index::acl::{Entry, Facts, Holder, Inherited};
use crate::index::expression::Term;
use crate::index::ids::ConditionId;
use crate::index::{Place, Snapshot};
use crate::text::{Quoted, listed, printable};

/// Whether the policy's grants were weighed, or the question was refused before that.
pub(crate) fn was_weighed(verdict: Verdict<'_>) -> bool {
    !matches!(verdict, Verdict::Undecided(cause) if !matches!(cause.fault, Fault::Condition(_)))
}

/// An entry that names the right, and what became of it.
struct Weighed<'a> {
    at: Inherited<'a>,
    obstacle: Option<Obstacle<'a>>,
    applies: bool,
}

pub(super) fn right<'a>(scene: &Scene<'_, 'a>, text: &str, wanted: Wanted<'a>, verdict: Verdict<'_>) -> Step {
    let naming = scene.index.entries_from(scene.lists()).filter(|at| at.entry.names(wanted.right));
    let mut found: Vec<_> = naming
        .map(|at| {
            let obstacle = scene.obstacle(at.entry, at.cut_by.is_some(), wanted);
            Weighed {
                at,
                obstacle,
                applies: obstacle.is_none() && scene.entry_condition(at.entry).is_passed(),
            }
        })
        // Other people's entries matter only when they show where a missing grant could come from.
        .filter(|found| {
            found.obstacle != Some(Obstacle::NotHeld)
                || verdict == Verdict::NoGrant
                    && !found.at.entry.denies
                    && (found.at.is_in_force() || roles::is_held_elsewhere(scene, found.at.entry.role))
        })
        .collect();
    found.sort_by_cached_key(|found| {
        let distance = if found.obstacle.is_some() { roles::distance(scene, found.at.entry.role) } else { 0 };
        (!found.applies, distance, !found.at.entry.denies)
    });

    let asked = match wanted.values.filter(|values| !values.is_empty()) {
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
    let summary = match scene.resource {
        Some(_) => format!("{asked} on {} {outcome}", roles::resource(scene)),
        None => format!("the system right {asked} {outcome}"),
    };
    let mut step = Step::new(summary, verdict);
    step.hints = match verdict {
        Verdict::Passed => Vec::new(),
        Verdict::NoGrant => missing_grant_hints(scene, wanted, &found),
        Verdict::Denied => found.first().map(|deny| denial_hint(scene, deny.at.entry)).into_iter().collect(),
        Verdict::Undecided(_) => vec![CONDITION_HINT.into()],
    };
    step.cite(&found, |found| evidence(scene, found, Some(wanted)));
    step
}

const CONDITION_HINT: &str = "a condition that errs never opens access: send each value that it reads, with the right type, and guard optional ones with `has(...)`";

pub(super) fn one_entry(scene: &Scene<'_, '_>, terms: &[Term], verdict: Verdict<'_>) -> Step {
    let mut step =
        Step::new("one entry must grant all these terms (`and_groups: single_entry`)".into(), verdict);
    let granting = scene
        .index
        .entries_from(scene.lists())
        .filter(|at| scene.grants_all(at.entry, at.cut_by.is_some(), terms));
    let found: Vec<_> = granting
        .map(|at| Weighed { at, obstacle: None, applies: scene.entry_condition(at.entry).is_passed() })
        .collect();
    if found.is_empty() {
        step.hints.push("put the rights in one entry, or ask for each under `all`".into());
    }
    step.cite(&found, |found| evidence(scene, found, None));
    step
}

pub(super) fn condition(scene: &Scene<'_, '_>, id: ConditionId, place: Place, verdict: Verdict<'_>) -> Step {
    let mut step = Step::new(
        format!(
            "{} ({}:{})",
            condition_outcome(scene, id),
            printable(scene.index.file_name(place)),
            place.line
        ),
        verdict,
    );
    step.hints.extend(matches!(verdict, Verdict::Undecided(_)).then(|| CONDITION_HINT.into()));
    step
}

fn condition_outcome(scene: &Scene<'_, '_>, id: ConditionId) -> String {
    let source = Quoted(scene.index.conditions.name(id));
    let values = scene.index.conditions[id]
        .values(|input| scene.value_of(input))
        .filter(|(name, _)| *name != source.0);
    let values: Vec<_> =
        values.take(4).map(|(name, value)| Quoted(&format!("{name} = {value}")).to_string()).collect();
    let values = if values.is_empty() { String::new() } else { format!(", with {}", values.join(", ")) };
    match scene.condition_outcome(id) {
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

fn evidence(scene: &Scene<'_, '_>, found: &Weighed<'_>, wanted: Option<Wanted<'_>>) -> Evidence {
    let (index, entry) = (scene.index, found.at.entry);
    let (mut object, mut role) = ("", Some(entry.role));
    let mut summary = match found.at.acl.holder {
        Holder::Object(holder) => {
            object = index.objects.all.name(holder);
            let is_own = scene.resource.as_ref().is_some_and(|resource| resource.object == Some(holder));
            let kind = if entry.sticky && found.at.cut_by.is_some() { "a sticky entry" } else { "an entry" };
            format!(
                "{kind} on {}{} {}",
                if is_own { "" } else { "the ancestor " },
                Quoted(object),
                describe_entry(index, entry)
            )
        }
        Holder::Type(kind) => format!(
            "an entry on the type {} {}",
            Quoted(index.types.name(kind)),
            describe_entry(index, entry)
        ),
        Holder::Roles => format!("`system_rights` {}", describe_entry(index, entry)),
        Holder::User(user) => {
            role = None;
            format!("the user {} has it in its own `system_rights`", Quoted(index.users.name(user)))
        }
    };
    if let Some(wanted) = wanted
        .filter(|wanted| !entry.full_control && entry.named.iter().all(|(named, _)| *named != wanted.right))
    {
        let code = Quoted(index.rights.code(wanted.right));
        summary += &if entry.denies {
            format!(", and so the stronger {code}")
        } else {
            format!(", which implies {code}")
        };
    }
    match (found.obstacle, entry.when) {
        (Some(obstacle), _) => {
            summary += &format!(", but {}", describe_obstacle(scene, found.at, obstacle, wanted))
        }
        (None, Some(condition)) if entry.denies && scene.condition_outcome(condition).is_err() => {
            summary += &format!(", which blocks the right while {}", condition_outcome(scene, condition));
        }
        (None, Some(condition)) if !found.applies => {
            summary += &format!(", but {}", condition_outcome(scene, condition))
        }
        (None, condition) => {
            let held = role.map(|role| roles::how_held(scene, role, scene.contexts()));
            let scopes = entry
                .requires
                .without(entry.role.requires())
                .scopes()
                .map(|scope| format!("the scope `{scope}` holds"));
            let condition = condition.map(|condition| condition_outcome(scene, condition));
            held.into_iter().chain(scopes).chain(condition).for_each(|fact| summary += &format!("; {fact}"));
        }
    }
    let effect = match (found.applies, entry.denies) {
        (false, _) => Effect::Skipped,
        (true, true) => Effect::Denies,
        (true, false) => Effect::Allows,
    };
    Evidence { object: object.to_owned(), ..Evidence::new(index, effect, role, entry.place, summary) }
}

fn describe_obstacle(
    scene: &Scene<'_, '_>,
    at: Inherited<'_>,
    obstacle: Obstacle<'_>,
    wanted: Option<Wanted<'_>>,
) -> String {
    let (index, entry, name, target) = (scene.index, at.entry, roles::subject(scene), scene.check.target);
    match obstacle {
        Obstacle::NotHeld | Obstacle::NotActive => roles::why_not(scene, entry.role),
        Obstacle::Cut => match at.cut_by.map(|acl| (acl.holder, acl.place)) {
            Some((Holder::Object(object), place)) => {
                let (object, file) =
                    (Quoted(index.objects.all.name(object)), printable(index.file_name(place)));
                format!("{object} cuts it off with `inherit: false` ({file}:{})", place.line)
            }
            _ => "inheritance is cut".into(),
        },
        Obstacle::OtherType => {
            format!("only for the types {}", listed(entry.types.iter().map(|kind| index.types.name(*kind))))
        }
        Obstacle::Unmet(facts) if facts.has(Facts::AUTHENTICATED) => "the principal is anonymous".into(),
        Obstacle::Unmet(facts) if facts.has(Facts::OWNER) => {
            format!("only to an owner, and {name} does not own the resource")
        }
        Obstacle::Unmet(facts) if facts.has(Facts::SELF) && target.is_empty() => {
            "only for oneself, and the check names no target".into()
        }
        Obstacle::Unmet(facts) if facts.has(Facts::SELF) => {
            format!("only for oneself, and the target is {}", Quoted(target))
        }
        Obstacle::Unmet(facts) if facts.has(Facts::TARGET) => {
            "only for a target, and the check names none".into()
        }
        Obstacle::Unmet(_) => format!("{name} does not manage {}", Quoted(target)),
        Obstacle::OtherTarget => {
            let roles = listed(entry.targets.iter().map(|role| index.roles.name(*role)));
            format!("only for targets who hold {roles}, and {} does not", Quoted(target))
        }
        Obstacle::Unscoped(scopes) => {
            format!("it lacks the scope {}, which the modifier asks for", listed(scopes.scopes()))
        }
        Obstacle::Uncovered(parameter) => {
            match wanted.and_then(|wanted| index.grants_of(entry, wanted.right).last()?.get(parameter)) {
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

fn denial_hint(scene: &Scene<'_, '_>, deny: &Entry) -> String {
    let change = format!(
        "a deny beats every allow: narrow or remove the entry at {}:{}",
        printable(scene.index.file_name(deny.place)),
        deny.place.line
    );
    if deny.role.is_built_in() {
        return change;
    }
    format!("{change}, or take {} from {}", Quoted(scene.index.roles.name(deny.role)), roles::subject(scene))
}

fn missing_grant_hints(scene: &Scene<'_, '_>, wanted: Wanted<'_>, found: &[Weighed<'_>]) -> Vec<String> {
    let index = scene.index;
    let allows = || found.iter().filter(|found| !found.at.entry.denies);
    let lacks_only_role = |found: &&Weighed<'_>| {
        matches!(found.obstacle, Some(Obstacle::NotHeld | Obstacle::NotActive))
            && scene.obstacle_beside_role(found.at.entry, found.at.cut_by.is_some(), wanted).is_none()
    };
    let mut hints = roles::hints(scene, allows().filter(lacks_only_role).map(|found| found.at.entry.role));
    for obstacle in allows().filter_map(|found| found.obstacle) {
        let hint = match obstacle {
            Obstacle::Cut => "mark the entry that is cut off `sticky: true`, or repeat it below the break",
            Obstacle::Unscoped(_) => {
                "a modifier is met only by an entry with that scope, even under full control; ask without it, or add such an entry"
            }
            Obstacle::Uncovered(_) => {
                "one entry must cover all the values asked: ask for less, or raise that entry's values"
            }
            Obstacle::Unmet(facts) if facts.has(Facts::OWNER) => {
                "owners are not inherited: list them on the object, or send `resource.owners`"
            }
            Obstacle::Unmet(facts) if scene.check.target.is_empty() && facts != Facts::AUTHENTICATED => {
                "set `target` to the user for whom the action is taken"
            }
            _ => continue,
        };
        if !hints.iter().any(|known| known == hint) {
            hints.push(hint.into());
        }
    }
    let code = index.rights.code(wanted.right);
    if scene.resource.is_none() {
        if scene.who.active != Active::All
            && index.entries_from([scene.own_system_rights(), None]).any(|at| at.entry.names(wanted.right))
        {
            hints
                .push("the user's own `system_rights` have it, but do not count under an active role".into());
        }
        hints.push(format!(
            "the check names no resource, so only `system_rights` count: add {} there, or name a resource",
            Quoted(code)
        ));
    } else if hints.is_empty() {
        let role = scene
            .granting
            .iter()
            .find(|role| !role.is_built_in())
            .map_or("ROLE", |role| index.roles.name(role));
        let scope: String =
            wanted.modifiers.scopes().take(1).map(|scope| format!(", scope: {scope}")).collect();
        let entry = format!("{{role: {role}, allow: [{code}]{scope}}}");
        hints.push(format!(
            "to grant it, add an entry such as {} to the object, an ancestor or the type",
            Quoted(&entry)
        ));
    }
    hints
}
