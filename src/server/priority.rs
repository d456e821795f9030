//! Keeps compilation and long calls from taking a core away from quick checks.

use std::cell::Cell;
use std::time::{Duration, Instant};

const TURN: Duration = Duration::from_micros(400);

thread_local! {
    static TURN_BEGAN: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Gives this thread about a tenth of a core that a serving thread also wants, and nearly all of an idle one.
pub(super) fn lower() {
    // Elsewhere a priority belongs to the whole process.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(None, 10);
    crate::pause::install(step_aside);
}

/// Whatever its priority, a running thread keeps the core until the kernel's next tick, which is often 4 ms away.
fn step_aside() {
    if TURN_BEGAN.get().is_none_or(|began| began.elapsed() > TURN) {
        // Yielding would forfeit the thread's share of a saturated core. Sleeping keeps it.
        std::thread::sleep(Duration::from_micros(1));
        TURN_BEGAN.set(Some(Instant::now()));
    }
}
