//! A circuit laid out in rounds. It is public, and the same at every party.

mod balance;
mod cost;
mod counts;
mod digest;
pub(crate) mod instruction;
mod pacing;
mod schedule;
mod trips;

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

pub use cost::{Cost, LayerCost, PhaseCost};
use instruction::{Instruction, Location};
use pacing::Pacer;
use packshare_kernels::workspace::WorkCounts;
use packshare_plan::{Op, Plan, Step};

use crate::circuit::node::{Phase, Wire};
use crate::{Circuit, Error, Scheme, lower};

/// Below this much work in a piece, rounds multiply and memory hardly falls.
const LEAST_PIECE_WORK: usize = 1 << 15;

/// How to run a plan. Every party must choose the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Options {
    /// Whether the fused suite checks for overflow. The paper's suite cannot.
    pub check_overflow: bool,
    /// Whether the parties make sure that the client's shares are those of some sample in range.
    /// Without this, a client that cheats can learn weights. The [`Client`](crate::Client) must
    /// make the same choice.
    pub guard_input: bool,
    /// The most bytes that one party may hold, weight shares included.
    pub memory_budget: u64,
}

/// Everything that the parties do for one batch of samples.
pub struct Program {
    /// Ties preprocessing to the program that it was made for.
    pub(crate) id: u64,
    pub(crate) scheme: Scheme,
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) locations: Vec<Location>,
    pub(crate) buffers: Vec<usize>,
    pub(crate) outputs: Vec<Wire>,
    cost: Cost,
    counts: WorkCounts,
}

impl Program {
    /// The program for `samples` samples, which share their rounds.
    ///
    /// If all the preprocessing would pass the budget, it is made and consumed in pieces. If that
    /// is not enough, the error gives the estimate.
    pub fn compile(
        plan: &Plan,
        scheme: Scheme,
        samples: usize,
        options: Options,
    ) -> Result<Self, Error> {
        scheme.check(plan)?;
        let budget = options.memory_budget;
        let weight_words: usize = plan.weights.iter().map(|[rows, columns]| rows * columns).sum();
        // An opening needs a public word for each of its slots, which says whether it is named.
        let opened = plan
            .openings
            .iter()
            .map(|each| plan.steps[each.register as usize].packs * plan.packing);
        let largest = plan.steps.iter().map(|step| step.packs).max().unwrap_or(0).max(opened.sum());
        // The program itself holds a word for each slot of these.
        let has_zeros =
            |step: &&Step| matches!(&step.op, Op::Ones { zeros, .. } if !zeros.is_empty());
        let public: usize =
            plan.steps.iter().filter(has_zeros).map(|step| step.packs * plan.packing).sum();
        let least = (weight_words as u64)
            .saturating_add(largest.max(public).saturating_mul(samples) as u64);
        let least = least.saturating_mul(8);
        if least > budget {
            return Err(Error::Memory { needed: least, budget });
        }
        let traffic = packs_touched(plan).saturating_mul(samples);
        if samples == 0 {
            return Err(Error::Plan("a batch needs at least one sample".to_owned()));
        }
        // Index tables are 32 bits wide, and padding at most doubles one.
        if traffic >= (u32::MAX / 2) as usize {
            return Err(Error::Plan(format!(
                "its steps read and write {traffic} packs, and the limit is 2^31; \
                 use smaller inputs or pooling windows"
            )));
        }
        // Ever smaller pieces of a large model would make the program itself too large.
        let least_piece = LEAST_PIECE_WORK.max(traffic / 16);
        let mut names = plan.layers.clone();
        names.push("output".to_owned());

        let pacer = Pacer::new(plan, scheme);
        let mut piece = pacer.largest_piece(budget - least);
        loop {
            piece = piece.max(least_piece);
            let circuit = lower::lower(plan, scheme, samples, options, pacer.pacing(piece))?;
            let program = Self::build(circuit, names.clone(), weight_words);
            let needed = program.cost.memory_bytes;
            if needed <= budget {
                return Ok(program);
            }
            if piece == least_piece {
                return Err(Error::Memory { needed, budget });
            }
            let room = (budget - least) as f64 / (needed - least) as f64;
            piece = (piece as f64 * (0.9 * room).min(0.7)) as usize;
        }
    }

    /// The program of a hand-built circuit, in one piece.
    pub fn from_circuit(circuit: Circuit) -> Self {
        Self::build(circuit, vec!["circuit".to_owned()], 0)
    }

    fn build(circuit: Circuit, layer_names: Vec<String>, weight_words: usize) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let scheme = circuit.scheme();
        let schedule = schedule::schedule(circuit);
        let cost = cost::predict(scheme, &schedule, layer_names, weight_words);
        let schedule::Schedule { instructions, locations, buffers, outputs } = schedule;
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let counts = counts::count(scheme, &instructions, &cost);
        Self { id, scheme, instructions, locations, buffers, outputs, cost, counts }
    }

    /// The predicted traffic, rounds and memory.
    pub fn cost(&self) -> &Cost {
        &self.cost
    }

    /// What it asks of a party's backend.
    pub fn counts(&self) -> &WorkCounts {
        &self.counts
    }

    /// The words that each party gets from the client.
    pub fn input_words(&self) -> usize {
        self.buffers[0]
    }

    /// The words that each party sends to the client.
    pub fn output_words(&self) -> usize {
        self.outputs.iter().map(|wire| wire.len).sum()
    }

    /// How many instructions come before the first that may see the input.
    pub(crate) fn offline_prefix(&self) -> usize {
        self.instructions.iter().take_while(|each| each.phase == Phase::Offline).count()
    }
}

/// The packs that one sample's steps read and write, and the slots that its outputs cover.
fn packs_touched(plan: &Plan) -> usize {
    let packs = |register: u32| plan.steps[register as usize].packs;
    let steps = plan.steps.iter().map(|step| match step.op {
        // The guard gives each slot of an input a pack of its own.
        Op::Input { .. } => step.packs * plan.packing,
        _ => step.packs + step.op.inputs().into_iter().map(packs).sum::<usize>(),
    });
    steps.chain(plan.openings.iter().map(|output| packs(output.register) * plan.packing)).sum()
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Program({} instructions)", self.instructions.len())
    }
}
