//! ACL entries, system rights and the specifications in them.

use std::time::SystemTime;

use super::Compiler;
use crate::index::acl::{Acl, AclHolder, Entry, Scopes, Trustee};
use crate::index::entry_rules::{self, Flaw};
use crate::index::ids::{AclId, RightId, RoleId};
use crate::index::parameters::GRANTABLE;
use crate::index::sets::RoleFilter;
use crate::index::{Fields, SourceLocation, read_time};
use crate::policy::document::{self, Grant, Scope};
use crate::policy::read::{At, Text, expected};
use crate::policy::syntax::Node;
use crate::text::{Quoted, listed};

/// An entry and where it was written.
pub(super) type Written<'a> = (Entry, Node<'a>);

impl<'a> Compiler<'a> {
    pub(super) fn acl(
        &mut self,
        entries: &[document::Entry<'a>],
        holder: AclHolder,
        name: Node<'a>,
        above: Option<AclId>,
    ) -> AclId {
        let entries =
            entries.iter().filter_map(|written| Some((self.entry(written, holder)?, written.node))).collect();
        self.add_acl(entries, holder, name.into(), above)
    }

    pub(super) fn add_acl(
        &mut self,
        mut entries: Vec<Written<'a>>,
        holder: AclHolder,
        location: SourceLocation,
        above: Option<AclId>,
    ) -> AclId {
        entries.sort_by_key(|(entry, _)| entry.trustee);
        let roles = entries.iter().filter_map(|(entry, _)| entry.role()).collect();
        let users = entries.iter().filter_map(|(entry, _)| entry.user()).collect();
        let mut role_filter = RoleFilter::default();
        let mut chain_filter = above.map(|above| self.index.acls[above].chain_filter).unwrap_or_default();
        let mut chain_gives = above.is_some_and(|above| self.index.acls[above].chain_gives);
        for (entry, _) in &entries {
            // An entry for a user may be for anybody, as far as roles can tell.
            let role = entry.role().unwrap_or(RoleId::everyone());
            role_filter.add(role);
            if entry.gives.is_empty() {
                chain_filter.add(role);
            } else {
                chain_gives = true;
            }
        }
        let first_entry = self.index.entries.len() as u32;
        for (entry, node) in entries {
            self.index.entries.add(entry);
            self.sources.entries.add(node);
        }
        self.index.acls.add(Acl {
            role_filter,
            chain_filter,
            chain_gives,
            roles,
            users,
            first_entry,
            above,
            cuts: false,
            holder,
            location,
        })
    }

    pub(super) fn system_entry(&mut self, role: RoleId, grant: &Grant<'a>) -> Written<'a> {
        (self.unrestricted_entry(Trustee::Role(role), grant, false), grant.node())
    }

    fn trustee(&mut self, written: &document::Entry<'a>) -> Option<Trustee> {
        let checked =
            entry_rules::check_trustee(written.role.is_some(), written.user.is_some(), self.index.settings);
        match (checked, written.user) {
            // An unknown role is an error already. Going on finds the entry's other mistakes.
            (Ok(()), None) => Some(Trustee::Role(self.role(written.role?).unwrap_or(RoleId::everyone()))),
            (Ok(()), Some(user)) => {
                self.warn_of_odd_name(user);
                Some(Trustee::User(self.named_user(user)))
            }
            (Err(Flaw::UserEntriesOff), Some(user)) => {
                let problem = self
                    .report
                    .missing(user.0, "an entry for one user needs `settings: {user_entries: true}`");
                problem.hint("add the setting, or give the user a role and name that role");
                None
            }
            (Err(_), Some(user)) => {
                let hint = if written.allow.is_some() || written.deny.is_some() || written.give.is_some() {
                    "for this user alone, remove `role`; an entry for the role holds for everybody who has it"
                } else {
                    "to give the user a role here, write `give` in place of `role`, and mark that role `local: true`"
                };
                self.report.error(user.0, "an entry has exactly one of `role` and `user`").hint(hint);
                None
            }
            (Err(_), None) => {
                self.report
                    .lacks(written.node, "an ACL entry needs `role`")
                    .hint("add `role: ...`, or `user: ...`");
                None
            }
        }
    }

    /// The entry with its trustee and its effect, and nothing that limits it.
    fn effect(&mut self, written: &document::Entry<'a>, trustee: Trustee) -> Option<Entry> {
        let keys = [written.allow.is_some(), written.deny.is_some(), written.give.is_some()];
        if entry_rules::check_effect(&keys).is_err() {
            let hint = if keys.contains(&true) {
                "split it into several entries"
            } else {
                "add `allow: [...]`, `deny: [...]` or `give: ROLE`"
            };
            self.report
                .lacks(written.node, "an entry has exactly one of `allow`, `deny` and `give`")
                .hint(hint);
            return None;
        }
        let Some(give) = &written.give else {
            let grant = written.allow.as_ref().or(written.deny.as_ref())?;
            return Some(self.unrestricted_entry(trustee, grant, written.deny.is_some()));
        };
        let entry = Entry { gives: self.given_roles(give), ..Entry::without_effect(trustee) };
        if let Some(name) =
            written.role.filter(|_| entry_rules::check_receiver(&self.index, entry.role()).is_err())
        {
            self.report
                .error(name.0, format!("an entry cannot give a role to the local role {}", name.quoted()))
                .hint("if its holders should always have the other role too, name that under its `includes`");
        }
        Some(entry)
    }

    fn until(&mut self, written: Text<'a>) -> Option<SystemTime> {
        let time = read_time(written.as_str());
        if time.is_none() {
            self.report
                .error(written.0, format!("{} is not a time with its offset", Quoted(written.as_str())))
                .hint("write it in full, such as `2031-01-01T00:00:00Z` or `2031-01-01T00:00:00+01:00`");
        }
        time
    }

    fn entry(&mut self, written: &document::Entry<'a>, holder: AclHolder) -> Option<Entry> {
        let trustee = self.trustee(written)?;
        let entry = self.effect(written, trustee)?;
        let scopes = written.scope.iter().flat_map(|At(_, scopes)| scopes.iter()).map(|scope| match scope {
            Scope::Owner => Scopes::OWNER,
            Scope::Oneself => Scopes::SELF,
            Scope::Target => Scopes::TARGET,
        });
        let requires = entry_rules::required_scopes(entry.role(), scopes.fold(Scopes::NONE, Scopes::and));
        if entry_rules::check_targets(!written.targets.is_empty(), requires).is_err()
            && let Some(target) = written.targets.first()
        {
            self.report.error(target.0, "`targets` needs the scope `target`").hint("add `scope: target`");
        }
        if let Some(At(node, _)) = written.types.as_ref().filter(|At(_, types)| types.is_empty()) {
            self.report
                .error(*node, "`types` is empty")
                .hint("name a type, or remove the key to mean every type");
        }
        if let Some(At(node, _)) = written.scope.as_ref().filter(|At(node, _)| node.items().next().is_none())
        {
            self.report.error(*node, "`scope` is empty").hint("name a scope, or remove the key");
        }
        if let Some(node) =
            written.node.get("targets").filter(|node| node.is_list() && written.targets.is_empty())
        {
            self.report
                .warn(node, "an empty `targets` means every target")
                .hint("name a role, or remove the key");
        }
        self.warn_of_local_targets(&written.targets);
        let types = written.types.iter().flat_map(|At(_, types)| types.iter());
        let entry = Entry {
            requires,
            sticky: written.sticky,
            types: types.filter_map(|name| self.kind(*name)).collect(),
            targets: self.held_roles(&written.targets),
            until: written.until.and_then(|time| self.until(time)),
            location: written.node.into(),
            ..entry
        };
        Some(Entry {
            when: written.when.and_then(|source| self.entry_condition(source, &entry, holder)),
            ..entry
        })
    }

    fn unrestricted_entry(&mut self, trustee: Trustee, grant: &Grant<'a>, denies: bool) -> Entry {
        let named: Box<[(RightId, Fields)]> = match grant {
            Grant::FullControl(_) => Box::default(),
            Grant::Codes(_, codes) if denies => {
                codes.iter().filter_map(|code| Some((self.right(code.0)?, Fields::new()))).collect()
            }
            Grant::Codes(_, codes) => codes.iter().filter_map(|code| self.granted(code.0, None)).collect(),
            Grant::Specification(node) if denies => {
                self.report
                    .error(*node, "a deny has no parameters")
                    .hint("list the codes: it takes each right away whole");
                Box::default()
            }
            Grant::Specification(node) => {
                let present = node.entries().filter(|(_, values)| values.is_omitted() || !values.is_null());
                present.filter_map(|(code, values)| self.granted(code, Some(values))).collect()
            }
        };
        Entry {
            denies,
            full_control: matches!(grant, Grant::FullControl(_)),
            rights: self.index.rights.closure(&named, denies),
            named,
            location: grant.node().into(),
            ..Entry::without_effect(trustee)
        }
    }

    fn granted(&mut self, code: Node<'a>, values: Option<Node<'a>>) -> Option<(RightId, Fields)> {
        let right = self.right(code)?;
        let mut fields = values.map_or(Some(Fields::new()), |values| self.values(right, values))?;
        fields.retain(|_, value| !value.is_null());
        let right_code = self.index.rights.code(right);
        for lacking in entry_rules::lacking_parameters(&self.index.rights.all[right], &fields) {
            let problem = self
                .report
                .error(code, format!("{} needs the parameter {}", Quoted(right_code), Quoted(&lacking.name)));
            problem.hint(format!(
                "write `{{{right_code}: {{{}: ...}}}}` with {}",
                lacking.name,
                lacking.expectation()
            ));
        }
        Some((right, fields))
    }

    /// Reads and validates the values of one right, in a grant or in a query.
    pub(super) fn values(&mut self, right: RightId, values: Node<'a>) -> Option<Fields> {
        if !values.is_map() {
            return expected(values, "a map of parameters (`{}` for none)", &mut self.report);
        }
        let right = &self.index.rights.all[right];
        let fields = right.read_values(values);
        for (key, _) in values.entries().filter(|(_, value)| value.is_omitted()) {
            self.report
                .error(key, format!("{} has no value", key.describe()))
                .hint("give it one, or write `null` for absent");
        }
        for name in right.invalid(&fields) {
            let Some((key, value)) = values.entries().find(|(key, _)| key.text() == Some(name)) else {
                continue;
            };
            let known = || right.parameters.iter().map(|parameter| parameter.name.as_str());
            if let Some(parameter) = right.parameter(name) {
                let problem =
                    self.report.error(value, format!("{} must be {}", Quoted(name), parameter.expectation()));
                problem.hint(format!("change the value, or the description of {}", Quoted(&right.code)));
            } else {
                let flag = (name == GRANTABLE)
                    .then(|| "set `has_grantable: true` in the right's description".to_owned());
                let near = self.report.speller.suggest(name, known());
                let all = (!right.parameters.is_empty()).then(|| format!("it has {}", listed(known())));
                let problem = self
                    .report
                    .error(key, format!("{} has no parameter {}", Quoted(&right.code), Quoted(name)));
                problem
                    .hint_if(flag)
                    .hint_if(near)
                    .hint_if(all)
                    .hint("describe the parameter under `rights`");
            }
        }
        Some(fields)
    }
}
