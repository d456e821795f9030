//! Types, and the tree of objects.

use std::ops::Range;

use super::Fields;
use super::content::ContentGrant;
use super::ids::{AclId, AttributesId, ClassId, ContextsId, Id, IdVec, ObjectId, PathId, TypeId, UserId};
use super::names::{Catalog, Names};
use super::sets::RightSet;

#[derive(Default)]
pub(crate) struct Type {
    pub rights: RightSet,
    pub acl: Option<AclId>,
    pub permission_node: Option<PathId>,
    pub content: Vec<ContentGrant>,
}

/// All that a check reads of an object, but for its owners and what conditions read. Most objects share one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ResourceClass {
    pub kind: Option<TypeId>,
    /// Its own list, or that of its nearest ancestor with one.
    pub acl: Option<AclId>,
    /// Its own contexts, or those of its nearest ancestor with any.
    pub contexts: Option<ContextsId>,
}

pub(crate) struct Object {
    pub class: ClassId,
    pub parent: Option<ObjectId>,
    pub attributes: Option<AttributesId>,
    /// The index after its last descendant.
    pub end: u32,
    pub owners: Range<u32>,
}

/// Numbered depth-first with siblings in order of name, so that a subtree is a range.
#[derive(Default)]
pub(crate) struct Objects {
    pub all: Catalog<ObjectId, Object>,
    pub classes: IdVec<ClassId, ResourceClass>,
    pub owners: Vec<UserId>,
    /// Each is sorted.
    pub contexts: IdVec<ContextsId, Box<[Box<str>]>>,
    /// Of users too. Kept as JSON text, which takes a tenth of the memory of a map.
    pub attributes: Names<AttributesId>,
}

impl Objects {
    #[inline(always)]
    pub(crate) fn find(&self, name: &str) -> Option<(ObjectId, ResourceClass)> {
        self.all.find(name).map(|object| (object, self.class_of(object)))
    }

    #[inline]
    pub(crate) fn class_of(&self, object: ObjectId) -> ResourceClass {
        self.classes[self.all[object].class]
    }

    #[inline(always)]
    pub(crate) fn owners_of(&self, object: ObjectId) -> &[UserId] {
        // Saves a cache miss where callers send the owners.
        if self.owners.is_empty() {
            return &[];
        }
        let Range { start, end } = self.all[object].owners;
        self.owners.get(start as usize..end as usize).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn contexts_of(&self, class: ResourceClass) -> &[Box<str>] {
        class.contexts.map_or(&[], |id| &self.contexts[id])
    }

    /// The indexes of an object and all below it, or of every object.
    pub(crate) fn subtree(&self, root: Option<ObjectId>) -> Range<usize> {
        root.map_or(0..self.all.len(), |root| root.index()..self.all[root].end as usize)
    }

    pub(crate) fn attributes_text(&self, id: Option<AttributesId>) -> &str {
        id.map_or("{}", |id| self.attributes.name(id))
    }

    pub(crate) fn attributes(&self, id: Option<AttributesId>) -> Fields {
        id.and_then(|id| serde_json::from_str(self.attributes.name(id)).ok()).unwrap_or_default()
    }
}
