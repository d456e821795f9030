//! Guesses at data for which conditions come out each way, from the literals in them.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use cel::common::ast::{Expr, LiteralValue};
use chrono::DateTime;
use serde_json::{Value, json};

use super::Condition;
use super::syntax::{self, Selection};
use crate::index::Fields;

/// How many sets of values are given at most.
const ATTEMPTS: usize = 300;

/// The values that conditions read.
#[derive(Clone, Default)]
pub(crate) struct Data {
    pub principal: Fields,
    pub resource: Fields,
    pub env: Fields,
    pub now: Option<SystemTime>,
}

/// Begins with no values at all. `can_be_sent` says which variables may have any.
pub(crate) fn likely_data<'c>(
    conditions: impl Iterator<Item = &'c Condition>,
    principal: &str,
    can_be_sent: impl Fn(&str) -> bool,
) -> impl Iterator<Item = Data> {
    let mut paths = BTreeSet::new();
    let mut literals = Vec::new();
    let mut reads_time = false;
    for condition in conditions {
        condition.survey_data(&mut paths, &mut literals);
        reads_time |= condition.reads("now");
    }
    paths.retain(|path| path.first().is_some_and(|variable| can_be_sent(variable)));
    let values = likely_values(&literals, principal);
    let times = likely_times(&literals, reads_time);
    let combinations = times.len().saturating_mul(values.len().saturating_pow(paths.len() as u32));
    // A stride that shares no factor with the count reaches every path's values, even when few can be tried.
    let stride = if combinations > ATTEMPTS { 1_000_003 } else { 1 };
    (0..combinations.min(ATTEMPTS)).map(move |attempt| {
        let mut digits = attempt * stride;
        let mut next = |count: usize| {
            let digit = digits % count;
            digits /= count;
            digit
        };
        let mut data = Data { now: times.get(next(times.len())).copied().flatten(), ..Data::default() };
        for (variable, keys) in paths.iter().filter_map(|path| path.split_first()) {
            let Some(Some(value)) = values.get(next(values.len())) else { continue };
            let fields = match variable.as_str() {
                "principal" => &mut data.principal,
                "resource" => &mut data.resource,
                _ => &mut data.env,
            };
            insert(fields, keys, value);
        }
        data
    })
}

impl Condition {
    /// Adds the attributes and `env` values that it reads, each as a variable and keys, and its literal text and numbers.
    fn survey_data(&self, paths: &mut BTreeSet<Vec<String>>, literals: &mut Vec<Value>) {
        syntax::walk(&self.parsed, &mut |node| {
            match &node.expr {
                Expr::Literal(LiteralValue::String(text)) => literals.push(text.inner().into()),
                Expr::Literal(LiteralValue::Int(number)) => literals.push((*number.inner()).into()),
                Expr::Literal(LiteralValue::Double(number)) => literals.push((*number.inner()).into()),
                _ => {}
            }
            let Some(Selection { variable, fields, .. }) = Selection::of(&node.expr) else { return true };
            if let ("env", keys @ [_, ..]) | ("principal" | "resource", ["attributes", keys @ ..]) =
                (variable, fields.as_slice())
            {
                paths.insert([variable].iter().chain(keys).map(|name| (*name).to_owned()).collect());
            }
            false
        });
    }
}

/// Values on each side of every literal. `None` leaves the key out.
fn likely_values(literals: &[Value], principal: &str) -> Vec<Option<Value>> {
    let mut values =
        vec![None, Some(json!(true)), Some(json!(false)), Some(json!(principal)), Some(json!([]))];
    for literal in literals {
        let near = match literal.as_f64() {
            Some(number) => {
                Vec::from([number, number + 1.0, number - 1.0].map(crate::policy::syntax::number))
            }
            None => vec![literal.clone(), json!([literal])],
        };
        for value in near.into_iter().map(Some) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
    }
    values
}

/// The times are fixed, so that a command made from them still works tomorrow.
fn likely_times(literals: &[Value], reads_time: bool) -> Vec<Option<SystemTime>> {
    if !reads_time {
        return vec![None];
    }
    let hours = |hours: u64| Duration::from_secs(hours * 3_600);
    let named = literals.iter().filter_map(|literal| DateTime::parse_from_rfc3339(literal.as_str()?).ok());
    let around =
        named.map(SystemTime::from).flat_map(|time| [time.checked_sub(hours(1)), time.checked_add(hours(1))]);
    // Noon and midnight on a Tuesday in 2030, and noon on the Sunday before.
    let usual = [0, 12, 48].map(|before| SystemTime::UNIX_EPOCH.checked_add(hours(525_972 - before)));
    around.chain(usual).filter(Option::is_some).collect()
}

fn insert(fields: &mut Fields, keys: &[String], value: &Value) {
    match keys {
        [] => {}
        [key] => _ = fields.insert(key.clone(), value.clone()),
        [key, deeper @ ..] => {
            let inner =
                fields.entry(key).and_modify(|it| *it = it.as_object().cloned().unwrap_or_default().into());
            if let Some(inner) = inner.or_insert(json!({})).as_object_mut() {
                insert(inner, deeper, value);
            }
        }
    }
}
