//! Rewrites a finished tree for the fields that a table has, and for their types.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::prune::rebuilt;
use super::table::{ColumnType, Scope, Source, Table};
use super::tree::{Field, Node, Operator, Scalar, Tree, Values};
use crate::engine::Check;
use crate::index::Snapshot;
use crate::index::ids::FilterId;
use crate::text::{Quoted, is_one_slip_from};

pub(super) struct Fitter<'f, 'a> {
    pub index: &'f Snapshot,
    pub table: &'f Table<'a>,
    /// The places where the description and the policy may not mean the same.
    pub warnings: &'f mut BTreeSet<String>,
}

impl Fitter<'_, '_> {
    /// A test of a field that the table lacks is false, and so is one for values of another type than the column has.
    pub(super) fn fit(&mut self, tree: &mut Tree, root: FilterId) -> FilterId {
        self.within(tree, root, Scope::Row(self.table), &mut HashMap::default())
    }

    fn within(
        &mut self,
        tree: &mut Tree,
        id: FilterId,
        scope: Scope<'_, '_>,
        known: &mut HashMap<FilterId, FilterId>,
    ) -> FilterId {
        if let Some(known) = known.get(&id) {
            return *known;
        }
        let fitted = match tree.node(id).clone() {
            // A column's type has been compared with the declaration, which leaves only a NULL in a list.
            Node::Test(field, Operator::Mistyped, _) => {
                match scope.attribute(&field).and_then(|it| it.kind) {
                    Some(ColumnType::List) => tree.test(field, Operator::AnyIn, [Scalar::Null].into()),
                    _ => Tree::FALSE,
                }
            }
            Node::Test(ref field @ Field::Attribute(ref name), operator, values) => {
                match scope.attribute(field).and_then(|attribute| attribute.kind) {
                    Some(kind) => self.typed(tree, name, kind, operator, &values),
                    None => self.undescribed(tree, name),
                }
            }
            Node::Test(field, ..) if scope.source(&field).is_none() => Tree::FALSE,
            Node::Some(relation, inner) => scope.related(relation).map_or(Tree::FALSE, |(scope, _)| {
                let inner = self.within(tree, inner, scope, &mut HashMap::default());
                tree.some(relation, inner)
            }),
            Node::All(operands) if has_two_values(tree, &operands, scope) => Tree::FALSE,
            _ => rebuilt(tree, id, &mut |tree, operand| self.within(tree, operand, scope, known)),
        };
        *known.entry(id).or_insert(fitted)
    }

    /// No row has an attribute that the description leaves out, unless the description seems to misspell it.
    fn undescribed(&mut self, tree: &mut Tree, name: &str) -> FilterId {
        let is_unread =
            |key: &&str| !self.index.conditions.items.iter().any(|it| it.names_attribute("resource", key));
        let described = self.table.attributes.iter().map(|(key, _)| key.as_str());
        let name_in_table = described.filter(is_unread).find(|key| is_one_slip_from(name, key));
        let name = Quoted(name);
        if let Some(other) = name_in_table {
            return tree.unknown(format!(
                "the attribute {name}, which the table seems to misspell as {} (if no row has it, describe it as `CAST(NULL AS text)`)",
                Quoted(other)
            ));
        }
        self.warnings.insert(format!(
            "a condition reads the attribute {name}, which the table does not describe, so no row is taken to have it"
        ));
        Tree::FALSE
    }

    fn typed(
        &mut self,
        tree: &mut Tree,
        name: &str,
        kind: ColumnType,
        operator: Operator,
        values: &Values,
    ) -> FilterId {
        let field = Field::Attribute(name.into());
        let name = Quoted(name);
        let is_number = matches!(kind, ColumnType::Int | ColumnType::Double);
        let is_list = kind == ColumnType::List;
        let is_on_items = matches!(operator, Operator::AnyIn | Operator::AnyNotIn | Operator::IsList);
        // A time is sent as text in some form, and `timestamp(...)` also takes text and whole numbers.
        let is_convertible = |value: &Scalar| {
            matches!(
                (value, kind),
                (Scalar::Text(_), ColumnType::Timestamp)
                    | (Scalar::Time(_), ColumnType::String | ColumnType::Int | ColumnType::Double)
            )
        };
        let fits = |value: &&Scalar| match value {
            Scalar::Text(_) => is_list || kind == ColumnType::String,
            Scalar::Number(_) => is_number,
            Scalar::Bool(_) => kind == ColumnType::Bool,
            Scalar::Time(_) => kind == ColumnType::Timestamp,
            Scalar::Null => is_list,
            Scalar::Pair(..) => false,
        };
        let fitting = Values::from_iter(values.iter().filter(fits).cloned());
        match operator {
            Operator::Readable if is_number => tree.test(field, operator, fitting),
            Operator::Present | Operator::Readable => tree.test(field, Operator::Present, fitting),
            _ if is_on_items != is_list => Tree::FALSE,
            Operator::IsText if !matches!(kind, ColumnType::String | ColumnType::Timestamp) => Tree::FALSE,
            Operator::IsText | Operator::IsList => tree.test(field, Operator::Present, fitting),
            _ if values.iter().any(is_convertible) => {
                tree.unknown(format!("a comparison of the attribute {name} as a time, or of a time as text"))
            }
            // The column may well be an array of numbers, which the description has no way to say.
            _ if is_list && fitting.len() < values.len() => tree.unknown(format!(
                "a comparison of the items of {name} with a number or a boolean, since a table's list holds text"
            )),
            _ if fitting.is_empty() && !is_list => {
                self.warnings.insert(format!(
                    "a condition compares the attribute {name} with a value of another type than the table gives it"
                ));
                Tree::FALSE
            }
            _ => tree.test(field, operator, fitting),
        }
    }
}

/// Refuses a description by which a check could send an attribute with another type than the policy declares.
pub(super) fn check_declarations(
    index: &Snapshot,
    check: &Check<'_>,
    table: &Table<'_>,
) -> Result<(), String> {
    let Some(kind) = check.resource.as_ref().and_then(|resource| index.types.named(resource.kind)) else {
        return Ok(());
    };
    for (name, attribute) in table.attributes.iter() {
        if let Some((declared, column)) =
            kind.attributes.get(name.as_str()).zip(attribute.kind.map(ColumnType::sent_as))
            && !declared.includes(column)
        {
            return Err(format!(
                "the policy declares the attribute {} as `{}`, but the table gives it the type `{}`",
                name.quoted(),
                declared.word(),
                column.word()
            ));
        }
    }
    Ok(())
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
