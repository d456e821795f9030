//! Parameters of rights: which values are valid, and when a grant covers a value asked.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Fields;
use super::rights::{Right, Rights};
use crate::policy::syntax::Node;
use crate::text::listed;

pub(crate) const GRANTABLE: &str = "_grantable";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Integer,
    Boolean,
    Text,
    Strings,
    /// One string, bare or in a list.
    OneString,
    Ids,
    Masks,
    /// A type that we do not know, compared by equality.
    Opaque,
}

impl Kind {
    /// The eight parameter types that easydb documents, followed by other spellings that easydb and fylr send.
    pub(crate) const SPELLINGS: [(&str, Self); 13] = [
        ("integer", Self::Integer),
        ("boolean", Self::Boolean),
        ("text", Self::Text),
        ("string-list", Self::Strings),
        ("objecttype-select", Self::Ids),
        ("pool-select", Self::Ids),
        ("column-select", Self::Ids),
        ("mask-select", Self::Masks),
        ("int", Self::Integer),
        ("bool", Self::Boolean),
        ("string-list-one", Self::OneString),
        ("string-list-one-or-zero", Self::OneString),
        ("eas-column-select", Self::Ids),
    ];

    pub(crate) fn named(name: &str) -> Self {
        let name = name.replace('_', "-");
        Self::SPELLINGS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(&name))
            .map_or(Self::Opaque, |(_, kind)| *kind)
    }

    /// Reads a value from a file, where the type says whether `1.10` is text and one item may stand for a list.
    fn read(self, node: Node<'_>) -> Value {
        let text = |node: Node<'_>| node.text().map_or_else(|| node.to_json(), Value::from);
        let list = |node: Node<'_>| {
            if node.is_null() { Value::Null } else { node.items().map(Node::to_json).collect() }
        };
        match self {
            _ if node.is_null() => Value::Null,
            Self::Boolean => node.boolean().map_or_else(|| node.to_json(), Value::from),
            Self::Text => text(node),
            Self::Strings | Self::OneString => node.items().map(text).collect(),
            Self::Ids => list(node),
            Self::Masks if node.is_map() => {
                node.entries().map(|(key, masks)| (key.text().unwrap_or_default(), list(masks))).collect()
            }
            Self::Integer | Self::Masks | Self::Opaque => node.to_json(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Parameter {
    pub name: String,
    pub kind: Kind,
    /// The type as it was written.
    pub type_name: String,
    pub comment: String,
    pub required: bool,
    pub range_from: Option<i64>,
    pub range_to: Option<i64>,
    pub choices: Vec<String>,
    pub unrestricted_when_absent: bool,
}

/// A list's items, or a bare value as a list of one.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        single => std::slice::from_ref(single),
    }
}

fn is_subset(asked: &Value, granted: &Value) -> bool {
    items(asked).iter().all(|item| items(granted).contains(item))
}

impl Parameter {
    pub(crate) fn new(name: &str, type_name: &str) -> Self {
        Self {
            name: name.to_owned(),
            kind: Kind::named(type_name),
            type_name: type_name.to_owned(),
            comment: String::new(),
            required: false,
            range_from: None,
            range_to: None,
            choices: Vec::new(),
            unrestricted_when_absent: false,
        }
    }

    pub(crate) fn accepts(&self, value: &Value) -> bool {
        let is_choice = |item: &Value| {
            item.as_str().is_some_and(|text| {
                self.choices.is_empty() || self.choices.iter().any(|choice| choice == text)
            })
        };
        let is_in_range =
            |n: i64| self.range_from.is_none_or(|from| from <= n) && self.range_to.is_none_or(|to| n <= to);
        let are_masks = |(id, masks): (&String, &Value)| {
            let is_id = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit());
            is_id
                && (masks.is_array() || masks.is_null())
                && items(masks).iter().all(|mask| mask.is_i64() || mask == "standard")
        };
        match self.kind {
            Kind::Integer => value.as_i64().is_some_and(is_in_range),
            Kind::Boolean => value.is_boolean(),
            Kind::Text => is_choice(value),
            Kind::Strings => value.is_array() && items(value).iter().all(is_choice),
            Kind::OneString => items(value).len() <= 1 && items(value).iter().all(is_choice),
            Kind::Ids => value.is_array() && items(value).iter().all(Value::is_i64),
            Kind::Masks => value.as_object().is_some_and(|by_type| by_type.iter().all(are_masks)),
            Kind::Opaque => true,
        }
    }

    /// Describes the valid values, in words that follow "must be" in a message.
    pub(crate) fn expectation(&self) -> String {
        let among = if self.choices.is_empty() {
            String::new()
        } else {
            format!(" among {}", listed(self.choices.iter().map(String::as_str)))
        };
        match (self.kind, self.range_from, self.range_to) {
            (Kind::Integer, Some(from), Some(to)) => format!("a whole number from {from} to {to}"),
            (Kind::Integer, Some(from), None) => format!("a whole number of at least {from}"),
            (Kind::Integer, None, Some(to)) => format!("a whole number of at most {to}"),
            (Kind::Integer, None, None) => "a whole number".into(),
            (Kind::Boolean, ..) => "true or false".into(),
            (Kind::Text | Kind::OneString, ..) => format!("one string{among}"),
            (Kind::Strings, ..) => format!("a list of strings{among}"),
            (Kind::Ids, ..) => "a list of integer ids".into(),
            (Kind::Masks, ..) => "a map from object type ids to lists of mask ids or \"standard\"".into(),
            (Kind::Opaque, ..) => "any value".into(),
        }
    }

    /// A valid value that only a grant with no limit on the parameter is likely to cover.
    pub(crate) fn large_value(&self) -> Value {
        const LARGE: i64 = 1 << 52;
        let text = self.choices.last().map_or("any other", String::as_str);
        match self.kind {
            Kind::Integer => json!(self.range_to.unwrap_or(LARGE)),
            Kind::Boolean => json!(true),
            Kind::Strings => json!([text]),
            Kind::Ids => json!([LARGE]),
            Kind::Masks => json!({LARGE.to_string(): [LARGE]}),
            Kind::Text | Kind::OneString | Kind::Opaque => json!(text),
        }
    }

    /// Whether a granted value covers the one that is asked for, which must be valid and not null.
    pub(crate) fn covers(&self, granted: Option<&Value>, asked: &Value) -> bool {
        let granted = match granted {
            None if self.unrestricted_when_absent => return true,
            None => &Value::Null,
            Some(granted) => granted,
        };
        match self.kind {
            Kind::Integer => {
                asked.as_i64().zip(granted.as_i64()).is_some_and(|(asked, granted)| asked <= granted)
            }
            Kind::Boolean => asked == false || granted == true,
            Kind::Strings | Kind::OneString | Kind::Ids => is_subset(asked, granted),
            Kind::Masks => asked
                .as_object()
                .into_iter()
                .flatten()
                .all(|(id, masks)| is_subset(masks, granted.get(id).unwrap_or(&Value::Null))),
            Kind::Opaque if granted.is_null() => {
                asked == false || asked.as_array().is_some_and(Vec::is_empty)
            }
            Kind::Text | Kind::Opaque => asked == granted,
        }
    }
}

/// The values that are not null, since null means absent.
pub(crate) fn given(values: &Fields) -> impl Iterator<Item = (&str, &Value)> {
    values.iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name.as_str(), value))
}

impl Right {
    pub(crate) fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// When a stronger right implies this one, gives the granted values that are parameters of this right too.
    pub(crate) fn own_values(&self, values: &Fields) -> Fields {
        values
            .iter()
            .filter(|(name, _)| self.parameter(name).is_some())
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect()
    }

    /// The names of the values that are unknown or invalid.
    pub(crate) fn invalid<'v>(&self, values: &'v Fields) -> impl Iterator<Item = &'v str> {
        given(values)
            .filter(|(name, value)| !self.parameter(name).is_some_and(|known| known.accepts(value)))
            .map(|(name, _)| name)
    }

    /// The first value asked that the grant does not cover.
    pub(crate) fn uncovered<'v>(&self, granted: &Fields, asked: &'v Fields) -> Option<&'v str> {
        let is_covered = |name: &str, value| {
            self.parameter(name).is_some_and(|known| known.covers(granted.get(name), value))
        };
        given(asked).find(|(name, value)| !is_covered(name, value)).map(|(name, _)| name)
    }

    /// Whether a grant with the values `wider` covers every value that one with `narrower` does.
    pub(crate) fn covers_as_much(&self, wider: &Fields, narrower: &Fields) -> bool {
        self.parameters.iter().all(|parameter| {
            match (wider.get(&parameter.name), narrower.get(&parameter.name)) {
                (wide, narrow) if wide == narrow => true,
                (wide, Some(narrow)) => parameter.covers(wide, narrow),
                // Left out, it covers `false` and empty lists, which a value of an unknown type does not.
                (_, None) => !parameter.unrestricted_when_absent && parameter.kind != Kind::Opaque,
            }
        })
    }

    /// The values as text that is the same however their lists are ordered. It is empty if there are none.
    pub(crate) fn canonical(&self, values: &Fields) -> String {
        fn sorted(value: &Value) -> Value {
            match value {
                Value::Array(items) => {
                    BTreeSet::from_iter(items.iter().map(Value::to_string)).into_iter().collect()
                }
                Value::Object(lists) => lists.iter().map(|(key, list)| (key, sorted(list))).collect(),
                other => other.clone(),
            }
        }
        let each = given(values).map(|(name, value)| {
            // A value of an unknown type is compared by equality, order included.
            let has_lists = self.parameter(name).is_some_and(|known| known.kind != Kind::Opaque);
            json!({name: if has_lists { sorted(value) } else { value.clone() }}).to_string()
        });
        each.collect()
    }

    /// Reads one right's values from a file, typed by its parameters. Nothing is validated here.
    pub(crate) fn read_values(&self, values: Node<'_>) -> Fields {
        let read = |(key, value): (Node<'_>, Node<'_>)| {
            let name = key.text().unwrap_or_default();
            (
                name.to_owned(),
                self.parameter(name).map_or(Kind::Opaque, |parameter| parameter.kind).read(value),
            )
        };
        values.entries().map(read).collect()
    }
}

impl Rights {
    /// Reads a `rights_spec` query from a file.
    pub(crate) fn read_specification(&self, specification: Node<'_>) -> Fields {
        let read = |(key, values): (Node<'_>, Node<'_>)| {
            let code = key.text().unwrap_or_default();
            let right = self.find(code).filter(|_| values.is_map());
            (
                code.to_owned(),
                right.map_or_else(|| values.to_json(), |right| self.all[right].read_values(values).into()),
            )
        };
        specification.entries().map(read).collect()
    }
}
