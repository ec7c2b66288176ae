//! What `auto` picks, and why.

use std::sync::Arc;

use packshare_backend_cpu::InstructionSet;

use super::{Backend, BackendError, Scalar, open_cpu};

/// The outcome of `auto`.
pub struct Decision {
    /// What it picks.
    pub backend: Arc<dyn Backend>,
    /// A sentence on the CPU, and one on the GPU.
    pub reason: String,
}

/// The fastest backend that this CPU has.
pub fn best_cpu(threads: usize) -> Result<Arc<dyn Backend>, BackendError> {
    InstructionSet::best().map_or_else(|| Ok(Arc::new(Scalar) as _), |set| open_cpu(set, threads))
}

/// Picks a backend, which spreads each large call over `threads` threads.
pub fn decide(threads: usize) -> Result<Decision, BackendError> {
    let cpu = best_cpu(threads)?;
    let on_cpu = format!("{} is the fastest backend that this CPU has.", cpu.name());
    #[cfg(not(feature = "gpu"))]
    let (backend, on_gpu) = (cpu, "This build has no GPU backend");
    #[cfg(feature = "gpu")]
    let (backend, on_gpu) = match packshare_backend_gpu::hardware_adapter() {
        None => (cpu, "There is no hardware GPU, and auto never picks a software one".to_owned()),
        Some(adapter) => super::card::beside(cpu, &adapter, &super::card::Cache::of_user()),
    };
    Ok(Decision { backend, reason: format!("{on_cpu} {on_gpu}.") })
}
