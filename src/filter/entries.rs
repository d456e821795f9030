//! The rows on which some entry has an effect: one of the policy's, or one that the row brings.

use std::collections::BTreeMap;

use super::place::Place;
use super::tree::{Field, Outcome, Relation, Tree};
use crate::engine::acl::RequestedRight;
use crate::engine::entries::{Candidate, Origin};
use crate::index::Snapshot;
use crate::index::acl::{AclHolder, Entry};
use crate::index::ids::{ConditionId, FilterId, RoleId};

/// What one entry must do.
#[derive(Clone, Copy)]
pub(super) enum Effect<'r> {
    Allow(&'r [RequestedRight<'r>]),
    Deny(&'r [RequestedRight<'r>]),
    /// Give one of the local roles. Without `must_grant`, a role that only denies will do.
    Give {
        roles: &'r [RoleId],
        must_grant: bool,
    },
}

impl<'r> Effect<'r> {
    pub(super) fn rights(self) -> &'r [RequestedRight<'r>] {
        match self {
            Self::Allow(rights) | Self::Deny(rights) => rights,
            Self::Give { .. } => &[],
        }
    }

    pub(super) fn must_grant(self) -> bool {
        matches!(self, Self::Allow(_) | Self::Give { must_grant: true, .. })
    }

    fn is_of(self, index: &Snapshot, entry: &Entry) -> bool {
        match self {
            Self::Give { roles, .. } => roles.iter().any(|role| index.gives(entry, *role)),
            _ => entry.denies != self.must_grant() && self.rights().iter().all(|it| entry.names(it.right)),
        }
    }
}

impl Place<'_, '_, '_> {
    pub(super) fn some_entry(&mut self, effect: Effect<'_>) -> Outcome {
        let eval = self.eval;
        let mut by_condition = BTreeMap::<(Option<ConditionId>, FilterId), Vec<FilterId>>::new();
        let mut local_roles = BTreeMap::<FilterId, Vec<RoleId>>::new();
        let mut for_derived_roles = Vec::new();
        for at in eval.candidates(&[]) {
            self.tree.work += 1;
            if !effect.is_of(eval.index, at.entry) {
                continue;
            }
            // One test of a row's shares serves all the levels that have the effect.
            if let Some(role) = eval.index.local_trustee(at.entry).filter(|_| at.entry.when.is_none()) {
                local_roles.entry(self.reaches(at, effect.rights())).or_default().push(role);
                continue;
            }
            let holds = self.is_trustee(at.entry, effect.must_grant());
            if holds == Outcome::constant(false) {
                continue;
            }
            let reaches = self.reaches(at, effect.rights());
            if reaches == Tree::FALSE {
                continue;
            } else if self.tree.is_decided(holds) {
                by_condition.entry((at.entry.when, reaches)).or_default().push(holds.passes);
            } else {
                for_derived_roles.push((holds, reaches, at.entry.when));
            }
        }
        let mut outcomes =
            vec![if self.may_bring { self.some_brought_entry(effect) } else { Outcome::constant(false) }];
        for ((condition, reaches), trustees) in by_condition {
            let holds = self.tree.any(trustees);
            let applies = self.tree.all([holds, reaches]);
            let both = [self.tree.decided(applies), self.entry_condition(condition)];
            outcomes.push(self.tree.all_pass(&both));
        }
        for (reaches, roles) in local_roles.into_iter().filter(|(reaches, _)| *reaches != Tree::FALSE) {
            let both = [self.tree.decided(reaches), self.holds_any(roles, effect.must_grant())];
            outcomes.push(self.tree.all_pass(&both));
        }
        for (holds, reaches, condition) in for_derived_roles {
            // Where the role is undecided, so is the entry, whatever its own condition gives.
            let condition = self.entry_condition(condition);
            let both =
                [self.tree.decided(reaches), self.tree.choose(holds, condition, Outcome::constant(false))];
            outcomes.push(self.tree.all_pass(&both));
        }
        match effect {
            Effect::Give { .. } => self.tree.any_holds(&outcomes),
            _ => self.tree.any_passes(&outcomes),
        }
    }

    fn entry_condition(&mut self, condition: Option<ConditionId>) -> Outcome {
        condition.map_or(Outcome::constant(true), |id| self.when(id))
    }

    fn is_trustee(&mut self, entry: &Entry, must_grant: bool) -> Outcome {
        match entry.role().filter(|role| !role.is_built_in()) {
            Some(role) => self.holds(role, must_grant),
            None => Outcome::constant(self.eval.is_trustee(entry.trustee, must_grant)),
        }
    }

    /// The rows on which an entry of the policy applies, apart from its trustee and its condition.
    ///
    /// The engine is asked with and without each of the two things that only the row knows: its owners and its breaks.
    fn reaches(&mut self, at: Candidate<'_>, rights: &[RequestedRight<'_>]) -> FilterId {
        let eval = self.eval;
        let applies = |is_cut, scopes| {
            eval.reach_skip_reason(at.entry, is_cut, scopes).is_none()
                && rights
                    .iter()
                    .all(|it| eval.skip_reason_beside_trustee(at.entry, is_cut, scopes, *it).is_none())
        };
        let (is_cut, as_owner) = (at.cut_by.is_some(), self.scopes_as_owner());
        if !applies(is_cut, as_owner) {
            return Tree::FALSE;
        }
        let owns = if applies(is_cut, eval.scopes) { Tree::TRUE } else { self.is_owner() };
        let is_inherited =
            matches!(at.origin, Origin::Policy(_, acl) if matches!(acl.holder, AclHolder::Object(_)));
        if !self.may_bring || !is_inherited || applies(true, as_owner) {
            return owns;
        }
        let breaks = self.tree.is(Field::Inherit, false);
        let above = self.tree.some(Relation::Ancestors, breaks);
        let is_broken = self.tree.any([breaks, above]);
        let inherits = self.tree.not(is_broken);
        self.tree.all([owns, inherits])
    }
}
