//! Turns a plan into a circuit, by calling the protocol for each step.

mod compare;
mod input;
mod output;
mod registers;

use std::collections::HashMap;

use compare::Thresholds;
use input::GuardedInput;
use packshare_kernels::Convolution;
use packshare_plan::{NONE, Op, Plan, Register, Suite};
use registers::Registers;

use crate::blocks::pack_trans;
use crate::circuit::node::Local;
use crate::circuit::{MAX_NODES, Pacing};
use crate::fused::OverflowCheck;
use crate::{Circuit, Error, Options, Scheme, Shares, paper};

/// The most steps of a plan that compare or truncate. Each makes hundreds of a circuit's steps.
const MAX_COMPARING_STEPS: usize = 1 << 14;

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
    scheme: Scheme,
    samples: usize,
    options: Options,
    pacing: Pacing,
) -> Result<Circuit, Error> {
    if plan.steps.iter().filter(|step| compare::is_comparison(&step.op)).count()
        > MAX_COMPARING_STEPS
    {
        let limit = MAX_COMPARING_STEPS;
        return Err(Error::Plan(format!(
            "it has more than {limit} ReLUs, max-pools, comparisons and truncations"
        )));
    }
    let mut c = Circuit::paced(scheme, pacing);
    c.layer = plan.layers.len();
    let check_overflow = options.check_overflow && plan.suite != Suite::Paper;
    let mut check =
        (check_overflow || options.guard_input).then(|| OverflowCheck::new(&mut c, samples));
    let guarded_input = match &mut check {
        Some(check) if options.guard_input => {
            Some(GuardedInput::new(&mut c, check, plan, samples)?)
        }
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
    for step in &plan.steps {
        builder.c.layer = step.layer as usize;
        builder.step(&step.op, step.packs);
        check_size(&builder.c)?;
    }
    Ok(builder.finish())
}

fn check_size(c: &Circuit) -> Result<(), Error> {
    if c.is_too_large() {
        return Err(Error::Plan(format!("it takes more than {MAX_NODES} operations")));
    }
    Ok(())
}

impl CircuitBuilder<'_> {
    fn step(&mut self, op: &Op, packs: usize) {
        let (k, samples) = (self.plan.packing, self.samples);
        let Self { c, registers, plan, .. } = self;
        match op {
            Op::Input { elements, fraction_bits } => match &self.guarded_input {
                Some(input) => {
                    input.push_register(c, registers, &elements.to_vec(), *fraction_bits)
                }
                None => registers.push_whole(&c.input(samples * packs)),
            },
            Op::Weights { weights, packs } => {
                let [rows, columns] = plan.weights[*weights as usize];
                let work = Local::Weights(*weights as usize);
                let load = || c.compute_shares(work, rows * columns, c.scheme().degree());
                let row = self.weight_rows.entry(*weights).or_insert_with(load);
                registers.push_view(row.clone(), packs.to_vec().repeat(samples));
            }
            Op::Select { inputs, packs } => self.select(inputs, &packs.to_vec()),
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
                let (input, ones) = (registers.whole(c, *input), c.literal(vec![1; *size]));
                registers.push_whole(&c.dot(&input, ones));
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
                let mut part =
                    |j| c.select(&input, (j as u32..input.len as u32).step_by(k).collect());
                let parts: Vec<_> = (0..k).map(|j| registers.cut(&part(j))).collect();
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
                let ones = self.ones_but(&zeros.to_vec(), packs);
                self.registers.push_whole(&ones);
            }
            &Op::MatMul { left, right, shape } => self.multiply_stacks(left, right, shape),
        }
    }

    /// For each sample, `packs` public packs with 1 in every slot but those at `places`.
    fn ones_but(&mut self, places: &[u32], packs: usize) -> Shares {
        let k = self.plan.packing;
        let mut slots = vec![vec![1; packs]; k];
        for &place in places.iter().filter(|&&place| place != NONE) {
            slots[place as usize % k][place as usize / k] = 0;
        }
        let public = self.c.public(slots.iter().map(|row| row.repeat(self.samples)).collect());
        self.c.encode(&public)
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

    fn select(&mut self, inputs: &[Register], packs: &[u32]) {
        let Self { c, registers, plan, samples, .. } = self;
        let mut starts = vec![0];
        for &input in inputs {
            starts.push(starts[starts.len() - 1] + plan.steps[input as usize].packs as u32);
        }
        // Where each pack is for the first sample, and how far it moves for each later one.
        let locate =
            |&pack: &u32| match starts[starts.partition_point(|&start| start <= pack) - 1..] {
                [start, end, ..] => (start * *samples as u32 + pack - start, end - start),
                _ => (NONE, 0),
            };
        let located: Vec<(u32, u32)> = packs.iter().map(locate).collect();
        let sample = |sample| located.iter().map(move |(first, step)| first + sample * step);
        let table = (0..*samples as u32).flat_map(sample).collect();
        if let [input] = inputs {
            return registers.push_selection(c, *input, table);
        }
        let chunks: Vec<Shares> = inputs.iter().flat_map(|&i| registers.chunks(c, i)).collect();
        let source = if chunks.is_empty() { Shares::constant(1, 0) } else { c.join(&chunks) };
        registers.push_view(source, table);
    }

    fn replicate(&mut self, input: Register, packs: usize) {
        let Self { c, registers, plan, samples, .. } = self;
        if plan.packing == 1 {
            let reduced = registers.reduce(c, input);
            return registers.push_chunks(reduced);
        }
        let chunks = registers.chunks(c, input);
        let replicas = replicate_chunks(c, &chunks);
        let mut table = Vec::with_capacity(*samples * plan.packing * packs);
        for sample in 0..*samples {
            for slot in 0..plan.packing {
                let start = (slot * *samples + sample) * packs;
                table.extend(start as u32..(start + packs) as u32);
            }
        }
        registers.push_view(replicas, table);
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
