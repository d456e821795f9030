//! Sample values that stand for the types which a node of a condition may have.

use std::sync::Arc;

use cel::common::types::{CelList, CelOptional, Kind};
use cel::common::value::Val;
use cel::{Context, ExecutionError, IdedExpr, Value};

use super::library::LIBRARY;
use super::meter;
use super::operators::as_double;

/// More combinations of operands than this are not tried.
const COMBINATIONS: usize = 400;

/// What a node may evaluate to. With no values, it may be anything.
#[derive(Clone, Default)]
pub(super) struct Samples {
    pub values: Vec<Arc<dyn Val>>,
    pub is_constant: bool,
    /// The name of the attribute or `env` value that it is, if it is one.
    pub data: Option<String>,
    /// Whether it is a declared attribute, whose samples stand for every value that it can have.
    pub is_declared: bool,
    /// For an optional of a declared attribute, what it holds if it is not empty.
    pub held: Option<Box<Self>>,
}

impl Samples {
    pub(super) fn of(values: impl IntoIterator<Item = Value>) -> Self {
        let values = values.into_iter().filter_map(|value| Box::<dyn Val>::try_from(value).ok());
        Self { values: values.map(Arc::from).collect(), ..Self::default() }
    }

    /// Attributes and `env` are JSON, so they are never times or durations.
    pub(super) fn data(name: String) -> Self {
        let values = [
            "1".into(),
            1.into(),
            1.5.into(),
            true.into(),
            Value::Null,
            Vec::<Value>::new().into(),
            empty_map(),
        ];
        Self { data: Some(name), ..Self::of(values) }
    }

    pub(super) fn optional(data: Option<String>) -> Self {
        Self { values: vec![Arc::new(CelOptional::none())], data, ..Self::default() }
    }

    pub(super) fn or(&self, other: &Self) -> Self {
        if self.values.is_empty() || other.values.is_empty() {
            return Self::default();
        }
        let both = self.values.iter().chain(&other.values);
        Self { values: distinct_types(both.map(|value| value.clone_as_boxed())), ..Self::default() }
    }

    pub(super) fn may_be(&self, kind: Kind) -> bool {
        self.values.is_empty() || self.values.iter().any(|value| value.get_type().kind() == kind)
    }

    pub(super) fn is_optional(&self) -> bool {
        self.values.iter().any(|value| value.downcast_ref::<CelOptional<'_>>().is_some())
    }

    /// What an item of this list may be.
    pub(super) fn items(&self) -> Self {
        if let Some(name) = &self.data {
            return Self::data(format!("{name}[0]"));
        }
        let list = self
            .values
            .first()
            .filter(|_| self.values.len() == 1)
            .and_then(|list| list.downcast_ref::<CelList<'_>>());
        Self {
            values: distinct_types(
                list.into_iter().flat_map(|list| list.iter()).map(|item| item.clone_as_boxed()),
            ),
            ..Self::default()
        }
    }

    pub(super) fn described(&self) -> String {
        match self.values.as_slice() {
            _ if self.is_optional() => "an optional".into(),
            [only] => only.get_type().name().trim_start_matches("google.protobuf.").to_lowercase(),
            [_, _] if self.values.iter().all(|value| as_double(value.as_ref()).is_some()) => "double".into(),
            _ => "data".into(),
        }
    }
}

pub(super) fn empty_map() -> Value {
    std::collections::HashMap::<String, Value>::new().into()
}

pub(super) fn a_time() -> Value {
    Value::Timestamp(chrono::DateTime::UNIX_EPOCH.fixed_offset())
}

pub(super) fn distinct_types(values: impl Iterator<Item = Box<dyn Val>>) -> Vec<Arc<dyn Val>> {
    let mut kept = Vec::<Arc<dyn Val>>::new();
    for value in values {
        if kept.iter().all(|known| known.get_type() != value.get_type()) {
            kept.push(value.into());
        }
    }
    kept
}

pub(super) fn may_be_equal(left: &Samples, right: &Samples) -> bool {
    let are_alike =
        |a: &dyn Val, b: &dyn Val| a.get_type() == b.get_type() || as_double(a).and(as_double(b)).is_some();
    left.values.is_empty()
        || right.values.is_empty()
        || left.values.iter().any(|a| right.values.iter().any(|b| are_alike(a.as_ref(), b.as_ref())))
}

pub(super) fn is_type_error(error: &ExecutionError) -> bool {
    matches!(
        error,
        ExecutionError::NoSuchOverload(_)
            | ExecutionError::UndeclaredReference(_)
            | ExecutionError::UnexpectedType { .. }
            | ExecutionError::UnsupportedBinaryOperator(..)
            | ExecutionError::ValuesNotComparable(..)
    )
}

/// Evaluates `call`, whose operands are the variables `@0`, `@1` and so on, with every combination of their samples.
pub(super) fn try_all(call: &IdedExpr, operands: &[Samples]) -> Vec<Result<Box<dyn Val>, ExecutionError>> {
    let count = operands.iter().fold(1, |count: usize, operand| count.saturating_mul(operand.values.len()));
    let each = (0..count).take_while(|_| count <= COMBINATIONS).map(|mut combination| {
        let mut scope = Context::with_env(Arc::clone(&LIBRARY));
        for (at, Samples { values, .. }) in operands.iter().enumerate() {
            values
                .get(combination % values.len())
                .into_iter()
                .for_each(|value| scope.add_variable_as_val(format!("@{at}"), value.clone_as_boxed()));
            combination /= values.len();
        }
        meter::start(u64::MAX);
        Value::resolve_val(call, &scope).map(|value| value.into_owned())
    });
    each.collect()
}
