//! Warnings about policies that load, but probably do not mean what their author meant.

use std::collections::{HashMap, HashSet};

use super::Compiler;
use super::local_roles::Uses;
use crate::index::Snapshot;
use crate::index::acl::{AclHolder, Entry, Scopes};
use crate::index::ids::{AclId, EntryId, IdVec, RightId, RoleId};
use crate::policy::read::Name;
use crate::text::{Quoted, listed};

/// Comparisons of an allow with a deny. A policy with more pairs than this is checked in part, so that loads stay linear.
const COMPARISONS: usize = 5_000_000;

/// The denies of a list, and the nearest list above it that has any. Giving a role that a deny names counts as a deny.
#[derive(Clone, Default)]
struct Denies {
    own: Vec<EntryId>,
    above: Option<AclId>,
    /// Inheritance is broken on the way to `above`.
    is_cut: bool,
}

struct DenyChains<'s> {
    index: &'s Snapshot,
    lists: IdVec<AclId, Denies>,
}

impl<'s> DenyChains<'s> {
    fn new(index: &'s Snapshot, uses: &IdVec<RoleId, Uses>) -> Self {
        let denies = |entry: &Entry| entry.denies || entry.gives.iter().any(|role| uses[*role].in_deny);
        let mut lists = IdVec::<AclId, Denies>::default();
        // A parent's list is numbered before its children's.
        for acl in index.acls.iter() {
            let (above, is_cut) = match acl.above {
                Some(above) if lists[above].own.is_empty() => (lists[above].above, lists[above].is_cut),
                above => (above, false),
            };
            let own = acl.entries().filter(|entry| denies(&index.entries[*entry])).collect();
            lists.add(Denies { own, above, is_cut: is_cut || acl.cuts });
        }
        Self { index, lists }
    }

    /// Each deny from `start` up, and whether it is in force there.
    fn from(&self, start: Option<AclId>) -> impl Iterator<Item = (EntryId, bool)> {
        let above =
            |&(acl, is_cut): &(AclId, bool)| Some((self.lists[acl].above?, is_cut || self.lists[acl].is_cut));
        std::iter::successors(start.map(|start| (start, false)), above).flat_map(move |(acl, is_cut)| {
            self.lists[acl].own.iter().map(move |deny| (*deny, self.index.entries[*deny].is_in_force(is_cut)))
        })
    }
}

/// Whether the deny applies wherever the allow does, given that both are in force.
fn shadows(index: &Snapshot, deny: &Entry, allow: &Entry) -> bool {
    let is_held_too = |denied: RoleId| {
        denied.is_built_in()
            || allow.role().is_some_and(|allowed| index.roles[allowed].closure.contains(denied))
    };
    (deny.trustee == allow.trustee || deny.role().is_some_and(is_held_too))
        && allow.requires.has(deny.requires)
        && (deny.is_in_force(true) || !allow.is_in_force(true))
        && (deny.when.is_none() || deny.when == allow.when)
        && deny.until.is_none_or(|end| allow.until.is_some_and(|own| own <= end))
        && (deny.targets.is_empty() || deny.targets == allow.targets)
        && (deny.types.is_empty()
            || !allow.types.is_empty() && allow.types.iter().all(|kind| deny.is_for(Some(*kind))))
}

impl Compiler<'_> {
    pub(super) fn lints(&mut self) {
        let uses = self.uses_of_local_roles();
        for (source, comparison, roles) in std::mem::take(&mut self.sources.loose_gives) {
            let opens =
                |it: Uses| it.in_condition || if comparison.pushes_to { it.in_allow } else { it.in_deny };
            if roles.iter().any(|role| opens(uses[*role])) {
                self.warn_of_loose_comparison(source, &comparison);
            }
        }
        self.warn_of_local_roles_that_nobody_holds();
        self.warn_of_denies(&uses);
        self.warn_of_contexts_that_drop_denies(&uses);
        self.warn_of_contexts_named_like_objects();
        self.warn_of_lockouts();
        self.warn_of_unsatisfiable_modifiers();
        self.warn_of_unused_roles();
    }

    /// Warns of near misses among names that need no declaration, where a typo would otherwise just never match.
    pub(super) fn warn_of_odd_name(&mut self, name: Name<'_>) {
        let text = name.as_str();
        let hint = if text == "*" {
            "there are no wildcards"
        } else if text.contains(['“', '”', '‘']) {
            "curly quotes are part of the name: write straight ones"
        } else if !text.contains('=') && [", ", " - ", " /"].iter().any(|joint| text.contains(joint)) {
            "for several, write a list such as `[a, b]`, and check the indentation"
        } else {
            return;
        };
        if self.index.users.named(text).is_none() {
            self.report.warn(name.0, format!("{} is read as one plain name", name.quoted())).hint(hint);
        }
    }

    fn warn_of_denies(&mut self, uses: &IdVec<RoleId, Uses>) {
        let (index, chains, mut budget) = (&self.index, DenyChains::new(&self.index, uses), COMPARISONS);
        let mut spend = || budget.checked_sub(1).map(|left| budget = left).is_some();
        for &(acl, node) in &self.sources.cuts {
            let mut above = chains.from(index.acls[acl].above).take_while(|_| spend());
            let is_repeated = |dropped: &Entry| {
                let covers = |own: &Entry| {
                    own.full_control
                        || !dropped.full_control
                            && dropped.rights.iter().all(|right| own.names(right))
                            && dropped.gives.iter().all(|role| index.gives(own, *role))
                };
                chains.lists[acl]
                    .own
                    .iter()
                    .map(|own| &index.entries[*own])
                    .any(|own| shadows(index, own, dropped) && covers(own))
            };
            let is_dropped = |deny: &Entry| !deny.is_in_force(true) && !is_repeated(deny);
            if let Some((deny, _)) =
                above.find(|(deny, is_in_force)| *is_in_force && is_dropped(&index.entries[*deny]))
            {
                let message = format!(
                    "`inherit: false` drops a deny for {}",
                    Quoted(index.trustee_name(index.entries[deny].trustee))
                );
                let problem = self.report.warn(node, message).related(self.sources.entries[deny], "the deny");
                problem.hint("mark the deny `sticky: true` if it should hold here too");
            }
        }
        for (acl, allow_id) in
            index.acls.pairs().flat_map(|(id, acl)| acl.entries().map(move |entry| (id, entry)))
        {
            let allow = &index.entries[allow_id];
            let only_type = match (index.acls[acl].holder, &*allow.types) {
                (AclHolder::Object(_), [kind]) => Some(*kind),
                (AclHolder::Object(object), []) if index.objects.subtree(Some(object)).len() == 1 => {
                    index.objects.class_of(object).kind
                }
                _ => None,
            };
            let of_type = only_type.and_then(|kind| index.types[kind].acl);
            let denies =
                chains.from(Some(acl)).chain(chains.from(of_type)).take_while(|_| !allow.denies && spend());
            let overridden = denies
                .filter(|(deny, is_in_force)| *is_in_force && shadows(index, &index.entries[*deny], allow))
                .find_map(|(id, _)| {
                    let deny = &index.entries[id];
                    let codes: Vec<_> = allow
                        .named
                        .iter()
                        .filter(|(right, _)| deny.names(*right))
                        .map(|(right, _)| index.rights.code(*right))
                        .collect();
                    let everything =
                        (allow.full_control && deny.full_control).then(|| "`full_control`".to_owned());
                    everything
                        .or_else(|| (!codes.is_empty()).then(|| listed(codes)))
                        .map(|rights| (id, rights))
                });
            if let Some((deny, rights)) = overridden {
                let problem = self.report.warn(
                    self.sources.entries[allow_id],
                    format!("a deny always overrides this allow of {rights}"),
                );
                problem.related(self.sources.entries[deny], "the deny").hint(
                    "a deny beats every allow, even a nearer one; narrow the deny, or remove the allow",
                );
            }
        }
    }

    /// An object's own contexts replace those above it, so a role that is held there, and its denies, stop short of it.
    fn warn_of_contexts_that_drop_denies(&mut self, uses: &IdVec<RoleId, Uses>) {
        if self.sources.narrowed_contexts.is_empty() {
            return;
        }
        let (index, chains) = (&self.index, DenyChains::new(&self.index, uses));
        let closure = |roles: &'_ [RoleId]| {
            Vec::from_iter(roles.iter().flat_map(|role| index.roles[*role].closure.iter()))
        };
        let (mut held_in, mut held_by_users) = (HashSet::new(), HashSet::new());
        for user in index.users.items.iter() {
            held_by_users.extend(closure(&user.roles));
            for (context, roles) in &user.contexts {
                held_in.extend(closure(roles).into_iter().map(|role| (&**context, role)));
                held_by_users.extend(closure(roles));
            }
        }
        for (context, roles) in index.roles.items.iter().flat_map(|role| &role.contexts) {
            held_in.extend(closure(roles).into_iter().map(|role| (&**context, role)));
        }
        let mut budget = 0..COMPARISONS;
        for &(object, node) in &self.sources.narrowed_contexts {
            let (objects, class) = (&index.objects, index.objects.class_of(object));
            let above = objects.all[object].parent.and_then(|parent| objects.class_of(parent).contexts);
            let is_dropped =
                |context: &&str| objects.contexts_from(class.contexts).all(|own| own != *context);
            let dropped = Vec::from_iter(objects.contexts_from(above).filter(is_dropped));
            let of_type = class.kind.and_then(|kind| index.types[kind].acl);
            let mut denies =
                chains.from(class.acl).chain(chains.from(of_type)).take_while(|_| budget.next().is_some());
            let found = denies.find_map(|(deny, is_in_force)| {
                let role = index.entries[deny].role().filter(|role| is_in_force && !role.is_built_in())?;
                let may_be_brought = !held_by_users.contains(&role) && !index.roles[role].is_local;
                // Callers bring a role that no listed user holds, and may bring it in any context.
                let holds = |context: &&&str| may_be_brought || held_in.contains(&(**context, role));
                Some((deny, role, dropped.iter().find(holds)?))
            });
            if let Some((deny, role, context)) = found {
                let message = format!(
                    "these contexts replace {}, so a deny for {} held there does not reach this object",
                    Quoted(context),
                    Quoted(index.roles.name(role))
                );
                let problem = self.report.warn(node, message).related(self.sources.entries[deny], "the deny");
                problem.hint(format!("if the deny should hold here too, add {} to the list, or set `contexts: accumulate` in `settings`", Quoted(context)));
            }
        }
    }

    /// A context that is named like an object does not give a role on that object.
    fn warn_of_contexts_named_like_objects(&mut self) {
        let objects = &self.index.objects;
        let is_outside = |context: &&Name<'_>| {
            objects.all.find(context.as_str()).is_some_and(|object| {
                objects.contexts_from(objects.class_of(object).contexts).all(|own| own != context.as_str())
            })
        };
        let mut found = Vec::from_iter(self.sources.contexts.values().filter(is_outside));
        found.sort_by_key(|context| context.as_str());
        for context in found {
            let name = context.quoted();
            let message = format!(
                "the object {name} is not in the context {name}, so the roles given here, and their denies, do not hold on it"
            );
            let listing = format!("contexts: [{}]", context.as_str());
            self.report.warn(context.0, message).hint(format!(
                "a context is only a name: add {} to the object, or give a local role with an entry on the object",
                Quoted(&listing)
            ));
        }
    }

    fn warn_of_lockouts(&mut self) {
        for (id, entry) in self.index.entries.pairs() {
            if entry.denies
                && entry.role() == Some(RoleId::everyone())
                && entry.requires == Scopes::NONE
                && entry.when.is_none()
                && entry.until.is_none()
            {
                let problem = self.report.warn(
                    self.sources.entries[id],
                    "a deny for `system:everyone` locks everybody out, administrators too",
                );
                problem.hint("what no entry allows is denied already; to drop inherited entries, write `inherit: false`");
            }
        }
    }

    fn warn_of_unsatisfiable_modifiers(&mut self) {
        if self.index.types.items.iter().any(|kind| kind.caller_acl) {
            return;
        }
        let mut satisfiable: HashMap<(RightId, Scopes), bool> = HashMap::new();
        for (node, term) in &self.sources.modified_terms {
            let Some(right) = term.right else { continue };
            let grants =
                |entry: &Entry| !entry.denies && entry.names(right) && entry.requires.has(term.modifiers);
            if !*satisfiable
                .entry((right, term.modifiers))
                .or_insert_with(|| self.index.entries.iter().any(grants))
            {
                let text = term.text(node.text().unwrap_or_default());
                let problem = self.report.warn(*node, format!("no entry could grant {}", Quoted(text)));
                problem.hint(format!(
                    "it needs an allow of the right with the scope {}",
                    listed(term.modifiers.words())
                ));
            }
        }
    }

    /// Callers may bring roles, so one that no user holds is still in use if it grants something.
    fn warn_of_unused_roles(&mut self) {
        let index = &self.index;
        // An entry that a check brings may name any role.
        if index.types.items.iter().any(|kind| kind.caller_acl) {
            return;
        }
        let mut is_used: IdVec<RoleId, bool> = index
            .roles
            .items
            .iter()
            .map(|role| {
                !role.includes.is_empty() || !role.contexts.is_empty() || !role.permissions.is_empty()
            })
            .collect();
        index.entries.iter().filter_map(Entry::role).for_each(|role| is_used[role] = true);
        let in_entries = index.entries.iter().flat_map(|entry| entry.targets.iter().chain(&entry.gives));
        let in_content =
            index.types.items.iter().flat_map(|kind| kind.content.iter().map(|grant| &grant.role));
        let included = index
            .roles
            .items
            .iter()
            .flat_map(|role| role.contexts.iter().flat_map(|(_, roles)| roles).chain(&role.includes));
        let held = index
            .users
            .items
            .iter()
            .flat_map(|user| user.contexts.iter().flat_map(|(_, roles)| roles).chain(&user.roles));
        in_entries.chain(in_content).chain(included).chain(held).for_each(|role| is_used[*role] = true);
        for (role, name) in index.defined_roles().zip(&self.sources.roles) {
            if !is_used[role] && !index.conditions.names.iter().any(|source| source.contains(name.as_str())) {
                let problem = self.report.warn(name.0, format!("the role {} is unused", name.quoted()));
                problem.hint("it grants nothing and nothing names it; use it in an entry, or remove it");
            }
        }
    }
}
