//! The binary's allocator. This module is not part of the library, and holds the project's only `unsafe` code.

use std::thread;
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const INTERVAL: Duration = Duration::from_millis(250);

/// Starts a thread that gives freed memory back to the system.
///
/// mimalloc releases pages that have been free for a second, but looks for them only while the program is freeing
/// more. Without this thread, an idle server would keep the peak of its last reload, several times the policy's size.
#[expect(unsafe_code, reason = "mimalloc offers this only as a C function")]
pub(crate) fn return_freed_memory() {
    // If the thread cannot start, the program still works, and only holds more memory.
    let _ = thread::Builder::new().name("allocator".into()).spawn(|| {
        // Like the server's other background threads, this one must not take a core away from checks.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::setpriority_process(None, 10);
        // SAFETY: the function has no preconditions, and does nothing if the thread is set up already.
        unsafe { libmimalloc_sys::mi_thread_init() };
        loop {
            thread::sleep(INTERVAL);
            // SAFETY: the function has no preconditions, and never touches memory that is in use.
            unsafe { libmimalloc_sys::mi_collect(false) };
        }
    });
}
