//! The `objects` section: numbers the tree depth-first, and links each object to what it inherits.

use foldhash::HashMap;

use super::{Compiler, graph};
use crate::index::acl::AclHolder;
use crate::index::ids::{AclId, ClassId, ContextsId, Id, IdVec, ObjectId, TypeId};
use crate::index::names::Names;
use crate::index::objects::{ContextList, Object, ResourceClass};
use crate::policy::document;
use crate::policy::read::Name;
use crate::text::Quoted;

#[derive(Default)]
struct Shared<'a> {
    classes: HashMap<ResourceClass, ClassId>,
    contexts: HashMap<(Vec<&'a str>, Option<ContextsId>), ContextsId>,
}

impl<'a> Compiler<'a> {
    pub(super) fn objects(&mut self) {
        let mut names =
            Names::with_capacity(self.documents.iter().map(|document| document.objects.len()).sum());
        let defined: IdVec<ObjectId, _> =
            self.define("the object", &mut names, |document| &document.objects).into();
        let mut parents: IdVec<ObjectId, _> =
            defined.iter().map(|(_, written)| self.parent(written.parent?, &names)).collect();
        let mut order = depth_first(&parents, &names);
        if order.len() < defined.len() {
            let found = graph::order(defined.len(), |object| parents[object].as_slice());
            found.report_cycles("parents", &mut self.report, |object| Some(defined[object].0.0));
            // Each cycle is cut after it is reported, so that its objects can still be checked for other mistakes.
            found.cycles.iter().flatten().for_each(|object| parents[*object] = None);
            order = depth_first(&parents, &names);
        }
        let mut new_ids: IdVec<ObjectId, ObjectId> = defined.ids().collect();
        defined.ids().zip(&order).for_each(|(new, old)| new_ids[*old] = new);
        names.renumber(&new_ids);
        self.index.objects.all.names = names;
        self.index.objects.all.items = Vec::with_capacity(order.len()).into();

        let mut shared = Shared::default();
        for old in order {
            let (name, written) = defined[old];
            self.add_object(*name, written, parents[old].map(|parent| new_ids[parent]), &mut shared);
        }
        let objects = &mut self.index.objects.all;
        for object in objects.ids().rev() {
            if let Some(parent) = objects[object].parent {
                objects[parent].end = objects[parent].end.max(objects[object].end);
            }
        }
    }

    fn parent(&mut self, name: Name<'a>, names: &Names<ObjectId>) -> Option<ObjectId> {
        let parent = names.find(name.as_str());
        if parent.is_none() {
            self.report.undefined(name.0, "object", names.iter());
        }
        parent
    }

    /// Adds an object, whose parent must have been added already.
    fn add_object(
        &mut self,
        name: Name<'a>,
        written: &document::Object<'a>,
        parent: Option<ObjectId>,
        shared: &mut Shared<'a>,
    ) {
        let id = ObjectId::at(self.index.objects.all.len());
        let above = parent.map(|parent| self.index.objects.class_of(parent));
        let class = ResourceClass {
            kind: self.object_type(name, written.kind),
            acl: self.object_acl(id, name, written, above.and_then(|class| class.acl)),
            contexts: self.contexts(&written.contexts, above.and_then(|class| class.contexts), shared),
        };
        written.owners.iter().chain(written.contexts.iter()).for_each(|name| self.warn_of_odd_name(*name));
        let attributes = self.object_attributes(class.kind, written.attributes);
        let first_owner = self.index.objects.owners.len() as u32;
        for owner in written.owners.iter() {
            let owner = self.named_user(*owner);
            self.index.objects.owners.push(owner);
        }
        let objects = &mut self.index.objects;
        let is_dropped = |context| objects.contexts_from(class.contexts).all(|own| own != context);
        let replaced = above
            .filter(|above| above.contexts != class.contexts && !self.index.settings.accumulates_contexts);
        if replaced.is_some_and(|above| objects.contexts_from(above.contexts).any(is_dropped)) {
            self.sources.narrowed_contexts.extend(written.node.get("contexts").map(|node| (id, node)));
        }
        let class = *shared.classes.entry(class).or_insert_with(|| objects.classes.add(class));
        let owners = first_owner..objects.owners.len() as u32;
        objects.all.items.add(Object { class, parent, attributes, end: id.index() as u32 + 1, owners });
    }

    fn object_type(&mut self, key: Name<'a>, written: Option<Name<'a>>) -> Option<TypeId> {
        if !self.index.settings.has_ids_per_type {
            if written.is_none() {
                let problem = self.report.warn(key.0, format!("the object {} has no type", key.quoted()));
                problem
                    .hint("it passes entries on, but every right asked of it is undecided; give it a `type`");
            }
            return self.kind(written?);
        }
        let name = written.map_or_else(|| key.as_str().split(':').next().unwrap_or_default(), Name::as_str);
        if key.as_str().strip_prefix(name).and_then(|rest| rest.strip_prefix(':')).is_none_or(str::is_empty) {
            let problem = self.report.error(
                key.0,
                format!("the key {} is not the object's type, a colon and its id", key.quoted()),
            );
            problem.hint(format!(
                "under `ids: per_type` a key is `{}:ID`",
                written.map_or("TYPE", Name::as_str)
            ));
            return None;
        }
        let kind = self.index.types.find(name);
        if kind.is_none() {
            let near = self.report.speller.suggest(name, self.index.types.names.iter());
            let problem =
                self.report.missing(written.unwrap_or(key).0, format!("unknown type {}", Quoted(name)));
            problem.hint_if(near).hint("define it under `types`, or correct the name");
        }
        kind
    }

    fn object_acl(
        &mut self,
        id: ObjectId,
        name: Name<'a>,
        written: &document::Object<'a>,
        above: Option<AclId>,
    ) -> Option<AclId> {
        let cuts = written.inherit == Some(false);
        if written.acl.is_empty() && !cuts {
            return above;
        }
        let cut = cuts.then(|| written.node.get("inherit")).flatten();
        let acl = self.acl(&written.acl, AclHolder::Object(id), cut.unwrap_or(name.0), above);
        self.sources.cuts.extend(cut.map(|node| (acl, node)));
        self.index.acls[acl].cuts = cuts;
        Some(acl)
    }

    /// An object with no contexts of its own has those above it.
    fn contexts(
        &mut self,
        written: &[Name<'a>],
        above: Option<ContextsId>,
        shared: &mut Shared<'a>,
    ) -> Option<ContextsId> {
        if written.is_empty() {
            return above;
        }
        let mut names: Vec<_> = written.iter().map(|context| context.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        let (above, stored) =
            (above.filter(|_| self.index.settings.accumulates_contexts), &mut self.index.objects.contexts);
        let list = shared.contexts.entry((names, above));
        Some(*list.or_insert_with_key(|(names, _)| {
            stored.add(ContextList { names: names.iter().copied().map(Box::from).collect(), above })
        }))
    }
}

/// Parents before children and siblings by name. Objects in or below a cycle are left out.
fn depth_first(parents: &IdVec<ObjectId, Option<ObjectId>>, names: &Names<ObjectId>) -> Vec<ObjectId> {
    let mut by_parent: Vec<_> = parents.pairs().map(|(object, parent)| (*parent, object)).collect();
    by_parent.sort();
    let mut children: IdVec<ObjectId, _> = vec![0..0; parents.len()].into();
    let (mut roots, mut start) = (0..0, 0);
    for siblings in by_parent.chunk_by_mut(|a, b| a.0 == b.0) {
        siblings.sort_by(|a, b| names.name(a.1).cmp(names.name(b.1)));
        let range = start..start + siblings.len() as u32;
        start = range.end;
        match siblings.first() {
            Some((Some(parent), _)) => children[*parent] = range,
            _ => roots = range,
        }
    }
    let (mut order, mut stack) = (Vec::with_capacity(parents.len()), vec![roots]);
    while let Some(siblings) = stack.last_mut() {
        match siblings.next().and_then(|at| by_parent.get(at as usize)) {
            Some((_, object)) => {
                order.push(*object);
                stack.push(children[*object].clone());
            }
            None => _ = stack.pop(),
        }
    }
    order
}
