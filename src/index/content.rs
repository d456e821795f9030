//! Content permissions, and the views through which content is read.

use std::collections::BTreeSet;

use super::SourceLocation;
use super::ids::RoleId;

/// One of [`ContentPermission::NAMES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ContentPermission(usize);

impl ContentPermission {
    pub(crate) const NAMES: [&str; 10] = [
        "Create",
        "Read",
        "Update",
        "Delete",
        "AssignAlias",
        "AssignToView",
        "UnassignFromView",
        "AddOwner",
        "RemoveOwner",
        "ContentMetadata",
    ];
    pub(crate) const CREATE: Self = Self(0);
    pub(crate) const READ: Self = Self(1);

    pub(crate) fn find(name: &str) -> Option<Self> {
        let name = name.trim_ascii();
        Self::NAMES.iter().position(|known| known.eq_ignore_ascii_case(name)).map(Self)
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..Self::NAMES.len()).map(Self)
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES.get(self.0).copied().unwrap_or_default()
    }

    /// Whether it must hold in each context that a check names, and not just in one.
    #[inline]
    pub(crate) fn needs_every_context(self) -> bool {
        self == Self::CREATE
    }

    /// Whether a public view gives it to everybody.
    #[inline]
    pub(crate) fn comes_with_public_view(self) -> bool {
        self == Self::READ
    }

    pub(crate) fn bit(self) -> u16 {
        1 << self.0
    }
}

/// What one role has for one type.
pub(crate) struct ContentGrant {
    pub role: RoleId,
    pub written: u16,
    /// With `Create` added where `Read` includes it.
    pub effective: u16,
    pub location: SourceLocation,
}

impl ContentGrant {
    #[inline]
    pub(crate) fn gives(&self, permission: ContentPermission) -> bool {
        self.effective & permission.bit() != 0
    }

    pub(crate) fn written_names(&self) -> impl Iterator<Item = &'static str> {
        ContentPermission::all()
            .filter(|permission| self.written & permission.bit() != 0)
            .map(ContentPermission::name)
    }
}

#[derive(Default)]
pub(crate) struct Views {
    /// The public views, and the symbolic ones that resolve to them.
    pub public: BTreeSet<Box<str>>,
}
