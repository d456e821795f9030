//! Settings, rights, types, the permission tree and views.
//!
//! A check that names something unknown is undecided, and so never passes, not even under `none`. That is why taking
//! a name away opens nothing by itself.

use std::collections::BTreeSet;

use super::{Edit, Editor};
use crate::diff::grants::Grant;
use crate::diff::report::{Change, Topic};
use crate::diff::search::{Concern, Lead, Question, ResourceName};
use crate::diff::sway::{Sway, Why};
use crate::diff::{Both, Side};
use crate::index::attributes::{AttributeMap, Declarations};
use crate::index::content::Views;
use crate::index::objects::Type;
use crate::index::parameters::Parameter;
use crate::index::paths::{PathNode, PermissionTree};
use crate::index::rights::{Right, Rights};
use crate::index::sets::RightSet;
use crate::index::{Settings, Snapshot};
use crate::text::{Sentence, say};

fn codes<'a>(index: &'a Snapshot, rights: &RightSet) -> BTreeSet<&'a str> {
    rights.iter().map(|right| index.rights.all.name(right)).collect()
}

impl<'a> Editor<'_, 'a> {
    pub(super) fn declarations(&mut self) {
        let policies = self.comparison.policies;
        self.settings();
        for code in policies.union(|index| index.rights.all.names.iter()) {
            self.right(code);
        }
        for name in policies.union(|index| index.types.names.iter()) {
            self.kind(name);
        }
        self.declared(AttributeMap::Principal, "", policies.map(|index| &index.principal_attributes));
        self.declared(AttributeMap::Env, "", policies.map(|index| &index.env_attributes));
        self.tree();
        self.views();
    }

    fn settings(&mut self) {
        let either = Sway::either(Why::Meaning);
        let across_entries = Sway::opens(Why::Meaning) | self.sways.of_negation(Topic::Right, None);
        // Each with the sway of turning it on.
        let switches = self.comparison.policies.map(|index| {
            // What `read_implies_create` does is in the content permissions.
            let Settings {
                single_entry,
                ignores_user_case,
                has_user_entries,
                has_ids_per_type,
                accumulates_contexts,
                has_fixed_object_contexts,
                read_implies_create: _,
            } = index.settings;
            [
                ("and_groups", !single_entry, across_entries),
                ("user_ids", ignores_user_case, either),
                ("user_entries", has_user_entries, Sway { closes: None, ..self.sways.brought }),
                ("ids", has_ids_per_type, either),
                ("contexts", accumulates_contexts, either),
                ("object_contexts", !has_fixed_object_contexts, Sway::opens(Why::Named)),
            ]
        });
        for (_, (name, is_on, sway)) in
            switches.old.into_iter().zip(switches.new).filter(|(old, new)| old != new)
        {
            let sway = sway.on(if is_on { Side::New } else { Side::Old });
            let edit =
                Edit::new(say!("the setting {} changes", name), Change::about(Topic::Setting, [name]), sway);
            // A check that names a foreign context shows what `object_contexts` does.
            let objects = self.comparison.policies.new.objects.all.names.iter().take(4);
            let leads = objects.filter(|_| name == "object_contexts").map(|key| {
                let start =
                    Question { contexts: ["elsewhere"].into(), ..Question::on(ResourceName::object(key)) };
                Lead::new(Side::New, Concern::Nothing, start)
            });
            self.edits.add(Edit { leads: leads.collect(), ..edit });
        }
    }

    fn right(&mut self, code: &'a str) {
        let brought = self.sways.brought;
        let meanings = self.comparison.policies.map(|index| {
            let Rights { all, choices: _, has_required_parameters: _ } = &index.rights;
            let Right { parameters, implies, implied_by, code: _, label: _, group: _, comment: _ } =
                all.named(code)?;
            let parameters = parameters.iter().map(|parameter| {
                let Parameter {
                    name,
                    kind,
                    required,
                    range_from,
                    range_to,
                    choices,
                    unrestricted_when_absent,
                    type_name: _,
                    comment: _,
                } = parameter;
                (
                    name,
                    *kind,
                    required,
                    range_from,
                    range_to,
                    BTreeSet::from_iter(choices),
                    unrestricted_when_absent,
                )
            });
            // The policy's own entries have implication applied already.
            let related = brought.opens.map(|_| [implies, implied_by].map(|rights| codes(index, rights)));
            Some((BTreeSet::from_iter(parameters), related))
        });
        let about = Change::about(Topic::Right, [code]);
        if let Some(side) = meanings.lone_side() {
            let gives = |it: &Grant<'_>| it.topic == Topic::SystemRight && it.names(code);
            // A brought entry is invalid if it denies an unknown right, or gives a known one wrong parameters.
            let sway =
                Sway::opens(Why::Allow).only_if(self.comparison.grants.all.iter().any(gives)) | brought;
            let leads = vec![Lead::new(side, Concern::Type("", Some(code)), Question::default())];
            self.edits.add(Edit { leads, ..Edit::of_name(side, say!("the right {}", code), about, sway) });
        } else if meanings.differ() {
            // A right that nothing allows never passes, however it is described.
            let allows = |it: &Grant<'_>| it.is_for_rights() && !it.denies && it.names(code);
            let sway = Sway::either(Why::Meaning).only_if(self.comparison.grants.all.iter().any(allows))
                | self.sways.of_negation(Topic::Right, Some(&[code].into()))
                | brought;
            self.edits.add(Edit::new(say!("the right {} is described anew", code), about, sway));
        }
    }

    fn kind(&mut self, name: &'a str) {
        let about = Change::about(Topic::Type, [name]);
        let kinds = self.comparison.policies.map(|index| {
            // `acl` and `content` are compared with the entries.
            let Type { rights, attributes, caller_acl, permission_node, acl: _, content: _ } =
                index.types.named(name)?;
            Some((
                codes(index, rights),
                caller_acl.then_some(()),
                permission_node.map(|node| index.tree.path(node)),
                attributes,
            ))
        });
        let start = Question::on(ResourceName::of_type(name));
        if let Some(side) = kinds.lone_side() {
            let leads = vec![Lead::new(side, Concern::Type(name, None), start.clone())];
            let edit = Edit::of_name(side, say!("the type {}", name), about.clone(), Sway::opens(Why::Named));
            self.edits.add(Edit { leads, ..edit });
        }
        // A rule, a path or a public view can still be asked of a type that is gone, now with any attributes.
        if kinds.old.is_some() {
            static NONE: Declarations = Declarations::new();
            self.declared(
                AttributeMap::Resource,
                name,
                Both::make(|side| kinds[side].as_ref().map_or(&NONE, |it| it.3)),
            );
        }
        let Some(kinds) = kinds.zip() else { return };
        let mut add = |what: Sentence, sway, leads| {
            self.edits
                .add(Edit { leads, ..Edit::new(say!("the type {} {}", name, what), about.clone(), sway) });
        };
        let rights = Both::make(|side| kinds[side].0.clone()).unshared();
        for side in Side::BOTH.into_iter().filter(|side| !rights[*side].is_empty()) {
            let leads = rights[side]
                .iter()
                .map(|code| Lead::new(side, Concern::Type(name, Some(code)), start.clone()));
            let what = Sentence::titled(side.choose("gains the right", "loses the right"), &rights[side]);
            add(what, Sway::opens(Why::Named).on(side), leads.collect());
        }
        if let Some(side) = Both::make(|side| kinds[side].1).lone_side() {
            let what =
                say!(side.choose("now takes entries from callers", "no longer takes entries from callers"));
            add(
                what,
                Sway::opens(Why::Brought).on(side),
                vec![Lead::new(side, Concern::Nothing, start.clone())],
            );
        }
        let nodes = Both::make(|side| kinds[side].2);
        if nodes.differ() {
            let what = nodes.new.map_or(say!("loses its permission node"), |node| {
                say!("now has the permission node {}", node)
            });
            add(
                what,
                nodes.lone_side().map_or(Sway::either(Why::Meaning), |side| Sway::opens(Why::Named).on(side)),
                Vec::new(),
            );
        }
    }

    /// A path that nobody has goes from undecided to failed, which only a `none` can tell apart.
    fn tree(&mut self) {
        let leaves = self.comparison.policies.map(|index| {
            let PermissionTree { nodes } = &index.tree;
            // `leaves` follows from the names.
            let each = nodes.items.pairs().filter(|(_, PathNode { is_leaf, leaves: _ })| *is_leaf);
            BTreeSet::from_iter(each.map(|(id, _)| nodes.name(id)))
        });
        let leaves = leaves.unshared();
        for side in Side::BOTH.into_iter().filter(|side| !leaves[*side].is_empty()) {
            let sway = Sway { closes: None, ..self.sways.of_negation(Topic::Path, None) };
            let about = Change::about(Topic::Path, &leaves[side]);
            self.edits.add(Edit::of_name(side, Sentence::titled("the path", &leaves[side]), about, sway));
        }
    }

    fn views(&mut self) {
        let views = self.comparison.policies.map(|index| {
            let Views { public } = &index.views;
            BTreeSet::from_iter(public.iter().map(|view| &**view))
        });
        let sway = Sway::opens(Why::Allow) | self.sways.of_negation(Topic::Content, Some(&["Read"].into()));
        for (side, view) in views.unshared().each() {
            let summary =
                say!(side.choose("the view {} is now public", "the view {} is no longer public"), view);
            let leads = vec![Lead::new(side, Concern::Nothing, self.comparison.reading(view))];
            self.edits
                .add(Edit { leads, ..Edit::new(summary, Change::about(Topic::View, [view]), sway.on(side)) });
        }
    }
}
