//! Kubernetes' functions on lists and sets.

use std::cmp::Ordering;

use cel::common::ast::operators::ADD;
use cel::common::types::{CelInt, CelList, DYN_TYPE, LIST_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{Env, ExecutionError};

use super::library::{Arguments, Declared, Returned, any_argument, argument, boolean, function, method};
use super::meter::{charge, weight};
use super::operators::{arithmetic, as_double, equals, is_in};

const TWO_LISTS: [cel::common::types::Type; 2] = [LIST_TYPE, LIST_TYPE];

pub(super) fn declare(library: &mut Env) -> Declared {
    function(library, "sets.contains", &TWO_LISTS, |lists| {
        boolean(!membership(&lists, 1, 0)?.contains(&false))
    })?;
    function(library, "sets.intersects", &TWO_LISTS, |lists| {
        boolean(membership(&lists, 1, 0)?.contains(&true))
    })?;
    function(library, "sets.equivalent", &TWO_LISTS, |lists| {
        boolean(![membership(&lists, 0, 1)?, membership(&lists, 1, 0)?].concat().contains(&false))
    })?;
    method(library, LIST_TYPE, "indexOf", &[DYN_TYPE], |arguments| position(matches(&arguments)?.first()))?;
    method(library, LIST_TYPE, "lastIndexOf", &[DYN_TYPE], |arguments| {
        position(matches(&arguments)?.last())
    })?;
    method(library, LIST_TYPE, "min", &[], |list| extreme(&list, Ordering::Less))?;
    method(library, LIST_TYPE, "max", &[], |list| extreme(&list, Ordering::Greater))?;
    method(library, LIST_TYPE, "sum", &[], sum)?;
    method(library, LIST_TYPE, "isSorted", &[], |list| {
        let items = argument::<CelList<'_>>(&list, 0)?.inner();
        let mut pairs = items.iter().zip(items.iter().skip(1));
        boolean(pairs.try_fold(true, |sorted, (a, b)| Ok(sorted & compare(a.as_ref(), b.as_ref())?.is_le()))?)
    })
}

/// For each item of the list at `of`, whether the list at `within` has it.
fn membership(lists: &[CowVal<'_, '_>], of: usize, within: usize) -> Result<Vec<bool>, ExecutionError> {
    let (items, other) = (argument::<CelList<'_>>(lists, of)?, any_argument(lists, within)?);
    charge(items.len().saturating_mul(weight(other)))?;
    items.iter().map(|item| is_in(item.as_ref(), other)).collect()
}

/// The positions at which the first argument, a list, has the second.
fn matches(arguments: &[CowVal<'_, '_>]) -> Result<Vec<i64>, ExecutionError> {
    let (mut positions, wanted) = (Vec::new(), any_argument(arguments, 1)?);
    for (at, item) in (0..).zip(argument::<CelList<'_>>(arguments, 0)?.iter()) {
        positions.extend(equals(item.as_ref(), wanted)?.then_some(at));
    }
    Ok(positions)
}

fn position<'c, 'v>(found: Option<&i64>) -> Returned<'c, 'v> {
    Ok(CowVal::owned(CelInt::from(found.copied().unwrap_or(-1))))
}

fn compare(left: &dyn Val, right: &dyn Val) -> Result<Ordering, ExecutionError> {
    let unordered = || ExecutionError::function_error("compare", "the items of the list have no order");
    left.as_comparer().ok_or_else(unordered)?.compare(right)
}

fn extreme<'c, 'v>(list: &[CowVal<'c, 'v>], wanted: Ordering) -> Returned<'c, 'v> {
    let mut items = argument::<CelList<'_>>(list, 0)?.iter();
    let first =
        items.next().ok_or_else(|| ExecutionError::function_error("min or max", "the list is empty"))?;
    let best = items.try_fold(first, |best, item| {
        compare(item.as_ref(), best.as_ref()).map(|order| if order == wanted { item } else { best })
    })?;
    Ok(CowVal::Owned(best.clone_as_boxed()))
}

fn sum<'c, 'v>(list: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    let mut items = argument::<CelList<'_>>(&list, 0)?.iter();
    let Some(first) = items.next() else { return Ok(CowVal::owned(CelInt::from(0))) };
    if as_double(first.as_ref()).is_none() && first.get_type() != &cel::common::types::DURATION_TYPE {
        return Err(ExecutionError::function_error("sum", "it adds numbers or durations"));
    }
    let total =
        items.try_fold(first.clone_as_boxed(), |total, item| arithmetic(ADD, total.as_ref(), item.as_ref()));
    total.map(CowVal::Owned)
}
