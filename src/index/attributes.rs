//! Declared attributes: the types that a policy expects of the data which its conditions read.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Fields;
pub(crate) use crate::policy::document::AttributeType;

/// A map of a check whose keys a policy can declare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AttributeMap {
    Principal,
    Resource,
    Env,
}

impl AttributeMap {
    /// The variable of a condition that holds the map.
    pub(crate) fn variable(self) -> &'static str {
        match self {
            Self::Principal => "principal",
            Self::Resource => "resource",
            Self::Env => "env",
        }
    }

    /// The map as a condition names it.
    pub(crate) fn path(self) -> &'static str {
        match self {
            Self::Principal => "principal.attributes",
            Self::Resource => "resource.attributes",
            Self::Env => "env",
        }
    }
}

impl AttributeType {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Int => "int",
            Self::Double => "double",
            Self::Bool => "bool",
            Self::Timestamp => "timestamp",
            Self::List => "list",
            Self::Map => "map",
        }
    }

    /// Whether every value of the other type is one of this type.
    pub(crate) fn includes(self, other: Self) -> bool {
        self == other || matches!((self, other), (Self::Double, Self::Int) | (Self::String, Self::Timestamp))
    }

    /// What the value is, unless it is of this type or `null`. It never quotes the value, which a log may not show.
    pub(crate) fn misfit(self, value: &Value) -> Option<&'static str> {
        match (self, value) {
            (_, Value::Null)
            | (Self::String, Value::String(_))
            | (Self::Double, Value::Number(_))
            | (Self::Bool, Value::Bool(_))
            | (Self::Map, Value::Object(_)) => None,
            (Self::Int, Value::Number(number)) => {
                number.as_f64().is_none_or(|it| it.fract() != 0.0).then_some("a number with a fraction")
            }
            (Self::Timestamp, Value::String(text)) => {
                super::read_time(text).is_none().then_some("text that is not an RFC 3339 time")
            }
            (Self::List, Value::Array(items)) => {
                (!items.iter().all(Value::is_string)).then_some("a list with an item that is not text")
            }
            (_, Value::String(_)) => Some("text"),
            (_, Value::Number(_)) => Some("a number"),
            (_, Value::Bool(_)) => Some("a boolean"),
            (_, Value::Array(_)) => Some("a list"),
            (_, Value::Object(_)) => Some("a map"),
        }
    }
}

/// The declared keys of one map. With none, conditions may read any key.
pub(crate) type Declarations = BTreeMap<Box<str>, AttributeType>;

/// The keys of `env` that a route fills. Its own condition may read them with no declaration.
pub(crate) const ROUTE_ENV: [(&str, AttributeType); 7] = [
    ("method", AttributeType::String),
    ("host", AttributeType::String),
    ("path", AttributeType::String),
    ("client_address", AttributeType::String),
    ("params", AttributeType::Map),
    ("headers", AttributeType::Map),
    ("query_params", AttributeType::Map),
];

/// A value that is not of its declared type.
pub(crate) struct Misfit<'d> {
    pub key: &'d str,
    pub declared: AttributeType,
    /// What it is instead, such as "a number".
    pub found: &'static str,
}

pub(crate) fn misfits<'d>(
    declarations: &'d Declarations,
    fields: &Fields,
) -> impl Iterator<Item = Misfit<'d>> {
    declarations.iter().filter_map(|(key, declared)| {
        Some(Misfit { key, declared: *declared, found: declared.misfit(fields.get(&**key)?)? })
    })
}
