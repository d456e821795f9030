//! Finds the parts of a condition that can only err, can never hold, or probably do not mean what they say.
//!
//! There is no second table of CEL's types here. Each node gets a sample value for every type that it may have, and
//! the interpreter is run on the samples. A call that fails for all of them can only err.

use std::sync::Arc;

use cel::common::ast::{CallExpr, ComprehensionExpr, Expr, operators as op};
use cel::common::types::{CelDuration, CelList, Kind};
use cel::common::value::Val;
use cel::{ExecutionError, IdedExpr};

use super::instrument::{namespace_of, word_span};
use super::operators::{OPTIONAL_COMPARED, as_double, rewrite};
use super::samples::{Samples, a_time, distinct_types, empty_map, is_type_error, may_be_equal, try_all};
use super::syntax::{self, Selection};
use super::{Declared, Problem, VARIABLES};
use crate::text::Quoted;

/// The result of these depends on their operands' contents, and not only on their types.
const UNTYPED: [&str; 9] =
    [op::INDEX, "dyn", "value", "orValue", "sum", "min", "max", "math.@max", "math.@min"];

/// A comparison such as `env.blocked == true`, which data of another type, such as the text "true", silently fails.
#[derive(Clone)]
pub(crate) struct LooseComparison {
    pub data: String,
    pub is_boolean: bool,
    /// The value towards which data of the wrong type pushes the whole condition.
    pub pushes_to: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Lints {
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
    pub loose_comparisons: Vec<LooseComparison>,
}

pub(super) fn lint(program: &IdedExpr, source: &str, declared: Declared<'_>) -> Lints {
    let mut linter = Linter { source, declared, locals: Vec::new(), lints: Lints::default() };
    let result = linter.node(program, Some(true));
    linter.needs_boolean(&result);
    linter.lints
}

struct Linter<'s> {
    source: &'s str,
    declared: Declared<'s>,
    locals: Vec<(String, Samples)>,
    lints: Lints,
}

impl Linter<'_> {
    /// Returns "anything", so that one mistake gives one warning.
    fn warn(&mut self, word: &str, message: String, hint: &str) -> Samples {
        if self.lints.warnings.iter().all(|known| known.message != message) {
            self.lints.warnings.push(Problem {
                span: word_span(self.source, word),
                message,
                hint: hint.into(),
            });
        }
        Samples::default()
    }

    fn needs_boolean(&mut self, samples: &Samples) {
        if !samples.may_be(Kind::Boolean) {
            let hint = if samples.is_optional() {
                "take its value with `orValue(false)`"
            } else {
                "compare it with something"
            };
            self.warn(
                self.source,
                format!("this can only err: {} stands where true or false must", samples.described()),
                hint,
            );
        }
    }

    /// `polarity` is true where a true node pushes the whole condition towards true, and `None` where that is unknown.
    fn node(&mut self, node: &IdedExpr, polarity: Option<bool>) -> Samples {
        if let Some(samples) = self.declared_attribute(node) {
            return samples;
        }
        if let Some(selection) = Selection::of(&node.expr) {
            return self.selection(&selection);
        }
        match &node.expr {
            Expr::Call(call) => self.call(call, polarity),
            Expr::Comprehension(body) => self.comprehension(body, polarity),
            _ => {
                let mut shape = node.clone();
                let operands = self.abstract_operands(syntax::operands_mut(&mut shape.expr));
                if operands.iter().all(|operand| operand.is_constant) {
                    let values = distinct_types(try_all(&shape, &operands).into_iter().flatten());
                    return Samples { is_constant: !values.is_empty(), values, ..Samples::default() };
                }
                Samples::default()
            }
        }
    }

    /// Lints each operand, and puts a variable in its place.
    fn abstract_operands(&mut self, operands: Vec<&mut IdedExpr>) -> Vec<Samples> {
        let each = operands.into_iter().enumerate();
        each.map(|(at, operand)| {
            self.node(&std::mem::replace(operand, syntax::variable(format!("@{at}"))), None)
        })
        .collect()
    }

    /// The samples of the attribute that the node reads, if its map has declarations.
    fn declared_attribute(&mut self, node: &IdedExpr) -> Option<Samples> {
        let is_local = |name: &str| self.locals.iter().any(|(local, _)| local == name);
        let read = self.declared.read_by(node, self.source, is_local)?;
        Some(read.unwrap_or_else(|problem| {
            if self.lints.errors.iter().all(|known| known.message != problem.message) {
                self.lints.errors.push(problem);
            }
            Samples::default()
        }))
    }

    fn selection(&mut self, selection: &Selection<'_>) -> Samples {
        let local =
            self.locals.iter().rev().find(|(name, _)| name == selection.variable).map(|(_, samples)| samples);
        let (base, keys) = match (local, selection.variable, selection.fields.as_slice()) {
            (Some(samples), _, keys) => (samples.clone(), keys),
            (_, "env", keys) | (_, "principal" | "resource", ["attributes", keys @ ..]) => (
                if keys.is_empty() { Samples::of([empty_map()]) } else { Samples::data(selection.dotted()) },
                keys,
            ),
            (_, "now", keys) => (Samples::of([a_time()]), keys),
            (_, "target", keys)
            | (_, "principal", ["id", keys @ ..])
            | (_, "resource", ["id" | "type", keys @ ..]) => (Samples::of(["1".into()]), keys),
            (_, "principal", ["roles", keys @ ..]) | (_, "resource", ["owners" | "contexts", keys @ ..]) => {
                (Samples::of([vec!["1"].into()]), keys)
            }
            (_, variable, [field, ..]) if VARIABLES.iter().any(|(known, _)| *known == variable) => {
                let hint = super::instrument::parent_hint(variable, field).map_or_else(
                    || format!("an attribute is `{variable}.attributes.?{field}`"),
                    String::from,
                );
                return self.warn(
                    field,
                    format!("`{variable}` never has the field {}", Quoted(field)),
                    &hint,
                );
            }
            _ => return Samples::default(),
        };
        let data = base.data.as_ref().map(|_| selection.dotted());
        match keys.first() {
            Some(key) if !base.may_be(Kind::Map) && !base.is_optional() => {
                let message =
                    format!("this can only err: a {} has no field {}", base.described(), Quoted(key));
                self.warn(
                    key,
                    message,
                    "a function is called with brackets, such as `size(x)` or `now.getHours()`",
                )
            }
            _ if selection.is_test => Samples::of([true.into()]),
            _ if selection.optional_from.is_some() || base.is_optional() => Samples::optional(data),
            Some(_) => data.map(Samples::data).unwrap_or_default(),
            None => base,
        }
    }

    fn comprehension(&mut self, body: &ComprehensionExpr, polarity: Option<bool>) -> Samples {
        let (range, start) = (self.node(&body.iter_range, None), self.node(&body.accu_init, None));
        if !range.may_be(Kind::List) && !range.may_be(Kind::Map) {
            let message =
                format!("this can only err: a loop needs a list or a map, not {}", range.described());
            self.warn(
                self.source,
                message,
                "split text first, or take an optional's value with `orValue([])`",
            );
        }
        let is_binding = body.iter_var == "#unused";
        self.locals.push((body.accu_var.clone(), if is_binding { start } else { Samples::default() }));
        self.locals.push((body.iter_var.clone(), range.items()));
        self.node(&body.loop_step, polarity);
        let result = self.node(&body.result, polarity);
        self.locals.truncate(self.locals.len() - 2);
        result
    }

    fn call(&mut self, call: &CallExpr, polarity: Option<bool>) -> Samples {
        let name = call.func_name.as_str();
        match (name, call.args.as_slice()) {
            (op::LOGICAL_AND | op::LOGICAL_OR | op::LOGICAL_NOT, operands) => {
                for operand in operands {
                    let samples =
                        self.node(operand, polarity.map(|polarity| polarity != (name == op::LOGICAL_NOT)));
                    self.needs_boolean(&samples);
                }
                return Samples::of([true.into()]);
            }
            (op::CONDITIONAL, [test, branches @ ..]) => {
                let samples = self.node(test, None);
                self.needs_boolean(&samples);
                branches.iter().for_each(|branch| _ = self.node(branch, polarity));
                return Samples::default();
            }
            // `int(a / b)` says that the remainder is meant to be dropped.
            ("int", [IdedExpr { expr: Expr::Call(inner), .. }]) if inner.func_name == op::DIVIDE => {
                inner.args.iter().for_each(|operand| _ = self.node(operand, None));
                return Samples::of([1.into()]);
            }
            _ => {}
        }
        let in_namespace =
            namespace_of(call).filter(|space| self.locals.iter().all(|(local, _)| local != space));
        let mut shape = syntax::node(Expr::Call(call.clone()));
        let skipped = usize::from(in_namespace.is_some());
        let mut operands =
            self.abstract_operands(syntax::operands_mut(&mut shape.expr).into_iter().skip(skipped).collect());
        match (name, operands.as_mut_slice()) {
            (op::EQUALS | op::NOT_EQUALS, [left, right]) => {
                return self.equality(
                    name,
                    left,
                    right,
                    polarity.map(|polarity| polarity != (name == op::EQUALS)),
                );
            }
            (op::IN, [item, list]) if !item.values.is_empty() && !may_be_equal(item, &list.items()) => {
                return self.equality("in", item, &list.items(), None);
            }
            (op::DIVIDE, [left, right]) => self.division(left, right),
            (op::OPT_SELECT | op::OPT_INDEX, _) => return Samples::optional(None),
            ("orValue", [Samples { held: Some(held), .. }, default]) => {
                return self.or_default(held, default);
            }
            ("value", [Samples { held: Some(held), .. }]) => return (**held).clone(),
            (op::INDEX, [list, _]) if list.is_declared && list.may_be(Kind::List) => return list.items(),
            ("contains" | "intersects" | "equivalent", [left, right])
                if in_namespace.is_some() && !may_be_equal(&left.items(), &right.items()) =>
            {
                return self.equality(name, &left.items(), &right.items(), None);
            }
            ("orValue", [optional, _]) if optional.is_optional() => {
                return optional.data.clone().map(Samples::data).unwrap_or_default();
            }
            (_, [time, _]) if name.starts_with("get") && time.values.is_empty() => {
                *time = Samples::of([a_time()])
            }
            _ => {}
        }
        rewrite(&mut shape, true);
        self.outcome(name, &try_all(&shape, &operands), &operands)
    }

    /// A default of another type would hide a comparison that can never hold for a value that is there.
    fn or_default(&mut self, declared: &Samples, default: &Samples) -> Samples {
        if may_be_equal(declared, default) {
            declared.clone()
        } else if default.is_constant && default.may_be(Kind::NullType) {
            declared.or(default)
        } else {
            let message = format!(
                "the default is {}, but the attribute is declared as {}",
                default.described(),
                declared.described()
            );
            self.warn("orValue", message, "write a default of the attribute's type")
        }
    }

    fn equality(
        &mut self,
        operator: &str,
        left: &Samples,
        right: &Samples,
        pushes_to: Option<bool>,
    ) -> Samples {
        let symbol = operator.trim_matches('_');
        if !may_be_equal(left, right) && (left.is_optional() || right.is_optional()) {
            return self.warn(symbol, "this comparison can only err".into(), OPTIONAL_COMPARED);
        }
        if !may_be_equal(left, right) {
            let message = format!(
                "this comparison never finds them equal: {} and {}",
                left.described(),
                right.described()
            );
            let is_null = |side: &Samples| side.is_constant && side.may_be(Kind::NullType);
            let hint = if is_null(left) || is_null(right) {
                "a declared attribute that is `null` is absent: test for it with `has(...)`"
            } else if operator != "in"
                && [left, right].iter().any(|side| side.is_declared && side.may_be(Kind::List))
            {
                "to look for an item, write `item in list`"
            } else {
                "convert one side, as with `timestamp(...)`, `int(...)` or `string(...)`"
            };
            return self.warn(symbol, message, hint);
        }
        for (data, constant) in [(left, right), (right, left)] {
            let value = constant.values.first().filter(|_| constant.is_constant);
            let (Some(data), Some(value), Some(pushes_to)) = (data.data.clone(), value, pushes_to) else {
                continue;
            };
            let is_boolean = constant.may_be(Kind::Boolean);
            if is_boolean || as_double(value.as_ref()).is_some() {
                self.lints.loose_comparisons.push(LooseComparison { data, is_boolean, pushes_to });
            }
        }
        Samples::of([true.into()])
    }

    fn division(&mut self, left: &Samples, right: &Samples) {
        let number = |side: &Samples| {
            side.values.first().filter(|_| side.is_constant).and_then(|value| as_double(value.as_ref()))
        };
        let is_exact = number(left).zip(number(right)).is_some_and(|(a, b)| a % b == 0.0);
        if left.may_be(Kind::Int) && right.may_be(Kind::Int) && !is_exact {
            let hint = "write `double(a) / b` to keep the fraction, or `int(a / b)` to say that it should go";
            self.warn("/", "dividing whole numbers drops the remainder: 99 / 100 is 0".into(), hint);
        }
    }

    fn outcome(
        &mut self,
        name: &str,
        results: &[Result<Box<dyn Val>, ExecutionError>],
        operands: &[Samples],
    ) -> Samples {
        let (word, is_constant) =
            (name.trim_matches(['_', '@']), operands.iter().all(|operand| operand.is_constant));
        let errors = Vec::from_iter(results.iter().filter_map(|result| result.as_ref().err()));
        let is_zone = |error: &ExecutionError| matches!(error, ExecutionError::FunctionError { function, .. } if function == "timezone");
        match errors.first().filter(|_| errors.len() == results.len()) {
            Some(_) if errors.iter().all(|error| is_type_error(error)) => {
                let types = Vec::from_iter(operands.iter().map(Samples::described)).join(" and ");
                return self.warn(
                    word,
                    format!("this can only err: {} does not take {types}", Quoted(word)),
                    type_hint(name, operands),
                );
            }
            Some(error) if is_zone(error) && operands.last().is_some_and(|zone| zone.is_constant) => {
                let hint = "write a name such as `Europe/Stockholm`, or an offset such as `+01:00`";
                return self.warn(word, format!("this can only err: {}", cause(error)), hint);
            }
            Some(error) if is_constant => {
                return self.warn(word, format!("this can only err: {}", cause(error)), "correct the value");
            }
            _ => {}
        }
        match name {
            "timestamp" if !is_constant => Samples::of([a_time()]),
            "duration" if !is_constant => Samples {
                values: vec![Arc::new(CelDuration::from(chrono::Duration::seconds(1)))],
                ..Samples::default()
            },
            "double" if !is_constant => Samples::of([1.5.into()]),
            _ if UNTYPED.contains(&name) || !errors.iter().all(|error| is_type_error(error)) => {
                Samples::default()
            }
            _ => {
                // The items of a sample list say nothing about those of the real one.
                let values = results.iter().flatten().map(|value| match value.get_type().kind() {
                    Kind::List if !is_constant => Box::new(CelList::default()),
                    _ => value.clone_as_boxed(),
                });
                Samples { values: distinct_types(values), is_constant, ..Samples::default() }
            }
        }
    }
}

fn cause(error: &ExecutionError) -> String {
    if let ExecutionError::FunctionError { message, .. } = error {
        message.clone()
    } else {
        error.to_string()
    }
}

fn type_hint(name: &str, operands: &[Samples]) -> &'static str {
    let has = |kind| operands.iter().any(|operand| !operand.values.is_empty() && operand.may_be(kind));
    if operands.iter().any(Samples::is_optional) {
        "take the optional's value with `orValue(...)` first"
    } else if name == "contains" && has(Kind::List) {
        "`contains` is for text: for a list write `item in list`"
    } else if has(Kind::Timestamp) || name.starts_with("get") {
        "text is not a time until it is converted: write `timestamp(\"2030-01-31T00:00:00Z\")` or `duration(\"1h\")`"
    } else {
        "check the order of the operands, or convert one with `int(...)`, `double(...)` or `string(...)`"
    }
}
