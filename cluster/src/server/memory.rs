//! How `--memory` is divided, and how a part of it is set aside.

use std::sync::Arc;

use packshare_kernels::Backend;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The overflow check and the input guard give even the least model a program of some size.
const LEAST_FOR_PROGRAMS: u64 = 64_000_000;
/// A budget counts in units of this many bytes.
const UNIT: u64 = 1024;

/// The bytes that each use may take.
#[derive(Debug, Clone, Copy)]
pub(crate) struct MemoryLimits {
    /// Weight shares and plans, stored or arriving.
    pub models: u64,
    /// The arenas of running queries, and those that lanes keep for their next.
    pub queries: u64,
    /// The arenas of preprocessed queries.
    pub pool: u64,
    /// Programs, compiled or being compiled.
    pub programs: u64,
}

impl MemoryLimits {
    pub fn new(memory: u64, backend: &dyn Backend) -> Self {
        Self {
            models: memory / 2,
            queries: backend.working_memory(memory / 4),
            pool: backend.working_memory(memory / 8),
            programs: (memory / 8).max(LEAST_FOR_PROGRAMS),
        }
    }

    /// The most for compiling one program. The rest lets small ones be compiled and run beside it.
    pub fn large_program(self) -> u64 {
        self.programs / 4 * 3
    }

    /// What is set aside for compiling a program that is known to need no more.
    pub fn small_program(self) -> u64 {
        self.programs / 16
    }

    /// The most that the programs of all pool entries may take.
    pub fn pooled_programs(self) -> u64 {
        self.programs / 8
    }
}

/// Bytes that are handed out until none are left.
pub(crate) struct Budget(Arc<Semaphore>);

/// A part of a [`Budget`], which is free again when this is dropped.
pub(crate) struct Reservation(OwnedSemaphorePermit);

impl Budget {
    pub fn new(bytes: u64) -> Self {
        let units = bytes.div_ceil(UNIT).min(Semaphore::MAX_PERMITS as u64);
        Self(Arc::new(Semaphore::new(units as usize)))
    }

    pub fn free(&self) -> u64 {
        self.0.available_permits() as u64 * UNIT
    }

    pub fn reserve(&self, bytes: u64) -> Option<Reservation> {
        let units = u32::try_from(bytes.div_ceil(UNIT)).ok()?;
        Arc::clone(&self.0).try_acquire_many_owned(units).ok().map(Reservation)
    }
}

impl Reservation {
    /// Moves `bytes` of it, or as many as it has, to a reservation of their own.
    pub fn split_off(&mut self, bytes: u64) -> Self {
        let units = bytes.div_ceil(UNIT).min(self.0.num_permits() as u64);
        Self(self.0.split(units as usize).expect("it has that many"))
    }
}
