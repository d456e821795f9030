//! Roles and users.
//!
//! Only the roles and users whose own records differ are compared. Whoever comes to hold a role in a new way does so
//! through one of them.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;

use super::{Edit, Editor};
use crate::diff::grants::Subject;
use crate::diff::report::{Change, Topic};
use crate::diff::search::{Concern, Lead, Question};
use crate::diff::sway::{Sway, Why};
use crate::diff::{Both, Comparison, Side};
use crate::engine::ways::{Walk, Ways, up_to};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::ids::RoleId;
use crate::index::people::{Role, User};
use crate::text::{Sentence, say};

/// Roles by name, each with its context unless it is global.
pub(in crate::diff) type Given<'a> = BTreeSet<(&'a str, Option<&'a str>)>;

pub(in crate::diff) fn by_name<'a>(
    index: &'a Snapshot,
    given: impl Iterator<Item = (RoleId, Option<&'a str>)>,
) -> Given<'a> {
    given.map(|(role, context)| (index.roles.name(role), context)).collect()
}

fn listed(given: &Given<'_>) -> Vec<Sentence> {
    given.iter().map(|(role, context)| say!("{}{}", role, Sentence::list(context).within(" in {}"))).collect()
}

impl<'a> Comparison<'a> {
    /// The ways in which somebody who is given these roles holds each role.
    pub(in crate::diff) fn ways(&self, side: Side, given: &Given<'a>) -> BTreeMap<&'a str, Ways<'a>> {
        /// A step of the walk allocates, so it counts as several of the budget.
        const WEIGHT: usize = 10;
        let index = self.policies[side];
        let given = given.iter().filter_map(|(role, context)| Some((index.defined_role(role)?, *context)));
        let found = Walk::new(index, given, up_to(usize::MAX))
            .finish(&mut |steps| self.spend(steps as usize * WEIGHT));
        found.into_iter().flatten().map(|(role, ways)| (index.roles.name(role), ways)).collect()
    }
}

/// All that a user has, on one side.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct UserRecord<'a> {
    given: Given<'a>,
    manager: Option<&'a str>,
    attributes: &'a str,
}

impl<'a> Editor<'_, 'a> {
    pub(super) fn people(&mut self) {
        let policies = self.comparison.policies;
        for name in policies.union(|index| index.roles.names.iter()) {
            self.role(name);
        }
        // Users who change alike are one edit, unless an entry or an object names them.
        let owners =
            |side: Side| policies[side].objects.owners.iter().map(move |it| policies[side].users.name(*it));
        let owners = HashSet::from_iter(Side::BOTH.into_iter().flat_map(owners));
        let mut alike = BTreeMap::<_, Vec<&str>>::new();
        for id in policies.union(|index| index.users.ids().map(|user| index.users.name(user))) {
            let records = policies.map(|index| {
                // `system_acl` is compared with the entries, and `roles` and `contexts` are read through `given`.
                let user @ User { manager, attributes, system_acl: _, roles: _, contexts: _ } =
                    index.users.named(id)?;
                let manager = manager.map(|manager| index.users.name(manager));
                let attributes = index.objects.attributes_text(*attributes);
                Some(UserRecord { given: by_name(index, user.given()), manager, attributes })
            });
            if records.differ() {
                let is_named =
                    owners.contains(id) || self.comparison.grants.by_trustee.contains_key(&Subject::User(id));
                alike.entry((records, is_named.then_some(id))).or_default().push(id);
            }
        }
        for ((records, _), ids) in alike {
            self.users(&ids, records);
        }
    }

    fn role(&mut self, name: &'a str) {
        let is_local = self.comparison.policies.map(|index| Some(index.roles.named(name)?.is_local));
        if let Some(is_local) = is_local.zip().filter(Both::differ) {
            // A request can bring the role on one side, and an entry can give it on the other.
            let summary = say!(
                if is_local.new { "the role {} is now local" } else { "the role {} is no longer local" },
                name
            );
            let leads = Side::BOTH
                .map(|side| Lead::new(side, Concern::Role(name), Question::by(Subject::Role(name))));
            let edit = Edit::new(summary, Change::about(Topic::Role, [name]), Sway::either(Why::Meaning));
            self.edits.add(Edit { leads: leads.into(), ..edit });
        }
        let gives = self.comparison.policies.map(|index| {
            // `includes` and `contexts` are read through `gives`, and `closure` follows from them. `leaves` follows
            // from `permissions` and `exceptions`, and is compared with the entries.
            let role @ Role {
                is_local: _,
                includes: _,
                contexts: _,
                closure: _,
                leaves: _,
                permissions: _,
                exceptions: _,
                location: _,
            } = index.roles.named(name)?;
            Some(by_name(index, role.gives()))
        });
        if !gives.differ() {
            return;
        }
        let about = Change::about(Topic::Role, [name]);
        let mut edit = match gives.lone_side() {
            Some(side) => Edit::of_name(side, say!("the role {}", name), about, Sway::default()),
            None => {
                let changed = gives.map(Option::unwrap_or_default).unshared();
                let clause = |side: Side| {
                    Sentence::list(listed(&changed[side]))
                        .within(side.choose("now includes {}", "no longer includes {}"))
                };
                Edit::new(
                    say!("the role {} {}", name, Sentence::join(Side::BOTH.map(clause), ", and ")),
                    about,
                    Sway::default(),
                )
            }
        };
        self.holdings(&mut edit, Subject::Role(name), &Both::make(|_| [(name, None)].into()));
        // Whatever gives or includes a new local role is an edit of its own, unless a caller brings it.
        if is_local.lone_side().is_some_and(|side| is_local[side] == Some(true)) {
            edit.sway = self.sways.brought;
        }
        self.edits.add(edit);
    }

    fn users(&mut self, ids: &[&'a str], records: Both<Option<UserRecord<'a>>>) {
        let Some(&id) = ids.first() else { return };
        let lone_side = records.lone_side();
        let records =
            records.map(|it| it.unwrap_or(UserRecord { attributes: "{}", ..UserRecord::default() }));
        let given = Both::make(|side| records[side].given.clone());
        let (changed, managers) = (given.unshared(), Both::make(|side| records[side].manager));
        let (keys, sway) = self.sways.of_attributes("principal", Both::make(|side| records[side].attributes));
        let new_manager =
            managers.new.map_or(say!("no longer has a manager"), |it| say!("is now managed by {}", it));
        let what = match lone_side {
            Some(Side::New) => say!("joins{}", Sentence::list(listed(&changed.new)).within(" as {}")),
            Some(Side::Old) => say!("leaves"),
            None => Sentence::join(
                [
                    Sentence::titled("gains the role", listed(&changed.new)),
                    Sentence::titled("loses the role", listed(&changed.old)),
                    if managers.differ() { new_manager } else { Sentence::default() },
                    Sentence::titled("has a change in the attribute", &keys),
                ],
                ", and ",
            ),
        };
        let about = match keys.is_empty() {
            true => Change::about(Topic::Role, changed.each().map(|(_, (role, _))| role)),
            false => Change { conditional: true, ..Change::about(Topic::Attribute, &keys) },
        };
        let users = ids.iter().map(|id| (*id).to_owned()).collect();
        let summary = say!(if ids.len() == 1 { "{} {}" } else { "each of {} {}" }, Sentence::list(ids), what);
        let mut edit =
            Edit::new(summary, Change { users, follows_from_names: lone_side.is_some(), ..about }, sway);
        for side in Side::BOTH {
            if let Some(manager) = managers[side].filter(|_| managers.differ()) {
                edit.sway |= self.sways.manager.on(side);
                let start = Question { target: id, ..Question::by(Subject::User(manager)) };
                edit.leads.push(Lead::new(side, Concern::Scope(Scopes::MANAGER), start));
            }
            edit.leads.extend(
                keys.first()
                    .map(|_| Lead::new(side, Concern::Data("principal"), Question::by(Subject::User(id)))),
            );
        }
        if given.differ() {
            self.holdings(&mut edit, Subject::User(id), &given);
        }
        self.edits.add(edit);
    }

    /// Weighs each way in which the subject holds a role on one side and not on the other.
    fn holdings(&self, edit: &mut Edit<'a>, subject: Subject<'a>, given: &Both<Given<'a>>) {
        let held = Both::make(|side| self.comparison.ways(side, &given[side]));
        for side in Side::BOTH {
            let target = self.comparison.listed_as(side, subject);
            for (role, ways) in &held[side] {
                let other = held[side.other()].get(role);
                for contexts in ways.each().filter(|way| !other.is_some_and(|other| other.hold_in(way))) {
                    self.comparison.spend(self.comparison.conditions.len());
                    edit.sway |= self.sways.of_role(role, contexts.is_empty()).on(side);
                    let as_target = target
                        .filter(|_| contexts.is_empty())
                        .map(|target| Question { target, ..Question::default() });
                    edit.leads.push(Lead::new(
                        side,
                        Concern::Role(role),
                        Question { contexts, ..Question::by(subject) },
                    ));
                    edit.leads.extend(as_target.map(|start| Lead::new(side, Concern::Target(role), start)));
                }
            }
        }
    }
}
