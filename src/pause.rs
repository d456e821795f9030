//! Points in long work at which its thread may step aside. They change no result, and do nothing unless the thread asks.

use std::cell::Cell;
use std::cmp::Ordering;

const POINTS_PER_CALL: u32 = 64;
/// How much to copy, read or hash between long points.
pub(crate) const STEP_BYTES: usize = 64 << 10;

thread_local! {
    static HOOK: Cell<Option<fn()>> = const { Cell::new(None) };
    static POINTS: Cell<u32> = const { Cell::new(0) };
}

/// Has `hook` called now and then from long work on this thread.
pub(crate) fn install(hook: fn()) {
    HOOK.set(Some(hook));
}

/// Follows a step of about a microsecond or less.
#[inline]
pub(crate) fn point() {
    if let Some(hook) = HOOK.get()
        && POINTS.replace(POINTS.get().wrapping_add(1)).is_multiple_of(POINTS_PER_CALL)
    {
        hook();
    }
}

/// Follows a step of tens of microseconds.
pub(crate) fn long_point() {
    if let Some(hook) = HOOK.get() {
        hook();
    }
}

/// The same items, with a point before each.
#[inline]
pub(crate) fn each<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    items.into_iter().inspect(|_| point())
}

/// A stable sort with a point at each comparison.
pub(crate) fn sort_by<T>(items: &mut [T], mut compare: impl FnMut(&T, &T) -> Ordering) {
    items.sort_by(|a, b| {
        point();
        compare(a, b)
    });
}

/// `Vec::push`, but a large vector grows in steps.
#[inline]
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) {
    point();
    if items.len() == items.capacity() && size_of_val(items.as_slice()) > STEP_BYTES {
        grow(items);
    }
    items.push(item);
}

#[cold]
fn grow<T>(items: &mut Vec<T>) {
    let mut old = std::mem::replace(items, Vec::with_capacity(2 * items.len())).into_iter();
    while old.len() > 0 {
        long_point();
        items.extend(old.by_ref().take(STEP_BYTES.div_ceil(size_of::<T>())));
    }
}
