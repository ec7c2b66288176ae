//! A plan executed in the clear, with the field and the rounding noise of the protocols.

use packshare_kernels::{Backend, BackendError, Matrix, Prepared, Scalar, field};
use rayon::prelude::*;

use crate::{Gadget, NONE, Op, Opening, Plan, Rounding, Step, Suite, Weights, Window, end_to_end};

/// The odds of a failed truncation in one sample from which the paper's suite counts as overflowing.
const TOLERATED_FAILURE_ODDS: f64 = 1e-3;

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
type Rows = Vec<Vec<u64>>;

/// A plan with its filters prepared, for many samples.
pub struct Simulator<'a> {
    plan: &'a Plan,
    weights: &'a Weights,
    openings: &'a [Opening],
    backend: &'a dyn Backend,
    /// For each matrix, each slot's part.
    filters: Vec<Vec<Prepared>>,
    /// For each register, the last step that reads it.
    last_reads: Vec<usize>,
}

impl<'a> Simulator<'a> {
    /// Prepares the filters for `backend`, which multiplies by them. The `openings` may be the
    /// plan's or any others of its registers. It may panic as [`simulate`] does.
    pub fn new(
        plan: &'a Plan,
        weights: &'a Weights,
        openings: &'a [Opening],
        backend: &'a dyn Backend,
    ) -> Result<Self, BackendError> {
        let prepare = |(&[rows, columns], matrix): (&[usize; 2], &Vec<u64>)| {
            let slot = |part: &[u64]| backend.prepare(rows, columns, part.to_vec());
            matrix.par_chunks(rows * columns).map(slot).collect()
        };
        let filters = plan
            .weights
            .par_iter()
            .zip(&weights.matrices)
            .map(prepare)
            .collect::<Result<_, _>>()?;
        let mut last_reads = vec![0; plan.steps.len()];
        for (index, step) in plan.steps.iter().enumerate() {
            step.op.inputs().into_iter().for_each(|input| last_reads[input as usize] = index);
        }
        openings.iter().for_each(|output| last_reads[output.register as usize] = usize::MAX);
        Ok(Self { plan, weights, openings, backend, filters, last_reads })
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
        if let Op::Convolve { input, weights, geometry } = &step.op {
            let convolve = |(row, filters): (&Vec<u64>, &Prepared)| {
                let mut sums = vec![0; step.packs];
                self.backend.convolve(geometry, row, filters, &mut sums).map(|()| sums)
            };
            let rows = registers[*input as usize].par_iter();
            return rows.zip(&self.filters[*weights as usize]).map(convolve).collect();
        }
        if let Op::MatMul { left, right, shape } = step.op {
            let slots = registers[left as usize].iter().zip(&registers[right as usize]);
            return slots.map(|(left, right)| self.multiply_stacks(shape, left, right)).collect();
        }
        Ok((0..packing)
            .map(|slot| self.execute_slot(step, slot, registers, sample, noise))
            .collect())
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

    fn execute_slot(
        &self,
        step: &Step,
        slot: usize,
        registers: &[Rows],
        sample: &[f64],
        noise: &mut Rounder,
    ) -> Vec<u64> {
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
            Op::Weights { weights, packs } => {
                let columns = self.plan.weights[*weights as usize][1];
                packs.gather(&self.weights.matrices[*weights as usize][slot * columns..])
            }
            Op::Select { inputs, packs } => match &inputs[..] {
                [only] => packs.gather(row(only)),
                _ => {
                    let inputs: Vec<usize> = inputs.iter().map(|&input| input as usize).collect();
                    packs.gather(&end_to_end(&inputs, |input| &registers[input][slot]))
                }
            },
            Op::Linear { terms } => {
                terms.iter().fold(vec![0; step.packs], |sums, (term, coefficient)| {
                    let coefficient = field::from_signed(*coefficient);
                    pairwise(&sums, row(term), |sum, x| field::add(sum, field::mul(coefficient, x)))
                })
            }
            Op::Sum { input, size } => {
                row(input).chunks(*size).map(|run| sum(run.iter().copied())).collect()
            }
            Op::Multiply { left, right } => pairwise(row(left), row(right), field::mul),
            Op::Convolve { .. } | Op::MatMul { .. } => {
                unreachable!("these run on all slots at once")
            }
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
            Op::Replicate { input } => registers[*input as usize].concat(),
            Op::Interleave { inputs } => {
                inputs.get(slot).map_or(vec![0; step.packs], |input| row(input).to_vec())
            }
            Op::SumSlots { input, shift } => (0..step.packs)
                .map(|pack| {
                    let rows = registers[*input as usize].iter();
                    let total = sum(rows.map(|row| row[pack * packing + slot]));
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
                let mut level: Rows = inputs.iter().map(|input| row(input).to_vec()).collect();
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
        }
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

/// The rounding that each suite's masks cause, and the record of what did not fit.
struct Rounder {
    suite: Suite,
    rounding: Rounding,
    threshold: i64,
    random: fastrand::Rng,
    left_window: bool,
    failure_odds: f64,
}

impl Rounder {
    fn new(plan: &Plan, seed: u64) -> Self {
        Self {
            suite: plan.suite,
            rounding: plan.rounding,
            threshold: plan.threshold as i64,
            random: fastrand::Rng::with_seed(seed),
            left_window: false,
            failure_odds: 0.0,
        }
    }

    fn overflowed(&self) -> bool {
        self.left_window || self.failure_odds > TOLERATED_FAILURE_ODDS
    }

    fn low_bits(&mut self, shift: u32) -> i64 {
        (self.random.u64(..) & ((1 << shift) - 1)) as i64
    }

    /// The paper's truncation, whose one mask rounds up or down.
    fn round_full_range(&mut self, z: u64, shift: u32) -> i64 {
        let z = field::to_signed(z);
        if shift > 0 {
            self.failure_odds += z.abs() as f64 / field::P as f64;
        }
        (z + self.low_bits(shift)) >> shift
    }

    fn round(&mut self, z: u64, Window { shift, width }: Window) -> i64 {
        if self.suite == Suite::Paper {
            return self.round_full_range(z, shift);
        }
        if self.rounding == Rounding::Exact {
            return self.wrap((field::to_signed(z) + (1 << (shift - 1))) >> shift, width);
        }
        // Each of t + 1 dealers adds a dither of its own, and all but one's mean is taken off.
        // Their low bits round, and so does the carry out of their top bits, since 2^61 is 1.
        let (mut low, mut whole) = (0, 0u128);
        for _ in 0..=self.threshold {
            let dither = self.random.u64(..) & field::P;
            low += dither & ((1 << shift) - 1);
            whole += u128::from(dither);
        }
        let dealt = low as i64 + (whole >> field::BITS) as i64;
        let x = (field::to_signed(z) + dealt - (self.threshold << (shift - 1))) >> shift;
        self.wrap(x, width)
    }

    /// `x` as a signed number of `width` bits. The paper's suite compares all 61.
    fn wrap(&mut self, x: i64, width: u32) -> i64 {
        if self.suite == Suite::Paper {
            return x;
        }
        let wrapped = x << (64 - width) >> (64 - width);
        self.left_window |= wrapped != x;
        wrapped
    }

    fn relu(&mut self, z: u64, window: Window) -> u64 {
        self.round(z, window).max(0) as u64
    }

    /// One level of a maximum.
    fn larger(&mut self, a: u64, b: u64, window: Window, gadget: Gadget) -> u64 {
        let difference = field::sub(a, b);
        let rounded = match (gadget, self.rounding) {
            (Gadget::Prime, _) => {
                return field::add(b, field::reduce(self.relu(difference, window) << window.shift));
            }
            (Gadget::Binary, Rounding::Random) => self.round(difference, window),
            (Gadget::Binary, Rounding::Exact) => {
                self.wrap(field::to_signed(difference) >> window.shift, window.width)
            }
        };
        if rounded >= 0 { a } else { b }
    }
}
