//! The immutable index that checks are answered from. Names are small ids, and what roles include and rights imply is
//! precomputed.

pub(crate) mod acl;
pub(crate) mod attributes;
pub(crate) mod claims;
mod compile;
pub(crate) mod condition;
pub(crate) mod content;
pub(crate) mod entry_rules;
pub(crate) mod expression;
pub(crate) mod ids;
pub(crate) mod names;
pub(crate) mod objects;
pub(crate) mod parameters;
pub(crate) mod paths;
pub(crate) mod people;
pub(crate) mod rights;
pub(crate) mod routes;
pub(crate) mod rules;
pub(crate) mod sets;
pub(crate) mod user_ids;

pub(crate) use compile::compile;

use std::time::SystemTime;

use chrono::{DateTime, Datelike, FixedOffset, Offset, SecondsFormat, Utc};

use crate::policy::diagnostic::Diagnostic;
use crate::policy::syntax::Node;
use ids::{AclId, ConditionId, ContextId, EntryId, IdVec, RoleId, RuleId, TypeId, UserId};
use names::Catalog;

/// A JSON object: attributes, or a right's parameters.
pub(crate) type Fields = serde_json::Map<String, serde_json::Value>;

/// Reads an RFC 3339 time, which must have its offset.
pub(crate) fn read_time(text: &str) -> Option<SystemTime> {
    DateTime::parse_from_rfc3339(text).ok().map(SystemTime::from)
}

/// In RFC 3339, in UTC. A time that falls just outside the years 0 to 9999 there gets the offset that brings it back.
pub(crate) fn write_time(time: SystemTime) -> String {
    const FARTHEST_OFFSET: i32 = (24 * 60 - 1) * 60;
    let time = DateTime::<Utc>::from(time);
    let seconds = match time.year() {
        ..0 => FARTHEST_OFFSET,
        0..=9999 => 0,
        _ => -FARTHEST_OFFSET,
    };
    let zone = FixedOffset::east_opt(seconds).unwrap_or(Utc.fix());
    time.with_timezone(&zone).to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// A line of a policy file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SourceLocation {
    pub file: u32,
    pub line: u32,
}

impl From<Node<'_>> for SourceLocation {
    fn from(node: Node<'_>) -> Self {
        Self { file: node.file(), line: node.line() }
    }
}

/// The switches of the `settings` section.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Settings {
    pub single_entry: bool,
    pub read_implies_create: bool,
    pub ignores_user_case: bool,
    pub has_user_entries: bool,
    pub has_ids_per_type: bool,
    pub accumulates_contexts: bool,
    pub has_fixed_object_contexts: bool,
}

/// One revision of a policy.
#[derive(Default)]
pub(crate) struct Snapshot {
    pub revision: String,
    pub files: Vec<String>,
    pub warnings: Vec<Diagnostic>,
    /// The files that were passed over, which is no mistake.
    pub notes: Vec<Diagnostic>,
    pub settings: Settings,
    pub rights: rights::Rights,
    pub principal_attributes: attributes::Declarations,
    pub env_attributes: attributes::Declarations,
    pub types: Catalog<TypeId, objects::Type>,
    pub roles: Catalog<RoleId, people::Role>,
    /// The roles that have `local: true`.
    pub local_roles: Vec<RoleId>,
    /// For each context that a role names under `contexts`: each such role, with a role that it gives there.
    pub context_grants: Catalog<ContextId, Vec<(RoleId, RoleId)>>,
    /// Listed users come first. After them are the users whom the policy only names, such as owners.
    pub users: Catalog<UserId, people::User>,
    pub objects: objects::Objects,
    pub entries: IdVec<EntryId, acl::Entry>,
    pub acls: IdVec<AclId, acl::Acl>,
    /// The `system_rights` of all roles, with one entry for each role.
    pub system_acl: Option<AclId>,
    pub tree: paths::PermissionTree,
    pub views: content::Views,
    pub rules: Catalog<RuleId, rules::Rule>,
    pub conditions: Catalog<ConditionId, condition::Condition>,
    pub routes: routes::Routes,
    pub expressions: expression::Cache,
}

impl Snapshot {
    pub(crate) fn file_name(&self, location: SourceLocation) -> &str {
        self.files.get(location.file as usize).map_or("", String::as_str)
    }

    /// The location as `file:line`, made printable.
    pub(crate) fn cite(&self, location: SourceLocation) -> String {
        format!("{}:{}", crate::text::printable(self.file_name(location)), location.line)
    }

    pub(crate) fn file_count(&self) -> usize {
        self.files.len()
    }

    /// The roles that the policy defines, without the built-in ones.
    pub(crate) fn defined_roles(&self) -> impl Iterator<Item = RoleId> + use<> {
        self.roles.ids().filter(|role| !role.is_built_in())
    }

    /// A role that the policy defines, and so not a built-in one.
    pub(crate) fn defined_role(&self, name: &str) -> Option<RoleId> {
        self.roles.find(name).filter(|role| !role.is_built_in())
    }

    pub(crate) fn local_role(&self, name: &str) -> Option<RoleId> {
        self.roles.find(name).filter(|role| self.roles[*role].is_local)
    }

    /// A role that a request may bring. Built-in and local roles cannot be claimed.
    #[inline]
    pub(crate) fn claimable_role(&self, name: &str) -> Option<RoleId> {
        self.defined_role(name).filter(|role| !self.roles[*role].is_local)
    }

    pub(crate) fn claimable_roles(&self) -> impl Iterator<Item = RoleId> {
        self.defined_roles().filter(|role| !self.roles[*role].is_local)
    }
}
