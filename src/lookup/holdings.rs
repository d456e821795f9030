//! Who holds which local role on a resource, and by which entry, as a sharing dialog shows it.

use std::time::SystemTime;

use super::Undecided;
use super::principals::Member;
use crate::engine::brought::EntryPath;
use crate::engine::entries::{Candidate, Origin};
use crate::engine::{Check, Evaluation, Evaluator, Principal};
use crate::index::acl::{AclHolder, Scopes};
use crate::index::ids::RoleId;
use crate::index::{Snapshot, SourceLocation};

/// One way in which a member holds a local role.
pub(crate) struct Holding<'a> {
    /// As it is given, without the roles that it includes.
    pub role: RoleId,
    /// The member's role that it is given to or included in. Empty if it is the member's own.
    pub through: &'a str,
    /// The object or the brought ancestor that has the entry.
    pub object: &'a str,
    pub is_inherited: bool,
    pub until: Option<SystemTime>,
    pub written: Result<SourceLocation, EntryPath>,
}

/// The local roles that the principal holds on the resource, by name. Those that are undecided are counted.
pub(crate) fn local_roles<'a>(eval: &Evaluation<'_, 'a>, undecided: &mut Undecided) -> Vec<&'a str> {
    let roles = &eval.index.roles;
    eval.restart_count();
    let each = eval.each_role(false).filter(|(role, _)| roles[*role].is_local);
    let held = each.filter(|(_, verdict)| !undecided.note(&eval.decide(*verdict)));
    let mut names = Vec::from_iter(held.map(|(role, _)| roles.name(role)));
    names.sort_unstable();
    names
}

/// Nearest entries first. A member with a role that is undecided is counted once in `undecided`.
pub(crate) fn of<'a>(
    (index, now): (&'a Snapshot, SystemTime),
    member: Member<'a>,
    check: &'a Check<'a>,
    undecided: &mut Undecided,
    read: impl FnMut(Holding<'_>),
) {
    let principal = member.principal(&Principal::default());
    let mut evaluator = Evaluator::new(index, &principal, now);
    let eval = match evaluator.prepare(check) {
        Ok(eval) => eval,
        Err(refused) => {
            undecided.note(&refused.into());
            return;
        }
    };
    let mut own = Undecided::default();
    let holds_any = !local_roles(&eval, &mut own).is_empty();
    undecided.count += own.count.min(1);
    undecided.first = undecided.first.take().or(own.first);
    if holds_any {
        given(&eval, member).chain(included(&eval, member)).for_each(read);
    }
}

/// What everybody is given would otherwise be repeated for each user and role.
fn singles_out(eval: &Evaluation<'_, '_>, at: Candidate<'_>, member: Member<'_>) -> bool {
    let Some(built_in) = at.entry.role().filter(|role| role.is_built_in()) else { return true };
    let is_personal = at.entry.requires.without(Scopes::AUTHENTICATED.and(Scopes::TARGET)) != Scopes::NONE
        || at.entry.when.is_some_and(|when| eval.index.conditions[when].reads_identity());
    match member {
        Member::Role(name) => name == eval.index.roles.name(built_in),
        Member::User(_) => is_personal,
    }
}

fn through<'a>(role: &'a str, member: Member<'_>) -> &'a str {
    if matches!(member, Member::Role(own) if own == role) { "" } else { role }
}

fn given<'e>(eval: &'e Evaluation<'_, '_>, member: Member<'e>) -> impl Iterator<Item = Holding<'e>> {
    let applies = move |at: &Candidate<'_>| {
        !at.entry.gives.is_empty()
            && eval.gives_here(at.entry, at.cut_by.is_some())
            && singles_out(eval, *at, member)
            && eval.entry_condition(at.entry).is_passed()
    };
    let object = eval.resource.as_ref().and_then(|resource| resource.object);
    eval.own_candidates().filter(applies).flat_map(move |at| {
        let trustee = eval.trustee_name(at);
        at.entry.gives.iter().map(move |role| Holding {
            role: *role,
            through: if trustee.is_user { "" } else { through(trustee.name, member) },
            object: eval.holder_id(at),
            is_inherited: match at.origin {
                Origin::Policy(_, acl) => matches!(acl.holder, AclHolder::Object(it) if Some(it) != object),
                Origin::Request(path) => path.level > 0,
            },
            until: at.entry.until,
            written: match at.origin {
                Origin::Policy(..) => Ok(at.entry.location),
                Origin::Request(path) => Err(path),
            },
        })
    })
}

/// The local roles that the member's ordinary roles include.
fn included<'e>(eval: &'e Evaluation<'_, '_>, member: Member<'e>) -> impl Iterator<Item = Holding<'e>> {
    let roles = &eval.index.roles;
    eval.held.iter().filter(|role| !roles[*role].is_local).flat_map(move |ordinary| {
        roles[ordinary].includes.iter().filter(|role| roles[**role].is_local).map(move |role| Holding {
            role: *role,
            through: through(roles.name(ordinary), member),
            object: "",
            is_inherited: false,
            until: None,
            written: Ok(roles[ordinary].location),
        })
    })
}
