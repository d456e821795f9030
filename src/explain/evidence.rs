//! Puts one entry, and what became of it, into words.

use super::entries::{Weighed, condition_outcome};
use super::{Effect, Evidence, roles};
use crate::engine::Evaluation;
use crate::engine::acl::RequestedRight;
use crate::engine::entries::{Break, Candidate, Origin, SkipReason};
use crate::index::Snapshot;
use crate::index::acl::{Acl, AclHolder, Entry, Scopes};
use crate::index::ids::RoleId;
use crate::text::{Quoted, listed};

/// The name of an entry's role or user.
#[derive(Clone, Copy)]
pub(super) struct TrusteeName<'a> {
    pub name: &'a str,
    pub is_user: bool,
}

impl<'a> TrusteeName<'a> {
    fn of(index: &'a Snapshot, entry: &Entry) -> Self {
        Self { name: index.trustee_name(entry.trustee), is_user: entry.user().is_some() }
    }
}

pub(super) fn trustee<'a>(eval: &Evaluation<'_, 'a>, at: Candidate<'_>) -> TrusteeName<'a> {
    let Origin::Request(path) = at.origin else { return TrusteeName::of(eval.index, at.entry) };
    let acl = eval.resource.as_ref().and_then(|resource| resource.asked.levels().nth(path.level.into()));
    let (role, user) = acl
        .and_then(|(_, acl, _)| acl.get(usize::from(path.position)))
        .map_or(("", ""), |it| (it.role, it.user));
    TrusteeName { name: if user.is_empty() { role } else { user }, is_user: !user.is_empty() }
}

/// Where the entry stands: `file:line`, or its path in the request.
pub(super) fn cite(eval: &Evaluation<'_, '_>, at: Candidate<'_>) -> String {
    match at.origin {
        Origin::Policy(..) => eval.index.cite(at.entry.location),
        Origin::Request(path) => path.to_string(),
    }
}

/// The id of the resource or brought ancestor at a level, and what sentences call it.
fn brought_level<'a>(eval: &Evaluation<'_, 'a>, level: u16) -> (&'a str, String) {
    let id = eval
        .resource
        .as_ref()
        .and_then(|resource| resource.asked.levels().nth(level.into()))
        .map_or("", |(id, ..)| id);
    let name = match (level, id) {
        (0, _) => "the resource".into(),
        (_, "") => format!("ancestor number {level}"),
        _ => format!("the ancestor {}", Quoted(id)),
    };
    (id, name)
}

/// Such as "allows `read`, `write` to `staff`".
pub(crate) fn describe_entry(index: &Snapshot, entry: &Entry) -> String {
    describe_for(index, entry, TrusteeName::of(index, entry))
}

fn describe_for(index: &Snapshot, entry: &Entry, trustee: TrusteeName<'_>) -> String {
    let rights = if entry.full_control {
        "full control".into()
    } else {
        listed(entry.named.iter().map(|(right, _)| index.rights.code(*right)))
    };
    let (verb, noun) =
        (if entry.denies { "denies" } else { "allows" }, if trustee.is_user { "the user " } else { "" });
    format!("{verb} {rights} to {noun}{}", Quoted(trustee.name))
}

pub(super) fn evidence(
    eval: &Evaluation<'_, '_>,
    found: &Weighed<'_>,
    requested: Option<RequestedRight<'_>>,
) -> Evidence {
    let (index, entry, mut trustee) = (eval.index, found.at.entry, trustee(eval, found.at));
    let (mut object, mut request_path, does) = ("", String::new(), describe_for(index, entry, trustee));
    let an_entry =
        if found.at.cut_by.is_some() && found.at.is_in_force() { "a sticky entry" } else { "an entry" };
    let mut summary = match found.at.origin {
        Origin::Request(path) => {
            let (id, holder) = brought_level(eval, path.level);
            (object, request_path) = (id, path.to_string());
            format!("{an_entry} that the check brings for {holder} {does}")
        }
        Origin::Policy(_, acl) => match acl.holder {
            AclHolder::Object(holder) => {
                object = index.objects.all.name(holder);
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
            let held = (!trustee.is_user).then(|| match entry.role() {
                Some(role) => roles::how_held(eval, role, eval.contexts()),
                None => format!("{} holds it, as the request says", roles::subject(eval)),
            });
            let scopes = entry
                .requires
                .without(entry.role().map_or(Scopes::NONE, RoleId::requires))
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
    let mut evidence = Evidence {
        object: object.into(),
        request_path,
        ..Evidence::new(index, effect, None, entry.location, summary)
    };
    *if trustee.is_user { &mut evidence.user } else { &mut evidence.role } = trustee.name.into();
    if !evidence.request_path.is_empty() {
        evidence.file.clear();
    }
    evidence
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
            None if skip_reason == SkipReason::NotHeld => format!("the request does not give it to {name}"),
            None => "only the active role grants".into(),
        },
        SkipReason::Cut => match at.cut_by {
            Some(Break::Policy(&Acl { holder: AclHolder::Object(object), location, .. })) => {
                let object = Quoted(index.objects.all.name(object));
                format!("{object} cuts it off with `inherit: false` ({})", index.cite(location))
            }
            Some(Break::Request(level)) => {
                format!("{} cuts it off with `inherit: false`", brought_level(eval, level).1)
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
