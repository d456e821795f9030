//! Applies a filter's tree to a row, as docs/reference/filters.md tells the author of an adapter to.

use std::cmp::Ordering;

use chrono::DateTime;
use serde_json::{Value, json};

use super::reference::given;
use super::rows::rights_of;
use crate::support::{items, strings, text};

pub fn selects(tree: &Value, row: &Value) -> bool {
    holds(tree, row, &[])
}

/// `level` is the row, the ancestor or the entry at hand, and `nearer` has the ancestors below it.
fn holds(node: &Value, level: &Value, nearer: &[Value]) -> bool {
    let operands = items(&node["of"]);
    let some_ancestor = |all: &[Value]| (0..all.len()).any(|at| holds(&operands[0], &all[at], &all[..at]));
    match text(&node["op"]) {
        "OP_TRUE" => true,
        "OP_FALSE" => false,
        "OP_ALL" => operands.iter().all(|operand| holds(operand, level, nearer)),
        "OP_ANY" => operands.iter().any(|operand| holds(operand, level, nearer)),
        "OP_NOT" => !holds(&operands[0], level, nearer),
        "OP_SOME_ENTRY" => items(&level["acl"]).iter().any(|entry| holds(&operands[0], entry, &[])),
        "OP_SOME_ANCESTOR" => some_ancestor(items(&level["ancestors"])),
        "OP_SOME_NEARER_ANCESTOR" => some_ancestor(nearer),
        op => test(op, &field(level, text(&node["field"])), items(&node["values"])),
    }
}

fn field(level: &Value, name: &str) -> Value {
    match name {
        "id_and_parent" => json!([level["id"], level["parent"]]),
        "deny" => level.get("deny").is_some().into(),
        "rights" => strings(&rights_of(level)).into_iter().map(str::to_lowercase).collect(),
        "give" => given(level).into(),
        "scope" => level.get("scope").into_iter().cloned().collect(),
        _ => name.strip_prefix("attributes.").map_or(&level[name], |key| &level["attributes"][key]).clone(),
    }
}

fn is_readable(value: &Value) -> bool {
    !value.is_null() && value.as_f64().is_none_or(|number| number.abs() < 2f64.powi(53))
}

fn is_of_type(value: &Value, kind: &str) -> bool {
    match kind {
        "string" => value.is_string(),
        "int" => value.as_f64().is_some_and(|number| number.fract() == 0.0),
        "double" => value.is_number(),
        "bool" => value.is_boolean(),
        "timestamp" => DateTime::parse_from_rfc3339(text(value)).is_ok(),
        "list" => value.is_array() && items(value).iter().all(Value::is_string),
        "map" => value.is_object(),
        _ => panic!("{kind} is not documented"),
    }
}

/// `None` for values of different types.
fn order(value: &Value, constant: &Value) -> Option<Ordering> {
    let time = |written: &Value| DateTime::parse_from_rfc3339(text(written)).ok();
    match (value, constant) {
        (Value::Number(a), Value::Number(b)) if is_readable(value) => a.as_f64().partial_cmp(&b.as_f64()),
        (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
        (Value::String(_), Value::Object(bound)) => Some(time(value)?.cmp(&time(&bound["time"])?)),
        _ => (value == constant).then_some(Ordering::Equal),
    }
}

fn test(op: &str, value: &Value, values: &[Value]) -> bool {
    let is_in =
        |value: &Value| values.iter().any(|constant| order(value, constant).is_some_and(Ordering::is_eq));
    let ordered = |is_wanted: fn(Ordering) -> bool| order(value, &values[0]).is_some_and(is_wanted);
    let has_part =
        |has: fn(&str, &str) -> bool| value.as_str().is_some_and(|whole| has(whole, text(&values[0])));
    match op {
        "OP_IN" => is_in(value),
        "OP_NOT_IN" => !value.is_null() && !is_in(value),
        "OP_ANY_IN" => items(value).iter().any(is_in),
        "OP_ANY_NOT_IN" => !items(value).iter().all(is_in),
        "OP_LESS" => ordered(Ordering::is_lt),
        "OP_LESS_OR_EQUAL" => ordered(Ordering::is_le),
        "OP_GREATER" => ordered(Ordering::is_gt),
        "OP_GREATER_OR_EQUAL" => ordered(Ordering::is_ge),
        "OP_STARTS_WITH" => has_part(|whole, part| whole.starts_with(part)),
        "OP_ENDS_WITH" => has_part(|whole, part| whole.ends_with(part)),
        "OP_CONTAINS" => has_part(|whole, part| whole.contains(part)),
        "OP_PRESENT" => !value.is_null(),
        "OP_READABLE" => is_readable(value),
        "OP_IS_TEXT" => value.is_string(),
        "OP_IS_LIST" => value.is_array(),
        "OP_MISTYPED" => !value.is_null() && !is_of_type(value, text(&values[0])),
        _ => panic!("{op} is not documented"),
    }
}
