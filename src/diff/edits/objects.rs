//! Objects: which there are, where they stand, and the facts that checks read from them.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::{Edit, Editor};
use crate::diff::extent::Extent;
use crate::diff::places::{Causes, ObjectPair, object_pairs};
use crate::diff::report::{Change, Topic};
use crate::diff::search::{Concern, Lead, Question, ResourceName};
use crate::diff::sway::{Sway, Why};
use crate::diff::{Both, Side};
use crate::index::Snapshot;
use crate::index::acl::{AclHolder, Scopes};
use crate::index::ids::{EditId, ObjectId};
use crate::index::objects::{Object, Objects, ResourceClass};
use crate::text::{Sentence, say};

/// All that an object has on one side, apart from its entries.
struct ObjectRecord<'a> {
    kind: &'a str,
    parent: Option<&'a str>,
    breaks: bool,
    owners: BTreeSet<&'a str>,
    attributes: &'a str,
}

impl<'a> ObjectRecord<'a> {
    fn of(index: &'a Snapshot, id: ObjectId) -> Self {
        // Owners, attributes and contexts are read through their methods. `end` follows from the parents.
        let objects @ Objects { all, classes, owners: _, contexts: _, attributes: _ } = &index.objects;
        let Object { class, parent, attributes, owners: _, end: _ } = &all[id];
        let ResourceClass { kind, acl, contexts: _ } = classes[*class];
        Self {
            kind: kind.map_or("", |kind| index.types.name(kind)),
            parent: parent.map(|parent| all.name(parent)),
            breaks: acl
                .is_some_and(|acl| index.acls[acl].holder == AclHolder::Object(id) && index.acls[acl].cuts),
            owners: objects.owners_of(id).iter().map(|owner| index.users.name(*owner)).collect(),
            attributes: objects.attributes_text(*attributes),
        }
    }
}

impl<'a> Editor<'_, 'a> {
    /// Gives the edits that bear on each object that has any. Objects that change alike are one edit.
    pub(super) fn objects(&mut self) -> HashMap<&'a str, Causes> {
        let policies = self.comparison.policies;
        let mut found = BTreeMap::<Sentence, (EditId, Vec<ObjectPair>)>::new();
        let mut all_causes = HashMap::<&str, Causes>::default();
        let mut same_contexts = HashMap::default();
        // A parent comes before its children.
        for (pair, index, id) in object_pairs(policies) {
            let key = index.objects.all.name(id);
            let parent = index.objects.all[id].parent.map(|parent| index.objects.all.name(parent));
            let entries = parent.and_then(|parent| all_causes.get(parent)?.entries);
            let mut causes = Causes { entries, own: Vec::new() };
            let mut edits = Vec::new();
            if let Some(ids) = pair.zip() {
                edits = self.differences(key, Both::make(|side| ObjectRecord::of(policies[side], ids[side])));
                let lists = Both::make(|side| policies[side].objects.class_of(ids[side]).contexts);
                let contexts =
                    || Both::make(|side| policies[side].objects.contexts_from(lists[side]).collect());
                if !*same_contexts.entry(lists).or_insert_with(|| !Both::differ(&contexts())) {
                    edits.push((self.contexts(key, contexts()), false));
                }
            } else if let Some(side) = pair.lone_side() {
                // Where no object has its id, a check may state any type, parent and entries for it.
                let edit =
                    Edit::of_name(side, say!("the object"), Change::default(), Sway::either(Why::Named));
                edits.push((Edit { leads: everything(key, Concern::Everything), ..edit }, false));
            }
            for (edit, changes_entries) in edits {
                let sway = edit.sway;
                let (id, pairs) =
                    found.entry(edit.summary.clone()).or_insert_with(|| (self.edits.add(edit), Vec::new()));
                self.edits[*id].sway |= sway;
                pairs.push(pair);
                causes.own.push(*id);
                causes.entries = changes_entries.then_some(*id).or(causes.entries);
            }
            all_causes.extend((causes != Causes::default()).then_some((key, causes)));
        }
        for (what, (id, pairs)) in found {
            let Edit { summary, about, .. } = &mut self.edits[id];
            about.on = Extent::of(policies, &pairs);
            *summary = match about.follows_from_names {
                true => say!("{} {}", what, about.on.phrase()),
                false => say!("on {}, {}", about.on.phrase(), what),
            };
            if about.names.is_empty() {
                (about.topic, about.names) =
                    (Topic::Object, about.on.objects.iter().map(|it| it.id.clone()).collect());
            }
        }
        all_causes
    }

    /// Each with whether it changes the chain of entries. Their sway is added when the entries are compared.
    fn differences(&self, key: &'a str, Both { old, new }: Both<ObjectRecord<'a>>) -> Vec<(Edit<'a>, bool)> {
        let mut edits = Vec::new();
        let plain = |summary| Edit { summary, ..Edit::default() };
        if old.parent != new.parent {
            let mut edit = plain(
                new.parent.map_or(say!("there is no parent now"), |it| say!("the parent is now {}", it)),
            );
            // A check that states another parent than the policy's is invalid.
            for (side, parent) in (Both { old: old.parent, new: new.parent }).map(BTreeSet::from_iter).each()
            {
                edit.sway |= Sway::opens(Why::Named).on(side);
                let start = Question::on(ResourceName { parent, ..ResourceName::object(key) });
                edit.leads.push(Lead::new(side, Concern::Nothing, start));
            }
            edits.push((Edit { note: Some("moved to another parent"), ..edit }, true));
        }
        if old.breaks != new.breaks {
            edits.push((
                plain(say!(if new.breaks { "inheritance is now broken" } else { "inheritance is restored" })),
                true,
            ));
        }
        if old.kind != new.kind {
            let edit = plain(say!(
                "the type is now {}",
                if new.kind.is_empty() { say!("none") } else { new.kind.into() }
            ));
            let (leads, note) = (everything(key, Concern::Everything), Some("given another type"));
            edits.push((Edit { leads, note, sway: Sway::either(Why::Named), ..edit }, false));
        }
        if old.owners != new.owners {
            let owners = Both { old: old.owners, new: new.owners }.unshared();
            let mut edit = plain(added_and_removed("owners", &owners));
            for (side, owner) in owners.each() {
                edit.sway |= self.sways.owner.on(side);
                let start = Question { user: owner, ..Question::on(ResourceName::object(key)) };
                edit.leads.push(Lead::new(side, Concern::Scope(Scopes::OWNER), start));
            }
            edits.push((edit, false));
        }
        let (keys, sway) =
            self.sways.of_attributes("resource", Both { old: old.attributes, new: new.attributes });
        if !keys.is_empty() {
            let about = Change { conditional: true, ..Change::about(Topic::Attribute, &keys) };
            let edit = Edit::new(Sentence::titled("there is a change in the attribute", &keys), about, sway);
            edits.push((Edit { leads: everything(key, Concern::Data("resource")), ..edit }, false));
        }
        edits
    }

    fn contexts(&self, key: &'a str, contexts: Both<BTreeSet<&'a str>>) -> Edit<'a> {
        self.comparison.spend(contexts.old.len() + contexts.new.len());
        let changed = contexts.unshared();
        let about = Change::about(Topic::Context, changed.each().map(|(_, context)| context));
        let mut edit = Edit::new(added_and_removed("contexts", &changed), about, Sway::default());
        for (side, context) in changed.each() {
            // Under `object_contexts: fixed`, a check may name only the contexts that the object is in.
            if self.comparison.policies[side.other()].settings.has_fixed_object_contexts {
                edit.sway |= Sway::opens(Why::Named).on(side);
                let start =
                    Question { contexts: [context].into(), ..Question::on(ResourceName::object(key)) };
                edit.leads.push(Lead::new(side, Concern::Nothing, start));
            }
        }
        // With no context at all, `Create` takes roles from any of the principal's.
        let bare = Side::BOTH.into_iter().filter(|side| contexts[*side].is_empty());
        let bare = bare.map(|side| (side, "elsewhere", self.sways.create));
        for (side, context, sway) in
            changed.each().map(|(side, it)| (side, it, self.sways.context)).chain(bare)
        {
            edit.sway |= sway.on(side);
            edit.leads.push(Lead::new(side, Concern::HeldIn(context), Question::default()));
        }
        edit
    }
}

/// The same lead on both sides.
fn everything<'a>(key: &'a str, concern: Concern<'a>) -> Vec<Lead<'a>> {
    Side::BOTH.map(|side| Lead::new(side, concern, Question::on(ResourceName::object(key)))).into()
}

fn added_and_removed(nouns: &str, names: &Both<BTreeSet<&str>>) -> Sentence {
    let clause = |side: Side| {
        Sentence::list(&names[side]).within(side.choose("now include {}", "no longer include {}"))
    };
    say!(format!("the {nouns} {{}}"), Sentence::join(Side::BOTH.map(clause), ", and "))
}
