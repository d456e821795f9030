//! Counts the work of one evaluation. CEL has no loops without end, but nested ones multiply and `+` doubles.
//!
//! Every operator takes time linear in its operands, so it is enough to charge for each value read and each turn
//! of a loop.

use std::cell::Cell;
use std::sync::LazyLock;

use cel::common::types::{CelBool, CelBytes, CelDouble, CelInt, CelList, CelMap, CelString};
use cel::common::value::{CowVal, Val};
use cel::{Context, DeclarationError, ExecutionError, FunctionContext};
use regex::{Regex, RegexBuilder};

use crate::limits;
use crate::policy::syntax::FIRST_INEXACT;

/// These names cannot be written in CEL, so only the instrumenter can call them.
pub(super) const READ: &str = "@read";
pub(super) const LOOP: &str = "@loop";
pub(super) const MATCH: &str = "@match";
pub(super) const DURATION: &str = "@duration";

const BYTES_PER_STEP: usize = 16;
/// For a pattern that is not a literal, and so is compiled at each call.
const STEPS_PER_COMPILATION: usize = 50_000;

thread_local! {
    static SPENT: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn start() {
    SPENT.set(0);
}

/// Charges the evaluation under way, and says whether it is still within its budget.
pub(crate) fn spend(steps: usize) -> bool {
    SPENT.set(SPENT.get().saturating_add(steps as u64));
    SPENT.get() <= limits::CONDITION_STEPS
}

fn spend_on(value: &dyn Val) -> bool {
    if let Some(text) = value.downcast_ref::<CelString<'_>>() {
        spend(1 + text.inner().len() / BYTES_PER_STEP)
    } else if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        spend(1) && list.iter().all(|item| spend_on(item.as_ref()))
    } else if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        spend(1) && map.iter().all(|(key, value)| spend_on(key.inner()) && spend_on(value.as_ref()))
    } else if let Some(bytes) = value.downcast_ref::<CelBytes<'_>>() {
        spend(1 + bytes.inner().len() / BYTES_PER_STEP)
    } else {
        spend(1)
    }
}

pub(super) fn pattern(source: &str) -> Result<Regex, regex::Error> {
    RegexBuilder::new(source).size_limit(1 << 20).build()
}

type Call<'c, 'v> = FunctionContext<'c, 'v>;
type Answer<'c, 'v> = Result<CowVal<'c, 'v>, ExecutionError>;
type Function = Box<dyn for<'c, 'v> Fn(&mut Call<'c, 'v>) -> Answer<'c, 'v> + Send + Sync>;

pub(super) fn install(context: &mut Context<'_, '_>, patterns: Vec<Regex>) -> Result<(), DeclarationError> {
    let functions: [(&str, Function); 4] = [
        (DURATION, Box::new(whole_duration)),
        (READ, Box::new(read)),
        (LOOP, Box::new(each_turn)),
        (MATCH, Box::new(move |call| matches(call, &patterns))),
    ];
    functions.into_iter().try_for_each(|(name, function)| context.add_function(name, function))
}

fn over_budget() -> ExecutionError {
    ExecutionError::function_error("meter", "over budget")
}

fn pass_on<'c, 'v>(call: &mut Call<'c, 'v>, charge: impl FnOnce(&dyn Val) -> bool) -> Answer<'c, 'v> {
    call.args.pop().filter(|value| charge(value.as_ref())).ok_or_else(over_budget)
}

/// Protobuf and JWTs carry numbers as doubles, in which two large ids can be one.
fn read<'c, 'v>(call: &mut Call<'c, 'v>) -> Answer<'c, 'v> {
    let value = pass_on(call, spend_on)?;
    if has_rounded_number(value.as_ref()) {
        return Err(ExecutionError::function_error(
            "read",
            "a number of 2^53 or more may have been rounded: send it as text",
        ));
    }
    Ok(value)
}

fn has_rounded_number(value: &dyn Val) -> bool {
    let is_rounded = |number: &CelDouble| number.inner().abs() >= FIRST_INEXACT;
    value.downcast_ref::<CelDouble>().is_some_and(is_rounded)
        || value
            .downcast_ref::<CelList<'_>>()
            .is_some_and(|list| list.iter().any(|item| has_rounded_number(item.as_ref())))
        || value
            .downcast_ref::<CelMap<'_>>()
            .is_some_and(|map| map.values().any(|item| has_rounded_number(item.as_ref())))
}

pub(super) const DURATION_FORM: &str =
    "a duration is numbers with the units h, m, s, ms, us or ns, such as `1h30m`";

pub(super) fn is_duration(text: &str) -> bool {
    static FORM: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"^[-+]?(0|(([0-9]+\.?[0-9]*|\.[0-9]+)(h|m|s|ms|us|ns))+)$").ok());
    FORM.as_ref().is_some_and(|form| form.is_match(text))
}

/// The interpreter drops what follows a duration, and would read `6months` as six minutes.
fn whole_duration<'c, 'v>(call: &mut Call<'c, 'v>) -> Answer<'c, 'v> {
    let is_valid = |value: &CowVal<'_, '_>| {
        value.as_ref().downcast_ref::<CelString<'_>>().is_none_or(|text| is_duration(text.inner()))
    };
    call.args.pop().filter(is_valid).ok_or_else(|| ExecutionError::function_error("duration", DURATION_FORM))
}

fn integer(value: &dyn Val) -> Option<usize> {
    usize::try_from(*value.downcast_ref::<CelInt>()?.inner()).ok()
}

/// `@loop(size of the body, range)` pays for every turn before the first.
fn each_turn<'c, 'v>(call: &mut Call<'c, 'v>) -> Answer<'c, 'v> {
    let body = call.args.first().and_then(|size| integer(size.as_ref())).unwrap_or(1);
    pass_on(call, |range| {
        let list = range.downcast_ref::<CelList<'_>>().map(|list| list.len());
        let turns = list.or_else(|| range.downcast_ref::<CelMap<'_>>().map(|map| map.len()));
        spend(turns.unwrap_or_default().saturating_mul(body))
    })
}

/// `@match(index of a compiled pattern or -1, text, pattern)`.
fn matches<'c, 'v>(call: &mut Call<'c, 'v>, patterns: &[Regex]) -> Answer<'c, 'v> {
    let text = |at: usize| Some(call.args.get(at)?.as_ref().downcast_ref::<CelString<'_>>()?.inner());
    let (subject, source) = text(1)
        .zip(text(2))
        .ok_or_else(|| ExecutionError::function_error("matches", "it takes two strings"))?;
    let compiled = call.args.first().and_then(|index| patterns.get(integer(index.as_ref())?));
    let compilation = if compiled.is_some() { 0 } else { STEPS_PER_COMPILATION };
    if !spend(compilation + subject.len().saturating_mul(source.len()) / BYTES_PER_STEP) {
        return Err(over_budget());
    }
    let found = match compiled {
        Some(compiled) => compiled.is_match(subject),
        None => pattern(source)
            .map_err(|_| ExecutionError::function_error("matches", "invalid pattern"))?
            .is_match(subject),
    };
    Ok(CowVal::owned(CelBool::from(found)))
}
