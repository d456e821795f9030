//! Local roles: where they may be named, and the mistakes that their entries are prone to.

use super::Compiler;
use crate::index::ids::{IdVec, RoleId};
use crate::policy::document;
use crate::policy::read::{At, Many, Name};
use crate::text::Quoted;

/// How the policy uses a local role, or any role that it includes.
#[derive(Clone, Copy, Default)]
pub(super) struct Uses {
    pub in_allow: bool,
    pub in_deny: bool,
    pub in_condition: bool,
}

impl<'a> Compiler<'a> {
    /// A local role means something only through the entries that name it.
    pub(super) fn check_local_role(&mut self, written: &document::Role<'a>) {
        let document::Role {
            node,
            includes,
            contexts,
            system_rights,
            permissions,
            except_permissions,
            content,
            local: _,
        } = written;
        let keys = [
            ("contexts", !contexts.is_empty()),
            ("system_rights", system_rights.is_some()),
            ("permissions", !permissions.is_empty()),
            ("except_permissions", !except_permissions.is_empty()),
            ("content", !content.is_empty()),
        ];
        for (key, _) in keys.into_iter().filter(|(_, is_set)| *is_set) {
            self.report.error(node.get(key).unwrap_or(*node), format!("a local role has no `{key}`")).hint(
                "say what it may do with entries such as `{role: ROLE, allow: [read]}` on a type, or remove `local: true`",
            );
        }
        for name in includes.iter() {
            if self.index.defined_role(name.as_str()).is_some_and(|role| !self.index.roles[role].is_local) {
                let message =
                    format!("a local role includes only local roles, and {} is not one", name.quoted());
                self.report
                    .error(name.0, message)
                    .hint("mark it `local: true`, or take it out of `includes`");
            }
        }
    }

    /// Resolves the roles of a user, or those that a role gives in a context.
    pub(super) fn assigned_roles(&mut self, names: &[Name<'a>]) -> Box<[RoleId]> {
        for name in names.iter().filter(|name| self.index.local_role(name.as_str()).is_some()) {
            let entry = format!("{{user: ID, give: {}}}", name.as_str());
            self.report
                .error(
                    name.0,
                    format!("{} is a local role, which is given only on an object or a type", name.quoted()),
                )
                .hint(format!(
                    "write an entry such as {}, or name an ordinary role that includes it",
                    Quoted(&entry)
                ));
        }
        self.held_roles(names)
    }

    /// Resolves an entry's `give`. Sorted.
    pub(super) fn given_roles(&mut self, At(node, names): &At<'a, Many<Name<'a>>>) -> Box<[RoleId]> {
        if node.items().next().is_none() {
            self.report.error(*node, "`give` is empty").hint("name a local role, or remove the entry");
        }
        for name in names.iter() {
            if self.index.defined_role(name.as_str()).is_some_and(|role| !self.index.roles[role].is_local) {
                self.report
                    .error(name.0, format!("an entry gives only local roles, and {} is not one", name.quoted()))
                    .hint("mark it `local: true` under `roles`, or give a local role that has the rights you mean");
            }
        }
        self.held_roles(names)
    }

    pub(super) fn warn_of_local_targets(&mut self, targets: &[Name<'a>]) {
        for name in targets.iter().filter(|name| self.index.local_role(name.as_str()).is_some()) {
            let message = format!("a target who is given {} by an entry does not count here", name.quoted());
            self.report
                .warn(name.0, message)
                .hint("`targets` looks only at the roles that the policy gives a user globally");
        }
    }

    pub(super) fn uses_of_local_roles(&self) -> IdVec<RoleId, Uses> {
        let index = &self.index;
        let mut own: IdVec<RoleId, Uses> = index.roles.ids().map(|_| Uses::default()).collect();
        for entry in index.entries.iter().filter(|entry| entry.gives.is_empty()) {
            if let Some(uses) = entry.role().map(|role| &mut own[role]) {
                uses.in_allow |= !entry.denies;
                uses.in_deny |= entry.denies;
            }
        }
        for role in index.local_roles.iter().copied() {
            own[role].in_condition = index
                .conditions
                .items
                .iter()
                .any(|condition| condition.may_read_role(index.roles.name(role)));
        }
        let mut all = own.clone();
        for role in index.local_roles.iter().copied() {
            for included in index.roles[role].closure.iter() {
                all[role].in_allow |= own[included].in_allow;
                all[role].in_deny |= own[included].in_deny;
                all[role].in_condition |= own[included].in_condition;
            }
        }
        all
    }

    pub(super) fn warn_of_local_roles_that_nobody_holds(&mut self) {
        let index = &self.index;
        if index.local_roles.is_empty() || index.types.items.iter().any(|kind| kind.caller_acl) {
            return;
        }
        let mut is_held: IdVec<RoleId, bool> = index.roles.ids().map(|_| false).collect();
        let ordinary = index.defined_roles().filter(|role| !index.roles[*role].is_local);
        let given = std::collections::BTreeSet::from_iter(
            index.entries.iter().flat_map(|it| it.gives.iter().copied()),
        );
        for role in ordinary.chain(given).flat_map(|role| index.roles[role].closure.iter()) {
            is_held[role] = true;
        }
        for (role, name) in index.defined_roles().zip(&self.sources.roles).filter(|(role, _)| !is_held[*role])
        {
            let entry = format!("{{user: ID, give: {}}}", index.roles.name(role));
            self.report.warn(name.0, format!("nobody can hold the local role {}", name.quoted())).hint(format!(
                "a request cannot bring it: give it with an entry such as {}, or set `caller_acl: true` on a type",
                Quoted(&entry)
            ));
        }
    }
}
