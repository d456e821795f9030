//! Reads and builds nodes of CEL's syntax tree.

use cel::IdedExpr;
use cel::common::ast::{CallExpr, EntryExpr, Expr, LiteralValue, operators};

use crate::limits;

pub(crate) fn node(expr: Expr) -> IdedExpr {
    IdedExpr { id: 0, expr }
}

pub(crate) fn variable(name: impl Into<String>) -> IdedExpr {
    node(Expr::Ident(name.into()))
}

pub(super) fn text(text: &str) -> IdedExpr {
    node(Expr::Literal(LiteralValue::String(text.to_owned().into())))
}

pub(super) fn integer(number: usize) -> IdedExpr {
    node(Expr::Literal(LiteralValue::Int((number as i64).into())))
}

pub(super) fn call(name: &str, args: Vec<IdedExpr>) -> IdedExpr {
    method_call(name, None, args)
}

pub(super) fn method_call(name: &str, target: Option<IdedExpr>, args: Vec<IdedExpr>) -> IdedExpr {
    node(Expr::Call(CallExpr { func_name: name.into(), target: target.map(Box::new), args }))
}

/// Replaces `inner` with `function(first, inner)`.
pub(super) fn wrap(inner: &mut IdedExpr, function: &str, first: Option<IdedExpr>) {
    *inner = call(function, first.into_iter().chain([std::mem::take(inner)]).collect());
}

pub(crate) fn literal_text(node: &IdedExpr) -> Option<&str> {
    if let Expr::Literal(LiteralValue::String(text)) = &node.expr { Some(text.inner()) } else { None }
}

/// The nodes directly below a node that is not a loop.
pub(super) fn operands_mut(node: &mut Expr) -> Vec<&mut IdedExpr> {
    match node {
        Expr::Select(select) => vec![&mut select.operand],
        Expr::List(list) => list.elements.iter_mut().collect(),
        Expr::Call(call) => call.target.as_deref_mut().into_iter().chain(&mut call.args).collect(),
        Expr::Map(map) => Vec::from_iter(map.entries.iter_mut().flat_map(|entry| match &mut entry.expr {
            EntryExpr::MapEntry(entry) => vec![&mut entry.key, &mut entry.value],
            EntryExpr::StructField(field) => vec![&mut field.value],
        })),
        _ => Vec::new(),
    }
}

pub(super) fn depth(node: &mut IdedExpr) -> usize {
    let below = match &mut node.expr {
        Expr::Comprehension(body) => {
            vec![
                &mut body.iter_range,
                &mut body.accu_init,
                &mut body.loop_cond,
                &mut body.loop_step,
                &mut body.result,
            ]
        }
        other => operands_mut(other),
    };
    1 + below.into_iter().map(depth).max().unwrap_or_default()
}

/// Visits the node and everything below it, parents first. `visit` says whether to go below a node.
pub(crate) fn walk<'a>(node: &'a IdedExpr, visit: &mut impl FnMut(&'a IdedExpr) -> bool) {
    if !visit(node) {
        return;
    }
    let below = match &node.expr {
        Expr::Select(select) => vec![&*select.operand],
        Expr::List(list) => list.elements.iter().collect(),
        Expr::Call(call) => call.target.as_deref().into_iter().chain(&call.args).collect(),
        Expr::Comprehension(body) => vec![&body.iter_range, &body.accu_init, &body.loop_step, &body.result],
        Expr::Map(map) => Vec::from_iter(map.entries.iter().flat_map(|entry| match &entry.expr {
            EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
            EntryExpr::StructField(field) => vec![&field.value],
        })),
        _ => Vec::new(),
    };
    below.into_iter().for_each(|operand| walk(operand, visit));
}

/// A variable and the fields selected from it, such as `resource.attributes.?locked`.
pub(crate) struct Selection<'a> {
    pub variable: &'a str,
    pub fields: Vec<&'a str>,
    /// The position of the first field that is selected with `.?`.
    pub optional_from: Option<usize>,
    /// Whether it stands in `has(...)`, and so gives a boolean.
    pub is_test: bool,
}

impl<'a> Selection<'a> {
    pub(crate) fn of(mut node: &'a Expr) -> Option<Self> {
        let is_test = matches!(node, Expr::Select(select) if select.test);
        let mut steps = Vec::new();
        while steps.len() < usize::from(limits::CONDITION_NESTING) {
            match node {
                Expr::Ident(variable) => {
                    let optional_from = steps.iter().rev().position(|(_, is_optional)| *is_optional);
                    let fields = steps.into_iter().rev().map(|(field, _)| field).collect();
                    return Some(Self { variable, fields, optional_from, is_test });
                }
                Expr::Select(select) if !select.test || steps.is_empty() => {
                    steps.push((select.field.as_str(), false));
                    node = &select.operand.expr;
                }
                Expr::Call(CallExpr { func_name, args, .. }) if func_name == operators::OPT_SELECT => {
                    steps.push((literal_text(args.get(1)?)?, true));
                    node = &args.first()?.expr;
                }
                _ => return None,
            }
        }
        None
    }

    /// The selection as `a.b.c`.
    pub(crate) fn dotted(&self) -> String {
        self.fields.iter().fold(self.variable.to_owned(), |text, field| text + "." + field)
    }
}
