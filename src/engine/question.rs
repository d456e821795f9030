//! What a caller asks. Questions borrow their text.

use std::borrow::Cow;
use std::collections::BTreeMap;

/// A JSON object, read by conditions or compared with a right's parameters.
pub type Attributes = serde_json::Map<String, serde_json::Value>;

/// Who is asking. The caller vouches for every field. The default is anonymous.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Principal<'a> {
    /// Empty for an anonymous principal.
    pub id: &'a str,
    /// Held everywhere, on top of those the policy gives `id`.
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
