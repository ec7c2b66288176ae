//! A [`Backend`](packshare_kernels::Backend) that does all its arithmetic in compute shaders, on
//! Vulkan, Metal or DX12.
//!
//! [`adapters`] lists what the machine has, and [`GpuBackend::open`] starts one of them.

mod adapter;
mod backend;
mod call;
mod device;
mod known_answers;
mod pool;
mod product;
#[cfg(test)]
mod tests;
mod tiling;

pub use adapter::{Adapter, adapters, hardware_adapter};
pub use backend::GpuBackend;
pub use packshare_shaders::Arithmetic;
