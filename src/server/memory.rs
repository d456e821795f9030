//! Has the allocator give freed memory back to the system.

use std::time::Duration;

/// Too large to share a page with anything else.
const PAGE_BYTES: usize = 1 << 20;

/// mimalloc returns what has been free for long enough, but looks only when it frees a page. Without this an idle
/// server keeps the peak of its last load, several times the policy's size.
pub(super) fn keep_returning() -> ! {
    super::priority::lower();
    loop {
        std::thread::sleep(Duration::from_millis(500));
        drop(std::hint::black_box(Vec::<u8>::with_capacity(PAGE_BYTES)));
    }
}
