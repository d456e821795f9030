//! Everything about one check but its query: the resource, the roles held there, and the target.

use std::cell::{Cell, RefCell};

use super::evaluator::ResolvedPrincipal;
use super::scratch::Memo;
use super::{Check, Fault, Resource, Verdict};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::ids::{AclId, ObjectId, TypeId, UserId};
use crate::index::people::User;
use crate::index::sets::RoleSet;

/// A resource in the snapshot's terms.
pub(crate) struct ResolvedResource<'a> {
    pub asked: &'a Resource<'a>,
    pub object: Option<ObjectId>,
    pub kind: Option<TypeId>,
    pub acl: Option<AclId>,
    pub stored_owners: &'a [UserId],
    stored_contexts: &'a [Box<str>],
}

impl<'a> ResolvedResource<'a> {
    #[inline(always)]
    pub(super) fn find(index: &'a Snapshot, asked: &'a Resource<'a>) -> Result<Self, Verdict<'a>> {
        let objects = &index.objects;
        let Some((object, class)) = objects.find(asked.id) else { return Self::described(index, asked) };
        if !asked.kind.is_empty() && class.kind.map(|kind| index.types.name(kind)) != Some(asked.kind) {
            return Err(Verdict::undecided_in(Fault::OtherType, asked.kind, asked.id));
        }
        if !asked.parent.is_empty()
            && objects.all[object].parent.map(|parent| objects.all.name(parent)) != Some(asked.parent)
        {
            return Err(Verdict::undecided_in(Fault::OtherParent, asked.parent, asked.id));
        }
        let (stored_owners, stored_contexts) = (objects.owners_of(object), objects.contexts_of(class));
        Ok(Self {
            asked,
            object: Some(object),
            kind: class.kind,
            acl: class.acl,
            stored_owners,
            stored_contexts,
        })
    }

    #[inline(always)]
    fn described(index: &'a Snapshot, asked: &'a Resource<'a>) -> Result<Self, Verdict<'a>> {
        if asked.kind.is_empty() && !asked.id.is_empty() {
            return Err(Verdict::undecided(Fault::UnknownObject, asked.id));
        }
        let above = match asked.parent {
            "" => None,
            name => Some(index.objects.find(name).ok_or(Verdict::undecided(Fault::UnknownParent, name))?.1),
        };
        let has_own_contexts = asked.contexts.iter().any(|context| !context.is_empty());
        Ok(Self {
            asked,
            object: None,
            kind: index.types.find(asked.kind),
            acl: above.and_then(|class| class.acl),
            stored_owners: &[],
            stored_contexts: above
                .filter(|_| !has_own_contexts)
                .map_or(&[], |class| index.objects.contexts_of(class)),
        })
    }

    /// The contexts that the request names. An empty name is no context.
    pub(crate) fn named_contexts(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.asked.contexts.iter().copied().filter(|context| !context.is_empty())
    }

    /// Its stored or inherited contexts, and those that the request names. One may come twice.
    pub(crate) fn contexts(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.stored_contexts.iter().map(|context| &**context).chain(self.named_contexts())
    }
}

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
    /// The roles whose denies apply.
    pub held: &'s RoleSet,
    /// The roles whose grants count: all that are held, or those under the active role.
    pub granting: &'s RoleSet,
    pub(super) memo: &'s RefCell<Memo>,
    pub(super) steps: &'s Cell<u64>,
    pub(super) step_limit: u64,
}

impl<'a> Evaluation<'_, 'a> {
    /// Counts work against the limit of one check.
    #[inline]
    pub(super) fn spend(&self, steps: usize) {
        self.steps.set(self.steps.get() + steps as u64);
    }

    /// Once this is true, whatever is left of the query is undecided without being weighed.
    #[inline]
    pub(super) fn is_over_limit(&self) -> bool {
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
    pub(super) fn without_type(&self, asked: &'a str) -> Verdict<'a> {
        match self.kind_name() {
            "" => Verdict::undecided(Fault::NoType, asked),
            unknown => Verdict::undecided(Fault::UnknownType, unknown),
        }
    }

    pub(crate) fn contexts(&self) -> impl Iterator<Item = &'a str> {
        self.resource.iter().flat_map(ResolvedResource::contexts)
    }
}
