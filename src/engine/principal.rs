//! A principal in the snapshot's terms, and the roles that it holds in a set of contexts.

use std::cell::OnceCell;

use super::{Assumptions, Now, Principal};
use crate::index::Snapshot;
use crate::index::ids::{RoleId, UserId};
use crate::index::people::User;
use crate::index::sets::RoleSet;

/// Which of the held roles grant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ActiveRole {
    All,
    Only(RoleId),
}

pub(crate) struct ResolvedPrincipal<'a> {
    pub index: &'a Snapshot,
    pub principal: &'a Principal<'a>,
    /// Also set for a user whom the policy names but does not list, such as an owner.
    pub id: Option<UserId>,
    pub user: Option<&'a User>,
    pub active: ActiveRole,
    pub now: Now,
    pub assumptions: Option<&'a Assumptions>,
    /// The most work that one check may do.
    pub(super) step_limit: u64,
    /// The roles that it holds in at least one of its contexts. Only Explain needs them.
    pub(super) held_in_some_context: OnceCell<Box<RoleSet>>,
    /// The positions of the request's global roles, sorted by name. Only a long list of roles needs them.
    sorted_roles: OnceCell<Box<[usize]>>,
}

impl<'a> ResolvedPrincipal<'a> {
    #[inline(always)]
    pub(super) fn find(index: &'a Snapshot, principal: &'a Principal<'a>, now: Now, step_limit: u64) -> Self {
        let id = index.find_user(principal.id);
        let user = id.and_then(|id| index.users.item(id));
        Self {
            index,
            principal,
            id,
            user,
            active: ActiveRole::All,
            now,
            assumptions: None,
            step_limit,
            held_in_some_context: OnceCell::new(),
            sorted_roles: OnceCell::new(),
        }
    }

    /// The roles that the principal is given everywhere, before inclusion.
    pub(crate) fn global_roles(&self) -> impl Iterator<Item = RoleId> + use<'a> {
        self.given(self.user.map_or(&[], |user| &user.roles), &self.principal.roles)
    }

    /// The roles that the principal is given in one context, before inclusion.
    pub(crate) fn roles_in(&self, context: &str) -> impl Iterator<Item = RoleId> + use<'a> {
        let (stored, claimed) = self.written_in(context);
        self.given(stored, claimed)
    }

    /// The roles that the policy and the request give the principal in one context.
    #[inline]
    fn written_in(&self, context: &str) -> (&'a [RoleId], &'a [&'a str]) {
        let claimed = self.principal.contexts.get(context).map_or(&[][..], Vec::as_slice);
        (self.user.map_or(&[], |user| user.roles_in(context)), claimed)
    }

    fn given(&self, stored: &'a [RoleId], claimed: &'a [&'a str]) -> impl Iterator<Item = RoleId> + use<'a> {
        let index = self.index;
        stored.iter().copied().chain(claimed.iter().filter_map(|name| index.claimable_role(name)))
    }

    /// The contexts in which the policy or the request gives the principal roles. One may come twice.
    pub(crate) fn given_contexts(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let stored =
            self.user.into_iter().flat_map(|user| user.contexts.iter().map(|(context, _)| &**context));
        stored.chain(self.principal.contexts.keys().copied())
    }

    /// Every role that the principal is given, with its context unless it is given everywhere.
    pub(crate) fn all_given(&self) -> impl Iterator<Item = (RoleId, Option<&'a str>)> {
        let in_contexts = self
            .given_contexts()
            .flat_map(|context| self.roles_in(context).map(move |role| (role, Some(context))));
        self.global_roles().map(|role| (role, None)).chain(in_contexts)
    }

    /// The principal's own contexts: those in which it is given roles, and those that its `global` roles name.
    pub(crate) fn contexts<'g>(&self, global: &'g RoleSet) -> impl Iterator<Item = &'a str> + use<'a, 'g> {
        let roles = &self.index.roles;
        let named =
            global.iter().flat_map(move |role| roles[role].contexts.iter().map(|(context, _)| &**context));
        self.given_contexts().chain(named)
    }

    /// Whether the contexts of a resource can make any difference to the roles held.
    #[inline]
    pub(super) fn depends_on_contexts(&self) -> bool {
        !self.principal.contexts.is_empty()
            || self.user.is_some_and(|user| !user.contexts.is_empty())
            || self.index.context_grants.len() > 0
    }

    /// Fills `held` with the roles that the principal holds on a resource in `contexts`. Returns the steps taken.
    pub(super) fn fill_held<'c>(
        &self,
        global: &RoleSet,
        contexts: impl Iterator<Item = &'c str> + Clone,
        held: &mut RoleSet,
    ) -> usize {
        held.copy_from(global);
        let mut steps = held.steps();
        for context in contexts.clone() {
            let (stored, claimed) = self.written_in(context);
            steps += 1 + stored.len() + claimed.len();
            for role in self.given(stored, claimed) {
                held.add(&self.index.roles[role].closure);
            }
            if self.is_over_limit(steps) {
                return steps;
            }
        }
        steps + self.follow_context_grants(contexts, held)
    }

    #[inline]
    pub(super) fn is_over_limit(&self, steps: usize) -> bool {
        steps as u64 > self.step_limit
    }

    /// Fills `granting` with the roles that grant under an active role. Returns the steps taken.
    pub(super) fn fill_granting<'c>(
        &self,
        active: RoleId,
        held: &RoleSet,
        contexts: impl Iterator<Item = &'c str> + Clone,
        granting: &mut RoleSet,
    ) -> usize {
        granting.reset(self.index.roles.len());
        if held.contains(active) {
            granting.add(&self.index.roles[active].closure);
        }
        self.follow_context_grants(contexts, granting)
    }

    /// Adds the roles that `roles` give in `contexts`. The grants may form a cycle, so it repeats until nothing is new.
    fn follow_context_grants<'c>(
        &self,
        contexts: impl Iterator<Item = &'c str> + Clone,
        roles: &mut RoleSet,
    ) -> usize {
        let (grants, mut steps) = (&self.index.context_grants, 0);
        let mut has_grown = grants.len() > 0;
        while std::mem::take(&mut has_grown) {
            for context in contexts.clone() {
                let in_context = grants.named(context).map_or(&[][..], |grants| &grants[..]);
                steps += in_context.len().max(1);
                if self.is_over_limit(steps) {
                    return steps;
                }
                for (holder, given) in in_context {
                    if roles.contains(*holder) && !roles.contains(*given) {
                        roles.add(&self.index.roles[*given].closure);
                        has_grown = true;
                    }
                }
            }
        }
        steps
    }

    /// Whether the request gives the principal a role of this name, globally or in one of `contexts`.
    pub(super) fn claims<'c>(
        &self,
        role: &str,
        mut contexts: impl Iterator<Item = &'c str>,
        steps: &mut usize,
    ) -> bool {
        const SCANNED_ROLES: usize = 16;
        let Principal { roles, contexts: by_context, .. } = self.principal;
        let is_global = if roles.len() <= SCANNED_ROLES {
            roles.contains(&role)
        } else {
            let sorted = self.sorted_roles.get_or_init(|| {
                let mut positions = Box::from_iter(0..roles.len());
                positions.sort_unstable_by_key(|at| roles.get(*at));
                positions
            });
            sorted.binary_search_by_key(&Some(&role), |at| roles.get(*at)).is_ok()
        };
        let is_claimed_in = |context| {
            let roles = by_context.get(context).map_or(&[][..], Vec::as_slice);
            *steps += 1 + roles.len() / SCANNED_ROLES;
            !self.is_over_limit(*steps) && roles.contains(&role)
        };
        is_global || !by_context.is_empty() && contexts.any(is_claimed_in)
    }
}
