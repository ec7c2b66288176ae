//! A plan executed in the clear, with the field and the rounding noise of the protocols.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use packshare_kernels::{Backend, BackendError, Matrix, Prepared, Scalar, field};
use rayon::prelude::*;

use crate::rounder::Rounder;
use crate::{NONE, Op, Opening, Plan, Step, Weights, end_to_end};

/// A matrix is encoded this often before it is kept. So the one or two runs that try a plan hold one
/// layer at a time, and many runs still share the work.
const USES_BEFORE_KEEPING: usize = 2;
/// The packs from which a step is worth a thread for each slot.
const LEAST_PARALLEL_PACKS: usize = 1 << 14;

/// What a run of the protocols would give for one sample. `Debug` is left out: these are secrets.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Simulation {
    /// The elements of each opening, before the tail.
    pub outputs: Vec<Vec<f64>>,
    /// The index in [`Plan::layers`] of the first layer that overflowed. The outputs are then void.
    ///
    /// The paper's suite has no window, but its truncation of `z` fails with probability `|z| / p`.
    /// It overflows where those odds add up to 1 in 1,000.
    pub overflow: Option<usize>,
}

/// Executes `plan` on one sample in the clear, with seeded rounding noise.
///
/// # Panics
/// May panic unless the plan is [valid](Plan::validate), the weights are its own, and it
/// [admits](Plan::admits) the sample.
pub fn simulate(plan: &Plan, weights: &Weights, sample: &[f64]) -> Simulation {
    let simulator = Simulator::new(plan, weights, &plan.openings, &Scalar);
    simulator.and_then(|simulator| simulator.run(sample, 0)).expect("the plan is valid")
}

/// A register, as one row of field elements for each slot.
type Rows = Vec<Arc<Vec<u64>>>;

/// A weight matrix as a backend multiplies by it, with one part for each slot.
#[derive(Default)]
struct PreparedMatrix {
    uses: AtomicUsize,
    kept: OnceLock<Arc<Vec<Prepared>>>,
}

/// A plan that is ready to run in the clear, on one sample or many.
pub struct Simulator<'a> {
    plan: &'a Plan,
    weights: &'a Weights,
    openings: &'a [Opening],
    backend: &'a dyn Backend,
    prepared: Vec<PreparedMatrix>,
    /// For each register, the last step that reads it.
    last_reads: Vec<usize>,
}

impl<'a> Simulator<'a> {
    /// A simulator whose `backend` multiplies by the weights. The `openings` may be the
    /// plan's or any others of its registers. It may panic as [`simulate`] does.
    pub fn new(
        plan: &'a Plan,
        weights: &'a Weights,
        openings: &'a [Opening],
        backend: &'a dyn Backend,
    ) -> Result<Self, BackendError> {
        let prepared = plan.weights.iter().map(|_| PreparedMatrix::default()).collect();
        let mut last_reads = vec![0; plan.steps.len()];
        for (index, step) in plan.steps.iter().enumerate() {
            step.op.inputs().into_iter().for_each(|input| last_reads[input as usize] = index);
        }
        openings.iter().for_each(|output| last_reads[output.register as usize] = usize::MAX);
        Ok(Self { plan, weights, openings, backend, prepared, last_reads })
    }

    /// Executes the plan on one sample, with rounding noise that follows from `seed`.
    pub fn run(&self, sample: &[f64], seed: u64) -> Result<Simulation, BackendError> {
        let mut rounding = Rounder::new(self.plan, seed);
        let mut registers: Vec<Rows> = Vec::with_capacity(self.plan.steps.len());
        let mut overflow = None;
        for (index, step) in self.plan.steps.iter().enumerate() {
            registers.push(self.execute(step, &registers, sample, &mut rounding)?);
            overflow = overflow.or(rounding.overflowed().then_some(step.layer as usize));
            for input in step.op.inputs() {
                if self.last_reads[input as usize] == index {
                    registers[input as usize] = Rows::new();
                }
            }
        }
        let outputs = self.openings.iter().map(|output| open(output, &registers)).collect();
        Ok(Simulation { outputs, overflow })
    }

    fn execute(
        &self,
        step: &Step,
        registers: &[Rows],
        sample: &[f64],
        noise: &mut Rounder,
    ) -> Result<Rows, BackendError> {
        let packing = self.plan.packing;
        let rows = |register: &u32| &registers[*register as usize];
        let exact = |slot| self.exact_slot(step, slot, registers, sample);
        let result: Vec<Vec<u64>> = match &step.op {
            Op::Convolve { input, weights, geometry } => {
                let convolve = |(row, filters): (&Arc<Vec<u64>>, &Prepared)| {
                    let mut sums = vec![0; step.packs];
                    self.backend.convolve(geometry, row, filters, &mut sums).map(|()| sums)
                };
                let filters = self.filters(*weights as usize)?;
                rows(input).par_iter().zip(&*filters).map(convolve).collect::<Result<_, _>>()?
            }
            Op::MatMul { left, right, shape } => {
                let slots = rows(left).par_iter().zip(rows(right));
                let products = slots.map(|(left, right)| self.multiply_stacks(*shape, left, right));
                products.collect::<Result<_, _>>()?
            }
            Op::Weights { weights, packs } => {
                let slots = self.weights.matrices[*weights as usize].slots(packing);
                slots.iter().map(|slot| packs.gather(slot)).collect()
            }
            Op::Replicate { input } => {
                let slots = Vec::from_iter(rows(input).iter().map(|row| &row[..]));
                return Ok(std::iter::repeat_n(Arc::new(slots.concat()), packing).collect());
            }
            Op::Interleave { inputs } => {
                let slot = |slot: usize| match inputs.get(slot) {
                    Some(input) => rows(input)[slot].clone(),
                    None => Arc::new(vec![0; step.packs]),
                };
                return Ok((0..packing).map(slot).collect());
            }
            // These draw from one stream of noise, so their slots take turns.
            Op::SumSlots { .. }
            | Op::Truncate { .. }
            | Op::Rescale { .. }
            | Op::Relu { .. }
            | Op::Max { .. }
            | Op::NonNegative { .. } => {
                (0..packing).map(|slot| rounded_slot(step, slot, registers, noise)).collect()
            }
            Op::Input { .. }
            | Op::Select { .. }
            | Op::Linear { .. }
            | Op::Sum { .. }
            | Op::Multiply { .. }
            | Op::Ones { .. }
            | Op::AtLeast { .. } => match step.packs < LEAST_PARALLEL_PACKS {
                true => (0..packing).map(exact).collect(),
                false => (0..packing).into_par_iter().map(exact).collect(),
            },
        };
        Ok(result.into_iter().map(Arc::new).collect())
    }

    fn filters(&self, matrix: usize) -> Result<Arc<Vec<Prepared>>, BackendError> {
        let PreparedMatrix { uses, kept } = &self.prepared[matrix];
        if let Some(kept) = kept.get() {
            return Ok(kept.clone());
        }
        let [rows, columns] = self.plan.weights[matrix];
        let slots = self.weights.matrices[matrix].slots(self.plan.packing).into_par_iter();
        let slots = slots.map(|slot| self.backend.prepare(rows, columns, slot));
        let filters = Arc::new(slots.collect::<Result<Vec<_>, _>>()?);
        if uses.fetch_add(1, Ordering::Relaxed) < USES_BEFORE_KEEPING {
            return Ok(filters);
        }
        // The work is done outside the lock, since a thread that waits within it may take on another run.
        Ok(kept.get_or_init(|| filters).clone())
    }

    fn multiply_stacks(
        &self,
        shape: [usize; 3],
        left: &[u64],
        right: &[u64],
    ) -> Result<Vec<u64>, BackendError> {
        let [rows, inner, columns] = shape;
        let mut products = vec![0; left.len() / inner * columns];
        let pairs = left.chunks(rows * inner).zip(right.chunks(inner * columns));
        for ((left, right), product) in pairs.zip(products.chunks_mut(rows * columns)) {
            let left = Matrix { rows, columns: inner, values: left };
            self.backend.matmul(left, Matrix { rows: inner, columns, values: right }, product)?;
        }
        Ok(products)
    }

    /// One slot of a step that neither rounds nor looks at another slot.
    fn exact_slot(&self, step: &Step, slot: usize, registers: &[Rows], sample: &[f64]) -> Vec<u64> {
        let packing = self.plan.packing;
        let row = |register: &u32| &registers[*register as usize][slot][..];
        match &step.op {
            Op::Input { elements, fraction_bits } => {
                let scale = 2f64.powi(*fraction_bits);
                let encode = |element: u32| match element {
                    NONE => 0,
                    _ => field::from_signed((sample[element as usize] * scale).round() as i64),
                };
                elements.iter().skip(slot).step_by(packing).map(encode).collect()
            }
            Op::Select { inputs, packs } => match &inputs[..] {
                [only] => packs.gather(row(only)),
                _ => {
                    let inputs: Vec<usize> = inputs.iter().map(|&input| input as usize).collect();
                    packs.gather(&end_to_end(&inputs, |input| &registers[input][slot]))
                }
            },
            Op::Linear { terms } => {
                let mut sums = vec![0; step.packs];
                for (term, coefficient) in terms {
                    let (pairs, factor) =
                        (sums.iter_mut().zip(row(term)), field::from_signed(*coefficient));
                    match coefficient {
                        1 => pairs.for_each(|(sum, &x)| *sum = field::add(*sum, x)),
                        _ => pairs
                            .for_each(|(sum, &x)| *sum = field::add(*sum, field::mul(factor, x))),
                    }
                }
                sums
            }
            Op::Sum { input, size } => {
                row(input).chunks(*size).map(|run| sum(run.iter().copied())).collect()
            }
            Op::Multiply { left, right } => pairwise(row(left), row(right), field::mul),
            Op::Ones { packs, zeros } => {
                let mut ones = vec![1; *packs];
                let places = zeros.iter().map(|place| place as usize);
                places
                    .filter(|place| place % packing == slot)
                    .for_each(|place| ones[place / packing] = 0);
                ones
            }
            Op::AtLeast { input, threshold } => {
                row(input).iter().map(|&x| u64::from(field::to_signed(x) >= *threshold)).collect()
            }
            _ => unreachable!("`execute` runs the other steps"),
        }
    }
}

/// One slot of a step that rounds or compares.
fn rounded_slot(step: &Step, slot: usize, registers: &[Rows], noise: &mut Rounder) -> Vec<u64> {
    let row = |register: &u32| &registers[*register as usize][slot][..];
    match &step.op {
        Op::SumSlots { input, shift } => (0..step.packs)
            .map(|pack| {
                let rows = &registers[*input as usize];
                let total = sum(rows.iter().map(|row| row[pack * rows.len() + slot]));
                field::from_signed(noise.round_full_range(total, *shift))
            })
            .collect(),
        Op::Truncate { input, window, .. } | Op::Rescale { input, window } => {
            row(input).iter().map(|&z| field::from_signed(noise.round(z, *window))).collect()
        }
        Op::Relu { input, window, .. } => {
            row(input).iter().map(|&z| noise.relu(z, *window)).collect()
        }
        Op::Max { inputs, window, gadget } => {
            let mut level: Vec<_> = inputs.iter().map(|input| row(input).to_vec()).collect();
            while level.len() > 1 {
                let mut larger = |a, b| noise.larger(a, b, *window, *gadget);
                level = (level.chunks(2))
                    .map(|pair| match pair {
                        [a, b] => pairwise(a, b, &mut larger),
                        odd => odd[0].clone(),
                    })
                    .collect();
            }
            level.swap_remove(0)
        }
        Op::NonNegative { input, bits } => {
            let signed = row(input).iter().map(|&z| noise.wrap(field::to_signed(z), *bits));
            signed.map(|x| u64::from(x >= 0)).collect()
        }
        _ => unreachable!("`execute` runs the other steps"),
    }
}

fn pairwise(left: &[u64], right: &[u64], mut combine: impl FnMut(u64, u64) -> u64) -> Vec<u64> {
    left.iter().zip(right).map(|(&a, &b)| combine(a, b)).collect()
}

fn sum(elements: impl Iterator<Item = u64>) -> u64 {
    elements.fold(0, field::add)
}

fn open(output: &Opening, registers: &[Rows]) -> Vec<f64> {
    let rows = &registers[output.register as usize];
    let unit = 2f64.powi(-output.fraction_bits);
    let decode = |place: u32| match place as usize {
        _ if place == NONE => 0.0,
        place => field::to_signed(rows[place % rows.len()][place / rows.len()]) as f64 * unit,
    };
    output.slots.iter().map(decode).collect()
}
