//! Types, and the tree of objects.

use std::ops::Range;

use super::attributes::Declarations;
use super::content::ContentGrant;
use super::ids::{AclId, AttributesId, ClassId, ContextsId, Id, IdVec, ObjectId, PathId, TypeId, UserId};
use super::names::{Catalog, Names};
use super::sets::RightSet;
use super::{Fields, Snapshot};

#[derive(Default)]
pub(crate) struct Type {
    pub rights: RightSet,
    pub attributes: Declarations,
    pub acl: Option<AclId>,
    /// Whether a check may bring entries and ancestors for a resource of this type.
    pub caller_acl: bool,
    pub permission_node: Option<PathId>,
    /// Sorted by role.
    pub content: Vec<ContentGrant>,
}

/// What a check reads of an object, apart from its owners and attributes. Many objects share one class.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ResourceClass {
    pub kind: Option<TypeId>,
    /// Its own list, or that of its nearest ancestor with one.
    pub acl: Option<AclId>,
    /// Its own contexts, or those of its nearest ancestor with any.
    pub contexts: Option<ContextsId>,
}

/// The contexts written on one object.
pub(crate) struct ContextList {
    /// Sorted.
    pub names: Box<[Box<str>]>,
    /// The list that these add to, under `contexts: accumulate`.
    pub above: Option<ContextsId>,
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
    pub contexts: IdVec<ContextsId, ContextList>,
    /// The attributes of objects and users. They are kept as JSON text, which takes a tenth of the memory of a map.
    pub attributes: Names<AttributesId>,
}

impl Objects {
    #[inline]
    pub(crate) fn class_of(&self, object: ObjectId) -> ResourceClass {
        self.classes[self.all[object].class]
    }

    #[inline(always)]
    pub(crate) fn owners_of(&self, object: ObjectId) -> &[UserId] {
        // If no object has owners, the object need not be read, which saves a cache miss.
        if self.owners.is_empty() {
            return &[];
        }
        let Range { start, end } = self.all[object].owners;
        self.owners.get(start as usize..end as usize).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn contexts_from(&self, start: Option<ContextsId>) -> impl Iterator<Item = &str> + Clone {
        let lists = std::iter::successors(start, |list| self.contexts[*list].above);
        lists.flat_map(|list| {
            // Diff compares what this gives, so a new field must stop the build here.
            let ContextList { names, above: _ } = &self.contexts[list];
            names.iter().map(|name| &**name)
        })
    }

    pub(crate) fn has_context(&self, start: Option<ContextsId>, name: &str) -> bool {
        let mut lists = std::iter::successors(start, |list| self.contexts[*list].above);
        lists.any(|list| self.contexts[list].names.binary_search_by_key(&name, |own| own).is_ok())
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

impl Snapshot {
    /// The object that a check means by this type and id, either of which may be empty.
    #[inline(always)]
    pub(crate) fn find_object(&self, kind: &str, id: &str) -> Option<ObjectId> {
        if !self.settings.has_ids_per_type || kind.is_empty() {
            return self.objects.all.find(id);
        }
        let of_type = |key: &[u8]| {
            let object = self.objects.all.names.find_bytes(key)?;
            (self.types.name(self.objects.class_of(object).kind?) == kind).then_some(object)
        };
        // The key is put together on the stack, unless it is unusually long.
        let mut key = smallvec::SmallVec::<[u8; 128]>::new();
        [kind, ":", id].into_iter().for_each(|part| key.extend_from_slice(part.as_bytes()));
        of_type(&key).filter(|_| !id.is_empty()).or_else(|| of_type(id.as_bytes()))
    }

    /// The object's key, without its type where ids are unique only within a type.
    pub(crate) fn object_id(&self, object: ObjectId) -> &str {
        let key = self.objects.all.name(object);
        let kind = self.objects.class_of(object).kind.filter(|_| self.settings.has_ids_per_type);
        kind.and_then(|kind| key.get(self.types.name(kind).len() + 1..)).unwrap_or(key)
    }
}
