//! Guards against `fork`, after which a process has its parent's memory and sockets, and none of its
//! threads.

use std::process;
use std::sync::{Arc, OnceLock};

use packshare_error::{BuildError, Error, ErrorKind, Result};

fn forked() -> Error {
    let problem = "this process was forked from one that had started packshare's threads, so only a \
                   Client works here; start processes with multiprocessing's \"spawn\" method";
    Error::new(ErrorKind::Settings, problem)
}

/// Refuses work that would wait for ever for a parent's thread pool.
pub fn claim_threads() -> Result<()> {
    static OWNER: OnceLock<u32> = OnceLock::new();
    if *OWNER.get_or_init(process::id) == process::id() { Ok(()) } else { Err(forked()) }
}

/// A value that only the process that made it may use or drop. A child that dropped it would take
/// its sockets out of the parent's event queue, or delete the parent's files.
pub struct ProcessBound<T> {
    value: Arc<T>,
    process: u32,
}

impl<T> ProcessBound<T> {
    pub fn new(value: T) -> Self {
        Self { value: Arc::new(value), process: process::id() }
    }

    pub fn get(&self) -> Result<Arc<T>> {
        if self.process == process::id() { Ok(Arc::clone(&self.value)) } else { Err(forked()) }
    }
}

impl<T> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        if self.process != process::id() {
            std::mem::forget(Arc::clone(&self.value));
        }
    }
}
