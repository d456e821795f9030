//! Conditions on the items of a list: `in`, `exists`, `all`, `sets.intersects`, and whether there are any.

use cel::common::ast::{CallExpr, ComprehensionExpr, Expr, operators as op};
use cel::{IdedExpr, Value};

use super::{Translator, collection, fails_where, is_selection, members, mentions, scalar};
use crate::filter::place::ObjectUse;
use crate::filter::tree::{Field, Operator, Outcome, Scalar, Set, Tree, texts};
use crate::index::ids::FilterId;

/// The items for which the body of a loop is true, and those for which it is false.
type ItemOutcome = (Set, Set);

/// The `x` of `size(x)` or `x.size()`.
pub(super) fn sized(node: &IdedExpr) -> Option<&IdedExpr> {
    let Expr::Call(CallExpr { func_name, target, args }) = &node.expr else { return None };
    match (func_name.as_str(), target.as_deref(), args.as_slice()) {
        ("size", Some(sized), []) | ("size", None, [sized]) => Some(sized),
        _ => None,
    }
}

/// True if comparing a size so means "is empty", false if it means "is not empty", and otherwise `None`.
pub(super) fn asks_if_empty(operator: Operator, bound: &Value) -> Option<bool> {
    let Scalar::Number(bits) = scalar(bound)? else { return None };
    match (operator, f64::from_bits(bits)) {
        (Operator::In | Operator::LessOrEqual, 0.0) | (Operator::Less, 1.0) => Some(true),
        (Operator::Greater, 0.0) | (Operator::GreaterOrEqual, 1.0) => Some(false),
        _ => None,
    }
}

impl Translator<'_, '_, '_, '_> {
    /// `sets.intersects` of a list from the row and a constant, in either order.
    pub(super) fn intersects(
        &mut self,
        node: &IdedExpr,
        left: &IdedExpr,
        right: &IdedExpr,
    ) -> Option<Outcome> {
        let (of_row, constant) = if self.reads_row(left) { (left, right) } else { (right, left) };
        if self.reads_row(constant) {
            return None;
        }
        let Some(Value::List(items)) = self.value(constant) else { return Some(Outcome::UNDECIDED) };
        let common = Set::Only(members(items.iter())?);
        self.some_item(node, of_row, (common.clone(), common.complement()), false)
    }

    /// A comparison of `size(sized)` that asks only whether it is empty, or only whether it is not.
    pub(super) fn emptiness(
        &mut self,
        node: &IdedExpr,
        sized: &IdedExpr,
        asks_if_empty: bool,
    ) -> Option<Outcome> {
        let any_item = (Set::everything(), Set::everything().complement());
        let of_list = self.some_item(node, sized, any_item, asks_if_empty)?;
        let Some(field) = self.operand(sized).map(|it| it.field) else { return Some(of_list) };
        // An attribute may also be text, which has a size too.
        let tree = &mut *self.place.tree;
        let passes = tree.test(field.clone(), Operator::In, texts([""]));
        let is_empty = Outcome { passes, fails: fails_where(tree, &field, Operator::IsText, passes) };
        let of_text = if asks_if_empty { is_empty } else { is_empty.negated() };
        Some(Outcome {
            passes: tree.any([of_list.passes, of_text.passes]),
            fails: tree.any([of_list.fails, of_text.fails]),
        })
    }

    /// `list.exists(item, ...)` or `list.all(item, ...)`, whose body compares the item with constants.
    pub(super) fn quantifier(&mut self, node: &IdedExpr, body: &ComprehensionExpr) -> Option<Outcome> {
        let Expr::Call(CallExpr { func_name, args, .. }) = &body.loop_step.expr else { return None };
        let is_all = func_name == op::LOGICAL_AND;
        let [accumulator, test] = args.as_slice() else { return None };
        if !is_all && func_name != op::LOGICAL_OR || !is_selection(accumulator, &body.accu_var) {
            return None;
        }
        let (true_for, false_for) = self.item_outcome(test, &body.iter_var)?;
        self.some_item(
            node,
            &body.iter_range,
            if is_all { (false_for, true_for) } else { (true_for, false_for) },
            is_all,
        )
    }

    pub(super) fn item_outcome(&mut self, node: &IdedExpr, item: &str) -> Option<ItemOutcome> {
        let mentions_item = |node: &IdedExpr| mentions(node, |it| it.variable == item);
        let (nothing, everything) = (|| Set::everything().complement(), Set::everything);
        let constant = |this: &mut Self, node: &IdedExpr| {
            (!mentions_item(node) && !this.reads_row(node)).then(|| this.value(node))
        };
        if let Some(value) = constant(self, node) {
            return Some(match value {
                Some(Value::Bool(true)) => (everything(), nothing()),
                Some(Value::Bool(false)) => (nothing(), everything()),
                _ => (nothing(), nothing()),
            });
        }
        let Expr::Call(CallExpr { func_name, args, .. }) = &node.expr else { return None };
        let (other, is_collection) = match (func_name.as_str(), args.as_slice()) {
            (op::LOGICAL_NOT, [operand]) => {
                return self.item_outcome(operand, item).map(|(true_for, false_for)| (false_for, true_for));
            }
            (name @ (op::LOGICAL_AND | op::LOGICAL_OR), [left, right]) => {
                let ((true_a, false_a), (true_b, false_b)) =
                    (self.item_outcome(left, item)?, self.item_outcome(right, item)?);
                let both = |a: Set, b: Set| a.complement().union(b.complement()).complement();
                return Some(if name == op::LOGICAL_OR {
                    (true_a.union(true_b), both(false_a, false_b))
                } else {
                    (both(true_a, true_b), false_a.union(false_b))
                });
            }
            (op::IN, [left, right]) if is_selection(left, item) => (right, true),
            (op::EQUALS | op::NOT_EQUALS, [left, right]) if is_selection(left, item) => (right, false),
            (op::EQUALS | op::NOT_EQUALS, [left, right]) if is_selection(right, item) => (left, false),
            _ => return None,
        };
        let Some(value) = constant(self, other)? else { return Some((nothing(), nothing())) };
        let equal = Set::Only(if is_collection { collection(&value)? } else { members([&value])? });
        Some(if func_name == op::NOT_EQUALS {
            (equal.clone().complement(), equal)
        } else {
            (equal.clone(), equal.complement())
        })
    }

    /// Passes where some item of the list is in the first set, and fails where every item is in the second.
    pub(super) fn some_item(
        &mut self,
        node: &IdedExpr,
        list: &IdedExpr,
        (some, every): ItemOutcome,
        is_negated: bool,
    ) -> Option<Outcome> {
        let turned = |outcome: Outcome| if is_negated { outcome.negated() } else { outcome };
        if is_selection(list, "principal.roles") {
            return Some(turned(self.some_role(&some, &every.complement())));
        }
        let attribute =
            self.operand(list).filter(|it| !it.is_time && it.field != Field::Id).map(|it| it.field);
        let [passes, has_other] =
            [some, every.complement()].map(|set| self.has_item(list, attribute.as_ref(), set));
        let Some(field) = attribute else {
            return Some(turned(Outcome { passes: passes?, fails: self.place.tree.not(has_other?) }));
        };
        let own = Outcome {
            passes: passes?,
            fails: fails_where(self.place.tree, &field, Operator::IsList, has_other?),
        };
        Some(self.or_folded(node, field, turned(own)))
    }

    fn has_item(&mut self, list: &IdedExpr, attribute: Option<&Field>, set: Set) -> Option<FilterId> {
        let index = self.place.eval.index;
        let place = &mut *self.place;
        let set = if attribute.is_some() { set } else { set.of_texts() };
        if let Some(field) = attribute {
            let (Set::Only(values) | Set::AllBut(values)) = &set;
            let operator = if matches!(set, Set::Only(_)) { Operator::AnyIn } else { Operator::AnyNotIn };
            Some(place.tree.test(field.clone(), operator, values.clone()))
        } else if is_selection(list, "resource.contexts") {
            Some(place.in_context(&set))
        } else if is_selection(list, "resource.owners") {
            place.object_use = ObjectUse::Identity;
            let stored = place.eval.resource.iter().flat_map(|resource| resource.stored_owners);
            let either = [
                Tree::constant(stored.into_iter().any(|owner| set.has_text(index.users.name(*owner)))),
                place.tree.has(Field::Owners, set),
            ];
            Some(place.tree.any(either))
        } else {
            None
        }
    }

    /// Passes where the principal holds a role in `some`, and fails where it holds none in `others`.
    fn some_role(&mut self, some: &Set, others: &Set) -> Outcome {
        let place = &mut *self.place;
        let [passes, has_other] = [some, others].map(|set| {
            let mut roles = place.possible_roles();
            roles.retain(|role| set.has_text(place.eval.index.roles.name(*role)));
            let each = Vec::from_iter(roles.into_iter().map(|role| place.holds(role, false).passes));
            place.tree.any(each)
        });
        let fails = place.tree.not(has_other);
        let [passes, fails] = [passes, fails].map(|rows| place.tree.all([self.has_roles, rows]));
        Outcome { passes, fails }
    }
}
