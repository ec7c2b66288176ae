//! Fitting a run into its memory budget.

use std::sync::Arc;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::{Backend, Scalar};
use packshare_plan::Plan;
use packshare_protocol::{Cost, Error as ProtocolError, Options, Program};
use packshare_units as units;

use super::PartyOptions;
use crate::machine;

/// What the process may hold besides the weight shares, unless the user or the model
/// asks for more. More would save a few rounds, but fresh memory is slow.
const WORKING_MEMORY: u64 = 1_000_000_000;

/// What the process holds however small the run is, mostly in partly used huge pages.
const PROCESS_MEMORY: u64 = 130_000_000;

/// What compiling may take for a moment under any budget, so that a refusal can name what is needed.
const LEAST_TO_COMPILE: u64 = 64_000_000;

/// The most samples that share their rounds when their preprocessing must come in pieces.
const MOST_SAMPLES_IN_PIECES: u64 = 8;

/// About how many registers of the largest size a party holds at once for one sample.
const LARGE_REGISTERS_HELD: u64 = 3;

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
pub fn batches(plan: &Plan, samples: usize, setup: &PartyOptions) -> Result<Vec<Batch>> {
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
    setup: &PartyOptions,
    available: u64,
) -> Result<Vec<Batch>> {
    let parties = setup.scheme.parties() as u64;
    let most = setup.memory_budget.unwrap_or(available / 5 * 4);
    let plan_bytes = plan.memory_bytes();
    let total = usable(most).saturating_sub(plan_bytes);
    let weights = total.min(plan.weight_words() as u64 * 8 * parties);
    let room = weights + backend.working_memory(total - weights);
    // The process holds the weights in the clear too, usually at four bytes each.
    let clear_weights = 4 * (plan.weight_words() * plan.packing) as u64;
    let modest = room.min(weights + WORKING_MEMORY - clear_weights.min(WORKING_MEMORY / 3));
    let compiler = Compiler {
        plan,
        setup,
        shares: setup.memory_budget.map_or(modest, |_| room),
        total,
        // The parties' buffers are not there yet while a program is compiled.
        compiling: most.saturating_sub(plan_bytes + weights).max(LEAST_TO_COMPILE),
    };
    let too_large = |error| match error {
        ProtocolError::ProgramMemory { .. } => {
            let budget = units::bytes(most);
            let message = format!(
                "the model's program does not fit in the memory budget of {budget}; raise it with --memory"
            );
            Error::new(ErrorKind::Memory, message)
        }
        other => Error::from(other),
    };
    let needed = match compiler.batches(samples) {
        Err(ProtocolError::Memory { needed, .. }) => needed,
        outcome => return outcome.map_err(too_large),
    };
    let (needed, program) = match needed * parties <= available {
        true => compiler.least_memory(needed).map_err(too_large)?,
        false => (needed, 0),
    };
    let shares = needed * parties;
    if setup.memory_budget.is_none() && shares <= room && shares + program <= total {
        let compiler = Compiler { shares: room.min(2 * shares), ..compiler };
        return compiler.batches(samples).map_err(too_large);
    }
    if shares + program <= total && shares > room {
        let message = format!(
            "the {parties} parties need about {} besides their weights, but the {} backend leaves \
             them {} of a memory budget of {}; raise it with --memory, or use a CPU backend",
            units::bytes(shares - weights),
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
        units::bytes(budget_for(shares + 2 * program + plan_bytes) / 50 * 51),
        units::bytes(most),
    );
    Err(Error::new(ErrorKind::Memory, message))
}

/// The part of `budget` that shares, plan and programs may fill. The rest is the process's own.
fn usable(budget: u64) -> u64 {
    (budget / 8 * 7).saturating_sub(PROCESS_MEMORY).max(budget / 3 * 2)
}

/// The inverse of [`usable`].
fn budget_for(usable: u64) -> u64 {
    ((usable + PROCESS_MEMORY) / 7 * 8).min(usable / 2 * 3)
}

/// Compiles a plan's programs within limits, which are bytes for all parties together.
#[derive(Clone, Copy)]
struct Compiler<'a> {
    plan: &'a Plan,
    setup: &'a PartyOptions,
    /// For the parties' shares.
    shares: u64,
    /// For those and the programs.
    total: u64,
    /// For compiling one program.
    compiling: u64,
}

impl Compiler<'_> {
    fn batches(self, samples: usize) -> Result<Vec<Batch>, ProtocolError> {
        let single = self.compile(1, 1)?;
        let rounds =
            |program: &Program| program.cost().offline.rounds + program.cost().online.rounds;
        let mut size = self.batch_size(single.cost()).clamp(1, samples.max(1));
        loop {
            size = samples.div_ceil(samples.div_ceil(size).max(1)).max(1);
            let (full, rest) = (samples / size, samples % size);
            let batch = |samples| {
                let programs = 1 + u64::from(rest > 0);
                let program =
                    if samples == 1 { single.clone() } else { self.compile(samples, programs)? };
                Ok(Batch { samples, program })
            };
            let all: Result<Vec<Batch>, _> = batch(size).and_then(|first| {
                vec![first; full]
                    .into_iter()
                    .map(Ok)
                    .chain((rest > 0).then(|| batch(rest)))
                    .collect()
            });
            match all {
                Err(
                    ProtocolError::Memory { .. }
                    | ProtocolError::ProgramMemory { .. }
                    | ProtocolError::Plan(_),
                ) => size /= 2,
                // So many samples leave room for tiny pieces only.
                Ok(all)
                    if all.first().is_some_and(|first| {
                        rounds(&first.program) > size as u64 * rounds(&single)
                    }) =>
                {
                    size /= 2
                }
                outcome => return outcome,
            }
        }
    }

    /// About how many samples fit, from the cost of one.
    fn batch_size(self, single: &Cost) -> usize {
        let room = (self.shares / self.parties()).saturating_sub(single.weight_bytes);
        // One sample's peak includes scratch space that a batch needs only once.
        let each = (single.memory_bytes - single.weight_bytes).min(2 * single.preprocessed_bytes);
        let in_one_piece = if single.pieces > 1 { 1 } else { room / each.max(1) };
        // Preprocessing can be made in pieces, but a layer's operands and results are held whole.
        let largest = self.plan.steps.iter().map(|step| step.packs).max().unwrap_or(1);
        let in_pieces = room / (8 * LARGE_REGISTERS_HELD * largest as u64);
        // Offline rounds grow with the samples, so a model that has mostly those gains little.
        let most =
            if single.online.rounds > single.offline.rounds { MOST_SAMPLES_IN_PIECES } else { 1 };
        in_one_piece.max(in_pieces.min(most)) as usize
    }

    /// A program that leaves room for `programs` of its size.
    fn compile(self, samples: usize, programs: u64) -> Result<Arc<Program>, ProtocolError> {
        let mut for_programs = 0;
        loop {
            let shares = self.shares.min(self.total.saturating_sub(for_programs));
            let program = self.compile_for_party(samples, shares / self.parties())?;
            let taken = programs * program.cost().program_bytes;
            if program.cost().memory_bytes * self.parties() + taken <= self.total {
                return Ok(Arc::new(program));
            }
            for_programs = taken + taken.div_ceil(8);
        }
    }

    /// The least that one party needs for one sample, given a lower bound, and the program's bytes.
    fn least_memory(self, mut needed: u64) -> Result<(u64, u64), ProtocolError> {
        loop {
            match self.compile_for_party(1, needed) {
                Ok(program) => return Ok((needed, program.cost().program_bytes)),
                Err(ProtocolError::Memory { needed: more, .. }) => needed = more,
                Err(other) => return Err(other),
            }
        }
    }

    fn compile_for_party(
        self,
        samples: usize,
        memory_budget: u64,
    ) -> Result<Program, ProtocolError> {
        let PartyOptions { scheme, check_overflow, guard_input, .. } = *self.setup;
        let program_budget = self.compiling;
        let options = Options { check_overflow, guard_input, memory_budget, program_budget };
        Program::compile(self.plan, scheme, samples, options)
    }

    fn parties(self) -> u64 {
        self.setup.scheme.parties() as u64
    }
}
