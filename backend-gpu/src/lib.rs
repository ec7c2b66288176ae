//! A [`Backend`](packshare_kernels::Backend) that keeps a party's shares on a GPU, and does all its
//! local work in compute shaders, on Vulkan, Metal or DX12.
//!
//! [`adapters`] lists what the machine has, and [`GpuBackend::open`] starts one of them.
//!
//! A `workspace` turns operations into a `recording` of dispatches. At an exchange the `submission`s
//! of that recording go to the `device`, and a `waiter` thread wakes the party when they are done.

mod adapter;
mod backend;
mod calls;
mod device;
mod known_answers;
mod limits;
mod matrix;
mod memory;
mod recording;
mod speed;
mod submission;
#[cfg(test)]
mod tests;
mod waiter;
mod workspace;

pub use adapter::{Adapter, adapters, hardware_adapter};
pub use backend::GpuBackend;
pub use packshare_shaders::Arithmetic;
pub use speed::Speed;
