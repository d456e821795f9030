//! Which roles and users pass a query.

use std::time::SystemTime;

use super::{Found, PageRange, Undecided};
use crate::engine::{Check, Evaluator, Principal};
use crate::index::Snapshot;

/// The id of somebody who is signed in, but is no user, owner or manager of the policy.
const STRANGER: &str = "\0";

#[derive(Clone, Copy)]
pub(crate) enum Trustee<'a> {
    Role(&'a str),
    User(&'a str),
}

impl<'a> Trustee<'a> {
    pub(crate) fn name(self) -> &'a str {
        let (Self::Role(name) | Self::User(name)) = self;
        name
    }
}

/// The built-in roles that need no resource or target, then the defined ones by name.
pub(crate) fn roles(index: &Snapshot) -> impl Iterator<Item = Trustee<'_>> {
    let defined = index
        .roles
        .ids_by_name()
        .into_iter()
        .filter(|role| !role.is_built_in())
        .map(|role| index.roles.name(role));
    ["system:everyone", "system:authenticated"].into_iter().chain(defined).map(Trustee::Role)
}

/// The listed users, and everybody else whom the check or the policy singles out: the resource's owners, the target and
/// the target's manager.
pub(crate) fn users<'a>(
    index: &'a Snapshot,
    check: &Check<'a>,
) -> impl Iterator<Item = Trustee<'a>> + use<'a> {
    let object = check.resource.as_ref().and_then(|resource| index.objects.all.find(resource.id));
    let owners = object.into_iter().flat_map(|object| index.objects.owners_of(object)).copied();
    let manager = index.find_user(check.target).and_then(|target| index.users.item(target)?.manager);
    let stored = index.users.ids().chain(owners).chain(manager).map(|user| index.users.name(user));
    let named =
        check.resource.iter().flat_map(|resource| resource.owners.iter().copied()).chain([check.target]);
    let mut names = Vec::from_iter(stored.chain(named.filter(|id| !id.is_empty())));
    names.sort_by_cached_key(|id| index.user_key(id));
    names.dedup_by_key(|id| index.user_key(id));
    names.into_iter().map(Trustee::User)
}

/// Each candidate takes the place of the id, or is added to the roles, of `base`.
pub(crate) fn list<'a, E>(
    (index, now): (&'a Snapshot, SystemTime),
    candidates: impl Iterator<Item = Trustee<'a>>,
    base: &Principal<'_>,
    check: &Check<'_>,
    window: PageRange,
    mut check_deadline: impl FnMut() -> Result<(), E>,
) -> Result<(Found<Trustee<'a>>, Undecided), E> {
    let mut undecided = Undecided::default();
    let found = window.fill(candidates.enumerate().skip(window.start), |trustee| {
        check_deadline()?;
        let mut principal = base.clone();
        match trustee {
            Trustee::User(id) => principal.id = id,
            Trustee::Role("system:everyone") => principal.id = "",
            Trustee::Role(role) => {
                principal.id = STRANGER;
                principal.roles.push(role);
            }
        }
        let decision = Evaluator::new(index, &principal, now).check(check);
        undecided.note(&decision);
        Ok(decision.is_allowed().then_some(trustee))
    })?;
    Ok((found, undecided))
}
