//! Turns a plan into a circuit, by calling the protocol for each step.

mod registers;

use packshare_kernels::Convolution;
use packshare_plan::{NONE, Op, Opening, Plan, Register, Suite, Window};
use registers::Registers;

use crate::blocks::{pack_trans, random};
use crate::circuit::Pacing;
use crate::circuit::node::Local;
use crate::fused::{self, Comparison, OverflowCheck};
use crate::{Circuit, Error, Scheme, Shares, paper};

/// The most steps in a circuit, which keeps the program itself within a few gigabytes.
const MAX_NODES: usize = 1 << 22;

/// The most steps of a plan that compare or truncate. Each makes hundreds of a circuit's steps.
const MAX_COMPARING_STEPS: usize = 4096;

type Observer<'a> = dyn FnMut(&mut Circuit, &Comparison) + 'a;

struct Lowering<'a> {
    plan: &'a Plan,
    samples: usize,
    c: Circuit,
    registers: Registers,
    check: Option<OverflowCheck>,
}

/// The circuit takes each `Input` step in turn, and gives each output, each sample's overflow alarm,
/// and a pack of ones by which the client knows that the shares belong together.
pub(crate) fn lower(
    plan: &Plan,
    scheme: Scheme,
    samples: usize,
    check_overflow: bool,
    pacing: Pacing,
) -> Result<Circuit, Error> {
    let compares = |op: &Op| matches!(op, Op::Truncate { .. } | Op::Relu { .. } | Op::Max { .. });
    if plan.steps.iter().filter(|step| compares(&step.op)).count() > MAX_COMPARING_STEPS {
        let limit = MAX_COMPARING_STEPS;
        return Err(Error::Plan(format!(
            "it has more than {limit} ReLUs, max-pools and truncations"
        )));
    }
    let mut c = Circuit::paced(scheme, pacing);
    c.layer = plan.layers.len();
    let checked = check_overflow && plan.suite != Suite::Paper;
    let check = checked.then(|| OverflowCheck::new(&mut c, samples));
    let registers = Registers::new(c.chunk());
    let mut lowering = Lowering { plan, samples, c, registers, check };
    for step in &plan.steps {
        lowering.c.layer = step.layer as usize;
        lowering.step(&step.op, step.packs);
        if lowering.c.nodes.len() > MAX_NODES {
            return Err(Error::Plan(format!("it takes more than {MAX_NODES} operations")));
        }
    }
    Ok(lowering.finish())
}

impl Lowering<'_> {
    fn step(&mut self, op: &Op, packs: usize) {
        let (k, samples) = (self.plan.packing, self.samples);
        let Self { c, registers, plan, .. } = self;
        match op {
            Op::Input { .. } => registers.push_whole(&c.input(samples * packs)),
            Op::Weights { weights, packs } => {
                let [rows, columns] = plan.weights[*weights as usize];
                let row = c.compute(Local::Weights(*weights as usize), rows * columns);
                let row = Shares::from_wire(row, c.scheme().degree());
                registers.push_view(row, packs.repeat(samples));
            }
            Op::Select { inputs, packs } => self.select(inputs, packs),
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
            &Op::Truncate { input, window, .. } if plan.suite == Suite::Paper => {
                self.map(&[input], |c, z| paper::truncate(c, &z[0], window.shift));
            }
            &Op::Relu { input, .. } if plan.suite == Suite::Paper => {
                self.map(&[input], |c, z| paper::relu(c, &z[0]));
            }
            Op::Max { inputs, .. } if plan.suite == Suite::Paper => {
                self.map(inputs, paper::maxpool)
            }
            &Op::NonNegative { input, .. } => self.map(&[input], |c, z| paper::drelu(c, &z[0])),
            // The cheap truncation's residue would depend on what the parties have seen.
            &Op::Truncate { input, window, .. } if self.check.is_none() => {
                self.map(&[input], |c, z| fused::truncate(c, &z[0], window));
            }
            &Op::Truncate { input, window, .. } => {
                self.compare(input, window, Comparison::truncated)
            }
            &Op::Relu { input, window, .. } => self.compare(input, window, Comparison::relu),
            &Op::Max { ref inputs, window, .. } => {
                self.map_checked(inputs, window, |c, x, observe| {
                    fused::max_pool(c, x, window, observe)
                });
            }
        }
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
        let mut slots = vec![Vec::new(); plan.packing];
        for chunk in registers.chunks(c, input) {
            c.checkpoint();
            slots.iter_mut().zip(pack_trans(c, &chunk)).for_each(|(all, slot)| all.push(slot));
        }
        let mut table = Vec::with_capacity(*samples * plan.packing * packs);
        for sample in 0..*samples {
            for slot in 0..plan.packing {
                let start = (slot * *samples + sample) * packs;
                table.extend(start as u32..(start + packs) as u32);
            }
        }
        registers.push_view(c.join(&slots.concat()), table);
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

    fn compare(
        &mut self,
        input: Register,
        window: Window,
        result: fn(&Comparison, &mut Circuit) -> Shares,
    ) {
        self.map_checked(&[input], window, |c, z, observe| {
            let comparison = fused::compare(c, &z[0], window);
            observe(c, &comparison);
            result(&comparison, c)
        })
    }

    /// Like `map`, and the comparisons that `protocol` lets it observe go into the overflow check.
    fn map_checked(
        &mut self,
        inputs: &[Register],
        window: Window,
        protocol: impl Fn(&mut Circuit, &[Shares], &mut Observer<'_>) -> Shares,
    ) {
        let checked = self.check.is_some();
        // For each comparison that a pack goes through, the chunks of its residues.
        let mut residues: Vec<Vec<Shares>> = Vec::new();
        self.map(inputs, |c, operands| {
            let mut of_chunk = Vec::new();
            let result = protocol(c, operands, &mut |c, comparison| {
                if checked {
                    of_chunk.extend(comparison.residue(c).split(operands[0].len));
                }
            });
            residues.resize(of_chunk.len(), Vec::new());
            residues.iter_mut().zip(of_chunk).for_each(|(all, residue)| all.push(residue));
            result
        });
        if let Some(check) = self.check.as_mut().filter(|_| !residues.is_empty()) {
            let all = self.c.join(&residues.concat());
            check.add(&mut self.c, &all, self.plan.steps[inputs[0] as usize].packs, window);
        }
    }

    fn finish(mut self) -> Circuit {
        self.c.layer = self.plan.layers.len();
        let alarms = match self.check.take() {
            Some(check) => check.finish(&mut self.c),
            None => Shares::constant(self.samples, 0),
        };
        for output in &self.plan.openings {
            let values = self.registers.whole(&mut self.c, output.register);
            let packs = values.len / self.samples;
            // A wrapped result would show hidden values, so an alarm covers all of its sample.
            let each_pack = (0..values.len).map(|pack| (pack / packs) as u32).collect();
            let hidden = self.c.select(&alarms, each_pack) + self.unnamed_slots(output, packs);
            let noise = random(&mut self.c, values.len);
            let cover = self.c.product(&hidden, &noise);
            self.c.output(&(values + cover));
        }
        self.c.output(&alarms);
        self.c.output(&Shares::constant(1, 1));
        self.c
    }

    /// 1 in the slots that `output` does not name, and 0 in those it does.
    fn unnamed_slots(&mut self, output: &Opening, packs: usize) -> Shares {
        let k = self.plan.packing;
        let mut unnamed = vec![vec![1; packs]; k];
        for &slot in output.slots.iter().filter(|&&slot| slot != NONE) {
            unnamed[slot as usize % k][slot as usize / k] = 0;
        }
        let unnamed = self.c.public(unnamed.iter().map(|row| row.repeat(self.samples)).collect());
        self.c.encode(&unnamed)
    }
}

/// `protocol` of the first chunk of every operand, then of the second, and so on.
fn across(
    c: &mut Circuit,
    operands: &[Vec<Shares>],
    mut protocol: impl FnMut(&mut Circuit, &[Shares]) -> Shares,
) -> Vec<Shares> {
    let chunk = |i: usize| {
        let chunks: Vec<Shares> = operands.iter().map(|operand| operand[i].clone()).collect();
        let result = protocol(c, &chunks);
        c.keep(&result)
    };
    (0..operands[0].len()).map(chunk).collect()
}
