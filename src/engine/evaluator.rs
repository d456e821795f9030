//! A principal resolved once against a snapshot, ready to be asked about many resources.

use super::resource::ResolvedResource;
use super::scratch::{Lease, Scratch};
use super::trace::{Silent, Tracer};
use super::{
    ActiveRole, AnyQuery, Attributes, Check, Decision, Evaluation, Fault, Now, Principal, ResolvedPrincipal,
    Verdict, brought,
};
use crate::index::Snapshot;
use crate::index::acl::{Scopes, Trustee};
use crate::index::attributes::{AttributeMap, Declarations, Misfit, misfits};
use crate::index::people::User;
use crate::limits;

pub(crate) struct Evaluator<'a> {
    pub who: ResolvedPrincipal<'a>,
    /// Why every check of this principal is refused.
    refusal: Option<Fault>,
    /// Whether the principal's attributes are known to be of their declared types.
    is_typed: bool,
    scratch: Lease,
}

impl<'a> Evaluator<'a> {
    #[inline(always)]
    pub(crate) fn new(index: &'a Snapshot, principal: &'a Principal<'a>, now: impl Into<Now>) -> Self {
        Self::within(index, principal, now, limits::CHECK_STEPS)
    }

    /// `step_limit` is the most work that one check may do.
    #[inline(always)]
    pub(crate) fn within(
        index: &'a Snapshot,
        principal: &'a Principal<'a>,
        now: impl Into<Now>,
        step_limit: u64,
    ) -> Self {
        let mut who = ResolvedPrincipal::find(index, principal, now.into(), step_limit);
        let mut scratch = Lease::take();
        let refusal = gather_roles(&who, scratch.get()).map(|active| who.active = active).err();
        Self { is_typed: false, who, refusal, scratch }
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
        scratch.memo.get_mut().clear();
        scratch.steps.set(0);
        let resource = match &check.resource {
            Some(asked) => Some(ResolvedResource::find(index, asked)?),
            None => None,
        };
        if let Some(fault) = self.refusal {
            return Err(Verdict::undecided(fault, who.principal.active_role));
        }
        if let Some(attributes) = who.principal.attributes.as_ref().filter(|_| !self.is_typed) {
            check_types(AttributeMap::Principal, &index.principal_attributes, attributes)?;
            self.is_typed = true;
        }
        if let Some(resource) = &resource
            && let Some((attributes, kind)) = resource.asked.attributes.as_ref().zip(resource.kind)
        {
            check_types(AttributeMap::Resource, &index.types[kind].attributes, attributes)?;
        }
        if let Some(env) = &check.env {
            check_types(AttributeMap::Env, &index.env_attributes, env)?;
        }
        let (mut held, mut steps) = (&scratch.global, 0);
        if let Some(resource) = resource.as_ref().filter(|_| who.depends_on_contexts()) {
            steps += who.fill_held(&scratch.global, resource.contexts(), &mut scratch.held);
            held = &scratch.held;
        }
        let mut granting = held;
        if let ActiveRole::Only(role) = who.active {
            let contexts = resource.iter().flat_map(ResolvedResource::contexts);
            steps += who.fill_granting(role, held, contexts, &mut scratch.granting);
            granting = &scratch.granting;
        }
        if who.is_over_limit(steps) {
            return Err(Verdict::OVER_LIMIT);
        }
        scratch.brought.clear();
        let mut brought_break = None;
        if let Some(resource) = resource.as_ref().filter(|resource| resource.asked.brings_acl()) {
            let may_be_held = |trustee| match trustee {
                Trustee::Role(role) => held.contains(role) || index.roles[role].is_local,
                other => other != Trustee::Named { is_held: false },
            };
            brought::compile(who, resource, may_be_held, &mut scratch.brought)?;
            brought_break = resource.asked.first_break();
        }
        let target = if check.target.is_empty() {
            None
        } else {
            index.find_user(check.target).and_then(|id| index.users.item(id))
        };
        let scopes = scopes(who, resource.as_ref(), check.target, target);
        let with_roles = |held, granting, possible, derived| Evaluation {
            index,
            who,
            check,
            resource,
            target,
            scopes,
            global: &scratch.global,
            held,
            granting,
            possible,
            derived,
            brought: &scratch.brought,
            brought_break,
            probe: &scratch.probe,
            memo: &scratch.memo,
            steps: &scratch.steps,
            step_limit: who.step_limit,
        };
        let (held, granting, possible, derived) = match index.local_roles.is_empty() {
            true => (held, granting, held, &[][..]),
            false => {
                let given = &mut scratch.given;
                given.gather(&with_roles(held, granting, held, &[]))?;
                (&given.held, &given.granting, given.possible(), &given.derived[..])
            }
        };
        Ok(with_roles(held, granting, possible, derived))
    }

    /// The work that the last check took.
    pub(crate) fn steps_taken(&mut self) -> usize {
        self.scratch.get().steps.get() as usize
    }

    /// Whether a condition of the last check read the resource's own data.
    pub(crate) fn has_read_resource(&mut self) -> bool {
        self.scratch.get().memo.get_mut().has_read_resource
    }
}

fn check_types<'a>(
    map: AttributeMap,
    declared: &'a Declarations,
    sent: &Attributes,
) -> Result<(), Verdict<'a>> {
    misfits(declared, sent).next().map_or(Ok(()), |Misfit { key, declared, found }| {
        Err(Verdict::undecided_in(Fault::Mistyped(map, declared), key, found))
    })
}

/// Fills the scratch memory with the principal's global roles, and says which roles grant.
#[inline(always)]
fn gather_roles(
    who: &ResolvedPrincipal<'_>,
    Scratch { global, held, .. }: &mut Scratch,
) -> Result<ActiveRole, Fault> {
    let (index, principal) = (who.index, who.principal);
    global.reset(index.roles.len());
    let names =
        principal.roles.len() + principal.contexts.values().map(|roles| 1 + roles.len()).sum::<usize>();
    if names > limits::PRINCIPAL_NAMES {
        return Err(Fault::PrincipalTooLarge);
    }
    who.global_roles().for_each(|role| global.add(&index.roles[role].closure));
    if principal.active_role.is_empty() {
        return Ok(ActiveRole::All);
    }
    let active = index.defined_role(principal.active_role).ok_or(Fault::RoleNotHeld)?;
    if global.contains(active) {
        return Ok(ActiveRole::Only(active));
    }
    let mut steps = 0;
    for context in who.contexts(global) {
        steps += who.fill_held(global, [context].into_iter(), held);
        if who.is_over_limit(steps) {
            return Err(Fault::TooMuchWork);
        }
        if held.contains(active) {
            return Ok(ActiveRole::Only(active));
        }
    }
    Err(Fault::RoleNotHeld)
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
