//! Opening the built-in backends by name, and what `auto` chooses among them.

pub mod auto;
#[cfg(feature = "gpu")]
pub mod card;
mod choice;
#[cfg(test)]
mod tests;
pub mod work;

use std::sync::Arc;

use packshare_backend_cpu::{CpuBackend, InstructionSet};
#[cfg(feature = "gpu")]
use packshare_backend_gpu::Adapter;
use packshare_kernels::{Backend, BackendError, Scalar};

pub use choice::BackendChoice;

/// Starts a backend, which any number of parties may share.
///
/// A vector backend spreads each large call over `threads` threads, or over all cores for 0.
///
/// # Errors
///
/// [`BackendError::Unavailable`] if this machine lacks the backend, or its GPU driver computes wrongly.
pub fn open(choice: BackendChoice, threads: usize) -> Result<Arc<dyn Backend>, BackendError> {
    match choice {
        BackendChoice::Auto => Ok(auto::decide(threads)?.backend),
        BackendChoice::Scalar => Ok(Arc::new(Scalar)),
        BackendChoice::Avx2 => open_cpu(InstructionSet::Avx2, threads),
        BackendChoice::Avx512 => open_cpu(InstructionSet::Avx512, threads),
        BackendChoice::Neon => open_cpu(InstructionSet::Neon, threads),
        #[cfg(not(feature = "gpu"))]
        BackendChoice::Gpu | BackendChoice::GpuAdapter(_) => Err(BackendError::Unavailable(
            "this build has no GPU backend; turn on packshare's `gpu` feature".to_owned(),
        )),
        #[cfg(feature = "gpu")]
        BackendChoice::Gpu => open(BackendChoice::GpuAdapter(0), threads),
        #[cfg(feature = "gpu")]
        BackendChoice::GpuAdapter(index) => {
            Ok(Arc::new(card::open(&Adapter::numbered(index)?, &card::Cache::of_user())?.0))
        }
    }
}

/// The GPU that `choice` names, if it names one.
#[cfg(feature = "gpu")]
pub fn adapter(choice: BackendChoice) -> Option<Result<Adapter, BackendError>> {
    match choice {
        BackendChoice::Gpu => Some(Adapter::numbered(0)),
        BackendChoice::GpuAdapter(index) => Some(Adapter::numbered(index)),
        _ => None,
    }
}

/// A warning, if `choice` names a GPU that is only software.
#[cfg(feature = "gpu")]
pub fn caveat(choice: BackendChoice) -> Option<String> {
    let adapter = adapter(choice)?.ok().filter(Adapter::is_software)?;
    Some(format!("The {choice} backend is {adapter}. Its times say nothing about a real GPU."))
}

fn open_cpu(set: InstructionSet, threads: usize) -> Result<Arc<dyn Backend>, BackendError> {
    Ok(Arc::new(CpuBackend::new(set, threads)?))
}
