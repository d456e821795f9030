//! The local roles that entries give the principal on one resource.
//!
//! An entry with no condition adds its roles when the check is prepared. One with a condition *derives* them, and is
//! only noted then. Its condition is evaluated when something asks for one of those roles, which most checks never do.

use super::entries::Sought;
use super::{Evaluation, Verdict};
use crate::index::acl::Entry;
use crate::index::ids::{ConditionId, RoleId};
use crate::index::sets::RoleSet;

/// A role that the principal holds if a condition is true.
#[derive(Clone, Copy)]
pub(super) struct DerivedRole {
    role: RoleId,
    when: ConditionId,
    /// False under an active role, if the entry could not grant. The role then only denies.
    grants: bool,
}

/// The principal's roles together with those that entries give it. It is reused from check to check.
#[derive(Default)]
pub(super) struct GivenRoles {
    held: RoleSet,
    granting: RoleSet,
    possible: RoleSet,
    derived: Vec<DerivedRole>,
}

impl<'s, 'a> Evaluation<'s, 'a> {
    #[inline]
    pub(super) fn take_given_roles(&mut self, given: &'s mut GivenRoles) {
        let GivenRoles { held, granting, possible, derived } = given;
        let roles = &self.index.roles;
        held.copy_from(self.held);
        granting.copy_from(self.granting);
        derived.clear();
        self.each_entry(Sought::Gives, |entry, is_cut| {
            if entry.gives.is_empty() || !self.gives_here(entry, is_cut) {
                return;
            }
            let grants = self.is_trustee(entry.trustee, true);
            self.spend(entry.gives.len());
            for role in entry.gives.iter().copied() {
                if let Some(when) = entry.when {
                    derived.push(DerivedRole { role, when, grants });
                    continue;
                }
                held.add(&roles[role].closure);
                if grants {
                    granting.add(&roles[role].closure);
                }
            }
        });
        self.possible = held;
        if !derived.is_empty() {
            possible.copy_from(held);
            for DerivedRole { role, .. } in derived.iter() {
                possible.add(&roles[*role].closure);
            }
            self.possible = possible;
        }
        self.held = held;
        self.granting = granting;
        self.derived = derived;
    }

    /// Whether an entry that gives applies, as far as that is not up to its condition.
    #[inline]
    pub(crate) fn gives_here(&self, entry: &Entry, is_cut: bool) -> bool {
        self.is_trustee(entry.trustee, false) && self.reach_skip_reason(entry, is_cut, self.scopes).is_none()
    }

    /// Whether the principal holds the role here, or with `must_grant`, whether the role grants too.
    #[inline]
    pub(crate) fn holds(&self, role: RoleId, must_grant: bool) -> Verdict<'a> {
        if if must_grant { self.granting } else { self.held }.contains(role) {
            Verdict::Passed
        } else if self.derived.is_empty() || !self.possible.contains(role) {
            Verdict::NoGrant
        } else {
            self.derives(role, must_grant)
        }
    }

    #[inline(never)]
    fn derives(&self, role: RoleId, must_grant: bool) -> Verdict<'a> {
        self.spend(self.derived.len());
        let mut verdict = Verdict::NoGrant;
        for it in self.derived {
            if !verdict.is_passed()
                && (it.grants || !must_grant)
                && self.index.roles[it.role].closure.contains(role)
            {
                verdict = verdict.or(self.condition(it.when));
            }
        }
        verdict
    }

    /// Each role of the policy that the principal holds here or that is undecided, with its verdict.
    pub(crate) fn each_role(&self, must_grant: bool) -> impl Iterator<Item = (RoleId, Verdict<'a>)> {
        let defined = self.possible.iter().filter(|role| !role.is_built_in());
        let verdicts = defined.map(move |role| match self.is_over_limit() && !self.held.contains(role) {
            true => (role, Verdict::OVER_LIMIT),
            false => (role, self.holds(role, must_grant)),
        });
        verdicts.filter(|(_, verdict)| *verdict != Verdict::NoGrant)
    }
}
