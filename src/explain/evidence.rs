//! Puts one entry, and what became of it, into words.

use std::collections::BTreeSet;

use super::entries::{Weighed, condition_outcome};
use super::{Effect, Evidence, roles};
use crate::engine::acl::RequestedRight;
use crate::engine::entries::{Break, Candidate, Origin, SkipReason, TrusteeName};
use crate::engine::{Evaluation, Verdict};
use crate::index::acl::{Acl, AclHolder, Entry, Scopes};
use crate::index::ids::RoleId;
use crate::index::{Snapshot, write_time};
use crate::text::{Quoted, listed};

/// Where the entry stands: `file:line`, or its path in the request.
pub(super) fn cite(eval: &Evaluation<'_, '_>, at: Candidate<'_>) -> String {
    match at.origin {
        Origin::Policy(..) => eval.index.cite(at.entry.location),
        Origin::Request(path) => path.to_string(),
    }
}

/// What sentences call the resource, or the brought ancestor at a level.
fn brought_level(eval: &Evaluation<'_, '_>, level: u16) -> String {
    match (level, eval.brought_level(level).map_or("", |(id, _)| id)) {
        (0, _) => "the resource".into(),
        (_, "") => format!("ancestor number {level}"),
        (_, id) => format!("the ancestor {}", Quoted(id)),
    }
}

/// Such as "allows `read`, `write` to `staff`".
pub(crate) fn describe_entry(index: &Snapshot, entry: &Entry) -> String {
    describe_for(index, entry, TrusteeName::of(index, entry))
}

fn describe_for(index: &Snapshot, entry: &Entry, trustee: TrusteeName<'_>) -> String {
    let effect = if entry.denies { "denies" } else { "allows" };
    let (verb, what) = if !entry.gives.is_empty() {
        ("gives", listed(given_names(index, entry)))
    } else if entry.full_control {
        (effect, "full control".into())
    } else {
        (effect, listed(entry.named.iter().map(|(right, _)| index.rights.code(*right))))
    };
    format!("{verb} {what} to {}{}", if trustee.is_user { "the user " } else { "" }, Quoted(trustee.name))
}

fn given_names<'a>(index: &'a Snapshot, entry: &Entry) -> BTreeSet<&'a str> {
    entry.gives.iter().map(|role| index.roles.name(*role)).collect()
}

pub(super) fn evidence(
    eval: &Evaluation<'_, '_>,
    found: &Weighed<'_>,
    requested: Option<RequestedRight<'_>>,
) -> Evidence {
    let (index, entry) = (eval.index, found.at.entry);
    let mut trustee = eval.trustee_name(found.at);
    let mut request_path = String::new();
    let object = eval.holder_id(found.at);
    let does = describe_for(index, entry, trustee);
    let an_entry =
        if found.at.cut_by.is_some() && found.at.is_in_force() { "a sticky entry" } else { "an entry" };
    let mut summary = match found.at.origin {
        Origin::Request(path) => {
            request_path = path.to_string();
            format!("{an_entry} that the check brings for {} {does}", brought_level(eval, path.level))
        }
        Origin::Policy(_, acl) => match acl.holder {
            AclHolder::Object(holder) => {
                let is_own = eval.resource.as_ref().is_some_and(|resource| resource.object == Some(holder));
                format!(
                    "{an_entry} on {}{} {does}",
                    if is_own { "" } else { "the ancestor " },
                    Quoted(object)
                )
            }
            AclHolder::Type(kind) => {
                format!("an entry on the type {} {does}", Quoted(index.types.name(kind)))
            }
            AclHolder::Roles => format!("`system_rights` {does}"),
            AclHolder::User(user) => {
                trustee = TrusteeName { name: index.users.name(user), is_user: true };
                format!("the user {} has it in its own `system_rights`", Quoted(trustee.name))
            }
        },
    };
    if let Some(requested) = requested.filter(|requested| {
        entry.gives.is_empty()
            && !entry.full_control
            && entry.named.iter().all(|(named, _)| *named != requested.right)
    }) {
        let code = Quoted(index.rights.code(requested.right));
        summary += &if entry.denies {
            format!(", and so the stronger {code}")
        } else {
            format!(", which implies {code}")
        };
    }
    let is_undecided = |role| matches!(eval.holds(role, !entry.denies), Verdict::Undecided(_));
    match (found.skip_reason, entry.when) {
        (Some(skip_reason), _) => {
            summary += &format!(", but {}", describe_skip_reason(eval, found.at, skip_reason, requested))
        }
        (None, _) if entry.role().is_some_and(is_undecided) => {
            let joint = if entry.denies { ", which blocks the right while" } else { ", but" };
            summary += &format!("{joint} it is undecided whether {} holds that role", roles::subject(eval));
        }
        (None, Some(condition)) if entry.denies && eval.condition_outcome(condition).is_err() => {
            summary += &format!(", which blocks the right while {}", condition_outcome(eval, condition));
        }
        (None, Some(condition)) if !found.applies => {
            summary += &format!(", but {}", condition_outcome(eval, condition))
        }
        (None, condition) => {
            let held = (!trustee.is_user).then(|| match (entry.role(), found.giver) {
                (Some(role), Some(giver)) => how_given(eval, role, giver),
                (Some(role), None) => roles::how_held(eval, role, eval.contexts()),
                (None, _) => format!("{} holds it, as the request says", roles::subject(eval)),
            });
            let scopes = entry
                .requires
                .without(entry.role().map_or(Scopes::NONE, RoleId::requires))
                .words()
                .map(|scope| format!("the scope `{scope}` holds"));
            let condition = condition.map(|condition| condition_outcome(eval, condition));
            let end = entry.until.map(|end| format!("it ends at {}", write_time(end)));
            for fact in held.into_iter().chain(scopes).chain(condition).chain(end) {
                summary += &format!("; {fact}");
            }
        }
    }
    let effect = match (found.applies, found.denies) {
        (false, _) => Effect::Skipped,
        (true, true) => Effect::Denies,
        (true, false) => Effect::Allows,
    };
    let mut evidence = Evidence {
        object: object.into(),
        request_path,
        gives: given_names(index, entry).into_iter().map(String::from).collect(),
        ..Evidence::new(index, effect, None, entry.location, summary)
    };
    *if trustee.is_user { &mut evidence.user } else { &mut evidence.role } = trustee.name.into();
    if !evidence.request_path.is_empty() {
        evidence.file.clear();
    }
    evidence
}

fn how_given(eval: &Evaluation<'_, '_>, role: RoleId, giver: Candidate<'_>) -> String {
    let (roles, name) = (&eval.index.roles, roles::subject(eval));
    let including = giver.entry.gives.iter().find(|given| roles[**given].closure.contains(role));
    match including.filter(|_| !giver.entry.gives.contains(&role)) {
        Some(given) => {
            format!("{name} holds it through {}, given at {}", Quoted(roles.name(*given)), cite(eval, giver))
        }
        None => format!("{name} is given it at {}", cite(eval, giver)),
    }
}

/// For a role that only the request knows, such as a group.
fn why_not_claimed(eval: &Evaluation<'_, '_>, role: &str) -> String {
    let contexts = eval.who.principal.contexts.iter().inspect(|(_, roles)| eval.spend(1 + roles.len()));
    let there = listed(contexts.filter(|(_, roles)| roles.contains(&role)).map(|(context, _)| *context));
    match there.as_str() {
        "" => format!("the request does not give it to {}", roles::subject(eval)),
        _ => format!(
            "{} holds it only in another context, {there}, and the resource {}",
            roles::subject(eval),
            roles::whereabouts(eval)
        ),
    }
}

fn describe_skip_reason(
    eval: &Evaluation<'_, '_>,
    at: Candidate<'_>,
    skip_reason: SkipReason<'_>,
    requested: Option<RequestedRight<'_>>,
) -> String {
    let (index, entry, name, target) = (eval.index, at.entry, roles::subject(eval), eval.check.target);
    match skip_reason {
        SkipReason::NotHeld | SkipReason::NotActive => match entry.role() {
            Some(role) => roles::why_not(eval, role),
            None if skip_reason == SkipReason::NotHeld => why_not_claimed(eval, eval.trustee_name(at).name),
            None => "only the active role grants".into(),
        },
        SkipReason::Cut => match at.cut_by {
            Some(Break::Policy(&Acl { holder: AclHolder::Object(object), location, .. })) => {
                let object = Quoted(index.objects.all.name(object));
                format!("{object} cuts it off with `inherit: false` ({})", index.cite(location))
            }
            Some(Break::Request(level)) => {
                format!("{} cuts it off with `inherit: false`", brought_level(eval, level))
            }
            _ => "inheritance is cut".into(),
        },
        SkipReason::Ended => format!("it ended at {}", entry.until.map(write_time).unwrap_or_default()),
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
