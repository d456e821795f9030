//! The `roles` and `users` sections.

use std::borrow::Cow;

use super::{Compiler, Defined, graph};
use crate::index::SourceLocation;
use crate::index::acl::AclHolder;
use crate::index::ids::{Id, PathId, RoleId, UserId};
use crate::index::names::Names;
use crate::index::paths::LeafSet;
use crate::index::people::{BUILT_IN_ROLES, ContextRoles, Role, User};
use crate::index::sets::RoleClosure;
use crate::index::user_ids;
use crate::limits;
use crate::policy::document;
use crate::policy::read::{Many, Name, Table};
use crate::text::{Quoted, grouped, listed};

impl<'a> Compiler<'a> {
    pub(super) fn declare_roles(&mut self) -> Defined<'a, document::Role<'a>> {
        let mut roles = std::mem::take(&mut self.index.roles);
        for (name, _) in BUILT_IN_ROLES {
            roles.intern(name, Role::default);
        }
        let defined = self.define("the role", &mut roles.names, |document| &document.roles);
        for (name, written) in &defined {
            if name.as_str().starts_with("system:") {
                self.report
                    .error(name.0, "names that begin with `system:` are kept for built-in roles")
                    .hint("rename the role");
            }
            let id =
                roles.items.add(Role { location: name.0.into(), is_local: written.local, ..Role::default() });
            self.index.local_roles.extend(written.local.then_some(id));
            self.sources.roles.push(*name);
        }
        self.index.roles = roles;
        defined
    }

    pub(super) fn declare_users(&mut self) -> Defined<'a, document::User<'a>> {
        let mut names = Names::default();
        let key: fn(&'a str) -> Cow<'a, str> =
            if self.index.settings.ignores_user_case { user_ids::fold } else { Cow::Borrowed };
        let defined = self.define_by_key("the user", &mut names, |document| &document.users, key);
        self.index.users.names = names;
        self.index.users.items = defined.iter().map(|_| User::default()).collect();
        defined.iter().for_each(|(name, _)| self.warn_of_twin(*name));
        defined
    }

    /// The id of a user whom the policy names, and need not list.
    pub(super) fn named_user(&mut self, name: Name<'a>) -> UserId {
        let (id, is_new) = self.index.users.names.intern(&self.index.user_key(name.as_str()));
        if is_new {
            self.warn_of_twin(name);
        }
        if self.index.users.item(id).is_none() && self.index.roles.find(name.as_str()).is_some() {
            let message = format!(
                "{} is a role, but here it names a user, so it does not reach those who hold the role",
                name.quoted()
            );
            self.report.warn(name.0, message).hint(format!(
                "for those who hold it, write an entry with {}; if there is such a user, list it under `users`",
                Quoted(&format!("role: {}", name.as_str()))
            ));
        }
        id
    }

    /// Ids that differ only in case are two users, and a deny for one does not bind the other.
    fn warn_of_twin(&mut self, name: Name<'a>) {
        if self.index.settings.ignores_user_case {
            return;
        }
        // Ids that are already folded are found in the index, so a policy of plain ids needs no second table.
        let (id, folded) = (name.as_str(), user_ids::fold(name.as_str()));
        let twin = if folded == id {
            self.sources.unfolded_users.get(id).copied().filter(|_| self.index.users.named(id).is_none())
        } else {
            let plain = self.index.users.find(&folded).map(|user| self.index.users.name(user));
            self.sources.unfolded_users.insert(folded.into_owned(), id).or(plain)
        };
        if let Some(twin) = twin {
            let message = format!(
                "{} and {} are two users, whose ids differ only in case or composition",
                Quoted(id),
                Quoted(twin)
            );
            self.report.warn(name.0, message).hint(
                "if they are one person, keep one spelling and add `settings: {user_ids: ignore_case}`",
            );
        }
    }

    pub(super) fn role_grants(&mut self, defined: &Defined<'a, document::Role<'a>>) {
        let mut system_entries = Vec::new();
        for (id, (_, written)) in self.index.defined_roles().zip(defined) {
            if written.local {
                self.check_local_role(written);
            }
            let includes = self.held_roles(&written.includes);
            let (permissions, exceptions) =
                (self.nodes(&written.permissions), self.nodes(&written.except_permissions));
            let leaves_of =
                |(node, _): &(PathId, SourceLocation)| self.index.tree.nodes[*node].leaves.clone();
            let leaves = LeafSet::new(permissions.iter().map(leaves_of), exceptions.iter().map(leaves_of));
            self.warn_of_idle_exceptions(written, &permissions);
            let contexts = self.roles_by_context(&written.contexts);
            for (context, given) in &contexts {
                let context = self.index.context_grants.intern(context, Vec::new);
                self.index.context_grants[context].extend(given.iter().map(|given| (id, *given)));
            }
            let role = &mut self.index.roles[id];
            *role = Role {
                includes,
                is_local: written.local,
                contexts,
                leaves,
                permissions,
                exceptions,
                location: role.location,
                closure: RoleClosure::default(),
            };
            system_entries.extend(written.system_rights.as_ref().map(|grant| self.system_entry(id, grant)));
        }
        self.index.system_acl =
            Some(self.add_acl(system_entries, AclHolder::Roles, SourceLocation::default(), None));
        self.close_inclusion();
    }

    fn nodes(&mut self, paths: &[Name<'a>]) -> Box<[(PathId, SourceLocation)]> {
        paths
            .iter()
            .filter_map(|path| Some((self.absolute_path(path.0, path.as_str())?, path.0.into())))
            .collect()
    }

    fn warn_of_idle_exceptions(
        &mut self,
        written: &document::Role<'a>,
        permissions: &[(PathId, SourceLocation)],
    ) {
        let tree = &self.index.tree;
        let granted = LeafSet::new(
            permissions.iter().map(|(node, _)| tree.nodes[*node].leaves.clone()),
            [].into_iter(),
        );
        for path in written.except_permissions.iter() {
            if tree.absolute(path.as_str()).is_some_and(|node| !granted.meets(&tree.nodes[node].leaves)) {
                let problem = self.report.warn(path.0, "this exception takes nothing away");
                problem
                    .hint("it binds only the role's own `permissions`, not those of roles that it includes");
            }
        }
    }

    fn close_inclusion(&mut self) {
        let roles = &mut self.index.roles;
        let name = |role: RoleId| {
            self.sources.roles.get(role.index().checked_sub(BUILT_IN_ROLES.len())?).map(|name| name.0)
        };
        let order = graph::order(roles.len(), |role| &roles[role].includes);
        order.report_cycles("included roles", &mut self.report, name);
        let mut words = 0;
        for role in order.ids {
            roles[role].closure =
                RoleClosure::of(role, roles[role].includes.iter().map(|included| &roles[*included].closure));
            words += roles[role].closure.words();
            if let Some(node) = name(role).filter(|_| words > limits::ROLE_CLOSURE_WORDS) {
                let message = format!(
                    "role inclusion is over the limit of {} words of index",
                    grouped(limits::ROLE_CLOSURE_WORDS)
                );
                self.report.error(node, message).hint("shorten the chains of `includes`");
                return;
            }
        }
    }

    pub(super) fn users(&mut self, defined: &Defined<'a, document::User<'a>>) {
        for (id, (name, written)) in self.index.users.ids().zip(defined) {
            let contexts = self.roles_by_context(&written.contexts);
            written.manager.into_iter().for_each(|name| self.warn_of_odd_name(name));
            let system_entry =
                written.system_rights.as_ref().map(|grant| self.system_entry(RoleId::everyone(), grant));
            let roles = self.assigned_roles(&written.roles);
            self.index.users[id] = User {
                roles,
                contexts,
                manager: written.manager.map(|manager| self.named_user(manager)),
                system_acl: system_entry
                    .map(|entry| self.add_acl(vec![entry], AclHolder::User(id), name.0.into(), None)),
                attributes: self.user_attributes(written.attributes),
            };
        }
    }

    fn roles_by_context(&mut self, written: &Table<'a, Many<Name<'a>>>) -> Box<[ContextRoles]> {
        for (context, _) in written.iter() {
            self.warn_of_odd_name(*context);
            self.sources.contexts.entry(context.as_str()).or_insert(*context);
        }
        let mut contexts: Box<[_]> = written
            .iter()
            .map(|(context, roles)| (Box::from(context.as_str()), self.assigned_roles(roles)))
            .collect();
        contexts.sort();
        contexts
    }

    /// Resolves roles that somebody is given, which built-in ones cannot be. Sorted.
    pub(super) fn held_roles(&mut self, names: &[Name<'a>]) -> Box<[RoleId]> {
        let mut roles = Vec::with_capacity(names.len());
        for name in names {
            match self.role(*name) {
                Some(role) if role.is_built_in() => {
                    let problem = self.report.error(
                        name.0,
                        format!("{} may appear only as the role of an ACL entry", name.quoted()),
                    );
                    problem.hint("a built-in role is held by circumstance, and cannot be given");
                }
                role => roles.extend(role),
            }
        }
        roles.sort_unstable();
        roles.dedup();
        roles.into()
    }

    pub(super) fn role(&mut self, name: Name<'a>) -> Option<RoleId> {
        let (roles, text) = (&self.index.roles, name.as_str());
        if let Some(role) = roles.find(text) {
            return Some(role);
        }
        let built_in = format!("system:{text}");
        if self.index.users.named(text).is_some() {
            let problem = self.report.error(name.0, format!("{} is a user, not a role", name.quoted()));
            problem.hint("give the user a role and name that role, or write `user:` under `settings: {user_entries: true}`");
        } else if text == "*" {
            self.report
                .error(name.0, "`*` is not a role")
                .hint("there are no wildcards: `system:authenticated` is everybody who is signed in, and `system:everyone` also takes in anonymous callers");
        } else if roles.find(&built_in).is_some() {
            self.report
                .missing(name.0, format!("unknown role {}", name.quoted()))
                .hint(format!("did you mean {}?", Quoted(&built_in)));
        } else if text.starts_with("system:") {
            let hint = format!("the built-in roles are {}", listed(BUILT_IN_ROLES.map(|(name, _)| name)));
            self.report.error(name.0, format!("unknown role {}", name.quoted())).hint(hint);
        } else {
            self.report.undefined(name.0, "role", roles.names.iter());
        }
        None
    }
}
