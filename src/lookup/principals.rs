//! Which roles and users pass a query.

use std::collections::BTreeSet;
use std::time::SystemTime;

use super::{Found, PageRange, Undecided};
use crate::engine::{BroughtEntry, Check, Evaluator, Principal, Resource};
use crate::index::Snapshot;

/// The id of somebody who is signed in, but is no user, owner or manager of the policy.
pub(super) const STRANGER: &str = "\0";

/// An item of the list.
#[derive(Clone, Copy)]
pub(crate) enum Member<'a> {
    Role(&'a str),
    User(&'a str),
}

impl<'a> Member<'a> {
    pub(crate) fn name(self) -> &'a str {
        let (Self::Role(name) | Self::User(name)) = self;
        name
    }

    /// A user stands in place of the id of `base`, and a role beside its roles.
    pub(crate) fn principal(self, base: &Principal<'a>) -> Principal<'a> {
        let mut principal = base.clone();
        match self {
            Self::User(id) => principal.id = id,
            Self::Role("system:everyone") => principal.id = "",
            Self::Role(role) => {
                principal.id = STRANGER;
                principal.roles.push(role);
            }
        }
        principal
    }
}

/// The entries that the check brings.
fn brought<'c, 'a>(check: &'c Check<'a>) -> impl Iterator<Item = &'c BroughtEntry<'a>> {
    check.resource.iter().flat_map(Resource::levels).flat_map(|(_, acl, _)| acl)
}

/// The built-in roles that need no resource or target, and then by name the roles that a request may bring: the policy's,
/// and those of brought entries.
pub(crate) fn roles<'a>(
    index: &'a Snapshot,
    check: &Check<'a>,
) -> impl Iterator<Item = Member<'a>> + use<'a> {
    let defined = index.claimable_roles().map(|role| index.roles.name(role));
    let named = brought(check)
        .map(|entry| entry.role)
        .filter(|role| !role.is_empty() && !role.starts_with("system:") && index.local_role(role).is_none());
    let all = BTreeSet::from_iter(defined.chain(named));
    ["system:everyone", "system:authenticated"].into_iter().chain(all).map(Member::Role)
}

/// The listed users, and everybody else whom the check or the policy singles out: users in entries, the resource's
/// owners, the target and the target's manager.
pub(crate) fn users<'a>(
    index: &'a Snapshot,
    check: &Check<'a>,
) -> impl Iterator<Item = Member<'a>> + use<'a> {
    let nobody = Principal::default();
    let mut evaluator = Evaluator::new(index, &nobody, SystemTime::UNIX_EPOCH);
    let mut stored = Vec::from_iter(index.users.ids());
    if let Ok(eval) = evaluator.prepare(check) {
        stored.extend(eval.resource.iter().flat_map(|resource| resource.stored_owners));
        stored.extend(eval.target.and_then(|target| target.manager));
        stored.extend(index.entries_from(eval.lists()).filter_map(|at| at.entry.user()));
    }
    let owners = check.resource.iter().flat_map(|resource| resource.owners.iter().copied());
    let named = owners
        .chain(brought(check).map(|entry| entry.user))
        .chain([check.target])
        .filter(|id| !id.is_empty());
    let mut names = Vec::from_iter(stored.into_iter().map(|user| index.users.name(user)).chain(named));
    names.sort_by_cached_key(|id| index.user_key(id));
    names.dedup_by_key(|id| index.user_key(id));
    names.into_iter().map(Member::User)
}

/// Tries each candidate, starting from the principal `base`.
pub(crate) fn list<'a, E>(
    (index, now): (&'a Snapshot, SystemTime),
    candidates: impl Iterator<Item = Member<'a>>,
    base: &Principal<'_>,
    check: &Check<'_>,
    window: PageRange,
    mut check_deadline: impl FnMut() -> Result<(), E>,
) -> Result<(Found<Member<'a>>, Undecided), E> {
    let mut undecided = Undecided::default();
    let found = window.fill(candidates.enumerate().skip(window.start), |member| {
        check_deadline()?;
        let principal = member.principal(base);
        let decision = Evaluator::new(index, &principal, now).check(check);
        undecided.note(&decision);
        Ok(decision.is_allowed().then_some(member))
    })?;
    Ok((found, undecided))
}
