//! What a caller asks. Questions borrow their text.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Serialize;

/// A JSON object, read by conditions or compared with a right's parameters.
pub type Attributes = serde_json::Map<String, serde_json::Value>;

/// Who is asking. The caller vouches for every field. The default is anonymous.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Principal<'a> {
    /// Empty for an anonymous principal.
    pub id: &'a str,
    /// Held everywhere, on top of those the policy gives `id`. A local role is ignored here and in `contexts`.
    pub roles: Vec<&'a str>,
    /// Held per context, on top of those the policy gives `id`.
    pub contexts: BTreeMap<&'a str, Vec<&'a str>>,
    /// When not empty, only this role grants. Denials of every held role still apply.
    pub active_role: &'a str,
    /// Overrides stored attributes key by key.
    pub attributes: Option<Cow<'a, Attributes>>,
}

impl<'a> Principal<'a> {
    /// The principal with this id, and the roles that the policy gives it.
    #[inline]
    pub fn new(id: &'a str) -> Self {
        Self { id, ..Self::default() }
    }
}

/// What is being accessed: an object of the policy, or one that the caller describes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Resource<'a> {
    /// An object of the policy, or the caller's own id.
    pub id: &'a str,
    /// The type. Needed unless `id` names an object of the policy.
    pub kind: &'a str,
    /// An object of the policy to inherit entries and contexts from.
    pub parent: &'a str,
    /// User ids.
    pub owners: Vec<&'a str>,
    /// The contexts that it is in.
    pub contexts: Vec<&'a str>,
    /// The view through which content is read.
    pub view: &'a str,
    /// Overrides stored attributes key by key.
    pub attributes: Option<Cow<'a, Attributes>>,
    /// The resource's own entries. This field and the next two need a type with `caller_acl: true`.
    pub acl: Vec<BroughtEntry<'a>>,
    /// `Some(false)` cuts off the entries above the resource, except sticky ones.
    pub inherit: Option<bool>,
    /// The ancestors that the policy does not list, nearest first. `parent` is above them all.
    pub ancestors: Vec<Ancestor<'a>>,
}

/// An ancestor of a resource, such as a folder, that is kept in the caller's database.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Ancestor<'a> {
    /// Shown in explanations. It may not be an object of the policy.
    pub id: &'a str,
    /// Its entries.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub acl: Vec<BroughtEntry<'a>>,
    /// `Some(false)` cuts off the entries above it, except sticky ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inherit: Option<bool>,
    /// The contexts that it is in.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub contexts: Vec<&'a str>,
}

impl<'a> Ancestor<'a> {
    /// An ancestor with these entries, which inherits.
    pub fn new(id: &'a str, acl: impl Into<Vec<BroughtEntry<'a>>>) -> Self {
        Self { id, acl: acl.into(), ..Self::default() }
    }
}

/// An ACL entry that the caller brings with a check. It is written like an entry of the policy, with no condition.
///
/// It has exactly one of `role` and `user`, and exactly one of `allow`, `allow_spec`, `deny` and `give`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct BroughtEntry<'a> {
    /// A role of the policy, a built-in role, or a group that only the caller knows.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub role: &'a str,
    /// A user's id. It needs the setting `user_entries`.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub user: &'a str,
    /// Codes of rights, or `full_control` alone. An unknown right grants nothing.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allow: Vec<&'a str>,
    /// Rights with their parameters, such as `{"upload_limit": {"max_bytes": 500}}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_spec: Option<Cow<'a, Attributes>>,
    /// Codes of rights, or `full_control` alone. An unknown right makes the check invalid.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub deny: Vec<&'a str>,
    /// Local roles. An unknown role gives nothing, and one that is not local makes the check invalid.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub give: Vec<&'a str>,
    /// The entry applies only to resources of these types.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub types: Vec<&'a str>,
    /// Any of `owner`, `self` and `target`, all of which must hold.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub scope: Vec<&'a str>,
    /// With the scope `target`, the roles of which the target must hold one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub targets: Vec<&'a str>,
    /// Whether the entry reaches below `inherit: false`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub sticky: bool,
    /// When the entry ends, in RFC 3339 with an offset. Any other text makes the check invalid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<&'a str>,
    /// The key that could not be read, for an entry that arrived as free-form JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) unreadable: Option<&'a str>,
}

impl<'a> BroughtEntry<'a> {
    /// An entry for a role, which still needs `allow`, `deny` or `give`.
    pub fn for_role(role: &'a str) -> Self {
        Self { role, ..Self::default() }
    }

    /// An entry for one user, which still needs `allow`, `deny` or `give`.
    pub fn for_user(user: &'a str) -> Self {
        Self { user, ..Self::default() }
    }

    /// The same entry, allowing these rights.
    #[must_use]
    pub fn allow(self, rights: impl Into<Vec<&'a str>>) -> Self {
        Self { allow: rights.into(), ..self }
    }

    /// The same entry, denying these rights.
    #[must_use]
    pub fn deny(self, rights: impl Into<Vec<&'a str>>) -> Self {
        Self { deny: rights.into(), ..self }
    }

    /// The same entry, giving these local roles.
    #[must_use]
    pub fn give(self, roles: impl Into<Vec<&'a str>>) -> Self {
        Self { give: roles.into(), ..self }
    }

    /// The same entry, ending at a time such as `2031-01-01T00:00:00Z`.
    #[must_use]
    pub fn until(self, time: &'a str) -> Self {
        Self { until: Some(time), ..self }
    }
}

impl<'a> Resource<'a> {
    /// An object of the policy.
    #[inline]
    pub fn object(id: &'a str) -> Self {
        Self { id, ..Self::default() }
    }

    /// A resource of this type that the policy does not list.
    #[inline]
    pub fn of_type(kind: &'a str) -> Self {
        Self { kind, ..Self::default() }
    }
}

/// What is being asked.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Query<'a> {
    /// Nothing, which is never allowed.
    #[default]
    Empty,
    /// A rights expression, such as `iupd;idel|manage`.
    Rights(&'a str),
    /// Permission paths, one per line. Any one suffices.
    Paths(&'a str),
    /// A content permission, such as `AssignToView`.
    Content(&'a str),
    /// Rights with parameters, such as `{"upload_limit": {"max_bytes": 500}}`.
    RightsSpec(Cow<'a, Attributes>),
    /// The name of a rule in the policy.
    Rule(&'a str),
    /// Passes when every operand passes.
    All(Vec<Query<'a>>),
    /// Passes when some operand passes.
    Any(Vec<Query<'a>>),
    /// Passes when every operand fails.
    None(Vec<Query<'a>>),
}

/// One question.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Check<'a> {
    /// What is being asked.
    pub query: Query<'a>,
    /// Absent for system rights and absolute paths.
    pub resource: Option<Resource<'a>>,
    /// The id of the user on whose behalf the action is taken.
    pub target: &'a str,
    /// Facts about the call, read by conditions as `env`.
    pub env: Option<Cow<'a, Attributes>>,
}

impl<'a> Check<'a> {
    /// A question with no resource.
    #[inline]
    pub fn new(query: Query<'a>) -> Self {
        Self { query, resource: None, target: "", env: None }
    }

    /// The same question about a resource.
    #[must_use]
    #[inline]
    pub fn on(self, resource: Resource<'a>) -> Self {
        Self { resource: Some(resource), ..self }
    }
}
