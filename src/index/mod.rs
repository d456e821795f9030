//! The immutable index that checks are answered from. Names are small ids, and what roles include and rights imply is
//! precomputed.

pub(crate) mod acl;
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

use crate::policy::diagnostic::Diagnostic;
use crate::policy::syntax::Node;
use ids::{AclId, ConditionId, ContextId, EntryId, IdVec, RoleId, RuleId, TypeId, UserId};
use names::Catalog;

/// A JSON object: attributes, or a right's parameters.
pub(crate) type Fields = serde_json::Map<String, serde_json::Value>;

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
    pub types: Catalog<TypeId, objects::Type>,
    pub roles: Catalog<RoleId, people::Role>,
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

    /// A role as a caller may name it: built-in roles cannot be claimed.
    pub(crate) fn defined_role(&self, name: &str) -> Option<RoleId> {
        self.roles.find(name).filter(|role| !role.is_built_in())
    }
}
