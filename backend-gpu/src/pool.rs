//! Buffers that calls borrow and give back.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use wgpu::{Buffer, BufferUsages};

/// Sizes are powers of two from here up, so that calls of similar size share buffers.
pub const SMALLEST_BYTES: u64 = 4096;

/// The idle bytes past which a returned buffer is freed.
const IDLE_LIMIT_BYTES: u64 = 512 << 20;

/// Written by the host. It is mapped whenever it is in the pool.
pub const UPLOAD: BufferUsages = BufferUsages::MAP_WRITE.union(BufferUsages::COPY_SRC);
/// Read by the host.
pub const DOWNLOAD: BufferUsages = BufferUsages::MAP_READ.union(BufferUsages::COPY_DST);
/// An operand or a result in device memory.
pub const STORAGE: BufferUsages =
    BufferUsages::STORAGE.union(BufferUsages::COPY_SRC).union(BufferUsages::COPY_DST);
/// The pieces of a call's dispatches.
pub const UNIFORM: BufferUsages = BufferUsages::UNIFORM.union(BufferUsages::COPY_DST);

#[derive(Default)]
pub struct Pool(Mutex<Idle>);

#[derive(Default)]
struct Idle {
    buffers: HashMap<(BufferUsages, u64), Vec<Buffer>>,
    bytes: u64,
}

pub fn allocate(device: &wgpu::Device, usage: BufferUsages, size: u64) -> Buffer {
    let mapped_at_creation = usage == UPLOAD;
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation })
}

impl Pool {
    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A buffer of at least `bytes`, with whatever an earlier call left in it.
    pub fn take(&self, device: &wgpu::Device, usage: BufferUsages, bytes: u64) -> Buffer {
        let size = bytes.next_power_of_two().max(SMALLEST_BYTES);
        let mut idle = self.idle();
        if let Some(buffer) = idle.buffers.get_mut(&(usage, size)).and_then(Vec::pop) {
            idle.bytes -= size;
            return buffer;
        }
        drop(idle);
        allocate(device, usage, size)
    }

    /// Takes back the buffers of a call that succeeded. Those of a failed call may be invalid.
    pub fn give_back(&self, buffers: Vec<Buffer>) {
        let mut idle = self.idle();
        for buffer in buffers {
            if idle.bytes + buffer.size() <= IDLE_LIMIT_BYTES {
                idle.bytes += buffer.size();
                idle.buffers.entry((buffer.usage(), buffer.size())).or_default().push(buffer);
            }
        }
    }

    pub fn clear(&self) {
        *self.idle() = Idle::default();
    }

    #[cfg(test)]
    pub fn idle_bytes(&self) -> u64 {
        self.idle().bytes
    }
}
