//! Limits the work of one evaluation. Every CEL loop ends, but nested loops and repeated `+` can still grow very fast.
//!
//! Most operations take time linear in their operands, so the meter charges for each value that is read or made, and
//! for each turn of a loop. The few functions that can take longer pay before they run.

use std::cell::Cell;
use std::sync::Arc;

use cel::common::types::{
    CelBytes, CelDouble, CelInt, CelList, CelMap, CelOptional, CelString, DYN_TYPE, INT_TYPE, LIST_TYPE,
    STRING_TYPE,
};
use cel::common::value::{CowVal, Val};
use cel::objects::Opaque;
use cel::{Context, Env, ExecutionError, Value};

use super::library::{
    Arguments, Declared, LIBRARY, Returned, any_argument, argument, function, last_argument,
};
use super::{syntax, watch};
use crate::limits;
use crate::policy::syntax::FIRST_INEXACT;

// A name that begins with `@` cannot be written in CEL, so only the instrumenter can call these functions.
pub(super) const READ: &str = "@read";
pub(super) const MADE: &str = "@made";
pub(super) const LOOP: &str = "@loop";
pub(super) const PREPAID: &str = "@prepaid";

/// The interpreter's methods whose work or result can be far larger than their operands.
pub(super) const PREPAID_METHODS: [&str; 5] = ["distinct", "indexOf", "join", "lastIndexOf", "replace"];
pub(crate) const BYTES_PER_STEP: usize = 16;

thread_local! {
    static SPENT: Cell<u64> = const { Cell::new(0) };
    static BUDGET: Cell<u64> = const { Cell::new(0) };
}

/// Begins an evaluation that may take `budget` steps, or the limit for one condition if that is less.
pub(crate) fn start(budget: u64) {
    SPENT.set(0);
    BUDGET.set(budget.min(limits::CONDITION_STEPS));
}

/// The steps that the last evaluation on this thread took.
pub(crate) fn spent() -> u64 {
    SPENT.get().min(BUDGET.get())
}

/// Charges the evaluation under way, and says whether it is still within its budget.
pub(crate) fn spend(steps: usize) -> bool {
    SPENT.set(SPENT.get().saturating_add(steps as u64));
    SPENT.get() <= BUDGET.get()
}

pub(super) fn charge(steps: usize) -> Result<(), ExecutionError> {
    spend(steps).then_some(()).ok_or_else(|| ExecutionError::function_error("meter", "over budget"))
}

/// Calls `visit` on the value and on everything in it, until it returns false.
fn all_within(value: &dyn Val, visit: &mut impl FnMut(&dyn Val) -> bool) -> bool {
    if !visit(value) {
        false
    } else if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        list.iter().all(|item| all_within(item.as_ref(), visit))
    } else if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        map.iter().all(|(key, item)| visit(key.inner()) && all_within(item.as_ref(), visit))
    } else {
        value
            .downcast_ref::<CelOptional<'_>>()
            .and_then(CelOptional::option)
            .is_none_or(|inner| all_within(inner, visit))
    }
}

fn byte_length(value: &dyn Val) -> usize {
    let text = value.downcast_ref::<CelString<'_>>().map(|text| text.inner().len());
    text.or_else(|| value.downcast_ref::<CelBytes<'_>>().map(|bytes| bytes.inner().len())).unwrap_or_default()
}

fn item_count(value: &dyn Val) -> usize {
    let list = value.downcast_ref::<CelList<'_>>().map(|list| list.len());
    list.or_else(|| value.downcast_ref::<CelMap<'_>>().map(|map| map.len())).unwrap_or_default()
}

/// The steps that reading the whole value takes.
pub(super) fn weight(value: &dyn Val) -> usize {
    let mut steps = 0;
    all_within(value, &mut |part| {
        steps += 1 + byte_length(part) / BYTES_PER_STEP;
        steps as u64 <= limits::CONDITION_STEPS
    });
    steps
}

pub(super) fn declare(library: &mut Env) -> Declared {
    function(library, READ, &[STRING_TYPE, DYN_TYPE], read)?;
    function(library, MADE, &[DYN_TYPE], made)?;
    function(library, LOOP, &[INT_TYPE, DYN_TYPE], each_turn)?;
    function(library, PREPAID, &[STRING_TYPE, DYN_TYPE], prepaid_number)?;
    function(library, PREPAID, &[STRING_TYPE, DYN_TYPE, LIST_TYPE], prepaid_method)
}

/// The value of `principal.roles` while a local role is undecided. Reading it is an error.
#[derive(Debug, PartialEq, Eq)]
struct UndecidedRoles;

impl Opaque for UndecidedRoles {
    fn runtime_type_name(&self) -> &str {
        "list of undecided roles"
    }
}

/// Leaving the field out would not do, since `principal.?roles` would then get past it.
pub(crate) fn undecided_roles() -> Value {
    Value::Opaque(Arc::new(UndecidedRoles))
}

fn why_unreadable(part: &dyn Val) -> Option<&'static str> {
    match part.downcast_ref::<CelDouble>().map(|number| number.inner().abs() < FIRST_INEXACT) {
        Some(true) => None,
        // Protobuf and JWTs carry numbers as doubles, in which two large ids can be one.
        Some(false) => Some("a number of 2^53 or more may have been rounded: send it as text"),
        None => (part.get_type().name() == UndecidedRoles.runtime_type_name()).then_some(
            "`principal.roles` is not known, since the condition of an entry that gives a role erred",
        ),
    }
}

/// `@read(label, value)` pays for a value of the check, and refuses one that cannot be trusted.
fn read<'c, 'v>(arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    let value = any_argument(&arguments, 1)?;
    charge(weight(value))?;
    let mut why_not = None;
    all_within(value, &mut |part| {
        why_not = why_unreadable(part);
        why_not.is_none()
    });
    if let Some(message) = why_not {
        return Err(ExecutionError::function_error("read", message));
    }
    watch::note(argument::<CelString<'_>>(&arguments, 0)?.inner(), value);
    last_argument(arguments)
}

/// `@made(value)` pays for a function's result, so that a chain of calls cannot grow a value for free.
fn made<'c, 'v>(arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    charge(weight(any_argument(&arguments, 0)?))?;
    last_argument(arguments)
}

fn count(value: &dyn Val) -> usize {
    value
        .downcast_ref::<CelInt>()
        .and_then(|number| usize::try_from(*number.inner()).ok())
        .unwrap_or_default()
}

/// `@loop(size of the body, range)` pays for every turn before the first.
fn each_turn<'c, 'v>(arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    charge(item_count(any_argument(&arguments, 1)?).saturating_mul(count(any_argument(&arguments, 0)?)))?;
    last_argument(arguments)
}

/// `@prepaid(name, length)` pays for a list of that length before it is made.
fn prepaid_number<'c, 'v>(arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    charge(count(any_argument(&arguments, 1)?))?;
    last_argument(arguments)
}

/// `@prepaid(name, target, [arguments])` pays the most that the method can cost, and then calls it.
fn prepaid_method<'c, 'v>(arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    let (name, target) = (argument::<CelString<'_>>(&arguments, 0)?.inner(), any_argument(&arguments, 1)?);
    let others = argument::<CelList<'_>>(&arguments, 2)?.inner();
    let longest = others.iter().map(|other| byte_length(other.as_ref())).max().unwrap_or_default();
    charge(match name {
        "distinct" => weight(target).saturating_mul(item_count(target)),
        _ => (1 + byte_length(target) + item_count(target)).saturating_mul(longest) / BYTES_PER_STEP,
    })?;
    let mut scope = Context::with_env(Arc::clone(&LIBRARY));
    let values = [target].into_iter().chain(others.iter().map(Box::as_ref));
    let mut operands = values.enumerate().map(|(at, value)| {
        scope.add_variable_as_val(format!("@{at}"), value.clone_as_boxed());
        syntax::variable(format!("@{at}"))
    });
    let call = syntax::method_call(name, operands.next(), operands.collect());
    Ok(CowVal::Owned(Value::resolve_val(&call, &scope)?.into_owned()))
}
