//! Maps with fixed keys: one declaration gives the struct, its reader and its JSON Schema.

use schemars::{Schema, SchemaGenerator, json_schema};

use super::read::Read;
use super::report::Report;
use super::syntax::Node;
use crate::text::{Quoted, listed};

/// A map with fixed keys. Declared with [`record!`].
pub(crate) trait Record<'a>: Sized {
    /// The name of this kind of map in error messages, such as "an entry".
    const WHAT: &'static str;
    const REQUIRED: &'static [&'static str];
    /// Keys of which the schema asks for at least one. The code that uses the record reports their absence itself.
    const ONE_OF: &'static [&'static str];
    fn blank(node: Node<'a>) -> Self;
    fn keys() -> Vec<&'static str>;
    /// Reads one field, and says whether the key is known.
    fn set(&mut self, key: Node<'a>, value: Node<'a>, report: &mut Report) -> bool;
    fn properties(generator: &mut SchemaGenerator) -> Vec<(&'static str, &'static str, Schema)>;
}

/// What a field declares about the slips that its value is prone to.
#[derive(Clone, Copy)]
pub(crate) enum Guard {
    /// Leaving the value out would widen access, so a blank one is an error.
    BlankIsError,
    /// The same, for a field that earlier releases let stand blank, which must therefore still load.
    BlankIsWarning,
    /// The field takes one value, and this is the hint for a list.
    ListHint(&'static str),
}

pub(crate) fn read_record<'a, R: Record<'a>>(node: Node<'a>, report: &mut Report) -> Option<R> {
    if !node.is_map() && !node.is_null() {
        let keys = match node.text() {
            Some(name) if R::REQUIRED == ["name"] => {
                format!("write {}", Quoted(&format!("{{name: {name}}}")))
            }
            _ => format!("its keys are {}", listed(R::keys())),
        };
        report.error(node, format!("expected {} as a map, found {}", R::WHAT, node.describe())).hint(keys);
        report.mark_faulty(node);
        // An empty record keeps the name defined. Otherwise every reference to it would be an error too.
        return R::REQUIRED.is_empty().then(|| R::blank(node));
    }
    let mut record = R::blank(node);
    for (key, value) in node.entries() {
        let errors_before = report.error_count();
        if !record.set(key, value, report) {
            unknown_key::<R>(key, report);
        }
        if report.error_count() > errors_before {
            report.mark_faulty(node);
        }
    }
    let missing = R::REQUIRED.iter().find(|key| node.get(key).is_none_or(Node::is_null));
    if let Some(key) = missing {
        report.lacks(node, format!("{} needs `{key}`", R::WHAT)).hint(format!("add `{key}: ...`"));
    }
    missing.is_none().then_some(record)
}

fn unknown_key<'a, R: Record<'a>>(key: Node<'a>, report: &mut Report) {
    let name = key.text().unwrap_or_default();
    let is_whole_file = R::WHAT.ends_with(" file");
    if is_whole_file && (name == "$schema" || name.starts_with("x-")) {
        return;
    }
    let message = format!("unknown key {} in {}", Quoted(name), R::WHAT);
    if report.tolerates_unknown_keys {
        report.warn(key, message).hint("it is ignored");
        return;
    }
    let special = match (R::WHAT, name) {
        ("an ACL entry", "users") => {
            Some("write an entry with `user` for each, under `settings: {user_entries: true}`")
        }
        ("the declared attributes", "resource") => {
            Some("a resource's attributes are declared under its type, in `types.NAME.attributes`")
        }
        ("a policy file", "tests") => Some(
            "tests go in a `*.test.yaml` file beside the policy, or are given with `rightsd test POLICY --tests FILE`",
        ),
        ("a policy file", "apiVersion" | "kind") => Some(
            "a policy has no `apiVersion` or `kind`; if this file is another tool's, list it in `.rightsdignore`",
        ),
        _ if name.contains('\u{a0}') => {
            Some("it holds a no-break space, which YAML does not take for a space")
        }
        _ => None,
    };
    let near = report.speller.suggest(name, R::keys());
    let ignore =
        if R::WHAT == "a policy file" { "; list another tool's file in `.rightsdignore`" } else { "" };
    report
        .error(key, message)
        .hint_if(special.map(String::from))
        .hint_if(near)
        .hint(format!("the keys are {}{ignore}", R::keys().join(", ")));
    if is_whole_file {
        report.mark_incomplete();
    }
}

pub(crate) fn record_schema<'a, R: Record<'a>>(description: &str, generator: &mut SchemaGenerator) -> Schema {
    let mut properties = serde_json::Map::new();
    for (key, description, mut schema) in R::properties(generator) {
        schema.insert("description".into(), description.trim().into());
        properties.insert(key.into(), schema.into());
    }
    let mut schema = json_schema!({
        "description": description.trim(),
        "type": ["object", "null"],
        "properties": properties,
        "required": R::REQUIRED,
        "additionalProperties": false,
    });
    if !R::ONE_OF.is_empty() {
        schema.insert(
            "anyOf".into(),
            R::ONE_OF.iter().map(|key| serde_json::json!({"required": [key]})).collect(),
        );
    }
    if R::WHAT.ends_with(" file") {
        schema.insert("patternProperties".into(), serde_json::json!({ "^(x-|\\$schema$)": {} }));
    }
    schema
}

/// Declares a map with fixed keys: its struct, its reader and its schema.
///
/// A field is read from the keys after `=`, and stays at its default when absent or null.
/// Its [`Guard`]s follow the type, after `=>`.
/// `..field: Type` takes the keys of another record as its own.
macro_rules! record {
    (
        $(#[doc = $doc:literal])+
        struct $name:ident($what:literal $(, one_of [$($one_of:literal),+])? $(, requires $($required:literal),+)?) {
            $($(#[doc = $field_doc:literal])+ $field:ident = $($key:literal)|+ : $type:ty $(=> $($guard:ident $(($hint:literal))?)&+)?,)*
            $(..$inner:ident: $inner_type:ty,)?
        }
    ) => {
        $(#[doc = $doc])+
        pub(crate) struct $name<'a> {
            #[allow(dead_code, reason = "not every record has messages of its own")]
            pub node: $crate::policy::syntax::Node<'a>,
            $(#[allow(dead_code, reason = "some keys are only checked")] pub $field: $type,)*
            $(pub $inner: $inner_type,)?
        }

        const _: () = {
            use $crate::policy::read::Read;
            use $crate::policy::record::{self, Record};
            use $crate::policy::{report::Report, syntax::Node};
            use schemars::{JsonSchema, Schema, SchemaGenerator};

            impl<'a> Record<'a> for $name<'a> {
                const WHAT: &'static str = $what;
                const REQUIRED: &'static [&'static str] = &[$($($required),+)?];
                const ONE_OF: &'static [&'static str] = &[$($($one_of),+)?];

                fn blank(node: Node<'a>) -> Self {
                    Self { node, $($field: Default::default(),)* $($inner: Record::blank(node),)? }
                }

                fn keys() -> Vec<&'static str> {
                    [vec![$($($key,)+)*], $(<$inner_type>::keys(),)?].concat()
                }

                fn set(&mut self, key: Node<'a>, value: Node<'a>, report: &mut Report) -> bool {
                    match key.text().unwrap_or_default() {
                        $($($key)|+ => {
                            let guards = [$($(record::Guard::$guard $(($hint))?),+)?];
                            record::set_field(&mut self.$field, (key, value), &guards, report);
                            true
                        })*
                        _ => false $(|| self.$inner.set(key, value, report))?,
                    }
                }

                fn properties(generator: &mut SchemaGenerator) -> Vec<(&'static str, &'static str, Schema)> {
                    let mut properties = Vec::new();
                    $(
                        let (description, schema) = (concat!($($field_doc),+), generator.subschema_for::<$type>());
                        properties.extend([$($key),+].map(|key| (key, description, schema.clone())));
                    )*
                    $(properties.extend(<$inner_type>::properties(generator));)?
                    properties
                }
            }

            impl<'a> Read<'a> for $name<'a> {
                fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
                    record::read_record(node, report)
                }
            }

            impl<'a> JsonSchema for $name<'a> {
                fn schema_name() -> std::borrow::Cow<'static, str> {
                    stringify!($name).into()
                }

                fn json_schema(generator: &mut SchemaGenerator) -> Schema {
                    record::record_schema::<Self>(concat!($($doc),+), generator)
                }
            }
        };
    };
}
pub(crate) use record;

pub(crate) fn set_field<'a, T: Read<'a>>(
    field: &mut T,
    (key, value): (Node<'a>, Node<'a>),
    guards: &[Guard],
    report: &mut Report,
) {
    for guard in guards {
        let name = key.text().unwrap_or_default();
        match guard {
            Guard::BlankIsError if value.is_omitted() => {
                report.error(key, format!("`{name}` has no value")).hint("give it one, or remove the key");
            }
            Guard::BlankIsWarning if value.is_omitted() => {
                let problem = report.warn(key, format!("`{name}` has no value, so it restricts nothing"));
                problem.hint("give it one, or remove the key");
            }
            Guard::ListHint(hint) if value.is_list() => {
                report.error(value, format!("`{name}` takes one value, not a list")).hint(*hint);
                return;
            }
            _ => {}
        }
    }
    if !value.is_null()
        && let Some(read) = T::read(value, report)
    {
        *field = read;
    }
}
