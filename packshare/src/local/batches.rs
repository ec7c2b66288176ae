//! Fitting a run into its memory budget.

use std::sync::Arc;

use packshare_core::units;
use packshare_kernels::{Backend, Scalar};
use packshare_plan::Plan;
use packshare_protocol::{Error as ProtocolError, Program};

use super::{Setup, machine};
use crate::{Error, ErrorKind, Result};

/// What all parties together may hold besides the weight shares, unless the user or the model
/// asks for more. More would save a few rounds, but fresh memory is slow.
const WORKING_MEMORY: u64 = 1_000_000_000;

/// What the process holds however small the run is, mostly in partly used huge pages.
const ALLOCATOR_SLACK: u64 = 130_000_000;

/// The machine's memory where it cannot be read.
const ASSUMED_MEMORY: u64 = 8_000_000_000;

/// Consecutive samples that share their rounds.
#[derive(Debug, Clone)]
pub struct Batch {
    /// How many.
    pub samples: usize,
    /// What the parties do for them.
    pub program: Arc<Program>,
}

/// Cuts `samples` into the fewest batches that fit the budget, or refuses with an estimate.
pub fn batches(plan: &Plan, samples: usize, setup: &Setup) -> Result<Vec<Batch>> {
    batches_on(&Scalar, plan, samples, setup, available_memory())
}

/// The bytes that the machine has left.
pub fn available_memory() -> u64 {
    machine::available_memory().unwrap_or(ASSUMED_MEMORY)
}

/// Like [`batches`], and leaves `backend` the memory that it needs for a device.
pub fn batches_on(
    backend: &dyn Backend,
    plan: &Plan,
    samples: usize,
    setup: &Setup,
    available: u64,
) -> Result<Vec<Batch>> {
    let parties = setup.scheme.parties() as u64;
    let most = setup.memory_budget.unwrap_or(available / 5 * 4);
    let weight_words: u64 =
        plan.weights.iter().map(|[rows, columns]| (rows * columns) as u64).sum();
    let weights = usable(most).min(weight_words * 8 * parties);
    let room = weights + backend.working_memory(usable(most) - weights);
    let modest = room.min(weights + WORKING_MEMORY);
    let first_try = setup.memory_budget.map_or(modest, |_| room) / parties;
    let mut needed = match batches_within(plan, samples, setup, first_try) {
        Err(ProtocolError::Memory { needed, .. }) => needed,
        outcome => return Ok(outcome?),
    };
    // A quick refusal gives only a lower bound. Aiming at that finds the true least.
    let options = setup.options(needed);
    if needed * parties <= available
        && let Err(ProtocolError::Memory { needed: least, .. }) =
            Program::compile(plan, setup.scheme, 1, options)
    {
        needed = least;
    }
    if setup.memory_budget.is_none() && needed * parties <= room {
        return Ok(batches_within(plan, samples, setup, (2 * needed).min(room / parties))?);
    }
    if needed * parties <= usable(most) {
        let message = format!(
            "the {parties} parties need about {} besides their weights, but the {} backend leaves \
             them {} of a memory budget of {}; raise it with --memory, or use a CPU backend",
            units::bytes(needed * parties - weights),
            backend.name(),
            units::bytes(room - weights),
            units::bytes(most),
        );
        return Err(Error::new(ErrorKind::Memory, message));
    }
    let message = format!(
        "the {parties} parties need about {} together, but the memory budget is {}; \
         raise it with --memory, or use fewer parties or a lower threshold",
        // Rounded up a little, so that the printed figure is enough.
        units::bytes(budget_for(needed * parties) / 50 * 51),
        units::bytes(most),
    );
    Err(Error::new(ErrorKind::Memory, message))
}

/// The part of `budget` that the parties' buffers may fill, which leaves the allocator its slack.
fn usable(budget: u64) -> u64 {
    (budget / 8 * 7).saturating_sub(ALLOCATOR_SLACK).max(budget / 2)
}

/// The inverse of [`usable`].
fn budget_for(buffers: u64) -> u64 {
    ((buffers + ALLOCATOR_SLACK) / 7 * 8).min(2 * buffers)
}

fn batches_within(
    plan: &Plan,
    samples: usize,
    setup: &Setup,
    memory_budget: u64,
) -> Result<Vec<Batch>, ProtocolError> {
    let options = setup.options(memory_budget);
    let single = Arc::new(Program::compile(plan, setup.scheme, 1, options)?);
    let cost = single.cost();
    // One sample's peak includes scratch space that a batch needs only once.
    let each = (cost.memory_bytes - cost.weight_bytes).min(2 * cost.preprocessed_bytes).max(1);
    let fitting = (memory_budget - cost.weight_bytes) / each;
    let mut size = if cost.pieces > 1 { 1 } else { (fitting as usize).clamp(1, samples.max(1)) };
    let batch = |samples| {
        let program = match samples {
            1 => single.clone(),
            _ => Arc::new(Program::compile(plan, setup.scheme, samples, options)?),
        };
        Ok(Batch { samples, program })
    };
    loop {
        size = samples.div_ceil(samples.div_ceil(size).max(1)).max(1);
        match batch(size) {
            Ok(full) => {
                let mut all = vec![full; samples / size];
                if !samples.is_multiple_of(size) {
                    all.push(batch(samples % size)?);
                }
                return Ok(all);
            }
            Err(ProtocolError::Memory { .. } | ProtocolError::Plan(_)) => size /= 2,
            Err(other) => return Err(other),
        }
    }
}
