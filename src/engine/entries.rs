//! Which entries bear on a check, and whether one applies. Check, Explain, look-ups and filters all ask here.

use super::acl::RequestedRight;
use super::brought::{self, CompiledEntry, EntryPath};
use super::{ActiveRole, Evaluation, Verdict};
use crate::index::Fields;
use crate::index::acl::{Acl, Entry, Scopes, Trustee};
use crate::index::ids::{AclId, EntryId, Id, RightId, RoleId};
use crate::index::sets::set_bits;

/// In a longer list, searching for each held role is faster than reading the role of every entry.
const SCANNED_ENTRIES: usize = u64::BITS as usize;

/// Passing over this many items of a plain list counts as one step of work.
const ITEMS_PER_STEP: usize = 8;

/// What keeps an entry that names a right from deciding it, apart from its condition.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SkipReason<'w> {
    NotHeld,
    NotActive,
    Cut,
    OtherType,
    /// The entry requires these scopes, and they do not hold.
    Unmet(Scopes),
    OtherTarget,
    /// The entry lacks these scopes, which the term asks for.
    Unscoped(Scopes),
    /// The entry does not cover the value asked for this parameter.
    Uncovered(&'w str),
}

/// Where an entry stands.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'e> {
    Policy(EntryId, &'e Acl),
    Request(EntryPath),
}

/// An `inherit: false`.
#[derive(Clone, Copy)]
pub(crate) enum Break<'e> {
    Policy(&'e Acl),
    /// The level of the resource or ancestor that has it.
    Request(u16),
}

/// An entry on the way up from a resource, whether or not it is for the principal.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'e> {
    pub entry: &'e Entry,
    pub origin: Origin<'e>,
    /// The nearest break between the resource and the entry.
    pub cut_by: Option<Break<'e>>,
}

impl Candidate<'_> {
    pub(crate) fn is_in_force(&self) -> bool {
        self.entry.is_in_force(self.cut_by.is_some())
    }
}

impl<'a> Evaluation<'_, 'a> {
    /// Where the chains of the policy's lists begin: the resource's, and then its type's.
    #[inline]
    pub(crate) fn lists(&self) -> [Option<AclId>; 2] {
        match &self.resource {
            Some(resource) => [resource.acl, resource.kind.and_then(|kind| self.index.types[kind].acl)],
            None => [
                self.index.system_acl,
                self.own_system_rights().filter(|_| self.who.active == ActiveRole::All),
            ],
        }
    }

    pub(crate) fn own_system_rights(&self) -> Option<AclId> {
        self.who.user?.system_acl
    }

    /// Every entry that the request brings, including those for other people.
    pub(crate) fn all_brought(&self) -> Vec<CompiledEntry> {
        let mut all = Vec::new();
        // The entries were checked when the evaluation was prepared.
        if let Some(resource) = &self.resource {
            self.spend(brought::compile(self.who, resource, |_| true, &mut all).unwrap_or_default());
            self.spend(resource.asked.levels().flat_map(|(_, acl, _)| acl).map(brought::size).sum());
        }
        all
    }

    /// Every entry on the way up, nearest first. `brought` is what `all_brought` gave.
    pub(crate) fn candidates<'e>(
        &'e self,
        brought: &'e [CompiledEntry],
    ) -> impl Iterator<Item = Candidate<'e>> {
        let of_request = brought.iter().map(|CompiledEntry { entry, path, cut_by }| Candidate {
            entry,
            origin: Origin::Request(*path),
            cut_by: cut_by.map(Break::Request),
        });
        let chains = self.lists().into_iter().zip([self.brought_break, None]);
        of_request.chain(chains.flat_map(|(start, brought_break)| {
            self.index.entries_from([start, None]).map(move |at| Candidate {
                entry: at.entry,
                origin: Origin::Policy(at.id, at.acl),
                cut_by: brought_break.map(Break::Request).or(at.cut_by.map(Break::Policy)),
            })
        }))
    }

    /// Visits each of the principal's entries that names the right, and says whether inheritance is cut below it.
    #[inline]
    pub(crate) fn each_entry_naming(&self, right: RightId, mut visit: impl FnMut(&Entry, bool)) {
        let mut consider = |entry: &Entry, is_cut| {
            self.spend(1);
            if entry.names(right) && !self.is_over_limit() {
                visit(entry, is_cut);
            }
        };
        self.brought.iter().for_each(|brought| consider(&brought.entry, brought.cut_by.is_some()));
        for (start, is_cut) in self.lists().into_iter().zip([self.brought_break.is_some(), false]) {
            let lists = self.index.lists_from(start);
            for (acl, cut_by) in lists.take_while(|(acl, _)| acl.chain_filter.meets(self.held.role_filter)) {
                self.spend(1);
                if acl.role_filter.meets(self.held.role_filter) {
                    self.each_held_in(acl, |at| {
                        consider(
                            &self.index.entries[EntryId::at(acl.first_entry as usize + at)],
                            is_cut || cut_by.is_some(),
                        );
                    });
                }
            }
        }
    }

    /// Visits the position in the list of each entry that is for the principal or one of its roles.
    #[inline]
    fn each_held_in(&self, acl: &Acl, mut visit: impl FnMut(usize)) {
        if let Some(user) = self.who.id.filter(|_| !acl.users.is_empty()) {
            positions_of(&acl.users, user).for_each(|at| visit(acl.roles.len() + at));
        }
        // The positions are gathered without branches, since the processor cannot guess which entries are held.
        if acl.roles.len() <= SCANNED_ENTRIES {
            let held =
                acl.roles.iter().rev().fold(0, |bits, role| bits << 1 | u64::from(self.held.contains(*role)));
            return set_bits(held).for_each(visit);
        }
        for role in self.held.iter() {
            self.spend(1);
            positions_of(&acl.roles, role).for_each(&mut visit);
        }
    }

    /// Why an entry that names the right does not apply. `None` if it does, as far as that is not up to its condition.
    #[inline]
    pub(crate) fn skip_reason<'w>(
        &self,
        entry: &Entry,
        is_cut: bool,
        requested: RequestedRight<'w>,
    ) -> Option<SkipReason<'w>> {
        self.trustee_skip_reason(entry)
            .or_else(|| self.skip_reason_beside_trustee(entry, is_cut, self.scopes, requested))
    }

    #[inline]
    pub(crate) fn trustee_skip_reason(&self, entry: &Entry) -> Option<SkipReason<'static>> {
        let (is_held, grants) = match entry.trustee {
            Trustee::Role(role) => (self.held.contains(role), self.granting.contains(role)),
            // Under an active role, only that role grants.
            Trustee::User(user) => (self.who.id == Some(user), self.who.active == ActiveRole::All),
            Trustee::Named { is_held } => (is_held, self.who.active == ActiveRole::All),
        };
        if is_held {
            (!entry.denies && !grants).then_some(SkipReason::NotActive)
        } else {
            Some(SkipReason::NotHeld)
        }
    }

    /// `scopes` are those that hold. A filter asks with and without ownership, since it does not know the row's owners.
    #[inline]
    pub(crate) fn skip_reason_beside_trustee<'w>(
        &self,
        entry: &Entry,
        is_cut: bool,
        scopes: Scopes,
        requested: RequestedRight<'w>,
    ) -> Option<SkipReason<'w>> {
        // Every field is listed, so that a new one stops the build until it is weighed here.
        let Entry {
            denies,
            requires,
            types,
            targets,
            sticky: _,
            trustee: _,
            when: _,
            full_control: _,
            rights: _,
            named: _,
            location: _,
        } = entry;
        Some(if !entry.is_in_force(is_cut) {
            SkipReason::Cut
        } else if !types.is_empty() && self.kind().is_some_and(|kind| !types.contains(&kind)) {
            SkipReason::OtherType
        } else if !scopes.has(*requires) {
            SkipReason::Unmet(requires.without(scopes))
        } else if !targets.is_empty() && !targets.iter().any(|role| self.target_holds(*role)) {
            SkipReason::OtherTarget
        } else if *denies {
            return None;
        } else if !requires.has(requested.modifiers) {
            SkipReason::Unscoped(requested.modifiers.without(*requires))
        } else {
            SkipReason::Uncovered(self.uncovered(entry, requested.right, requested.values?)?)
        })
    }

    #[inline]
    pub(crate) fn entry_condition(&self, entry: &Entry) -> Verdict<'a> {
        entry.when.map_or(Verdict::Passed, |condition| self.condition(condition))
    }

    /// Whether the policy gives the check's target the role globally.
    pub(crate) fn target_holds(&self, role: RoleId) -> bool {
        self.target.is_some_and(|target| {
            self.spend(target.roles.len() / ITEMS_PER_STEP);
            self.index.holds_globally(target, role)
        })
    }

    /// A parameter whose value no grant in the entry covers together with the other values asked.
    fn uncovered<'w>(&self, entry: &Entry, right: RightId, asked: &'w Fields) -> Option<&'w str> {
        let mut lacking = None;
        self.spend(entry.named.len() / ITEMS_PER_STEP);
        self.spend(asked.values().map(|value| value.as_array().map_or(1, Vec::len)).sum());
        for granted in self.index.grants_of(entry, right) {
            lacking = Some(self.index.rights.all[right].uncovered(granted, asked)?);
        }
        lacking
    }
}

#[inline]
fn positions_of<I: Id>(sorted: &[I], wanted: I) -> impl Iterator<Item = usize> {
    (sorted.partition_point(|other| *other < wanted)..).take_while(move |at| sorted.get(*at) == Some(&wanted))
}
