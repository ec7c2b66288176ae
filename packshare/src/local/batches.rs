//! Fitting a run into its memory budget.

use std::sync::Arc;

use packshare_model::plan::Plan;
use packshare_protocol::{Error as ProtocolError, Options, Program};

use super::{Setup, machine};
use crate::output::units;
use crate::{Error, ErrorKind, Result};

/// What all parties together may hold besides the weight shares, unless the user or the model
/// asks for more. More would save a few rounds, but fresh memory is slow.
const WORKING_MEMORY: u64 = 1_000_000_000;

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
    let parties = setup.scheme.parties() as u64;
    let most = setup
        .memory_budget
        .unwrap_or_else(|| machine::available_memory().unwrap_or(ASSUMED_MEMORY) / 5 * 4);
    let weight_words: u64 =
        plan.weights.iter().map(|[rows, columns]| (rows * columns) as u64).sum();
    let modest = most.min(weight_words * 8 * parties + WORKING_MEMORY);
    let within = |budget: u64| batches_within(plan, samples, setup, budget / parties);
    let outcome = match within(setup.memory_budget.unwrap_or(modest)) {
        Err(ProtocolError::Memory { needed, .. }) if setup.memory_budget.is_none() => {
            within(most.min(2 * needed * parties))
        }
        outcome => outcome,
    };
    outcome.map_err(|error| match error {
        ProtocolError::Memory { needed, .. } => Error::new(
            ErrorKind::Memory,
            format!(
                "the {parties} parties need at least {} together, but the memory budget is {}; \
                 raise it with --memory, or use fewer parties or a lower threshold",
                units::bytes(needed * parties),
                units::bytes(most),
            ),
        ),
        other => other.into(),
    })
}

fn batches_within(
    plan: &Plan,
    samples: usize,
    setup: &Setup,
    memory_budget: u64,
) -> Result<Vec<Batch>, ProtocolError> {
    let options = Options { check_overflow: setup.check_overflow, memory_budget };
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
