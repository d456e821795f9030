//! Entries, content permissions and paths, compared where they are in force.
//!
//! A grant changes nothing at a place if the other side has grants in force there that cover it. So it does not matter
//! where an entry is written, or how its rights are spelt.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use foldhash::HashMap;

use super::{Edit, Editor};
use crate::diff::grants::{Grant, Holder, Subject, Written};
use crate::diff::places::{InForce, Places, Uncovered};
use crate::diff::report::{Change, Topic};
use crate::diff::sway::Sway;
use crate::diff::{Both, Side};
use crate::index::ids::{EditId, GrantId};
use crate::index::people::BUILT_IN_ROLES;
use crate::index::write_time;
use crate::text::{Sentence, say};

impl<'a> Editor<'_, 'a> {
    pub(super) fn entries(&mut self, places: &mut Places<'a>) {
        let comparison = self.comparison;
        let grants = &comparison.grants;
        let hasher = foldhash::quality::RandomState::default();
        let mut lists = HashMap::<(Side, Holder<'a>), BTreeSet<GrantId>>::default();
        for side in Side::BOTH {
            for (id, holder) in grants.written(side) {
                lists.entry((side, holder)).or_default().insert(id);
            }
        }
        let mut edits = HashMap::default();
        for id in places.all.ids().take_while(|_| comparison.spend(0)) {
            let place = &mut places.all[id];
            let in_force = Both::make(|side| InForce::at(comparison, side, place.resource));
            // The edit that adds, removes or retypes a resource is weighed by itself.
            let is_same_resource = |it: Both<&InForce<'_>>| !it.map(|it| (it.kind, it.is_object)).differ();
            // A rule can still be asked of a resource whose type is gone, and may see which roles are given on it.
            let is_comparable = |both: Both<&InForce<'_>>, grant: &Grant<'_>| {
                is_same_resource(both)
                    || comparison.shows_given_roles
                        && grant.topic == Topic::Role
                        && !both.old.is_object
                        && !both.new.is_object
            };
            let on_both = Both::make(|side| in_force[side].as_ref()).zip();
            for (both, side) in on_both.into_iter().flat_map(|both| Side::BOTH.map(|side| (both, side))) {
                for &(id, holder) in both[side].grants.iter().filter(|(id, _)| !both[side.other()].has(*id)) {
                    let grant = &grants.all[id];
                    let names = if is_comparable(both, grant) {
                        self.uncovered(grant, both, side)
                    } else {
                        BTreeSet::new()
                    };
                    if names.is_empty() {
                        continue;
                    }
                    // If the entry itself is not new or gone, an object has moved or a break has changed.
                    let is_kept = lists.get(&(side.other(), holder)).is_some_and(|list| list.contains(&id));
                    let objects = &comparison.policies[side.other()].objects.all;
                    let has_holder = !matches!(holder, Holder::Object(key) if objects.find(key).is_none());
                    let edit = place.causes.entries.filter(|_| is_kept || !has_holder).unwrap_or_else(|| {
                        let key = (holder, grant.topic, grant.trustee, grant.denies);
                        *edits.entry(key).or_insert_with(|| self.entry_edit((id, holder), &lists))
                    });
                    self.edits[edit].sway |= self.sways.of_grant(grant, Some(&names)).on(side);
                    place.uncovered.push(Uncovered { edit, side, grant: id, names });
                }
            }
            place.fingerprint = hasher.hash_one(in_force);
        }
    }

    /// The names for which no grant of the other side covers this one.
    fn uncovered(&self, grant: &Grant<'a>, in_force: Both<&InForce<'a>>, side: Side) -> BTreeSet<&'a str> {
        let comparison = self.comparison;
        let (index, other) = (comparison.policies[side.other()], in_force[side.other()]);
        // Whoever the grant is for also holds the built-in roles, and those that its role includes.
        let included = grant
            .role()
            .and_then(|role| index.roles.named(role))
            .into_iter()
            .flat_map(|it| it.closure.iter());
        let roles = included.map(|role| index.roles.name(role)).chain(BUILT_IN_ROLES.map(|(name, _)| name));
        let trustees = roles.map(Subject::Role).chain([grant.trustee]);
        let ids = trustees.filter_map(|trustee| comparison.grants.by_trustee.get(&trustee)).flatten();
        let in_force_there = ids.filter(|id| comparison.spend(1) && other.has(**id));
        let wider = Vec::from_iter(in_force_there.map(|id| &comparison.grants.all[*id]));
        // A right that only one side can ask for is weighed with its type, or with its declaration.
        let mut names = in_force[side].names(grant);
        names.retain(|name| !grant.is_for_rights() || other.rights.contains(name));
        comparison.spend(names.len() * wider.len());
        if !comparison.has_single_entry() || grant.denies || !grant.is_for_rights() {
            names.retain(|name| !wider.iter().any(|it| it.covers(grant, name, index)));
        } else if wider.iter().any(|it| names.iter().all(|name| it.covers(grant, name, index))) {
            names.clear();
        }
        names
    }

    /// An edit of all that one holder allows, denies or gives to one trustee.
    fn entry_edit(
        &mut self,
        (id, holder): Written<'a>,
        lists: &HashMap<(Side, Holder<'a>), BTreeSet<GrantId>>,
    ) -> EditId {
        let grants = &self.comparison.grants;
        let grant = &grants.all[id];
        let items = Both::make(|side| {
            let of_trustee = grants.by_trustee.get(&grant.trustee).into_iter().flatten();
            let own =
                of_trustee.filter(|id| lists.get(&(side, holder)).is_some_and(|list| list.contains(id)));
            let alike = own
                .map(|id| &grants.all[*id])
                .filter(|it| (it.topic, it.denies) == (grant.topic, grant.denies));
            alike.flat_map(|it| self.items(it)).collect::<BTreeSet<_>>()
        });
        // Where entries were only split or joined, there is nothing unshared to name.
        let changed =
            if items.differ() { items.unshared() } else { Both { old: BTreeSet::new(), new: items.new } };
        let described = Both::make(|side| {
            let mut by_qualifier = BTreeMap::<&Sentence, Vec<&String>>::new();
            for (qualifier, name) in &changed[side] {
                by_qualifier.entry(qualifier).or_default().push(name);
            }
            let each = by_qualifier
                .into_iter()
                .map(|(qualifier, names)| say!("{}{}", Sentence::list(names), qualifier.clone()));
            Sentence::join(each, " and ")
        });
        let (change, what, in_place_of) = match changed.new.is_empty() {
            true => ("no longer", described.old, Sentence::default()),
            false => ("now", described.new, described.old.within(", in place of {}")),
        };
        let mut about = Change::about(grant.topic, changed.each().map(|(_, (_, name))| name));
        let (noun, names, name) = match grant.trustee {
            Subject::Role(role) => ("the role", &mut about.roles, role),
            Subject::User(user) => ("the user", &mut about.users, user),
        };
        names.push(name.into());
        let trustee = Sentence::titled(noun, [name]);
        let verb = match grant.topic {
            Topic::Role => "gives",
            _ if grant.denies => "denies",
            _ => "allows",
        };
        let summary = match (holder, grant.topic) {
            (Holder::Type(kind), Topic::Content) => {
                say!(format!("{{}} {change} has {{}} for {{}}"), trustee, what, kind)
            }
            (Holder::Type(kind), _) => {
                say!(format!("the type {{}} {change} {verb} {{}} to {{}}"), kind, what, trustee)
            }
            (Holder::Object(key), _) => {
                say!(format!("{{}} {change} {verb} {{}} to {{}}"), key, what, trustee)
            }
            (Holder::System, Topic::Path) => say!(format!("{{}} {change} has {{}}"), trustee, what),
            (Holder::System, _) => say!(format!("{{}} {change} has {{}} as a system right"), trustee, what),
        };
        self.edits.add(Edit::new(say!("{}{}", summary, in_place_of), about, Sway::default()))
    }

    /// Each name in the grant, with the words for all that limits or extends it.
    fn items(&self, grant: &Grant<'a>) -> Vec<(Sentence, String)> {
        let Grant {
            names,
            values,
            requires,
            targets,
            when,
            until,
            types,
            passes_breaks,
            topic: _,
            trustee: _,
            denies: _,
            is_for_local_role: _,
        } = grant;
        let built_in = BUILT_IN_ROLES.iter().find(|(name, _)| grant.trustee == Subject::Role(name));
        let implied = built_in.map(|(_, scopes)| *scopes).unwrap_or_default();
        let qualifiers = [
            Sentence::titled("scope", requires.without(implied).words()),
            Sentence::list(targets).within("targets {}"),
            Sentence::list(types).within("types {}"),
            say!(if *passes_breaks { "sticky" } else { "" }),
            Sentence::list(when.map(|key| &self.comparison.conditions[key].0.text)).within("when {}"),
            Sentence::list(until.map(write_time)).within("until {}"),
        ];
        let qualifier = Sentence::join(qualifiers, "; ").within(" ({})");
        let with_values = |name: &&str| {
            let each = values.get(name).into_iter().flatten().filter(|it| !it.is_empty());
            each.fold((*name).to_owned(), |text, it| format!("{text} {}", serde_json::json!(it)))
        };
        let names = names
            .as_ref()
            .map_or(vec!["full_control".into()], |names| names.iter().map(with_values).collect());
        names.into_iter().map(|name| (qualifier.clone(), name)).collect()
    }
}
