//! Reads typed values from a tree, reporting each problem and going on. The same types give the JSON Schemas.

use std::ops::Deref;

use schemars::JsonSchema;

use super::report::Report;
use super::syntax::Node;
use crate::text::{Quoted, listed};

pub(crate) trait Read<'a>: Sized {
    /// Gives `None` only after reporting an error.
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self>;
}

pub(crate) fn expected<T>(node: Node<'_>, wanted: &str, report: &mut Report) -> Option<T> {
    let problem = report.error(node, format!("expected {wanted}, found {}", node.describe()));
    let is_spread_over_lines =
        node.items().chain(node.entries().map(|(key, _)| key)).any(|item| item.line() != node.line());
    let indentation =
        if is_spread_over_lines || node.is_omitted() { ", and check the indentation" } else { "" };
    problem.hint(format!(
        "write {wanted} here{}{indentation}",
        if node.is_list() { ", not a list" } else { "" }
    ));
    None
}

/// Implements `JsonSchema` for a type whose schema is written out in place.
macro_rules! inline_schema {
    ([$($generics:tt)*] $type:ty, $generator:pat => $schema:tt) => {
        impl<$($generics)*> schemars::JsonSchema for $type {
            fn inline_schema() -> bool {
                true
            }
            fn schema_name() -> std::borrow::Cow<'static, str> {
                std::any::type_name::<Self>().into()
            }
            fn json_schema($generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    };
}
pub(crate) use inline_schema;

/// Any scalar, as it was typed.
#[derive(Clone, Copy)]
pub(crate) struct Text<'a>(pub Node<'a>);

impl<'a> Text<'a> {
    pub(crate) fn as_str(self) -> &'a str {
        self.0.text().unwrap_or_default()
    }
}

impl<'a> Read<'a> for Text<'a> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        if node.text().is_some() { Some(Self(node)) } else { expected(node, "text", report) }
    }
}
inline_schema!([] Text<'_>, _ => { "type": ["string", "number", "boolean"] });

/// A scalar that is not empty, as it was typed.
#[derive(Clone, Copy)]
pub(crate) struct Name<'a>(pub Node<'a>);

impl<'a> Name<'a> {
    pub(crate) fn as_str(self) -> &'a str {
        self.0.text().unwrap_or_default()
    }

    pub(crate) fn quoted(self) -> Quoted<'a> {
        Quoted(self.as_str())
    }
}

impl<'a> Read<'a> for Name<'a> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        let Some(text) = node.text().filter(|text| !text.is_empty()) else {
            return expected(node, "a name", report);
        };
        let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
        if text.starts_with(is_blank) || text.ends_with(is_blank) {
            report
                .warn(node, format!("{} starts or ends with a space or an invisible character", Quoted(text)))
                .hint("names are compared exactly, so remove it unless callers send it too");
        }
        Some(Self(node))
    }
}
inline_schema!([] Name<'_>, _ => { "type": ["string", "number", "boolean"], "minLength": 1 });

/// A map of values of any type.
#[derive(Clone, Copy)]
pub(crate) struct Free<'a>(pub Node<'a>);

impl Free<'_> {
    pub(crate) fn to_map(self) -> serde_json::Map<String, serde_json::Value> {
        self.0
            .entries()
            .map(|(key, value)| (key.text().unwrap_or_default().to_owned(), value.to_json()))
            .collect()
    }
}

impl<'a> Read<'a> for Free<'a> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        if node.is_map() { Some(Self(node)) } else { expected(node, "a map", report) }
    }
}
inline_schema!([] Free<'_>, _ => { "type": "object" });

impl Read<'_> for bool {
    fn read(node: Node<'_>, report: &mut Report) -> Option<Self> {
        node.boolean().or_else(|| expected(node, "`true` or `false`", report))
    }
}

impl Read<'_> for i64 {
    fn read(node: Node<'_>, report: &mut Report) -> Option<Self> {
        node.to_json()
            .as_i64()
            .or_else(|| node.text()?.parse().ok())
            .or_else(|| expected(node, "a whole number", report))
    }
}

impl<'a, T: Read<'a>> Read<'a> for Option<T> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        T::read(node, report).map(Some)
    }
}

/// A value together with its node, so that a message can point at a plain value such as a boolean.
#[derive(Clone, Copy)]
pub(crate) struct At<'a, T>(pub Node<'a>, pub T);

impl<'a, T: Read<'a>> Read<'a> for At<'a, T> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        T::read(node, report).map(|value| Self(node, value))
    }
}
inline_schema!([T: JsonSchema] At<'_, T>, generator => { "allOf": [generator.subschema_for::<T>()] });

/// A list, or one value standing for a list of one.
pub(crate) struct Many<T>(pub Box<[T]>);

impl<T> Default for Many<T> {
    fn default() -> Self {
        Self(Box::default())
    }
}

impl<T> Deref for Many<T> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'a, T: Read<'a>> Read<'a> for Many<T> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        if node.is_null() {
            return Some(Self::default());
        }
        Some(Self(node.items().filter_map(|item| T::read(item, report)).collect()))
    }
}
inline_schema!([T: JsonSchema] Many<T>, generator => {
    "anyOf": [{ "type": ["array", "null"], "items": generator.subschema_for::<T>() }, generator.subschema_for::<T>()]
});

/// A map from names to values.
pub(crate) struct Table<'a, T>(pub Vec<(Name<'a>, T)>);

impl<T> Default for Table<'_, T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'a, T> Deref for Table<'a, T> {
    type Target = [(Name<'a>, T)];
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, T: Read<'a>> Read<'a> for Table<'a, T> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        if !node.is_map() {
            report.mark_incomplete();
            return expected(node, "a map of names", report);
        }
        let mut rows = Vec::with_capacity(node.entries().count());
        for (key, value) in node.entries() {
            if key.is_null() && !key.is_omitted() {
                report
                    .warn(
                        key,
                        format!(
                            "{} is a name here, but means nothing where it stands alone as a value",
                            key.describe()
                        ),
                    )
                    .hint("put it in quotes, here and wherever it is referred to");
            }
            rows.extend(Name::read(key, report).zip(T::read(value, report)));
        }
        Some(Self(rows))
    }
}
inline_schema!([T: JsonSchema] Table<'_, T>, generator => {
    "type": ["object", "null"], "additionalProperties": generator.subschema_for::<T>()
});

/// Declares an enum that is read from one of a few words.
macro_rules! words {
    ($(#[$meta:meta])* enum $name:ident { $($variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($variant),+ }

        impl $crate::policy::read::Read<'_> for $name {
            fn read(node: $crate::policy::syntax::Node<'_>, report: &mut $crate::policy::report::Report) -> Option<Self> {
                $crate::policy::read::one_of(node, &[$(($word, Self::$variant)),+], report)
            }
        }
        $crate::policy::read::inline_schema!([] $name, _ => { "enum": [$($word),+] });
    };
}
pub(crate) use words;

pub(crate) fn one_of<T: Copy>(node: Node<'_>, words: &[(&str, T)], report: &mut Report) -> Option<T> {
    let text = node.text().unwrap_or_default();
    if let Some((_, value)) = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)) {
        return Some(*value);
    }
    let known = || words.iter().map(|(word, _)| *word);
    let near = report.speller.suggest(text, known());
    let message = format!("expected one of {}, found {}", listed(known()), node.describe());
    report.error(node, message).hint_if(near).hint("write one of these words");
    None
}
