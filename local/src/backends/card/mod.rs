//! Opening a GPU by what was measured of it, alone or as `auto`'s helper.

mod estimate;
mod measurement;
mod routed;
#[cfg(test)]
mod tests;
mod workspaces;

use std::sync::Arc;

use estimate::Estimator;
pub use measurement::{Cache, Measurement};
use packshare_backend_gpu::{Adapter, GpuBackend};
use routed::Routed;

use super::{Backend, BackendError};

/// Opens an adapter with the arithmetic that measured faster.
pub fn open(adapter: &Adapter, cache: &Cache) -> Result<(GpuBackend, Measurement), BackendError> {
    // If the cached arithmetic no longer passes the start-up check, the other one may.
    if let Some(measurement) = cache.load(adapter)
        && let Ok(gpu) = GpuBackend::with_arithmetic(adapter, measurement.arithmetic())
    {
        return Ok((gpu, measurement));
    }
    measure(adapter, cache)
}

/// Like [`open`], with a fresh measurement that replaces the cached one.
pub fn measure(
    adapter: &Adapter,
    cache: &Cache,
) -> Result<(GpuBackend, Measurement), BackendError> {
    let gpu = GpuBackend::open(adapter)?;
    let measurement = Measurement::take(&gpu)?;
    cache.store(adapter, &measurement);
    Ok((gpu, measurement))
}

/// What `auto` uses when the machine has `adapter`, and a sentence that says why.
pub fn beside(
    cpu: Arc<dyn Backend>,
    adapter: &Adapter,
    cache: &Cache,
) -> (Arc<dyn Backend>, String) {
    let cores = crate::machine::cores();
    let too_slow =
        || format!("{adapter} measured no faster than its {cores} cores, even on large products");
    // Opening a device takes a while, so one that is known to be slow stays closed.
    if cache.load(adapter).is_some_and(|measurement| !measurement.card_can_win(cores)) {
        return (cpu, too_slow());
    }
    match open(adapter, cache) {
        Err(error) => (cpu, format!("The GPU is left out: {error}")),
        Ok((_, measurement)) if !measurement.card_can_win(cores) => (cpu, too_slow()),
        Ok((gpu, measurement)) => {
            let estimator = Estimator::new(measurement, cores, &gpu);
            let reason = format!(
                "{adapter} takes the work of each program that it is estimated to do faster"
            );
            (Arc::new(Routed::new(cpu, gpu, estimator)), reason)
        }
    }
}
