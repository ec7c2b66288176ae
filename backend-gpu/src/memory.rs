//! The device's memory: how its budget is divided, and the buffers that are kept for reuse.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use packshare_kernels::BackendError;
use wgpu::{Buffer, BufferUsages};

/// The environment variable that sets the budget, in megabytes.
pub const BUDGET_VARIABLE: &str = "PACKSHARE_GPU_MEGABYTES";

/// The budget where the adapter does not tell how much memory it has.
const ASSUMED_BYTES: u64 = 4_000_000_000;

/// Written by the host. It is mapped whenever it is in the pool.
pub const UPLOAD: BufferUsages = BufferUsages::MAP_WRITE.union(BufferUsages::COPY_SRC);
/// Read by the host.
pub const DOWNLOAD: BufferUsages = BufferUsages::MAP_READ.union(BufferUsages::COPY_DST);
/// Read and written by shaders.
pub const STORAGE: BufferUsages =
    BufferUsages::STORAGE.union(BufferUsages::COPY_SRC).union(BufferUsages::COPY_DST);

/// The bytes that the backend may take on a device that has `capacity` bytes.
pub fn budget(setting: Option<&str>, capacity: Option<u64>) -> Result<u64, BackendError> {
    let Some(text) = setting else {
        // The desktop and other programs need some too.
        return Ok(capacity.map_or(ASSUMED_BYTES, |bytes| bytes / 4 * 3));
    };
    let bytes = text.trim().parse().ok().and_then(|count: u64| count.checked_mul(1_000_000));
    bytes.filter(|&bytes| bytes > 0).ok_or_else(|| {
        BackendError::Unavailable(format!(
            "{BUDGET_VARIABLE} is {text:?}; set it to a whole number of megabytes, such as 4000"
        ))
    })
}

/// Half of the budget is for weights, three eighths for workspaces, and the rest for idle buffers
/// and submissions. So weights can never take the room that a run needs.
pub struct Memory {
    pub weights: Account,
    pub workspaces: Account,
    idle_limit: u64,
    idle: Mutex<Idle>,
}

/// The bytes taken for one purpose.
pub struct Account {
    pub limit: u64,
    taken: Arc<AtomicU64>,
}

/// Bytes that count against an account until this is dropped.
pub struct Lease {
    bytes: u64,
    taken: Arc<AtomicU64>,
}

#[derive(Default)]
struct Idle {
    buffers: HashMap<(BufferUsages, u64), Vec<Buffer>>,
    bytes: u64,
}

impl Account {
    pub fn taken(&self) -> u64 {
        self.taken.load(Ordering::Relaxed)
    }

    pub fn lease(&self, bytes: u64) -> Lease {
        self.taken.fetch_add(bytes, Ordering::Relaxed);
        Lease { bytes, taken: self.taken.clone() }
    }

    pub fn lease_within_limit(&self, bytes: u64) -> Option<Lease> {
        Some(self.lease(bytes)).filter(|_| self.taken() <= self.limit)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.taken.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// Rounds up by less than a quarter, so that requests of similar size can share buffers.
pub fn size_class(bytes: u64) -> u64 {
    let bytes = bytes.max(1 << 16);
    bytes.next_multiple_of(1 << (bytes.ilog2() - 2))
}

pub fn allocate(device: &wgpu::Device, usage: BufferUsages, size: u64) -> Buffer {
    let mapped_at_creation = usage == UPLOAD;
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation })
}

impl Memory {
    pub fn new(budget: u64) -> Self {
        let account = |limit| Account { limit, taken: Arc::default() };
        Self {
            weights: account(budget / 2),
            workspaces: account(budget / 8 * 3),
            idle_limit: (budget / 16).min(256 << 20),
            idle: Mutex::default(),
        }
    }

    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A buffer of `size` bytes, with whatever its last user left in it.
    pub fn take(&self, device: &wgpu::Device, usage: BufferUsages, size: u64) -> Buffer {
        let mut idle = self.idle();
        if let Some(buffer) = idle.buffers.get_mut(&(usage, size)).and_then(Vec::pop) {
            idle.bytes -= size;
            return buffer;
        }
        drop(idle);
        allocate(device, usage, size)
    }

    /// Takes back a buffer of a submission that succeeded. Those of a failed one may be invalid.
    pub fn give_back(&self, buffer: Buffer) {
        let mut idle = self.idle();
        if buffer.size() > self.idle_limit / 4 {
            return;
        }
        if idle.bytes + buffer.size() > self.idle_limit {
            // Otherwise sizes that are no longer wanted would stay for ever.
            *idle = Idle::default();
        }
        idle.bytes += buffer.size();
        idle.buffers.entry((buffer.usage(), buffer.size())).or_default().push(buffer);
    }

    pub fn free_idle(&self) {
        *self.idle() = Idle::default();
    }

    #[cfg(test)]
    pub fn idle_bytes(&self) -> u64 {
        self.idle().bytes
    }
}
