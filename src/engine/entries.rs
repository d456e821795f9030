//! Which entries bear on a check, and whether one applies. Check, Explain, look-ups and filters all ask here.

use super::acl::RequestedRight;
use super::brought::{self, CompiledEntry, EntryPath};
use super::{ActiveRole, BroughtEntry, Evaluation, Verdict};
use crate::index::acl::{Acl, AclHolder, Entry, Scopes, Trustee};
use crate::index::ids::{AclId, EntryId, Id, RightId, RoleId};
use crate::index::sets::set_bits;
use crate::index::{Fields, Snapshot};

/// In a longer list, searching for each held role is faster than reading the role of every entry.
const SCANNED_ENTRIES: usize = u64::BITS as usize;

/// Passing over this many items of a plain list counts as one step of work.
const ITEMS_PER_STEP: usize = 8;

/// What keeps an entry from applying, apart from its condition.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SkipReason<'w> {
    NotHeld,
    NotActive,
    Cut,
    Ended,
    OtherType,
    /// The entry requires these scopes, and they do not hold.
    Unmet(Scopes),
    OtherTarget,
    /// The entry lacks these scopes, which the term asks for.
    Unscoped(Scopes),
    /// The entry does not cover the value asked for this parameter.
    Uncovered(&'w str),
}

/// The entries that a walk up from a resource looks for. It ends where there are no more of them.
#[derive(Clone, Copy)]
pub(super) enum Sought {
    AllowsAndDenies,
    Gives,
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

/// The name of an entry's role or user.
#[derive(Clone, Copy)]
pub(crate) struct TrusteeName<'a> {
    pub name: &'a str,
    pub is_user: bool,
}

impl<'a> TrusteeName<'a> {
    /// For an entry of the policy.
    pub(crate) fn of(index: &'a Snapshot, entry: &Entry) -> Self {
        Self { name: index.trustee_name(entry.trustee), is_user: entry.user().is_some() }
    }
}

impl<'a> Evaluation<'_, 'a> {
    pub(crate) fn trustee_name(&self, at: Candidate<'_>) -> TrusteeName<'a> {
        let Origin::Request(path) = at.origin else { return TrusteeName::of(self.index, at.entry) };
        let (role, user) = self.brought_entry(path).map_or(("", ""), |it| (it.role, it.user));
        TrusteeName { name: if user.is_empty() { role } else { user }, is_user: !user.is_empty() }
    }

    /// The id of the object, the resource or the brought ancestor that has the entry. Empty for any other entry.
    pub(crate) fn holder_id(&self, at: Candidate<'_>) -> &'a str {
        match at.origin {
            Origin::Request(path) => self.brought_level(path.level).map_or("", |(id, _)| id),
            Origin::Policy(_, &Acl { holder: AclHolder::Object(object), .. }) => {
                self.index.objects.all.name(object)
            }
            Origin::Policy(..) => "",
        }
    }

    pub(crate) fn brought_entry(&self, path: EntryPath) -> Option<&'a BroughtEntry<'a>> {
        self.brought_level(path.level)?.1.get(usize::from(path.position))
    }

    /// The id and the entries of the resource, at level 0, or of a brought ancestor.
    pub(crate) fn brought_level(&self, level: u16) -> Option<(&'a str, &'a [BroughtEntry<'a>])> {
        self.resource.as_ref()?.asked.levels().nth(level.into()).map(|(id, acl, _)| (id, acl))
    }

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

    /// As `candidates`, without the brought entries that are for other people.
    pub(crate) fn own_candidates(&self) -> impl Iterator<Item = Candidate<'_>> {
        self.candidates(self.brought)
    }

    /// Visits each of the principal's entries that names the right, and says whether inheritance is cut below it.
    #[inline]
    pub(crate) fn each_entry_naming(&self, right: RightId, mut visit: impl FnMut(&Entry, bool)) {
        self.each_entry(Sought::AllowsAndDenies, |entry, is_cut| {
            if entry.names(right) {
                visit(entry, is_cut);
            }
        });
    }

    /// Visits the principal's entries that are sought, and perhaps others of its entries.
    #[inline]
    pub(super) fn each_entry(&self, sought: Sought, mut visit: impl FnMut(&Entry, bool)) {
        let mut consider = |entry: &Entry, is_cut| {
            if self.takes_step() {
                visit(entry, is_cut);
            }
        };
        for brought in self.brought {
            consider(&brought.entry, brought.cut_by.is_some());
        }
        let roles = self.possible.role_filter;
        let has_more = |acl: &Acl| match sought {
            Sought::AllowsAndDenies => acl.chain_filter.meets(roles),
            Sought::Gives => acl.chain_gives,
        };
        for (start, is_cut) in self.lists().into_iter().zip([self.brought_break.is_some(), false]) {
            for (acl, cut_by) in self.index.lists_from(start).take_while(|(acl, _)| has_more(acl)) {
                self.spend(1);
                if acl.role_filter.meets(roles) {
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
            let held = acl
                .roles
                .iter()
                .rev()
                .fold(0, |bits, role| bits << 1 | u64::from(self.possible.contains(*role)));
            return set_bits(held).for_each(visit);
        }
        for role in self.possible.iter() {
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
        if self.is_trustee(entry.trustee, !entry.denies) {
            None
        } else if self.is_trustee(entry.trustee, false) {
            Some(SkipReason::NotActive)
        } else {
            Some(SkipReason::NotHeld)
        }
    }

    /// Whether the principal is the trustee, or with `must_grant`, whether it can be granted something as that.
    /// A role that is undecided counts here, and `entry_condition` then reports it.
    #[inline]
    pub(crate) fn is_trustee(&self, trustee: Trustee, must_grant: bool) -> bool {
        // Under an active role, only that role grants.
        let counts_by_name = !must_grant || self.who.active == ActiveRole::All;
        match trustee {
            Trustee::Role(role) => !matches!(self.holds(role, must_grant), Verdict::NoGrant),
            Trustee::User(user) => counts_by_name && self.who.id == Some(user),
            Trustee::Named { is_held } => counts_by_name && is_held,
        }
    }

    /// Why the entry does not reach this check, whoever it is for and whatever it says.
    ///
    /// `scopes` are those that hold. A filter asks with and without ownership, since it does not know the row's owners.
    #[inline]
    pub(crate) fn reach_skip_reason(
        &self,
        entry: &Entry,
        is_cut: bool,
        scopes: Scopes,
    ) -> Option<SkipReason<'static>> {
        // Every field is listed, so that a new one stops the build until it is weighed here.
        let Entry {
            requires,
            targets,
            until: _,
            types: _,
            sticky: _,
            trustee: _,
            when: _,
            denies: _,
            gives: _,
            full_control: _,
            rights: _,
            named: _,
            location: _,
        } = entry;
        Some(if !entry.is_in_force(is_cut) {
            SkipReason::Cut
        } else if !entry.is_for(self.kind()) {
            SkipReason::OtherType
        } else if entry.has_ended(|| self.who.now.get()) {
            SkipReason::Ended
        } else if !scopes.has(*requires) {
            SkipReason::Unmet(requires.without(scopes))
        } else if !targets.is_empty() && !targets.iter().any(|role| self.target_holds(*role)) {
            SkipReason::OtherTarget
        } else {
            return None;
        })
    }

    #[inline]
    pub(crate) fn skip_reason_beside_trustee<'w>(
        &self,
        entry: &Entry,
        is_cut: bool,
        scopes: Scopes,
        requested: RequestedRight<'w>,
    ) -> Option<SkipReason<'w>> {
        Some(if let Some(reason) = self.reach_skip_reason(entry, is_cut, scopes) {
            reason
        } else if entry.denies {
            return None;
        } else if !entry.requires.has(requested.modifiers) {
            SkipReason::Unscoped(requested.modifiers.without(entry.requires))
        } else {
            SkipReason::Uncovered(self.uncovered(entry, requested.right, requested.values?)?)
        })
    }

    /// An entry for a role that is undecided counts as one whose own condition erred.
    #[inline]
    pub(crate) fn entry_condition(&self, entry: &Entry) -> Verdict<'a> {
        if let Some(role) = entry.role().filter(|_| !self.derived.is_empty())
            && let undecided @ Verdict::Undecided(_) = self.holds(role, !entry.denies)
        {
            return undecided;
        }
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
