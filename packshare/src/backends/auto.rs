//! What `auto` picks, and why.

use std::sync::Arc;

use packshare_backend_cpu::InstructionSet;

use super::crossover::Crossovers;
use super::routed::Routed;
use super::workload::Kernel;
use super::{Backend, BackendError, Scalar, open_cpu};

pub struct Decision {
    pub backend: Arc<dyn Backend>,
    /// A sentence on the CPU, and one on the GPU.
    pub reason: String,
}

pub fn decide(threads: usize) -> Result<Decision, BackendError> {
    let cpu = match InstructionSet::best() {
        Some(set) => open_cpu(set, threads)?,
        None => Arc::new(Scalar),
    };
    #[cfg(not(feature = "gpu"))]
    let gpu = None;
    #[cfg(feature = "gpu")]
    let gpu = packshare_backend_gpu::hardware_adapter().map(|adapter| {
        let gpu = super::open_gpu(&adapter)?;
        Ok((Crossovers::measure(&*cpu, &*gpu)?, gpu))
    });
    Ok(between(cpu, gpu))
}

type MeasuredGpu = Result<(Crossovers, Arc<dyn Backend>), BackendError>;

pub(super) fn between(cpu: Arc<dyn Backend>, hardware: Option<MeasuredGpu>) -> Decision {
    let on_cpu = format!("{} is the fastest backend that this CPU has.", cpu.name());
    let (backend, on_gpu) = match hardware {
        None => (cpu, "There is no hardware GPU, and auto never picks a software one".to_owned()),
        Some(Err(error)) => (cpu, format!("The GPU is left out: {error}")),
        Some(Ok((crossovers, gpu))) => {
            let wins: Vec<_> = (Kernel::ALL.into_iter())
                .filter_map(|kernel| Some(format!("{} {}", kernel.name(), crossovers.of(kernel)?)))
                .collect();
            if wins.is_empty() {
                (cpu, "The GPU measured no faster at any size tried".to_owned())
            } else {
                let sizes = wins.join(", ");
                (
                    Arc::new(Routed::new(cpu, gpu, crossovers)) as _,
                    format!(
                        "The GPU measured faster on calls of this many multiply-adds or more: {sizes}"
                    ),
                )
            }
        }
    };
    Decision { backend, reason: format!("{on_cpu} {on_gpu}.") }
}
