//! Roles and users.

use super::acl::Scopes;
use super::ids::{AclId, AttributesId, Id, PathId, RoleId, UserId};
use super::paths::LeafSet;
use super::sets::RoleClosure;
use super::{Snapshot, SourceLocation};

/// The first role ids, with what each requires of a check.
pub(crate) const BUILT_IN_ROLES: [(&str, Scopes); 5] = [
    ("system:everyone", Scopes::NONE),
    ("system:authenticated", Scopes::AUTHENTICATED),
    ("system:owner", Scopes::OWNER.and(Scopes::AUTHENTICATED)),
    ("system:self", Scopes::SELF.and(Scopes::AUTHENTICATED)),
    ("system:manager", Scopes::MANAGER.and(Scopes::TARGET).and(Scopes::AUTHENTICATED)),
];

impl RoleId {
    pub(crate) fn everyone() -> Self {
        Self::at(0)
    }

    pub(crate) fn is_built_in(self) -> bool {
        self.index() < BUILT_IN_ROLES.len()
    }

    pub(crate) fn requires(self) -> Scopes {
        BUILT_IN_ROLES.get(self.index()).map_or(Scopes::NONE, |(_, facts)| *facts)
    }
}

#[derive(Default)]
pub(crate) struct Role {
    pub closure: RoleClosure,
    pub is_local: bool,
    pub includes: Box<[RoleId]>,
    /// The roles that it gives in a context, sorted by context.
    pub contexts: Box<[ContextRoles]>,
    /// Its own `permissions` less its own `except_permissions`.
    pub leaves: LeafSet,
    pub permissions: Box<[(PathId, SourceLocation)]>,
    pub exceptions: Box<[(PathId, SourceLocation)]>,
    pub location: SourceLocation,
}

impl Role {
    /// The roles that it includes, and then those that it gives in a context.
    pub(crate) fn gives(&self) -> impl Iterator<Item = (RoleId, Option<&str>)> {
        with_contexts(&self.includes, &self.contexts)
    }
}

pub(crate) type ContextRoles = (Box<str>, Box<[RoleId]>);

/// Each role, with its context unless it is global.
fn with_contexts<'a>(
    global: &'a [RoleId],
    contexts: &'a [ContextRoles],
) -> impl Iterator<Item = (RoleId, Option<&'a str>)> {
    let in_contexts =
        contexts.iter().flat_map(|(context, roles)| roles.iter().map(|role| (*role, Some(&**context))));
    global.iter().map(|role| (*role, None)).chain(in_contexts)
}

#[derive(Default)]
pub(crate) struct User {
    pub roles: Box<[RoleId]>,
    /// Sorted by context.
    pub contexts: Box<[ContextRoles]>,
    pub manager: Option<UserId>,
    /// Its own `system_rights`, as one entry.
    pub system_acl: Option<AclId>,
    pub attributes: Option<AttributesId>,
}

impl User {
    /// Its global roles, and then those that it has in a context.
    pub(crate) fn given(&self) -> impl Iterator<Item = (RoleId, Option<&str>)> {
        with_contexts(&self.roles, &self.contexts)
    }

    pub(crate) fn roles_in(&self, context: &str) -> &[RoleId] {
        let found = self.contexts.binary_search_by_key(&context, |(name, _)| name);
        found.ok().and_then(|at| self.contexts.get(at)).map_or(&[], |(_, roles)| roles)
    }
}

impl Snapshot {
    /// Whether the policy gives the user the role everywhere, which is what `targets` asks of a target.
    #[inline]
    pub(crate) fn holds_globally(&self, user: &User, role: RoleId) -> bool {
        user.roles.iter().any(|given| self.roles[*given].closure.contains(role))
    }
}
