//! Turns a plan into a circuit, by calling the protocol for each step.

mod compare;
mod input;
mod output;
mod registers;

use std::collections::HashMap;

use compare::Thresholds;
use input::GuardedInput;
use packshare_kernels::{Convolution, IndexMap};
use packshare_plan::{NONE, Op, Plan, Register, Suite};
use registers::{BYTES_TO_COLLECT, Registers};

use crate::blocks::pack_trans;
use crate::circuit::Section;
use crate::circuit::node::Local;
use crate::fused::OverflowCheck;
use crate::{Circuit, Error, Shares, paper};

/// The most steps of a plan that compare or truncate. Each makes hundreds of a circuit's steps.
const MAX_COMPARING_STEPS: usize = 1 << 17;

/// What the handles to one chunk of one operand take while a step is lowered.
const BYTES_AN_OPERAND: usize = 400;

/// What the parties make sure of under sharing.
#[derive(Clone, Copy)]
pub(crate) struct Checks {
    /// That no value leaves its window.
    pub overflow: bool,
    /// That the client's shares are those of some sample in range.
    pub input: bool,
}

/// Takes each section once it has ended, and gives the bytes that it has made of all so far.
pub(crate) type SectionSink<'a> = dyn FnMut(Section) -> Result<usize, Error> + 'a;

/// A plan's circuit for a batch of samples, under construction.
struct CircuitBuilder<'a> {
    plan: &'a Plan,
    samples: usize,
    c: Circuit,
    registers: Registers,
    /// Collects what should raise the alarm, unless nothing is checked.
    check: Option<OverflowCheck>,
    /// Whether comparisons are checked. The input may be so without them.
    check_overflow: bool,
    guarded_input: Option<GuardedInput>,
    /// The weight rows that have been loaded, by matrix. Many steps may select from one.
    weight_rows: HashMap<u32, Shares>,
    thresholds: Thresholds,
}

/// The circuit takes the client's shares as [`InputLayout`](crate::input_layout::InputLayout) lays
/// them out. It gives each opening, each sample's alarm, and a pack of ones by which the client
/// knows that the shares belong together.
pub(crate) fn lower(
    plan: &Plan,
    samples: usize,
    checks: Checks,
    mut c: Circuit,
    sink: &mut SectionSink<'_>,
) -> Result<(), Error> {
    if plan.steps.iter().filter(|step| compare::is_comparison(&step.op)).count()
        > MAX_COMPARING_STEPS
    {
        let limit = MAX_COMPARING_STEPS;
        return Err(Error::Plan(format!(
            "it has more than {limit} ReLUs, max-pools, comparisons and truncations"
        )));
    }
    c.layer = plan.layers.len();
    let check_overflow = checks.overflow && plan.suite != Suite::Paper;
    let mut check = (check_overflow || checks.input).then(|| OverflowCheck::new(&mut c, samples));
    let guarded_input = match &mut check {
        Some(check) if checks.input => Some(GuardedInput::new(&mut c, check, plan, samples)?),
        _ => None,
    };
    let registers = Registers::new(c.chunk());
    let mut builder = CircuitBuilder {
        plan,
        samples,
        c,
        registers,
        check,
        check_overflow,
        guarded_input,
        weight_rows: HashMap::new(),
        thresholds: Thresholds::new(plan),
    };
    let mut last_reads = Vec::from_iter(0..plan.steps.len());
    for (index, step) in plan.steps.iter().enumerate() {
        step.op.inputs().into_iter().for_each(|input| last_reads[input as usize] = index);
    }
    plan.openings.iter().for_each(|each| last_reads[each.register as usize] = usize::MAX);

    for (index, step) in plan.steps.iter().enumerate() {
        builder.c.layer = step.layer as usize;
        let inputs = step.op.inputs();
        let chunks = |&input: &Register| {
            (samples * plan.steps[input as usize].packs).div_ceil(builder.c.chunk())
        };
        builder.c.require_room_for(BYTES_AN_OPERAND * inputs.iter().map(chunks).sum::<usize>())?;
        builder.step(&step.op, step.packs)?;
        let touched = inputs.into_iter().chain([index as Register]);
        for input in touched.filter(|&register| last_reads[register as usize] == index) {
            builder.registers.forget(input);
            builder.thresholds.forget(input);
        }
        hand_over(&mut builder.c, sink)?;
    }
    let mut c = builder.finish()?;
    c.end();
    hand_over(&mut c, sink)
}

fn hand_over(c: &mut Circuit, sink: &mut SectionSink<'_>) -> Result<(), Error> {
    c.require_room_for(0)?;
    for section in c.take_sections() {
        c.set_taken_bytes(sink(section)?);
    }
    c.require_room_for(0)
}

impl CircuitBuilder<'_> {
    fn step(&mut self, op: &Op, packs: usize) -> Result<(), Error> {
        let (k, samples) = (self.plan.packing, self.samples);
        let Self { c, registers, plan, .. } = self;
        match op {
            Op::Input { elements, fraction_bits } => match &self.guarded_input {
                Some(input) => input.push_register(c, registers, elements, *fraction_bits),
                None => registers.push_whole(&c.input(samples * packs)),
            },
            Op::Weights { weights, packs } => {
                let [rows, columns] = plan.weights[*weights as usize];
                let work = Local::Weights(*weights as usize);
                let load = || c.compute_shares(work, rows * columns, c.scheme().degree());
                let row = self.weight_rows.entry(*weights).or_insert_with(load);
                registers.push_view(row.clone(), packs.repeated(samples, 0));
            }
            Op::Select { inputs, packs } => self.select(inputs, packs)?,
            Op::Linear { terms } => {
                let mut sums = registers.cut(&Shares::constant(samples * packs, 0));
                for &(input, coefficient) in terms {
                    for (sum, chunk) in sums.iter_mut().zip(registers.chunks(c, input)) {
                        *sum = chunk * coefficient + &*sum;
                        // A long formula would be evaluated anew by every reader.
                        if sum.terms.len() > 4 {
                            *sum = c.keep(sum);
                        }
                    }
                }
                registers.push_chunks(sums);
            }
            Op::Sum { input, size } => {
                let input = registers.whole(c, *input);
                registers.push_whole(&c.sum_runs(&input, *size));
            }
            Op::Multiply { left, right } => {
                registers.reduce(c, *left);
                registers.reduce(c, *right);
                self.map(&[*left, *right], |c, x| c.product(&x[0], &x[1]));
            }
            Op::Convolve { input, weights, geometry } => {
                registers.reduce(c, *input);
                let geometry = Convolution { images: geometry.images * samples, ..*geometry };
                let input = registers.whole(c, *input);
                registers.push_whole(&c.convolve(&input, *weights as usize, geometry));
            }
            Op::Replicate { input } => self.replicate(*input, packs / k),
            Op::Interleave { inputs } => {
                for &input in inputs {
                    let room = c.scheme().top_degree() - (k - 1);
                    if registers.chunks(c, input)[0].degree > room {
                        registers.reduce(c, input);
                    }
                }
                self.map(inputs, Circuit::interleave);
            }
            Op::SumSlots { input, shift } => {
                let input = registers.whole(c, *input);
                let part = |slot| registers.cut(&c.select_every(&input, slot, k));
                let parts: Vec<_> = (0..k).map(part).collect();
                let sums = across(c, &parts, |c, parts| paper::sum_slots(c, parts, *shift));
                registers.push_chunks(sums);
            }
            &Op::Truncate { input, window, gadget } => self.truncate(input, window, gadget),
            &Op::Relu { input, window, gadget } => self.relu(input, window, gadget),
            &Op::Max { ref inputs, window, gadget } => self.max(inputs, window, gadget),
            &Op::NonNegative { input, bits } => self.non_negative(input, bits),
            &Op::Rescale { input, window } => self.rescale(input, window),
            &Op::AtLeast { input, threshold } => self.at_least(input, threshold),
            Op::Ones { zeros, .. } if zeros.is_empty() => {
                registers.push_whole(&Shares::constant(samples * packs, 1))
            }
            Op::Ones { zeros, .. } => {
                let ones = self.ones_but(zeros, packs)?;
                self.registers.push_whole(&ones);
            }
            &Op::MatMul { left, right, shape } => self.multiply_stacks(left, right, shape),
        }
        Ok(())
    }

    /// For each sample, `packs` public packs with 1 in every slot but those at `places`.
    fn ones_but(&mut self, places: &IndexMap, packs: usize) -> Result<Shares, Error> {
        let k = self.plan.packing;
        self.c.require_room_for(k * packs * size_of::<u64>())?;
        let mut slots = vec![vec![1; packs]; k];
        for place in places.iter().filter(|&place| place != NONE) {
            slots[place as usize % k][place as usize / k] = 0;
        }
        let public = self.c.repeated_public(slots, self.samples);
        Ok(self.c.encode(&public))
    }

    fn multiply_stacks(
        &mut self,
        left: Register,
        right: Register,
        [rows, inner, columns]: [usize; 3],
    ) {
        let Self { c, registers, .. } = self;
        let [left, right] = [left, right].map(|factor| {
            registers.reduce(c, factor);
            registers.whole(c, factor)
        });
        let mut products = Vec::new();
        for index in 0..left.len / (rows * inner) {
            if c.is_too_large() {
                return registers.push_whole(&left);
            }
            let matrix = |stack: &Shares, len: usize| stack.slice(index * len, len);
            products.push(c.matrix_product(
                &matrix(&left, rows * inner),
                &matrix(&right, inner * columns),
                columns,
            ));
        }
        registers.push_whole(&c.join(&products));
    }

    fn select(&mut self, inputs: &[Register], packs: &IndexMap) -> Result<(), Error> {
        let Self { c, registers, plan, samples, .. } = self;
        let mut starts = vec![0];
        for &input in inputs {
            starts.push(starts[starts.len() - 1] + plan.steps[input as usize].packs as u32);
        }
        if let [input] = inputs {
            return registers.push_selection(
                c,
                *input,
                packs.repeated(*samples, starts[1] as isize),
            );
        }
        let chunks: Vec<Shares> = inputs.iter().flat_map(|&i| registers.chunks(c, i)).collect();
        let source = if chunks.is_empty() { Shares::constant(1, 0) } else { c.join(&chunks) };
        if *samples == 1 {
            registers.push_view(source, packs.clone());
            return Ok(());
        }
        // The source has all samples of one input, and then all of the next. So a pack's distance
        // from one sample to the next depends on its input.
        c.require_room_for(BYTES_TO_COLLECT * *samples * packs.len())?;
        let locate = |pack: u32| match starts[starts.partition_point(|&start| start <= pack) - 1..]
        {
            [start, end, ..] => (start * *samples as u32 + pack - start, end - start),
            _ => (NONE, 0),
        };
        let located: Vec<(u32, u32)> = packs.iter().map(locate).collect();
        let sample = |sample| located.iter().map(move |(first, step)| first + sample * step);
        let map: IndexMap = (0..*samples as u32).flat_map(sample).collect();
        c.charge(map.memory_bytes())?;
        registers.push_view(source, map);
        Ok(())
    }

    fn replicate(&mut self, input: Register, packs: usize) {
        let Self { c, registers, plan, samples, .. } = self;
        if plan.packing == 1 {
            let reduced = registers.reduce(c, input);
            return registers.push_chunks(reduced);
        }
        let chunks = registers.chunks(c, input);
        let replicas = replicate_chunks(c, &chunks);
        let (of_sample, of_slot) = (packs as isize, (*samples * packs) as isize);
        let axes = [(*samples, of_sample), (plan.packing, of_slot), (packs, 1)];
        registers.push_view(replicas, IndexMap::strided(0, &axes));
    }

    /// Pushes `protocol` of the registers, chunk by chunk.
    fn map(
        &mut self,
        inputs: &[Register],
        protocol: impl FnMut(&mut Circuit, &[Shares]) -> Shares,
    ) {
        let operands: Vec<_> =
            inputs.iter().map(|&i| self.registers.chunks(&mut self.c, i)).collect();
        let results = across(&mut self.c, &operands, protocol);
        self.registers.push_chunks(results);
    }
}

/// Each slot of `chunks` in a pack of its own: all those of slot 0, then all of slot 1, and so on.
fn replicate_chunks(c: &mut Circuit, chunks: &[Shares]) -> Shares {
    let mut slots = vec![Vec::new(); c.scheme().packing()];
    for chunk in chunks {
        c.checkpoint();
        slots.iter_mut().zip(pack_trans(c, chunk)).for_each(|(all, slot)| all.push(slot));
    }
    c.join(&slots.concat())
}

/// `protocol` of the first chunk of every operand, then of the second, and so on.
fn across(
    c: &mut Circuit,
    operands: &[Vec<Shares>],
    mut protocol: impl FnMut(&mut Circuit, &[Shares]) -> Shares,
) -> Vec<Shares> {
    let chunk = |i: usize| {
        let chunks: Vec<Shares> = operands.iter().map(|operand| operand[i].clone()).collect();
        if c.is_too_large() {
            return chunks[0].clone();
        }
        let result = protocol(c, &chunks);
        c.keep(&result)
    };
    (0..operands[0].len()).map(chunk).collect()
}
