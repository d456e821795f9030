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
    pub held: RoleSet,
    pub granting: RoleSet,
    pub derived: Vec<DerivedRole>,
    /// Filled only if a role is derived.
    possible: RoleSet,
}

impl GivenRoles {
    /// `eval` has the roles that the principal holds before any is given.
    #[inline(never)]
    pub(super) fn gather(&mut self, eval: &Evaluation<'_, '_>) -> Result<(), Verdict<'static>> {
        let Self { held, granting, derived, possible } = self;
        let roles = &eval.index.roles;
        held.copy_from(eval.held);
        granting.copy_from(eval.granting);
        derived.clear();
        eval.each_entry(Sought::Gives, |entry, is_cut| {
            if entry.gives.is_empty() || !eval.gives_here(entry, is_cut) {
                return;
            }
            let grants = eval.is_trustee(entry.trustee, true);
            eval.spend(entry.gives.len());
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
        if !derived.is_empty() {
            possible.copy_from(held);
            for DerivedRole { role, .. } in derived.iter() {
                possible.add(&roles[*role].closure);
            }
        }
        // A role that was cut short may be one that denies.
        if eval.is_over_limit() { Err(Verdict::OVER_LIMIT) } else { Ok(()) }
    }

    /// The held roles, and those that may be derived.
    pub(super) fn possible(&self) -> &RoleSet {
        if self.derived.is_empty() { &self.held } else { &self.possible }
    }
}

impl<'a> Evaluation<'_, 'a> {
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
