//! Turns a condition into tests on a row.
//!
//! Whatever does not read the row is evaluated by the real interpreter and folded away. So is the case in which the row
//! lacks a field. What is left is a field compared with a constant, and anything else is unknown.

mod blame;
mod lists;

use cel::common::ast::{CallExpr, Expr, operators as op};
use cel::{IdedExpr, Value};

use super::place::{ObjectUse, Place};
use super::tree::{Field, Operator, Outcome, Scalar, Set, Tree, Values};
use crate::index::condition::Condition;
use crate::index::condition::syntax::{Selection, literal_text, walk};
use crate::index::ids::FilterId;

impl Place<'_, '_, '_> {
    pub(super) fn condition(&mut self, condition: &Condition) -> Outcome {
        let local_roles =
            self.eval.index.local_roles.iter().filter(|_| condition.reads_field("principal", "roles"));
        let local_roles = Vec::from_iter(local_roles.map(|role| self.holds(*role, false)));
        let is_constant = |holds: &Outcome| [true, false].map(Outcome::constant).contains(holds);
        let roles_vary = self.shared.ways.depend_on_contexts() || !local_roles.iter().all(is_constant);
        let mut decided = Vec::new();
        for holds in local_roles {
            decided
                .extend((!self.tree.is_decided(holds)).then(|| self.tree.any([holds.passes, holds.fails])));
        }
        let has_roles = self.tree.all(decided);
        stacker::maybe_grow(1 << 20, 4 << 20, || {
            Translator { place: self, condition, roles_vary, has_roles }.boolean(&condition.parsed)
        })
    }
}

struct Translator<'t, 'p, 'c, 'a> {
    place: &'t mut Place<'p, 'c, 'a>,
    condition: &'t Condition,
    /// Whether `principal.roles` differs from row to row.
    roles_vary: bool,
    /// The rows on which no role is undecided, so that `principal.roles` can be read.
    has_roles: FilterId,
}

/// A single value of the row.
struct Operand {
    field: Field,
    /// It stands in `timestamp(...)`.
    is_time: bool,
}

fn is_selection(node: &IdedExpr, dotted: &str) -> bool {
    Selection::of(&node.expr)
        .is_some_and(|it| !it.is_test && it.optional_from.is_none() && it.dotted() == dotted)
}

/// The key, for `resource.attributes.key`, or with `is_optional` for `resource.attributes.?key`.
///
/// Brackets do not count. They read the whole map, so Check errs if any other attribute is a number too large to be exact.
fn attribute(node: &IdedExpr, is_optional: bool) -> Option<&str> {
    match &node.expr {
        Expr::Select(select)
            if !is_optional && !select.test && is_selection(&select.operand, "resource.attributes") =>
        {
            Some(&select.field)
        }
        Expr::Call(CallExpr { func_name, args, .. }) => {
            let is_access = is_optional && func_name == op::OPT_SELECT;
            literal_text(args.get(1)?).filter(|_| {
                is_access && args.first().is_some_and(|map| is_selection(map, "resource.attributes"))
            })
        }
        _ => None,
    }
}

fn mentions(node: &IdedExpr, is_wanted: impl Fn(&Selection<'_>) -> bool) -> bool {
    let mut is_there = false;
    walk(node, &mut |node| {
        Selection::of(&node.expr).map(|selection| is_there |= is_wanted(&selection)).is_none()
    });
    is_there
}

fn scalar(value: &Value) -> Option<Scalar> {
    Some(match value {
        Value::String(text) => Scalar::Text(text.to_string()),
        Value::Int(number) => Scalar::number(*number as f64),
        Value::UInt(number) => Scalar::number(*number as f64),
        Value::Float(number) if number.is_finite() => Scalar::number(*number),
        Value::Bool(flag) => Scalar::Bool(*flag),
        Value::Timestamp(time) => Scalar::Time(time.to_utc()),
        _ => return None,
    })
}

/// The values that data can equal.
fn members<'v>(values: impl IntoIterator<Item = &'v Value>) -> Option<Values> {
    let member = |value: &Value| match value {
        Value::Null => Some(Scalar::Null),
        _ => scalar(value).filter(|it| !matches!(it, Scalar::Time(_))),
    };
    values.into_iter().map(member).collect()
}

/// The items of a list, or the keys of a map.
fn collection(value: &Value) -> Option<Values> {
    match value {
        Value::List(items) => members(items.iter()),
        Value::Map(map) => members(&Vec::from_iter(map.map.keys().map(Value::from))),
        _ => None,
    }
}

impl Translator<'_, '_, '_, '_> {
    fn reads_row(&self, node: &IdedExpr) -> bool {
        mentions(node, |it| match (it.variable, it.fields.first().copied()) {
            ("resource", Some("type")) => false,
            ("resource", Some("id")) => !self.place.is_stored,
            ("resource", _) => true,
            ("principal", None | Some("roles")) => self.roles_vary,
            _ => false,
        })
    }

    /// What the node gives on a resource at this place that has none of a row's own fields. `None` if it errs.
    fn value(&mut self, node: &IdedExpr) -> Option<Value> {
        let place = &mut *self.place;
        let fragment = place
            .shared
            .fragments
            .entry(std::ptr::from_ref(node).addr())
            .or_insert_with(|| self.condition.fragment(node));
        let fragment = fragment.as_ref()?;
        for input in &fragment.inputs {
            place.object_use = place.object_use.max(match *input {
                ("resource", "attributes") => ObjectUse::Attributes,
                ("resource", "id" | "owners") => ObjectUse::Identity,
                _ => ObjectUse::Nothing,
            });
        }
        let value = fragment.run(u64::MAX, place.eval.inputs_of(fragment));
        place.tree.work += 10 + crate::index::condition::spent();
        value.ok()
    }

    fn folded(&mut self, node: &IdedExpr) -> Outcome {
        if let Some(Value::Bool(holds)) = self.value(node) {
            Outcome::constant(holds)
        } else {
            Outcome::UNDECIDED
        }
    }

    fn boolean(&mut self, node: &IdedExpr) -> Outcome {
        if !self.reads_row(node) {
            return self.folded(node);
        }
        let translated = match &node.expr {
            Expr::Select(select) if select.test && is_selection(&select.operand, "resource.attributes") => {
                Some(self.has(node, &select.field))
            }
            Expr::Call(call) => self.call(node, call),
            Expr::Comprehension(body) => self.quantifier(node, body),
            _ => None,
        };
        let as_flag = |this: &mut Self| {
            let Operand { field: field @ Field::Attribute(_), is_time: false } = this.operand(node)? else {
                return None;
            };
            let own = Outcome {
                passes: this.place.tree.is(field.clone(), true),
                fails: this.place.tree.is(field.clone(), false),
            };
            Some(this.or_folded(node, field, own))
        };
        translated.or_else(|| as_flag(self)).unwrap_or_else(|| {
            let text = self.blame(node);
            let tree = &mut *self.place.tree;
            Outcome { passes: tree.unknown(text.clone()), fails: tree.unknown(text) }
        })
    }

    /// `own` on the rows that have the field, and on the others whatever the interpreter gives.
    fn or_folded(&mut self, node: &IdedExpr, field: Field, own: Outcome) -> Outcome {
        let (otherwise, tree) = (self.folded(node), &mut *self.place.tree);
        let lacks = match field {
            Field::Attribute(_) => {
                let is_there = tree.test(field, Operator::Present, Values::new());
                tree.not(is_there)
            }
            _ => tree.lacks(field),
        };
        // Every test is false on a row without the field, so `own` needs no guard.
        let mut or = |own, otherwise| {
            let otherwise = tree.all([lacks, otherwise]);
            tree.any([own, otherwise])
        };
        Outcome { passes: or(own.passes, otherwise.passes), fails: or(own.fails, otherwise.fails) }
    }

    fn has(&mut self, node: &IdedExpr, key: &str) -> Outcome {
        let field = Field::Attribute(key.into());
        let passes = self.place.tree.test(field.clone(), Operator::Present, Values::new());
        self.or_folded(node, field, Outcome { passes, fails: Tree::FALSE })
    }

    fn operand(&mut self, node: &IdedExpr) -> Option<Operand> {
        let plain = |field| Some(Operand { field, is_time: false });
        match &node.expr {
            _ if is_selection(node, "resource.id") => plain(Field::Id),
            Expr::Call(CallExpr { func_name, target: None, args })
                if func_name == "timestamp" && args.len() == 1 =>
            {
                let inner = self.operand(args.first()?).filter(|it| it.field != Field::Id)?;
                Some(Operand { is_time: true, ..inner })
            }
            Expr::Call(CallExpr { func_name, target: Some(optional), args })
                if func_name == "orValue" && args.len() == 1 =>
            {
                // The default is evaluated even where the row has a value, and an error in it is an error there too.
                args.first().filter(|default| !self.reads_row(default) && self.value(default).is_some())?;
                plain(Field::Attribute(attribute(optional, true)?.into()))
            }
            _ => plain(Field::Attribute(attribute(node, false)?.into())),
        }
    }

    fn call(&mut self, node: &IdedExpr, call: &CallExpr) -> Option<Outcome> {
        let name = call.func_name.as_str();
        let operands = Vec::from_iter(call.target.as_deref().into_iter().chain(&call.args));
        match (name, operands.as_slice()) {
            (op::LOGICAL_NOT, [operand]) => Some(self.boolean(operand).negated()),
            (op::LOGICAL_AND | op::LOGICAL_OR, [left, right]) => {
                let both = [self.boolean(left), self.boolean(right)];
                Some(if name == op::LOGICAL_AND {
                    self.place.tree.all_pass(&both)
                } else {
                    self.place.tree.any_passes(&both)
                })
            }
            (op::CONDITIONAL, [test, then, otherwise]) => {
                let [test, then, otherwise] = [test, then, otherwise].map(|part| self.boolean(part));
                Some(self.place.tree.choose(test, then, otherwise))
            }
            ("hasValue", [optional]) => Some(self.has(node, attribute(optional, true)?)),
            ("intersects", [sets, left, right]) if is_selection(sets, "sets") => {
                self.intersects(node, left, right)
            }
            (op::NOT_EQUALS, [left, right]) => self.with_constant(node, op::EQUALS, left, right, true),
            (_, [left, right]) if call.target.is_some() || name.starts_with(['_', '@']) => {
                self.with_constant(node, name, left, right, false)
            }
            _ => None,
        }
    }

    /// A call with one operand from the row, and one that is a constant.
    fn with_constant(
        &mut self,
        node: &IdedExpr,
        name: &str,
        left: &IdedExpr,
        right: &IdedExpr,
        is_negated: bool,
    ) -> Option<Outcome> {
        let is_left = self.reads_row(left);
        let (of_row, constant) = if is_left { (left, right) } else { (right, left) };
        if self.reads_row(constant) || [op::INDEX, op::OPT_INDEX, "orValue"].contains(&name) {
            return None;
        }
        let Some(constant) = self.value(constant) else { return Some(Outcome::UNDECIDED) };
        if name == op::IN && !is_left {
            let item = Set::Only(members([&constant])?);
            return self.some_item(node, of_row, (item.clone(), item.complement()), false);
        }
        if let Some(sized) = lists::sized(of_row) {
            let asks_if_empty = lists::asks_if_empty(operator(name, is_left)?, &constant)? != is_negated;
            return self.emptiness(node, sized, asks_if_empty);
        }
        let Operand { field, is_time } = self.operand(of_row)?;
        let tree = &mut *self.place.tree;
        let own = match (name, scalar(&constant)) {
            (op::EQUALS, Some(time @ Scalar::Time(_))) if is_time => {
                let both = [Operator::LessOrEqual, Operator::GreaterOrEqual]
                    .map(|operator| ordering(tree, &field, operator, &time));
                tree.all_pass(&both)
            }
            (op::EQUALS | op::IN, _) if !is_time => {
                let mut values = if name == op::IN { collection(&constant)? } else { members([&constant])? };
                values.remove(&Scalar::Null);
                let passes = tree.has(field.clone(), Set::Only(values));
                Outcome { passes, fails: fails_where(tree, &field, Operator::Readable, passes) }
            }
            ("startsWith" | "endsWith" | "contains", Some(text @ Scalar::Text(_))) if is_left && !is_time => {
                let operator = [("startsWith", Operator::StartsWith), ("endsWith", Operator::EndsWith)]
                    .into_iter()
                    .find(|(known, _)| *known == name);
                let matches = tree.test(
                    field.clone(),
                    operator.map_or(Operator::Contains, |(_, it)| it),
                    [text].into(),
                );
                let is_there = is_kind(tree, &field, Operator::IsText);
                Outcome {
                    passes: if field == Field::Id { tree.all([is_there, matches]) } else { matches },
                    fails: fails_where(tree, &field, Operator::IsText, matches),
                }
            }
            (_, Some(value @ (Scalar::Number(_) | Scalar::Text(_) | Scalar::Time(_))))
                if is_time == matches!(value, Scalar::Time(_)) && field != Field::Id =>
            {
                let operator = operator(name, is_left).filter(|it| *it != Operator::In)?;
                ordering(tree, &field, operator, &value)
            }
            _ => return None,
        };
        Some(self.or_folded(node, field, if is_negated { own.negated() } else { own }))
    }
}

/// The comparison as the row's side sees it, so that `1 < x` is `x > 1`.
fn operator(name: &str, is_row_on_left: bool) -> Option<Operator> {
    Some(match (name, is_row_on_left) {
        (op::EQUALS, _) => Operator::In,
        (op::LESS, true) | (op::GREATER, false) => Operator::Less,
        (op::GREATER, true) | (op::LESS, false) => Operator::Greater,
        (op::LESS_EQUALS, true) | (op::GREATER_EQUALS, false) => Operator::LessOrEqual,
        (op::GREATER_EQUALS, true) | (op::LESS_EQUALS, false) => Operator::GreaterOrEqual,
        _ => return None,
    })
}

/// The rows on which the field is of a kind. A row's id is text if it is there at all.
fn is_kind(tree: &mut Tree, field: &Field, kind: Operator) -> FilterId {
    if *field == Field::Id {
        tree.has(Field::Id, Set::everything())
    } else {
        tree.test(field.clone(), kind, Values::new())
    }
}

/// A test fails, and does not err, only where the field is of the kind that it takes.
fn fails_where(tree: &mut Tree, field: &Field, kind: Operator, passes: FilterId) -> FilterId {
    let both = [is_kind(tree, field, kind), tree.not(passes)];
    tree.all(both)
}

fn ordering(tree: &mut Tree, field: &Field, operator: Operator, value: &Scalar) -> Outcome {
    let opposite = match operator {
        Operator::Less => Operator::GreaterOrEqual,
        Operator::LessOrEqual => Operator::Greater,
        Operator::Greater => Operator::LessOrEqual,
        _ => Operator::Less,
    };
    let [passes, fails] =
        [operator, opposite].map(|operator| tree.test(field.clone(), operator, [value.clone()].into()));
    Outcome { passes, fails }
}
