//! Everything about one check but its query: the resource, the roles held there, and the target.

use std::cell::{Cell, RefCell};

use super::brought::CompiledEntry;
use super::local_roles::DerivedRole;
use super::resource::ResolvedResource;
use super::scratch::Memo;
use super::{ActiveRole, Check, Fault, ResolvedPrincipal, Verdict};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::ids::{RoleId, TypeId};
use crate::index::people::User;
use crate::index::sets::RoleSet;

/// `'s` is the life of the scratch memory, and `'a` that of the snapshot and the question.
pub(crate) struct Evaluation<'s, 'a> {
    pub index: &'a Snapshot,
    pub who: &'s ResolvedPrincipal<'a>,
    pub check: &'a Check<'a>,
    pub resource: Option<ResolvedResource<'a>>,
    /// The target, if the policy lists it.
    pub target: Option<&'a User>,
    pub scopes: Scopes,
    pub global: &'s RoleSet,
    /// The roles whose denies apply. This set and the next lack derived roles, which `holds` knows of.
    pub held: &'s RoleSet,
    /// The roles whose grants count: all that are held, or those under the active role.
    pub granting: &'s RoleSet,
    /// The held roles, and those that `derived` may add.
    pub(super) possible: &'s RoleSet,
    pub(super) derived: &'s [DerivedRole],
    /// The entries that the request brings for the principal.
    pub(super) brought: &'s [CompiledEntry],
    /// The level of the nearest brought `inherit: false`, which cuts off the policy's objects.
    pub(super) brought_break: Option<u16>,
    pub(super) probe: &'s RefCell<(RoleSet, RoleSet)>,
    pub(super) memo: &'s RefCell<Memo>,
    pub(super) steps: &'s Cell<u64>,
    pub(super) step_limit: u64,
}

impl<'a> Evaluation<'_, 'a> {
    /// Counts work against the limit of one check.
    #[inline]
    pub(crate) fn spend(&self, steps: usize) {
        self.steps.set(self.steps.get() + steps as u64);
    }

    /// Counts one step, and says whether the check is still within its limit.
    #[inline]
    pub(crate) fn takes_step(&self) -> bool {
        self.spend(1);
        !self.is_over_limit()
    }

    /// Gives the next question about this resource the whole limit of one check.
    pub(crate) fn restart_count(&self) {
        if self.is_over_limit() {
            self.memo.borrow_mut().forget_results();
        }
        self.steps.set(0);
    }

    /// Once this is true, whatever is left of the query is undecided without being weighed.
    #[inline]
    pub(crate) fn is_over_limit(&self) -> bool {
        self.steps.get() > self.step_limit
    }

    #[inline]
    pub(crate) fn kind(&self) -> Option<TypeId> {
        self.resource.as_ref()?.kind
    }

    /// The name of the resource's type, known or not. Empty if there is none.
    pub(crate) fn kind_name(&self) -> &'a str {
        let stated = self.resource.as_ref().map_or("", |resource| resource.asked.kind);
        self.kind().map_or(stated, |kind| self.index.types.name(kind))
    }

    /// The verdict on `asked` when it needs a known type and there is none.
    pub(crate) fn without_type(&self, asked: &'a str) -> Verdict<'a> {
        match self.kind_name() {
            "" => Verdict::undecided(Fault::NoType, asked),
            unknown => Verdict::undecided(Fault::UnknownType, unknown),
        }
    }

    /// The resource's contexts. One may come twice.
    pub(crate) fn contexts(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.resource.iter().flat_map(ResolvedResource::contexts)
    }

    /// The principal's own contexts. One may come twice.
    pub(crate) fn principal_contexts(&self) -> impl Iterator<Item = &'a str> {
        self.who.contexts(self.global)
    }

    /// Shows `read` the held and the granting roles that the principal would have on a resource in `contexts`.
    pub(crate) fn with_roles_in<'c, R>(
        &self,
        contexts: impl Iterator<Item = &'c str> + Clone,
        read: impl FnOnce(&RoleSet, &RoleSet) -> R,
    ) -> R {
        let (held, granting) = &mut *self.probe.borrow_mut();
        self.spend(1 + self.who.fill_held(self.global, contexts.clone(), held));
        let ActiveRole::Only(active) = self.who.active else { return read(held, held) };
        self.spend(self.who.fill_granting(active, held, contexts, granting));
        read(held, granting)
    }

    /// False once the check is over its limit.
    pub(crate) fn holds_in(&self, context: &str, role: RoleId) -> bool {
        !self.is_over_limit() && self.with_roles_in([context].into_iter(), |held, _| held.contains(role))
    }

    /// Whether the principal holds the role in one of its contexts. False once the check is over its limit.
    pub(crate) fn holds_in_some_context(&self, role: RoleId) -> bool {
        if let Some(known) = self.who.held_in_some_context.get() {
            return known.contains(role);
        }
        let mut all = RoleSet::default();
        all.reset(self.index.roles.len());
        for context in self.principal_contexts().take_while(|_| !self.is_over_limit()) {
            self.with_roles_in([context].into_iter(), |held, _| all.add_all(held));
        }
        !self.is_over_limit() && self.who.held_in_some_context.get_or_init(|| Box::new(all)).contains(role)
    }
}
