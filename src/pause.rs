//! Points in long work at which its thread may step aside. They change no result, and do nothing unless the thread asks.

use std::cell::Cell;

const POINTS_PER_CALL: u32 = 64;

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
