//! AuthZEN's subject, resource, action and context in the engine's terms. Unknown fields are ignored.

use std::borrow::Cow;

use serde_json::Value;

use crate::engine::json::{self, names};
use crate::engine::{Check, Principal, Query, Resource};
use crate::index::Snapshot;
use crate::index::ids::ObjectId;

pub(super) type Object = serde_json::Map<String, Value>;

/// A field is missing, or has the wrong type.
pub(super) struct Invalid(pub String);

impl From<Invalid> for tonic::Status {
    fn from(Invalid(why): Invalid) -> Self {
        Self::invalid_argument(why)
    }
}

/// A search ignores the id of what it searches for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Id {
    Required,
    Ignored,
}

pub(super) fn optional<'a, T>(
    value: Option<&'a Value>,
    name: &str,
    kind: &str,
    read: impl Fn(&'a Value) -> Option<T>,
) -> Result<Option<T>, Invalid> {
    value
        .filter(|value| !value.is_null())
        .map(|value| read(value).ok_or_else(|| Invalid(format!("{name} must be {kind}"))))
        .transpose()
}

pub(super) fn required<'a, T>(
    value: Option<&'a Value>,
    name: &str,
    kind: &str,
    read: impl Fn(&'a Value) -> Option<T>,
) -> Result<T, Invalid> {
    optional(value, name, kind, read)?.ok_or_else(|| Invalid(format!("{name} is required")))
}

/// A subject, resource or action.
pub(super) struct Entity<'a> {
    name: &'static str,
    fields: &'a Object,
    properties: Option<&'a Object>,
}

impl<'a> Entity<'a> {
    pub(super) fn new(value: Option<&'a Value>, name: &'static str) -> Result<Self, Invalid> {
        let entity =
            Self { name, fields: required(value, name, "an object", Value::as_object)?, properties: None };
        let properties = entity.within(optional(
            entity.fields.get("properties"),
            "properties",
            "an object",
            Value::as_object,
        ))?;
        Ok(Self { properties, ..entity })
    }

    fn within<T>(&self, result: Result<T, Invalid>) -> Result<T, Invalid> {
        result.map_err(|Invalid(why)| Invalid(format!("{}.{why}", self.name)))
    }

    pub(super) fn text(&self, key: &str) -> Result<&'a str, Invalid> {
        self.within(required(self.fields.get(key), key, "a string", Value::as_str))
    }

    fn id(&self, id: Id) -> Result<&'a str, Invalid> {
        if id == Id::Required { self.text("id") } else { Ok("") }
    }

    fn property<T: Default>(
        &self,
        key: &str,
        kind: &str,
        read: impl Fn(&'a Value) -> Option<T>,
    ) -> Result<T, Invalid> {
        let value = optional(self.properties.and_then(|properties| properties.get(key)), key, kind, read);
        self.within(
            value.map(Option::unwrap_or_default).map_err(|Invalid(why)| Invalid(format!("properties.{why}"))),
        )
    }
}

const NAMES: &str = "a string or an array of strings";

pub(super) fn subject_type(subject: Option<&Value>) -> Result<&str, Invalid> {
    Entity::new(subject, "subject")?.text("type")
}

/// Reads `properties.parent` as the key of an object. A map that names nothing the policy could hold is only an attribute.
fn parent<'a>(index: &'a Snapshot, value: &'a Value) -> Option<&'a str> {
    let Some(entity) = value.as_object() else { return value.as_str() };
    let kind = entity.get("type").and_then(Value::as_str).unwrap_or_default();
    let is_of_policy = kind.is_empty() || index.types.find(kind).is_some();
    let id = match entity.get("id") {
        Some(Value::String(id)) => id,
        Some(_) if is_of_policy => return None,
        _ => return Some(""),
    };
    let is_of_kind = |object: &ObjectId| {
        kind.is_empty()
            || index.objects.class_of(*object).kind.is_none_or(|own| index.types.name(own) == kind)
    };
    match index.find_object(kind, id) {
        Some(object) => is_of_kind(&object).then(|| index.objects.all.name(object)),
        // The engine refuses an unknown parent, whose denies would otherwise be skipped.
        None if is_of_policy => index.objects.all.find(id).is_none().then_some(id),
        None => Some(""),
    }
}

pub(super) fn principal<'a>(subject: Option<&'a Value>, id: Id) -> Result<Principal<'a>, Invalid> {
    let subject = Entity::new(subject, "subject")?;
    subject.text("type")?;
    let by_context = |value: &'a Value| {
        value.as_object()?.iter().map(|(context, roles)| Some((context.as_str(), names(roles)?))).collect()
    };
    Ok(Principal {
        id: subject.id(id)?,
        roles: subject.property("roles", NAMES, names)?,
        contexts: subject.property("contexts", "an object of roles by context", by_context)?,
        active_role: subject.property("active_role", "a string", Value::as_str)?,
        attributes: subject.properties.map(Cow::Borrowed),
    })
}

pub(super) fn resource<'a>(
    index: &'a Snapshot,
    resource: Option<&'a Value>,
    id: Id,
) -> Result<Resource<'a>, Invalid> {
    let resource = Entity::new(resource, "resource")?;
    let described = Resource {
        kind: resource.text("type")?,
        id: resource.id(id)?,
        parent: resource.property(
            "parent",
            "an id, or an object with a string id and that id's type",
            |it| parent(index, it),
        )?,
        owners: resource.property("owners", NAMES, names)?,
        contexts: resource.property("contexts", NAMES, names)?,
        view: resource.property("view", "a string", Value::as_str)?,
        attributes: resource.properties.map(Cow::Borrowed),
        ..Resource::default()
    };
    // For any other type these three are plain attributes, as they always were.
    if !index.types.named(described.kind).is_some_and(|kind| kind.caller_acl) {
        return Ok(described);
    }
    let ancestors = "an array of objects with only `id`, `acl`, `inherit` and `contexts`";
    Ok(Resource {
        acl: resource.property("acl", "an array", |acl| Some(json::acl(acl)))?,
        inherit: resource.property("inherit", "a boolean", |inherit| inherit.as_bool().map(Some))?,
        ancestors: resource.property("ancestors", ancestors, json::ancestors)?,
        ..described
    })
}

pub(super) fn query<'a>(index: &Snapshot, name: &'a str) -> Query<'a> {
    if index.rules.find(name).is_some() {
        return Query::Rule(name);
    }
    let prefixed =
        name.strip_prefix("paths:").map(Query::Paths).or(name.strip_prefix("content:").map(Query::Content));
    prefixed.unwrap_or(Query::Rights(name))
}

/// `env.action` is always the action's properties, so that a context cannot pass for them.
pub(super) fn env(
    context: Option<&Value>,
    action: Option<&Object>,
) -> Result<Option<Cow<'static, Object>>, Invalid> {
    let mut env = optional(context, "context", "an object", Value::as_object)?.cloned().unwrap_or_default();
    env.insert("action".into(), action.cloned().unwrap_or_default().into());
    Ok(Some(Cow::Owned(env)))
}

/// A check that still lacks its resource.
pub(super) fn check<'a>(
    index: &Snapshot,
    action: Option<&'a Value>,
    context: Option<&Value>,
) -> Result<Check<'a>, Invalid> {
    let action = Entity::new(action, "action")?;
    Ok(Check { env: env(context, action.properties)?, ..Check::new(query(index, action.text("name")?)) })
}
