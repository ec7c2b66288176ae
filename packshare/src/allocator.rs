//! The binary's allocator. Runs allocate and free large buffers at a high rate, which the system's
//! allocator pays for in page faults.

use libmimalloc_sys::{mi_option_set_default, mi_option_t};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, in milliseconds. The bindings do not name it.
pub const PURGE_DELAY: mi_option_t = 15;

/// Has freed memory go back to the system after a minute, not a second, so that the next batch of
/// samples finds it still mapped.
///
/// # Safety
/// No other thread may exist: mimalloc's options are not synchronised.
pub unsafe fn keep_freed_memory() {
    // SAFETY: any option and value are allowed, and the caller rules out a data race.
    unsafe { mi_option_set_default(PURGE_DELAY, 60_000) };
}
