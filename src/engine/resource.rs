//! A resource in the snapshot's terms: an object of the policy, or one that the check describes.

use super::{Ancestor, Fault, Resource, Verdict};
use crate::index::Snapshot;
use crate::index::ids::{AclId, ContextsId, ObjectId, TypeId, UserId};

#[derive(Clone, Copy)]
pub(crate) struct ResolvedResource<'a> {
    index: &'a Snapshot,
    pub asked: &'a Resource<'a>,
    pub object: Option<ObjectId>,
    pub kind: Option<TypeId>,
    /// The nearest list of the policy: the object's own, or one that the resource inherits.
    pub acl: Option<AclId>,
    pub stored_owners: &'a [UserId],
    pub stored_contexts: Option<ContextsId>,
    /// The brought ancestors whose contexts the resource is in.
    context_ancestors: &'a [Ancestor<'a>],
}

/// An empty name is no context.
fn named<'a>(contexts: &'a [&'a str]) -> impl Iterator<Item = &'a str> + Clone {
    contexts.iter().copied().filter(|context| !context.is_empty())
}

impl<'a> ResolvedResource<'a> {
    #[inline(always)]
    pub(super) fn find(index: &'a Snapshot, asked: &'a Resource<'a>) -> Result<Self, Verdict<'a>> {
        let objects = &index.objects;
        let Some(object) = index.find_object(asked.kind, asked.id) else {
            return Self::described(index, asked);
        };
        let (class, key) = (objects.class_of(object), || objects.all.name(object));
        if !asked.kind.is_empty() && class.kind.map(|kind| index.types.name(kind)) != Some(asked.kind) {
            return Err(Verdict::undecided_in(Fault::OtherType, asked.kind, key()));
        }
        if !asked.parent.is_empty()
            && objects.all[object].parent.map(|parent| objects.all.name(parent)) != Some(asked.parent)
        {
            return Err(Verdict::undecided_in(Fault::OtherParent, asked.parent, key()));
        }
        if index.settings.has_fixed_object_contexts
            && let Some(foreign) = named(&asked.contexts).find(|it| !objects.has_context(class.contexts, it))
        {
            return Err(Verdict::undecided_in(Fault::OtherContext, foreign, key()));
        }
        if asked.brings_acl() {
            return Err(Verdict::undecided(Fault::BroughtToObject, key()));
        }
        Ok(Self {
            index,
            asked,
            object: Some(object),
            kind: class.kind,
            acl: class.acl,
            stored_owners: objects.owners_of(object),
            stored_contexts: class.contexts,
            context_ancestors: &[],
        })
    }

    #[inline(always)]
    fn described(index: &'a Snapshot, asked: &'a Resource<'a>) -> Result<Self, Verdict<'a>> {
        if asked.kind.is_empty() && !asked.id.is_empty() {
            return Err(Verdict::undecided(Fault::UnknownObject, asked.id));
        }
        let above = match asked.parent {
            "" => None,
            key => {
                let parent =
                    index.objects.all.find(key).ok_or(Verdict::undecided(Fault::UnknownParent, key))?;
                Some(index.objects.class_of(parent))
            }
        };
        let kind = index.types.find(asked.kind);
        if asked.brings_acl() && !kind.is_some_and(|kind| index.types[kind].caller_acl) {
            return Err(Verdict::undecided(Fault::BroughtToOtherType, asked.kind));
        }
        let (has_any, stored) =
            (|contexts| named(contexts).next().is_some(), above.and_then(|class| class.contexts));
        let (context_ancestors, stored_contexts) = if index.settings.accumulates_contexts {
            (asked.ancestors.as_slice(), stored)
        } else if has_any(&asked.contexts) {
            (&[][..], None)
        } else {
            let nearest = asked.ancestors.iter().find(|ancestor| has_any(&ancestor.contexts));
            nearest.map_or((&[][..], stored), |nearest| (std::slice::from_ref(nearest), None))
        };
        let acl = above.and_then(|class| class.acl);
        Ok(Self {
            index,
            asked,
            object: None,
            kind,
            acl,
            stored_owners: &[],
            stored_contexts,
            context_ancestors,
        })
    }

    /// The id that conditions see. Under `ids: per_type` it does not have the type before it.
    pub(crate) fn id(&self) -> &'a str {
        self.object.map_or(self.asked.id, |object| self.index.object_id(object))
    }

    /// The contexts that the check names on the resource itself.
    pub(crate) fn named_contexts(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        named(&self.asked.contexts)
    }

    /// The contexts that the resource has from the policy or from its ancestors.
    pub(crate) fn inherited_contexts(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        let brought = self.context_ancestors.iter().flat_map(|ancestor| named(&ancestor.contexts));
        self.index.objects.contexts_from(self.stored_contexts).chain(brought)
    }

    /// All the contexts that the resource is in. One may come twice.
    pub(crate) fn contexts(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        self.inherited_contexts().chain(self.named_contexts())
    }
}
