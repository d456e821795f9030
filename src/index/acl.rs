//! ACL entries, and the chain of lists in force on a resource.

use std::time::SystemTime;

use super::ids::{self, AclId, ConditionId, EntryId, ObjectId, RightId, RoleId, TypeId, UserId};
use super::sets::{RightSet, RoleFilter};
use super::{Fields, Snapshot, SourceLocation};

/// The relations that hold in a check, such as ownership, or those that an entry requires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Scopes(u8);

impl Scopes {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const OWNER: Self = Self(1);
    pub(crate) const SELF: Self = Self(2);
    pub(crate) const TARGET: Self = Self(4);
    pub(crate) const MANAGER: Self = Self(8);
    pub(crate) const AUTHENTICATED: Self = Self(16);
    /// The scopes that entries and modifiers can name, by their words.
    pub(crate) const WORDS: [(&str, Self); 3] =
        [("owner", Self::OWNER), ("self", Self::SELF), ("target", Self::TARGET)];

    /// How many sets of modifiers there are. Each has its own `bits` below this number.
    pub(crate) const MODIFIER_SETS: usize = 1 << Self::WORDS.len();

    /// Ignores ASCII case.
    pub(crate) fn named(word: &str) -> Option<Self> {
        Self::WORDS.iter().find(|(known, _)| known.eq_ignore_ascii_case(word)).map(|(_, scope)| *scope)
    }

    pub(crate) fn bits(self) -> usize {
        self.0.into()
    }

    pub(crate) const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) fn and_if(self, holds: bool, other: Self) -> Self {
        if holds { self.and(other) } else { self }
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(crate) fn has(self, other: Self) -> bool {
        other.without(self) == Self::NONE
    }

    /// The scopes that a policy can write, by their words.
    pub(crate) fn words(self) -> impl Iterator<Item = &'static str> {
        Self::WORDS.into_iter().filter(move |(_, scope)| self.has(*scope)).map(|(word, _)| word)
    }
}

/// Whom an entry is for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Trustee {
    Role(RoleId),
    User(UserId),
    /// A user or an undefined role in an entry that a check brings. It has been compared with that check's principal.
    Named {
        is_held: bool,
    },
}

/// Allows rights, denies rights or gives local roles. One that gives names no right.
pub(crate) struct Entry {
    pub trustee: Trustee,
    pub denies: bool,
    pub full_control: bool,
    pub sticky: bool,
    /// The scopes that must hold: those written in the entry, and those that a built-in role such as `system:owner`
    /// implies.
    pub requires: Scopes,
    /// The rights with implication applied. An allow also has those that they imply, and a deny those that imply them.
    pub rights: RightSet,
    /// The local roles that it gives, as written.
    pub gives: Box<[RoleId]>,
    /// It is in force while the time is earlier.
    pub until: Option<SystemTime>,
    /// The types that the entry is for. An empty list means every type.
    pub types: Box<[TypeId]>,
    pub targets: Box<[RoleId]>,
    pub when: Option<ConditionId>,
    /// The rights as written, with their parameters.
    pub named: Box<[(RightId, Fields)]>,
    pub location: SourceLocation,
}

impl Entry {
    /// An entry that always applies, and does nothing yet.
    pub(super) fn without_effect(trustee: Trustee) -> Self {
        Self {
            trustee,
            denies: false,
            full_control: false,
            sticky: false,
            requires: Scopes::NONE,
            rights: RightSet::default(),
            gives: Box::default(),
            until: None,
            types: Box::default(),
            targets: Box::default(),
            when: None,
            named: Box::default(),
            location: SourceLocation::default(),
        }
    }

    #[inline]
    pub(crate) fn names(&self, right: RightId) -> bool {
        self.full_control || self.rights.contains(right)
    }

    /// Whether the entry reaches a resource. `is_cut` says that an `inherit: false` lies between the two.
    #[inline]
    pub(crate) fn is_in_force(&self, is_cut: bool) -> bool {
        !is_cut || self.sticky
    }

    /// `now` is asked only if the entry has an end.
    #[inline]
    pub(crate) fn has_ended(&self, now: impl FnOnce() -> SystemTime) -> bool {
        self.until.is_some_and(|end| end <= now())
    }

    pub(crate) fn role(&self) -> Option<RoleId> {
        if let Trustee::Role(role) = self.trustee { Some(role) } else { None }
    }

    pub(crate) fn user(&self) -> Option<UserId> {
        if let Trustee::User(user) = self.trustee { Some(user) } else { None }
    }

    /// `None` stands for a resource whose type is missing or unknown.
    #[inline]
    pub(crate) fn is_for(&self, kind: Option<TypeId>) -> bool {
        self.types.is_empty() || kind.is_some_and(|kind| self.types.contains(&kind))
    }
}

/// The object, type or other part of the policy that a list of entries belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AclHolder {
    Object(ObjectId),
    Type(TypeId),
    Roles,
    User(UserId),
}

/// The entries of one holder, sorted by trustee with roles first. An object has a list if it has entries or breaks inheritance.
pub(crate) struct Acl {
    /// The roles of this list's entries.
    pub role_filter: RoleFilter,
    /// The roles of the allows and denies in this list and in every list above it, so that a walk upwards can end early.
    pub chain_filter: RoleFilter,
    /// Whether an entry of this list, or of one above it, gives a role.
    pub chain_gives: bool,
    /// The role of each entry, apart from the entries so that scanning touches little memory.
    pub roles: Box<[RoleId]>,
    /// The user of each entry that follows those for roles.
    pub users: Box<[UserId]>,
    pub first_entry: u32,
    /// The list of the nearest ancestor that has one.
    pub above: Option<AclId>,
    /// Whether the list's object has `inherit: false`.
    pub cuts: bool,
    pub holder: AclHolder,
    pub location: SourceLocation,
}

impl Acl {
    pub(crate) fn entries(&self) -> impl Iterator<Item = EntryId> + Clone + use<> {
        ids::each(self.first_entry as usize..self.first_entry as usize + self.roles.len() + self.users.len())
    }
}

/// An entry on the way up from a resource.
#[derive(Clone, Copy)]
pub(crate) struct InheritedEntry<'a> {
    pub id: EntryId,
    pub entry: &'a Entry,
    pub acl: &'a Acl,
    /// The list with `inherit: false` that lies between this entry and the resource, if there is one.
    pub cut_by: Option<&'a Acl>,
}

impl InheritedEntry<'_> {
    pub(crate) fn is_in_force(&self) -> bool {
        self.entry.is_in_force(self.cut_by.is_some())
    }
}

impl Snapshot {
    /// The name of an entry's role or user. Empty for a trustee that only a request names.
    pub(crate) fn trustee_name(&self, trustee: Trustee) -> &str {
        match trustee {
            Trustee::Role(role) => self.roles.name(role),
            Trustee::User(user) => self.users.name(user),
            Trustee::Named { .. } => "",
        }
    }

    /// Each list from `start` to the root, with the nearest one before it that breaks inheritance.
    #[inline]
    pub(crate) fn lists_from(&self, start: Option<AclId>) -> impl Iterator<Item = (&Acl, Option<&Acl>)> {
        let mut next = start;
        let mut cut_by = None;
        std::iter::from_fn(move || {
            let acl = &self.acls[next?];
            let found = (acl, cut_by);
            next = acl.above;
            cut_by = cut_by.or(acl.cuts.then_some(acl));
            Some(found)
        })
    }

    /// Every entry of the chains that begin at `starts`, including those that a break in inheritance cuts off.
    pub(crate) fn entries_from(
        &self,
        starts: [Option<AclId>; 2],
    ) -> impl Iterator<Item = InheritedEntry<'_>> {
        starts.into_iter().flat_map(|start| self.lists_from(start)).flat_map(move |(acl, cut_by)| {
            acl.entries().map(move |id| InheritedEntry { id, entry: &self.entries[id], acl, cut_by })
        })
    }

    /// Whether the entry gives the local role, or one that includes it.
    pub(crate) fn gives(&self, entry: &Entry, role: RoleId) -> bool {
        entry.gives.iter().any(|given| self.roles[*given].closure.contains(role))
    }

    /// The entry's role, if that is a local one.
    #[inline]
    pub(crate) fn local_trustee(&self, entry: &Entry) -> Option<RoleId> {
        entry.role().filter(|role| self.roles[*role].is_local)
    }

    /// The values with which an allow entry grants a right: its own, and those of each stronger right. None under full control.
    pub(crate) fn grants_of<'a>(
        &'a self,
        entry: &'a Entry,
        right: RightId,
    ) -> impl Iterator<Item = &'a Fields> {
        entry
            .named
            .iter()
            .filter(move |(named, _)| self.rights.all[*named].implies.contains(right))
            .map(|(_, values)| values)
    }
}
