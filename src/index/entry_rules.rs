//! What makes an entry valid, whether the policy holds it or a check brings it.

use super::acl::Scopes;
use super::ids::RoleId;
use super::parameters::Parameter;
use super::rights::Right;
use super::{Fields, Settings, Snapshot};

/// What is wrong with an entry. A policy's compiler, a check and a filter each put it in their own terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    /// The subject says what could not be read.
    Unreadable,
    NotOneTrustee,
    NotOneEffect,
    UserEntriesOff,
    UnknownBuiltInRole,
    UnknownDeniedRight,
    FullControlInList,
    InvalidParameters,
    UnknownType,
    UnknownScope,
    UnknownTargetRole,
    TargetsWithoutScope,
    GivesOrdinaryRole,
    GivesToLocalRole,
    UnreadableTime,
}

impl Flaw {
    pub(crate) const ALL: [Self; 15] = [
        Self::Unreadable,
        Self::NotOneTrustee,
        Self::UserEntriesOff,
        Self::NotOneEffect,
        Self::UnknownBuiltInRole,
        Self::FullControlInList,
        Self::UnknownDeniedRight,
        Self::InvalidParameters,
        Self::UnknownType,
        Self::UnknownScope,
        Self::UnknownTargetRole,
        Self::TargetsWithoutScope,
        Self::GivesOrdinaryRole,
        Self::GivesToLocalRole,
        Self::UnreadableTime,
    ];
}

/// An entry is for one role or one user.
#[inline]
pub(crate) fn check_trustee(has_role: bool, has_user: bool, settings: Settings) -> Result<(), Flaw> {
    if has_role == has_user {
        Err(Flaw::NotOneTrustee)
    } else if has_user && !settings.has_user_entries {
        Err(Flaw::UserEntriesOff)
    } else {
        Ok(())
    }
}

/// `keys` says which of the keys that allow, deny or give the entry has.
#[inline]
pub(crate) fn check_effect(keys: &[bool]) -> Result<(), Flaw> {
    if keys.iter().filter(|is_set| **is_set).count() == 1 { Ok(()) } else { Err(Flaw::NotOneEffect) }
}

/// Giving is one step, so an entry that gives is not for a local role.
#[inline]
pub(crate) fn check_receiver(index: &Snapshot, role: Option<RoleId>) -> Result<(), Flaw> {
    if role.is_some_and(|role| index.roles[role].is_local) { Err(Flaw::GivesToLocalRole) } else { Ok(()) }
}

/// The scopes that an entry requires: those written in it, and those that its built-in role implies.
#[inline]
pub(crate) fn required_scopes(role: Option<RoleId>, written: Scopes) -> Scopes {
    role.map_or(Scopes::NONE, RoleId::requires).and(written)
}

#[inline]
pub(crate) fn check_targets(has_targets: bool, requires: Scopes) -> Result<(), Flaw> {
    if has_targets && !requires.has(Scopes::TARGET) { Err(Flaw::TargetsWithoutScope) } else { Ok(()) }
}

/// The required parameters that a grant of the right leaves out.
pub(crate) fn lacking_parameters<'r>(
    right: &'r Right,
    values: &Fields,
) -> impl Iterator<Item = &'r Parameter> {
    let is_given = |name: &str| values.get(name).is_some_and(|value| !value.is_null());
    right.parameters.iter().filter(move |parameter| parameter.required && !is_given(&parameter.name))
}
