//! Finds where a condition reads a declared attribute, and gives the lints sample values of its type.

use cel::common::ast::{Expr, operators as op};
use cel::{IdedExpr, Value};

use super::Problem;
use super::instrument::word_span;
use super::samples::{Samples, empty_map};
use super::syntax::{Selection, literal_text};
use crate::index::attributes::{AttributeMap, AttributeType, Declarations};
use crate::text::{Quoted, Speller, listed};

/// The declarations that hold where a condition is asked.
#[derive(Clone, Copy, Default)]
pub(crate) struct Declared<'d> {
    pub principal: Option<&'d Declarations>,
    pub env: Option<&'d Declarations>,
    pub resource: Option<&'d Declarations>,
    /// The name of the type that `resource` is of.
    pub kind: &'d str,
}

/// How a node reads a key of a map.
#[derive(Clone, Copy)]
enum Access {
    Value,
    Optional,
    Presence,
}

/// The map and the key, for `map.key`, `map["key"]`, their optional forms, `has(map.key)` and `"key" in map`.
fn access(node: &IdedExpr) -> Option<(&IdedExpr, &str, Access)> {
    match &node.expr {
        Expr::Select(select) => {
            Some((&select.operand, &select.field, if select.test { Access::Presence } else { Access::Value }))
        }
        Expr::Call(call) => match (call.func_name.as_str(), call.args.as_slice()) {
            (op::INDEX, [map, key]) => Some((map, literal_text(key)?, Access::Value)),
            (op::OPT_SELECT | op::OPT_INDEX, [map, key]) => Some((map, literal_text(key)?, Access::Optional)),
            (op::IN, [key, map]) => Some((map, literal_text(key)?, Access::Presence)),
            _ => None,
        },
        _ => None,
    }
}

fn samples(kind: AttributeType) -> Samples {
    let values = match kind {
        // A time is text until a condition converts it.
        AttributeType::String | AttributeType::Timestamp => vec![Value::from("1")],
        AttributeType::Int => vec![1.into()],
        AttributeType::Double => vec![1.5.into(), 1.into()],
        AttributeType::Bool => vec![true.into()],
        AttributeType::List => vec![vec!["1"].into()],
        AttributeType::Map => vec![empty_map()],
    };
    Samples { is_declared: true, ..Samples::of(values) }
}

impl<'d> Declared<'d> {
    /// The maps that have declarations.
    pub(super) fn maps(self) -> impl Iterator<Item = (AttributeMap, &'d Declarations)> {
        let all = [
            (AttributeMap::Principal, self.principal),
            (AttributeMap::Resource, self.resource),
            (AttributeMap::Env, self.env),
        ];
        all.into_iter().filter_map(|(map, keys)| Some((map, keys.filter(|keys| !keys.is_empty())?)))
    }

    /// What the node may give, if it reads a key of a map that has declarations, or something inside such a key.
    pub(super) fn read_by(
        self,
        node: &IdedExpr,
        source: &str,
        is_local: impl Fn(&str) -> bool + Copy,
    ) -> Option<Result<Samples, Problem>> {
        let (operand, key, access) = access(node)?;
        let selection = Selection::of(&operand.expr).filter(|it| !it.is_test && !is_local(it.variable))?;
        let path = selection.dotted();
        let Some((map, keys)) = self.maps().find(|(map, _)| map.path() == path) else {
            // Brackets and `in` are linted as calls. The keys inside a declared map are not declared themselves.
            Selection::of(&node.expr)?;
            return match self.read_by(operand, source, is_local)? {
                Ok(outer)
                    if outer.held.as_deref().unwrap_or(&outer).may_be(cel::common::types::Kind::Map) =>
                {
                    None
                }
                Ok(_) => Some(Err(Problem {
                    span: word_span(source, key),
                    message: format!(
                        "{} is not declared as a `map`, so it has no field {}",
                        Quoted(&path),
                        Quoted(key)
                    ),
                    hint: "a function is called with brackets, such as `size(x)`".into(),
                })),
                undeclared => Some(undeclared),
            };
        };
        let Some(kind) = keys.get(key) else { return Some(Err(self.undeclared(map, keys, key, source))) };
        Some(Ok(match (access, selection.optional_from) {
            (Access::Presence, _) => Samples::of([true.into()]),
            (Access::Value, None) => samples(*kind),
            _ => Samples { held: Some(Box::new(samples(*kind))), ..Samples::optional(None) },
        }))
    }

    fn undeclared(self, map: AttributeMap, keys: &Declarations, key: &str, source: &str) -> Problem {
        let (of, section) = match map {
            AttributeMap::Resource => {
                (format!(" for the type {}", Quoted(self.kind)), "the type's `attributes`".into())
            }
            _ => (String::new(), format!("`attributes.{}`", map.variable())),
        };
        let names = || keys.keys().map(|name| &**name);
        Problem {
            span: word_span(source, key),
            message: format!("{} is not declared{of}", Quoted(&format!("{}.{key}", map.path()))),
            hint: Speller::default()
                .suggest(key, names())
                .unwrap_or_else(|| format!("declare it under {section}, which has {}", listed(names()))),
        }
    }
}
