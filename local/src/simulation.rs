//! A plan's fixed-point numbers, computed in the clear.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use packshare_error::{BuildError, Error, Result};
use packshare_kernels::Backend;
use packshare_plan::{Plan, Simulator, Weights};
use packshare_protocol::{Client, Opened, Scheme};
use rayon::prelude::*;

use crate::Watcher;

/// What the parties of `scheme` would open for each of `samples`.
pub fn simulate(
    scheme: Scheme,
    plan: &Plan,
    weights: &Weights,
    samples: &[Vec<f64>],
    backend: &Arc<dyn Backend>,
    watcher: &Watcher<'_>,
) -> Result<Vec<Opened>> {
    Client::new(scheme, plan, backend.clone())?.check(samples)?;
    let (simulator, done) =
        (Simulator::new(plan, weights, &plan.openings, &**backend)?, AtomicUsize::new(0));
    let run = |(index, sample): (usize, &Vec<f64>)| {
        let fraction = done.load(Ordering::Relaxed) as f64 / samples.len() as f64;
        if watcher(fraction, "simulating").is_break() {
            return Err(Error::interrupted());
        }
        let simulation = simulator.run(sample, index as u64)?;
        done.fetch_add(1, Ordering::Relaxed);
        Ok(simulation.overflow.map_or(Opened::Values(simulation.outputs), |_| Opened::Overflow))
    };
    samples.par_iter().enumerate().map(run).collect()
}
