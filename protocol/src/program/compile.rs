//! Finds a program for a plan that keeps within the memory budgets.

use packshare_plan::{Op, Plan};

use super::Program;
use super::builder::Builder;
use super::pacing::Pacer;
use crate::lower::{self, Checks};
use crate::{Circuit, Error, Scheme};

/// Below this much work in a piece, rounds multiply and memory hardly falls.
const LEAST_PIECE_WORK: usize = 1 << 15;

/// From this much work in a piece, its rounds cost little beside its arithmetic.
const ENOUGH_PIECE_WORK: usize = 1 << 20;

/// How to run a plan. Every party must choose the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Options {
    /// Whether the fused suite checks for overflow. The paper's suite cannot.
    pub check_overflow: bool,
    /// Whether the parties make sure that the client's shares are those of some sample in range.
    /// Without this, a client that cheats can learn weights. The [`Client`](crate::Client) must
    /// make the same choice.
    pub guard_input: bool,
    /// The most bytes of shares that one party may hold, weight shares included.
    pub memory_budget: u64,
    /// The most bytes that the program itself may take, while it is compiled and afterwards.
    pub program_budget: u64,
}

impl Program {
    /// The program for `samples` samples, which share their online rounds.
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
        let Options { check_overflow, guard_input, memory_budget: budget, program_budget } =
            options;
        let least = least_words(plan, samples).saturating_mul(8);
        if least > budget {
            return Err(Error::Memory { needed: least, budget });
        }
        let traffic = packs_touched(plan).saturating_mul(samples);
        if samples == 0 {
            return Err(Error::Plan("a batch needs at least one sample".to_owned()));
        }
        // Index maps are 32 bits wide, and padding at most doubles one.
        if traffic >= (u32::MAX / 2) as usize {
            return Err(Error::Plan(format!(
                "its steps read and write {traffic} packs, and the limit is 2^31; \
                 use smaller inputs or pooling windows"
            )));
        }
        // Ever smaller pieces of a large model would multiply its rounds and its program.
        let least_work = (traffic / samples / 16).clamp(LEAST_PIECE_WORK, ENOUGH_PIECE_WORK);
        let weight_bytes = 8 * plan.weight_words() as u64;
        let pacer = Pacer::new(plan, scheme, program_budget);
        let mut piece_work = pacer.largest_piece(budget - least);
        loop {
            piece_work = piece_work.max(least_work);
            let names = plan.layers.iter().cloned().chain(["output".to_owned()]).collect();
            let mut builder = Builder::new(scheme, names, plan.weight_words(), program_budget);
            let circuit = Circuit::paced(scheme, pacer.pacing(piece_work));
            let checks = Checks { overflow: check_overflow, input: guard_input };
            let mut most_work = 0;
            let lowered = lower::lower(plan, samples, checks, circuit, &mut |section| {
                most_work = most_work.max(section.work);
                let held = builder.add(section)?;
                // A piece that is plainly too large saves compiling the rest.
                let preprocessed = builder.latest_preprocessed_bytes();
                if piece_work > least_work && weight_bytes + preprocessed > budget {
                    return Err(Error::Memory { needed: least + preprocessed / 3 * 4, budget });
                }
                Ok(held)
            });
            let needed = match lowered.map(|()| builder.finish()) {
                Ok(program) if program.cost.program_bytes > program_budget => {
                    return Err(Error::ProgramMemory { budget: program_budget });
                }
                Ok(program) if program.cost.memory_bytes <= budget => return Ok(program),
                Ok(program) => program.cost.memory_bytes,
                Err(Error::Memory { needed, .. }) => needed,
                Err(other) => return Err(other),
            };
            if piece_work == least_work {
                return Err(Error::Memory { needed, budget });
            }
            let room = (budget - least) as f64 / (needed - least) as f64;
            piece_work = (piece_work.min(most_work) as f64 * (0.9 * room).min(0.7)) as usize;
        }
    }

    /// The program of a hand-built circuit, in one piece.
    pub fn from_circuit(mut circuit: Circuit) -> Self {
        let mut builder = Builder::new(circuit.scheme(), vec!["circuit".to_owned()], 0, u64::MAX);
        assert!(!circuit.is_too_large(), "a hand-built circuit must keep within the limits");
        circuit.end();
        for section in circuit.take_sections() {
            builder.add(section).expect("a hand-built circuit is small");
        }
        builder.finish()
    }
}

/// A lower bound on the words that a party holds.
fn least_words(plan: &Plan, samples: usize) -> u64 {
    // An opening needs a public word for each of its slots, which says whether it is named.
    let opened =
        plan.openings.iter().map(|each| plan.steps[each.register as usize].packs * plan.packing);
    let largest = plan.steps.iter().map(|step| step.packs).max().unwrap_or(0).max(opened.sum());
    (plan.weight_words() as u64).saturating_add(largest.saturating_mul(samples) as u64)
}

/// The packs that one sample's steps read and write, and the slots that its outputs cover.
fn packs_touched(plan: &Plan) -> usize {
    let packs = |register: u32| plan.steps[register as usize].packs;
    let steps = plan.steps.iter().map(|step| match &step.op {
        // The guard gives each slot of an input a pack of its own.
        Op::Input { .. } => step.packs * plan.packing,
        // A selection from one register reads only what it takes.
        Op::Select { inputs, .. } if inputs.len() == 1 => 2 * step.packs,
        op => step.packs + op.inputs().into_iter().map(packs).sum::<usize>(),
    });
    steps.chain(plan.openings.iter().map(|output| packs(output.register) * plan.packing)).sum()
}
