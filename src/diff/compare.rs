//! Finds, site by site, the allows and denies that a subject has in one policy alone.

use std::collections::{BTreeMap, BTreeSet};

use super::cell::{Cell, Viewer};
use super::change::Change;
use super::findings::{Finding, Reach, group};
use super::grants::{Entries, Grant, Table};
use super::sites::{Realm, Site, Sites};
use super::subjects::{Contexts, GLOBAL, Subject, Subjects, Who};
use super::{Both, Policies, Side};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::ids::{SiteId, SubjectId};

struct Comparison<'s, 'a> {
    policies: Policies<'a>,
    subjects: &'s Subjects<'a>,
    /// Each user who is the manager of another in this policy alone.
    sole_managers: Both<Vec<(&'a str, &'a str)>>,
    found: BTreeMap<Finding<'a>, Reach>,
}

fn manager_of<'a>(index: &'a Snapshot, user: &str) -> Option<&'a str> {
    index.users.named(user)?.manager.map(|manager| index.users.name(manager))
}

pub(super) fn access<'a>(policies: Policies<'a>, subjects: &Subjects<'a>, sites: &Sites<'a>) -> Vec<Change> {
    let sole_managers = Both::make(|side| {
        let managed = policies[side]
            .users
            .names
            .iter()
            .filter_map(|user| Some((manager_of(policies[side], user)?, user)));
        managed
            .filter(|(manager, user)| manager_of(policies[side.other()], user) != Some(manager))
            .collect::<Vec<_>>()
    });
    let has_people_changed =
        !subjects.movers.is_empty() || !sole_managers.old.is_empty() || !sole_managers.new.is_empty();
    let (entries, mut comparison) = (
        Entries::of_both(policies, subjects),
        Comparison { policies, subjects, sole_managers, found: BTreeMap::new() },
    );
    for (id, site) in sites.all.pairs() {
        let contexts =
            Both::make(|side| site.class[side].map(|class| policies[side].objects.contexts_of(class)));
        let has_moved = contexts.old.zip(contexts.new).is_some_and(|(old, new)| old != new);
        let is_resource = matches!(site.realm, Realm::Objects | Realm::Described(_));
        let is_same = || {
            is_resource
                && site.sole_owners == Both::default()
                && !Both::make(|side| entries[side].fingerprint(site, side)).differ()
        };
        if has_people_changed || has_moved || !is_same() {
            comparison.site(id, site, &Both::make(|side| entries[side].table(site, side)), has_moved);
        }
    }
    group(comparison.found, policies, sites)
}

impl<'a> Comparison<'_, 'a> {
    fn site(&mut self, id: SiteId, site: &Site<'a>, tables: &Both<Table<'a>>, has_moved: bool) {
        let policies = self.policies;
        for name in tables.old.keys().chain(tables.new.keys()).copied().collect::<BTreeSet<_>>() {
            let has_rights = !matches!(site.realm, Realm::Paths | Realm::Content(_));
            let right = policies
                .new
                .rights
                .all
                .named(name)
                .or(policies.old.rights.all.named(name))
                .filter(|_| has_rights);
            let cell = Cell {
                policies,
                id,
                site,
                name,
                right,
                grants: Both::make(|side| tables[side].get(name).map_or(&[][..], Vec::as_slice)),
            };
            for subject in self.suspects(&cell, has_moved) {
                match self.subjects.all[subject].who {
                    Who::User(_) => self.user(&cell, &self.subjects.all[subject], has_moved),
                    Who::Role(_) | Who::BuiltIn => self.role(&cell, &self.subjects.all[subject]),
                }
            }
            self.relations(&cell);
        }
    }

    /// Those for whom the cell may have changed.
    fn suspects(&self, cell: &Cell<'_, 'a>, has_moved: bool) -> BTreeSet<SubjectId> {
        let (subjects, mut suspects) = (self.subjects, BTreeSet::new());
        let are_equal = cell.grants.old == cell.grants.new;
        let has_allow = Both::make(|side| cell.grants[side].iter().any(|grant| !grant.terms.denies));
        for side in Side::BOTH {
            for grant in cell.grants[side] {
                let is_changed = !are_equal
                    && (!cell.grants[side.other()].contains(grant)
                        || grant.terms.denies && has_allow.differ());
                let holders =
                    || subjects.holders(side, grant.role).iter().map(|id| (*id, &subjects.all[*id]));
                match grant.user {
                    Some(user) => suspects.extend(subjects.ids.get(&Who::User(user)).filter(|_| is_changed)),
                    None if grant.role.is_built_in() => {
                        suspects.extend(subjects.ids.get(&Who::BuiltIn).filter(|_| is_changed))
                    }
                    None if is_changed || has_moved => {
                        let is_suspect = |it: &Subject<'a>| {
                            if let Who::User(_) = it.who {
                                it.is_reassigned || has_moved && !it.contexts().is_empty()
                            } else {
                                is_changed
                            }
                        };
                        suspects
                            .extend(holders().filter(|(_, subject)| is_suspect(subject)).map(|(id, _)| id));
                    }
                    None => {}
                }
                suspects.extend(subjects.movers.get(grant.role_name).into_iter().flatten());
            }
        }
        suspects
    }

    fn note(&mut self, cell: &Cell<'_, 'a>, finding: Finding<'a>) -> &mut Reach {
        let reach = self.found.entry(finding).or_default();
        reach.sites.extend((reach.sites.last() != Some(&cell.id)).then_some(cell.id));
        reach
    }

    fn role(&mut self, cell: &Cell<'_, 'a>, subject: &Subject<'a>) {
        let (subjects, viewer) = (self.subjects, Viewer { subject, contexts: Both::make(|_| GLOBAL) });
        for side in Side::BOTH {
            // What everybody has is reported once, under the built-in role.
            let own = cell
                .held(viewer, side)
                .filter(|grant| grant.role.is_built_in() == (subject.who == Who::BuiltIn));
            for grant in own.filter(|grant| cell.is_sole(viewer, side, grant, Scopes::NONE)) {
                let who = if subject.who == Who::BuiltIn { Who::Role(grant.role_name) } else { subject.who };
                let is_for_anonymous = !cell.is_sole(viewer, side, grant, Scopes::AUTHENTICATED);
                let finding = cell.finding(
                    who,
                    side,
                    grant,
                    is_for_anonymous.then(|| "for principals with no id".into()),
                );
                let reach = self.note(cell, cell.contrast(finding, side, grant));
                let role =
                    if let Who::Role(name) = who { cell.policies[side].roles.find(name) } else { None };
                for id in role.into_iter().flat_map(|role| subjects.holders(side, role)) {
                    if !reach.users.contains(id) && affects(cell, &subjects.all[*id], side, grant) {
                        reach.users.insert(*id);
                    }
                }
            }
        }
    }

    /// For a user with no changes of its own, all is said under its roles.
    fn user(&mut self, cell: &Cell<'_, 'a>, subject: &Subject<'a>, has_moved: bool) {
        let own_rights_differ = || {
            Both::make(|side| {
                Vec::from_iter(
                    cell.grants[side].iter().filter(|grant| grant.user.map(Who::User) == Some(subject.who)),
                )
            })
            .differ()
        };
        if !subject.is_reassigned && !has_moved && !own_rights_differ() {
            return;
        }
        let takes_any_context =
            matches!(cell.site.realm, Realm::Paths | Realm::Content(_) | Realm::Described(_))
                && cell.site.class.new.is_none_or(|class| class.contexts.is_none());
        let contexts = subject.contexts().into_iter().filter(|_| takes_any_context).map(Some);
        let plain = Viewer { subject, contexts: cell.contexts(GLOBAL) };
        for context in [None].into_iter().chain(contexts) {
            let viewer = context.map_or(plain, |context| Viewer {
                subject,
                contexts: Both::make(|_| Contexts::These(std::slice::from_ref(context))),
            });
            for side in Side::BOTH {
                let is_said = |grant: &Grant<'a>| {
                    context.is_some()
                        && cell.held(plain, side).any(|held| held == grant)
                        && cell.is_sole(plain, side, grant, Scopes::AUTHENTICATED)
                };
                for grant in cell.held(viewer, side).filter(|grant| {
                    may_use(cell, subject, grant)
                        && cell.is_sole(viewer, side, grant, Scopes::AUTHENTICATED)
                        && !is_said(grant)
                }) {
                    self.note(
                        cell,
                        cell.finding(
                            subject.who,
                            side,
                            grant,
                            context.map(|context| format!("in the context {context}")),
                        ),
                    );
                }
            }
        }
    }

    /// What comes and goes with owning the site's objects, and with managing a target.
    fn relations(&mut self, cell: &Cell<'_, 'a>) {
        for side in Side::BOTH {
            for grant in cell.grants[side] {
                let owners = cell.site.sole_owners[side]
                    .iter()
                    .filter(|_| grant.terms.requires.has(Scopes::OWNER))
                    .map(|owner| (*owner, "as owner".to_owned()));
                let managers =
                    self.sole_managers[side].iter().filter(|_| grant.terms.requires.has(Scopes::MANAGER));
                let related: Vec<_> = owners
                    .chain(managers.map(|(manager, user)| (*manager, format!("as manager of {user}"))))
                    .collect();
                for (name, mut circumstance) in related {
                    let subject = self.subjects.ids.get(&Who::User(name)).map(|id| &self.subjects.all[*id]);
                    let is_held = |subject| {
                        cell.held(Viewer { subject, contexts: cell.contexts(GLOBAL) }, side)
                            .any(|held| held == grant)
                    };
                    if !grant.role.is_built_in() && !subject.is_some_and(is_held) {
                        circumstance += &format!(", if a request gives it the role {}", grant.role_name);
                    }
                    self.note(cell, cell.finding(Who::User(name), side, grant, Some(circumstance)));
                }
            }
        }
    }
}

/// Whether a listed user could meet the grant's scope here. Callers may name other owners, which the role's line covers.
fn may_use<'a>(cell: &Cell<'_, 'a>, user: &Subject<'a>, grant: &Grant<'a>) -> bool {
    let Who::User(name) = user.who else { return false };
    cell.site.realm != Realm::Objects
        || !grant.terms.requires.has(Scopes::OWNER)
        || cell.site.owners.contains(name)
}

/// Whether a role's change is one for this holder too, who may have the same through another role.
fn affects<'a>(cell: &Cell<'_, 'a>, holder: &Subject<'a>, side: Side, grant: &Grant<'a>) -> bool {
    let viewer = Viewer { subject: holder, contexts: cell.contexts(Contexts::Any) };
    may_use(cell, holder, grant)
        && cell.is_sole(viewer, side, grant, Scopes::AUTHENTICATED)
        && cell.held(viewer, side).any(|held| std::ptr::eq(held, grant))
}
