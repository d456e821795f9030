//! Rewrites a finished tree: for the fields that a table has, and without the parts that cannot be expressed.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::table::{AttributeType, Scope, Source, Table};
use super::tree::{Field, Node, Operator, Scalar, Tree, Values};
use crate::index::ids::FilterId;
use crate::text::Quoted;

/// A test of a field that the table lacks is false, and so is one for values of another type than the column has.
pub(super) fn to_table(tree: &mut Tree, root: FilterId, table: &Table<'_>) -> FilterId {
    within(tree, root, Scope::Row(table), &mut HashMap::default())
}

fn within(
    tree: &mut Tree,
    id: FilterId,
    scope: Scope<'_, '_>,
    known: &mut HashMap<FilterId, FilterId>,
) -> FilterId {
    if let Some(known) = known.get(&id) {
        return *known;
    }
    let pruned = match tree.node(id).clone() {
        Node::Test(field, operator, values) => test(tree, scope, field, operator, &values).unwrap_or(id),
        Node::Some(relation, inner) => scope.related(relation).map_or(Tree::FALSE, |(scope, _)| {
            let inner = within(tree, inner, scope, &mut HashMap::default());
            tree.some(relation, inner)
        }),
        Node::All(operands) if has_two_values(tree, &operands, scope) => Tree::FALSE,
        _ => rebuilt(tree, id, &mut |tree, operand| within(tree, operand, scope, known)),
    };
    *known.entry(id).or_insert(pruned)
}

/// Whether the tests ask one column to be both in a set and outside it.
fn has_two_values(tree: &Tree, operands: &[FilterId], scope: Scope<'_, '_>) -> bool {
    let tests = |wanted: Operator| {
        operands.iter().filter_map(move |id| match tree.node(*id) {
            Node::Test(field, operator, values)
                if *operator == wanted && matches!(scope.source(field), Some(Source::Column(_))) =>
            {
                Some((field, values))
            }
            _ => None,
        })
    };
    tests(Operator::AnyIn).any(|(field, inside)| {
        tests(Operator::AnyNotIn).any(|(other, outside)| field == other && inside.is_subset(outside))
    })
}

/// The node with each of its operands rewritten.
fn rebuilt(
    tree: &mut Tree,
    id: FilterId,
    rewrite: &mut dyn FnMut(&mut Tree, FilterId) -> FilterId,
) -> FilterId {
    let mut each = |tree: &mut Tree, operands: &[FilterId]| {
        Vec::from_iter(
            operands.iter().map(|operand| stacker::maybe_grow(64 << 10, 1 << 20, || rewrite(tree, *operand))),
        )
    };
    match tree.node(id).clone() {
        Node::All(operands) => {
            let operands = each(tree, &operands);
            tree.all(operands)
        }
        Node::Any(operands) => {
            let operands = each(tree, &operands);
            tree.any(operands)
        }
        Node::Not(operand) => each(tree, &[operand]).pop().map_or(id, |operand| tree.not(operand)),
        Node::Some(relation, operand) => {
            each(tree, &[operand]).pop().map_or(id, |operand| tree.some(relation, operand))
        }
        Node::Constant(_) | Node::Test(..) | Node::Unknown(..) => id,
    }
}

/// What becomes of a test. `None` if it stays as it is.
fn test(
    tree: &mut Tree,
    scope: Scope<'_, '_>,
    field: Field,
    operator: Operator,
    values: &Values,
) -> Option<FilterId> {
    let (Some(_), Field::Attribute(name)) = (scope.source(&field), &field) else {
        return scope.source(&field).is_none().then_some(Tree::FALSE);
    };
    let kind = scope.attribute(&field)?.kind?;
    let is_number = matches!(kind, AttributeType::Int | AttributeType::Double);
    let is_on_items = matches!(operator, Operator::AnyIn | Operator::AnyNotIn | Operator::IsList);
    // A time is sent as text in some form, and `timestamp(...)` also takes text and whole numbers.
    let is_convertible = |value: &Scalar| {
        matches!(
            (value, kind),
            (Scalar::Text(_), AttributeType::Timestamp)
                | (Scalar::Time(_), AttributeType::String | AttributeType::Int | AttributeType::Double)
        )
    };
    let fits = |value: &&Scalar| match value {
        Scalar::Text(_) => matches!(kind, AttributeType::String | AttributeType::List),
        Scalar::Number(_) => is_number,
        Scalar::Bool(_) => kind == AttributeType::Bool,
        Scalar::Time(_) => kind == AttributeType::Timestamp,
        Scalar::Pair(..) => false,
    };
    let fitting = Values::from_iter(values.iter().filter(fits).cloned());
    Some(match operator {
        Operator::Present => return None,
        Operator::Readable if is_number => return None,
        Operator::Readable => tree.test(field, Operator::Present, fitting),
        _ if is_on_items != (kind == AttributeType::List) => Tree::FALSE,
        Operator::IsText if !matches!(kind, AttributeType::String | AttributeType::Timestamp) => Tree::FALSE,
        Operator::IsText | Operator::IsList => tree.test(field, Operator::Present, fitting),
        _ if values.iter().any(is_convertible) => tree.unknown(format!(
            "a comparison of the attribute {} as a time, or of a time as text",
            Quoted(name)
        )),
        _ if fitting.is_empty() && operator != Operator::AnyNotIn => Tree::FALSE,
        _ => tree.test(field, operator, fitting),
    })
}

/// Replaces each unknown part with whichever value selects more rows, and adds its text to `parts`.
pub(super) fn widen_unknowns(tree: &mut Tree, root: FilterId, parts: &mut BTreeSet<String>) -> FilterId {
    widened(tree, root, true, parts, &mut HashMap::default())
}

fn widened(
    tree: &mut Tree,
    id: FilterId,
    selects: bool,
    parts: &mut BTreeSet<String>,
    known: &mut HashMap<(FilterId, bool), FilterId>,
) -> FilterId {
    if let Some(known) = known.get(&(id, selects)) {
        return *known;
    }
    let result = if let Node::Unknown(text, _) = tree.node(id) {
        parts.insert(text.clone());
        Tree::constant(selects)
    } else {
        let inner = selects != matches!(tree.node(id), Node::Not(_));
        rebuilt(tree, id, &mut |tree, operand| widened(tree, operand, inner, parts, known))
    };
    *known.entry((id, selects)).or_insert(result)
}

/// Drops the tests that a test beside or above them has settled, as in `a and (b or not a)`. `settled` has their values.
pub(super) fn without_repeats(
    tree: &mut Tree,
    id: FilterId,
    settled: &mut HashMap<FilterId, bool>,
) -> FilterId {
    let literal = |tree: &Tree, id: FilterId| match tree.node(id) {
        Node::Test(..) => Some((id, true)),
        Node::Not(inner) if matches!(tree.node(*inner), Node::Test(..)) => Some((*inner, false)),
        _ => None,
    };
    match tree.node(id) {
        Node::Test(..) => settled.get(&id).map_or(id, |value| Tree::constant(*value)),
        // The same test means another field inside a relation.
        Node::Some(..) => {
            rebuilt(tree, id, &mut |tree, inner| without_repeats(tree, inner, &mut HashMap::default()))
        }
        node @ (Node::All(operands) | Node::Any(operands)) => {
            let is_all = matches!(node, Node::All(_));
            let own = operands.iter().filter_map(|operand| literal(tree, *operand));
            let own = HashMap::from_iter(
                own.filter(|(test, _)| !settled.contains_key(test))
                    .map(|(test, value)| (test, value == is_all)),
            );
            settled.extend(&own);
            let result = rebuilt(tree, id, &mut |tree, operand| match literal(tree, operand) {
                Some((test, _)) if own.contains_key(&test) => operand,
                _ => without_repeats(tree, operand, settled),
            });
            own.keys().for_each(|test| _ = settled.remove(test));
            result
        }
        _ => rebuilt(tree, id, &mut |tree, operand| without_repeats(tree, operand, settled)),
    }
}
