//! A principal resolved once against a snapshot, ready to be asked about many resources.

use std::time::SystemTime;

use super::evaluation::{Evaluation, ResolvedResource};
use super::scratch::Lease;
use super::trace::{Silent, Tracer};
use super::{AnyQuery, Check, Decision, Fault, Principal, Verdict};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::ids::{RoleId, UserId};
use crate::index::people::User;
use crate::index::sets::RoleSet;
use crate::limits;

/// Which of the held roles grant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ActiveRole {
    All,
    Only(RoleId),
}

/// Who is asking, in the snapshot's terms.
#[derive(Clone, Copy)]
pub(crate) struct ResolvedPrincipal<'a> {
    pub index: &'a Snapshot,
    pub principal: &'a Principal<'a>,
    /// Set for owners and managers too, whom the policy names but may not list.
    pub id: Option<UserId>,
    pub user: Option<&'a User>,
    pub active: ActiveRole,
    pub now: SystemTime,
}

impl<'a> ResolvedPrincipal<'a> {
    #[inline(always)]
    fn find(index: &'a Snapshot, principal: &'a Principal<'a>, now: SystemTime) -> Self {
        let id = index.find_user(principal.id);
        Self {
            index,
            principal,
            id,
            user: id.and_then(|id| index.users.item(id)),
            active: ActiveRole::All,
            now,
        }
    }

    /// The roles given to it everywhere, before inclusion.
    pub(crate) fn global_roles(&self) -> impl Iterator<Item = RoleId> + use<'a> {
        self.given(self.user.map_or(&[], |user| &user.roles), &self.principal.roles)
    }

    /// The roles given to it in one context, before inclusion.
    pub(crate) fn roles_in(&self, context: &str) -> impl Iterator<Item = RoleId> + use<'a> {
        let claimed = self.principal.contexts.get(context).map_or(&[][..], Vec::as_slice);
        self.given(self.user.map_or(&[], |user| user.roles_in(context)), claimed)
    }

    fn given(&self, stored: &'a [RoleId], claimed: &'a [&'a str]) -> impl Iterator<Item = RoleId> + use<'a> {
        let index = self.index;
        stored.iter().copied().chain(claimed.iter().filter_map(|name| index.defined_role(name)))
    }

    /// The contexts in which it has roles. One may come twice.
    pub(crate) fn contexts(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let stored =
            self.user.into_iter().flat_map(|user| user.contexts.iter().map(|(context, _)| &**context));
        stored.chain(self.principal.contexts.keys().copied())
    }

    pub(crate) fn holds_in(&self, context: &str, role: RoleId) -> bool {
        self.roles_in(context).any(|given| self.index.roles[given].closure.contains(role))
    }

    /// Fills `global` with the roles that it holds everywhere, and says which of them grant.
    fn gather(&self, global: &mut RoleSet) -> Result<ActiveRole, Fault> {
        let Self { index, principal, .. } = self;
        let names =
            principal.roles.len() + principal.contexts.values().map(|roles| 1 + roles.len()).sum::<usize>();
        if names > limits::PRINCIPAL_NAMES {
            return Err(Fault::PrincipalTooLarge);
        }
        self.global_roles().for_each(|role| global.add(&index.roles[role].closure));
        if principal.active_role.is_empty() {
            return Ok(ActiveRole::All);
        }
        let is_held = |role: &RoleId| {
            global.contains(*role) || self.contexts().any(|context| self.holds_in(context, *role))
        };
        index
            .defined_role(principal.active_role)
            .filter(is_held)
            .map(ActiveRole::Only)
            .ok_or(Fault::RoleNotHeld)
    }

    #[inline]
    fn has_contexts(&self) -> bool {
        !self.principal.contexts.is_empty() || self.user.is_some_and(|user| !user.contexts.is_empty())
    }
}

pub(crate) struct Evaluator<'a> {
    pub who: ResolvedPrincipal<'a>,
    /// Why every check of this principal is refused.
    refusal: Option<Fault>,
    /// The most work that one check may do.
    pub step_limit: u64,
    scratch: Lease,
}

impl<'a> Evaluator<'a> {
    #[inline(always)]
    pub(crate) fn new(index: &'a Snapshot, principal: &'a Principal<'a>, now: SystemTime) -> Self {
        let (who, mut scratch) = (ResolvedPrincipal::find(index, principal, now), Lease::take());
        let global = &mut scratch.get().global;
        global.reset(index.roles.len());
        let gathered = who.gather(global);
        let (active, refusal) = (gathered.unwrap_or(ActiveRole::All), gathered.err());
        Self { who: ResolvedPrincipal { active, ..who }, refusal, step_limit: limits::CHECK_STEPS, scratch }
    }

    pub(crate) fn check<'c>(&mut self, check: &'c Check<'c>) -> Decision<'c>
    where
        'a: 'c,
    {
        self.trace(check, &mut Silent)
    }

    #[inline]
    pub(crate) fn trace<'c>(&mut self, check: &'c Check<'c>, tracer: &mut impl Tracer) -> Decision<'c>
    where
        'a: 'c,
    {
        match self.prepare(check) {
            Ok(eval) => eval.answer(AnyQuery::Asked(&check.query), tracer),
            Err(refused) => refused.into(),
        }
    }

    /// Resolves all of a check but its query. The error denies the whole item.
    #[inline(always)]
    pub(crate) fn prepare<'c>(&mut self, check: &'c Check<'c>) -> Result<Evaluation<'_, 'c>, Verdict<'c>>
    where
        'a: 'c,
    {
        let (who, scratch): (&ResolvedPrincipal<'c>, _) = (&self.who, self.scratch.get());
        let index = who.index;
        scratch.memo.get_mut().forget();
        scratch.steps.set(0);
        let resource = match &check.resource {
            Some(asked) => Some(ResolvedResource::find(index, asked)?),
            None => None,
        };
        if let Some(fault) = self.refusal {
            return Err(Verdict::undecided(fault, who.principal.active_role));
        }
        let mut held = &scratch.global;
        if let Some(resource) = resource.as_ref().filter(|_| who.has_contexts()) {
            scratch.held.copy_from(&scratch.global);
            let roles = resource.contexts().flat_map(|context| who.roles_in(context));
            roles.for_each(|role| scratch.held.add(&index.roles[role].closure));
            held = &scratch.held;
        }
        let mut granting = held;
        if let ActiveRole::Only(role) = who.active {
            scratch.granting.reset(index.roles.len());
            if held.contains(role) {
                scratch.granting.add(&index.roles[role].closure);
            }
            granting = &scratch.granting;
        }
        let target = if check.target.is_empty() {
            None
        } else {
            index.find_user(check.target).and_then(|id| index.users.item(id))
        };
        let scopes = scopes(who, resource.as_ref(), check.target, target);
        let (global, memo, steps, step_limit) =
            (&scratch.global, &scratch.memo, &scratch.steps, self.step_limit);
        Ok(Evaluation {
            index,
            who,
            check,
            resource,
            target,
            scopes,
            global,
            held,
            granting,
            memo,
            steps,
            step_limit,
        })
    }

    /// Whether a condition of the last check read the resource's own data.
    pub(crate) fn has_read_resource(&mut self) -> bool {
        self.scratch.get().memo.get_mut().has_read_resource
    }
}

#[inline]
fn scopes(
    who: &ResolvedPrincipal<'_>,
    resource: Option<&ResolvedResource<'_>>,
    target_id: &str,
    target: Option<&User>,
) -> Scopes {
    let scopes = Scopes::NONE.and_if(!target_id.is_empty(), Scopes::TARGET);
    if who.principal.id.is_empty() {
        return scopes;
    }
    let owns = |resource: &ResolvedResource<'_>| {
        resource.asked.owners.iter().any(|owner| who.index.is_same_user(owner, who.principal.id))
            || who.id.is_some_and(|id| resource.stored_owners.contains(&id))
    };
    scopes
        .and(Scopes::AUTHENTICATED)
        .and_if(resource.is_some_and(owns), Scopes::OWNER)
        .and_if(who.index.is_same_user(target_id, who.principal.id), Scopes::SELF)
        .and_if(who.id.is_some() && target.is_some_and(|target| target.manager == who.id), Scopes::MANAGER)
}
