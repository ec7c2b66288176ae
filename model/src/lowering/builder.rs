//! A plan under construction: its steps, layers and weight matrices.

use std::collections::HashMap;

use packshare_kernels::field;
use rayon::prelude::*;

use super::PlanError;
use crate::values::tables::{compose, is_identity};
use crate::values::{Broadcast, unused};
use packshare_plan::{
    FIELD_LIMIT, MAX_SLOTS, MAX_STEPS, MAX_WEIGHT_SLOTS, Op, Opening, Register, Step, Window,
};

/// The most characters of a layer's name that are kept.
const MAX_NAME_CHARS: usize = 200;

/// The weights that one thread rounds at a time.
const WEIGHTS_PER_TASK: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct PlanBuilder {
    pub packing: usize,
    pub steps: Vec<Step>,
    pub layers: Vec<String>,
    pub shapes: Vec<[usize; 2]>,
    pub matrices: Vec<Vec<u64>>,
    /// For a register whose elements are each 0 or an element of some other registers, those others.
    /// The steps that choose among them add up several terms, from which no tight bound would follow.
    pub choices: HashMap<Register, Vec<Register>>,
    /// For a register whose protocol bounds it more tightly than its step alone shows, that bound.
    pub proven: HashMap<Register, f64>,
    /// The steps that are there to raise the alarm, though nothing reads them.
    pub checks: Vec<Register>,
    /// The layer that new steps belong to.
    layer: String,
    layer_indices: HashMap<String, u32>,
    weight_slots: usize,
    /// The steps without tables, so that a value with two readers is rounded or replicated once.
    reusable: HashMap<Reusable, Register>,
    reusable_matrices: HashMap<MatrixKey, u32>,
}

/// A kind of layout, and the numbers that decide a matrix of that kind.
pub(crate) type MatrixKey = (&'static str, Vec<u64>);

#[derive(PartialEq, Eq, Hash)]
enum Reusable {
    Replicate(Register),
    Truncate(Register, Window),
    Ones(usize),
    Multiple(Register, i64),
}

impl PlanBuilder {
    pub fn new(packing: usize) -> Self {
        Self { packing, ..Self::default() }
    }

    pub fn enter_layer(&mut self, name: &str) {
        self.layer = name.chars().take(MAX_NAME_CHARS).collect();
    }

    /// The name of the layer that new steps belong to.
    pub fn layer(&self) -> String {
        self.layer.clone()
    }

    pub fn weights_too_large(&self) -> PlanError {
        PlanError::WeightsTooLarge { layer: self.layer.clone() }
    }

    /// Refuses a table or register of this many packs before it is allocated, and too many steps.
    pub fn check_size(&self, packs: usize) -> Result<(), PlanError> {
        if self.steps.len() > MAX_STEPS {
            return Err(PlanError::TooManySteps { layer: self.layer.clone() });
        }
        if packs.saturating_mul(self.packing) > MAX_SLOTS || self.weight_slots > MAX_WEIGHT_SLOTS {
            return Err(PlanError::TooLarge { layer: self.layer.clone(), packing: self.packing });
        }
        Ok(())
    }

    pub fn packs(&self, register: Register) -> usize {
        self.steps[register as usize].packs
    }

    pub fn push(&mut self, op: Op) -> Register {
        let key = match &op {
            Op::Replicate { input } => Some(Reusable::Replicate(*input)),
            Op::Truncate { input, window, .. } => Some(Reusable::Truncate(*input, *window)),
            Op::Ones { packs, zeros } if zeros.is_empty() => Some(Reusable::Ones(*packs)),
            Op::Linear { terms } if terms.len() == 1 => {
                Some(Reusable::Multiple(terms[0].0, terms[0].1))
            }
            _ => None,
        };
        let next = self.steps.len() as Register;
        let register = key.map_or(next, |key| *self.reusable.entry(key).or_insert(next));
        if register == next {
            let layer = *self.layer_indices.entry(self.layer.clone()).or_insert_with(|| {
                self.layers.push(self.layer.clone());
                self.layers.len() as u32 - 1
            });
            self.steps.push(Step { layer, packs: self.result_packs(&op), op });
        }
        register
    }

    fn result_packs(&self, op: &Op) -> usize {
        match op {
            Op::Input { elements, .. } => elements.len() / self.packing,
            Op::Weights { packs, .. } | Op::Select { packs, .. } => packs.len(),
            Op::Sum { input, size } => self.packs(*input) / size,
            Op::Convolve { geometry, .. } => geometry.output_len(),
            Op::Replicate { input } => self.packs(*input) * self.packing,
            Op::SumSlots { input, .. } => self.packs(*input) / self.packing,
            Op::Ones { packs, .. } => *packs,
            Op::MatMul { left, shape: [_, inner, columns], .. } => {
                self.packs(*left) / inner * columns
            }
            Op::Linear { .. }
            | Op::Rescale { .. }
            | Op::AtLeast { .. }
            | Op::Multiply { .. }
            | Op::Interleave { .. }
            | Op::Truncate { .. }
            | Op::Relu { .. }
            | Op::Max { .. }
            | Op::NonNegative { .. } => self.packs(op.inputs()[0]),
        }
    }

    /// The given packs of a register, with no step or a single one however often this is repeated.
    pub fn select(&mut self, input: Register, packs: Vec<u32>) -> Register {
        if is_identity(&packs, self.packs(input)) {
            return input;
        }
        match &self.steps[input as usize].op {
            Op::Select { inputs, packs: inner } => {
                self.push(Op::Select { inputs: inputs.clone(), packs: inner.pick(&packs.into()) })
            }
            _ => self.push(Op::Select { inputs: vec![input], packs: packs.into() }),
        }
    }

    pub fn linear(&mut self, terms: Vec<(Register, i64)>) -> Register {
        match terms[..] {
            [(only, 1)] => only,
            _ => self.push(Op::Linear { terms }),
        }
    }

    pub fn sum(&mut self, input: Register, size: usize) -> Register {
        if size == 1 { input } else { self.push(Op::Sum { input, size }) }
    }

    /// The nearest integer, if the field can hold it.
    pub fn integer(&self, value: f64) -> Result<i64, PlanError> {
        if value.abs() < FIELD_LIMIT { Ok(nearest(value)) } else { Err(self.weights_too_large()) }
    }

    /// Adds the matrix of the integers nearest to `entry(slot, row, column)`.
    pub fn matrix(
        &mut self,
        [rows, columns]: [usize; 2],
        entry: impl Fn(usize, usize, usize) -> f64 + Sync,
    ) -> Result<u32, PlanError> {
        let slots = rows * columns * self.packing;
        self.weight_slots += slots;
        self.check_size(rows * columns)?;
        let mut matrix = vec![0; slots];
        // A task takes the same rows of every slot, since they come from the same rows of the filters.
        let task_rows = WEIGHTS_PER_TASK.div_ceil(columns * self.packing);
        let mut tasks: Vec<Vec<&mut [u64]>> =
            (0..rows.div_ceil(task_rows)).map(|_| Vec::new()).collect();
        for slot in matrix.chunks_mut(rows * columns) {
            tasks
                .iter_mut()
                .zip(slot.chunks_mut(task_rows * columns))
                .for_each(|(task, part)| task.push(part));
        }
        let fill = |(task, parts): (usize, Vec<&mut [u64]>)| {
            let mut fits = true;
            for (slot, part) in parts.into_iter().enumerate() {
                for (row, words) in (task * task_rows..).zip(part.chunks_mut(columns)) {
                    for (column, word) in words.iter_mut().enumerate() {
                        let value = entry(slot, row, column);
                        let is_small = value.abs() < FIELD_LIMIT;
                        fits &= is_small;
                        *word = field::from_signed(if is_small { nearest(value) } else { 0 });
                    }
                }
            }
            fits
        };
        if !tasks.into_par_iter().enumerate().all(fill) {
            return Err(self.weights_too_large());
        }
        self.shapes.push([rows, columns]);
        self.matrices.push(matrix);
        Ok(self.matrices.len() as u32 - 1)
    }

    /// Like [`matrix`](Self::matrix), but gives the earlier matrix with this `key` if there is one.
    pub fn reusable_matrix(
        &mut self,
        key: MatrixKey,
        shape: [usize; 2],
        entry: impl Fn(usize, usize, usize) -> f64 + Sync,
    ) -> Result<u32, PlanError> {
        if let Some(&index) = self.reusable_matrices.get(&key) {
            return Ok(index);
        }
        let index = self.matrix(shape, entry)?;
        self.reusable_matrices.insert(key, index);
        Ok(index)
    }

    /// A register with `factor` times each element's constant in that element's slot of `layout`.
    pub fn constants(
        &mut self,
        constants: &Broadcast,
        layout: &[u32],
        factor: f64,
    ) -> Result<Register, PlanError> {
        let entry =
            |pick: u32| constants.values.get(pick as usize).map_or(0.0, |value| value * factor);
        self.integers(&compose(&constants.picks, layout), entry)
    }

    /// A register with the integer nearest to `entry(pick)` in the slot of each of `picks`.
    pub fn integers(
        &mut self,
        picks: &[u32],
        entry: impl Fn(u32) -> f64 + Sync,
    ) -> Result<Register, PlanError> {
        let mut distinct = Vec::new();
        let mut known = HashMap::new();
        let column = |pack| {
            *known.entry(pack).or_insert_with(|| {
                distinct.push(pack);
                distinct.len() as u32 - 1
            })
        };
        let packs: Vec<u32> = picks.chunks(self.packing).map(column).collect();
        let weights =
            self.matrix([1, distinct.len()], |slot, _, column| entry(distinct[column][slot]))?;
        Ok(self.push(Op::Weights { weights, packs: packs.into() }))
    }

    /// Drops the steps that no opening or check depends on, which merged selections leave behind.
    pub fn remove_unused(&mut self, openings: Vec<&mut Opening>) {
        let roots = openings.iter().map(|opening| opening.register).chain(self.checks.drain(..));
        let renumbered = unused::remove_unused(&mut self.steps, roots.map(|root| root as usize));
        for Opening { register, .. } in openings {
            *register = renumbered[*register as usize] as Register;
        }
    }
}

/// `value.round()`, but without the call into the C library that it takes on x86-64.
#[inline]
fn nearest(value: f64) -> i64 {
    // The number just below a half, since a half itself would carry that number up to 1.
    (value + 0.5f64.next_down().copysign(value)) as i64
}

impl unused::Reader for Step {
    fn redirect(&mut self, mut change: impl FnMut(usize) -> usize) {
        for input in self.op.inputs_mut() {
            *input = change(*input as usize) as Register;
        }
    }
}
