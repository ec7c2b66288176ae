//! A plan under construction: its steps, layers and weight matrices.

use std::collections::HashMap;
use std::sync::Arc;

use packshare_plan::{
    IndexMap, MAX_SLOTS, MAX_STEPS, MAX_WEIGHT_SLOTS, Op, Opening, Register, Step, WeightMatrix,
    Window,
};

use super::PlanError;
use super::matrices::MatrixKey;
use super::memos::Memos;
use crate::values::unused;

/// The most characters of a layer's name that are kept.
const MAX_NAME_CHARS: usize = 200;

#[derive(Default)]
pub(crate) struct PlanBuilder {
    pub packing: usize,
    pub steps: Vec<Step>,
    pub layers: Vec<String>,
    pub shapes: Vec<[usize; 2]>,
    pub matrices: Vec<Arc<dyn WeightMatrix>>,
    /// For a register whose every element is 0 or was chosen from other registers: those registers.
    /// A choice is computed as a sum of products, whose bound would be far larger than theirs.
    pub choices: HashMap<Register, Vec<Register>>,
    /// For a register whose protocol bounds it more tightly than its step alone shows, that bound.
    pub proven: HashMap<Register, f64>,
    /// The steps that are there to raise the alarm, though nothing reads them.
    pub checks: Vec<Register>,
    /// The layer that new steps belong to.
    layer: String,
    layer_indices: HashMap<String, u32>,
    weight_slots: usize,
    /// Earlier steps that may be asked for again, so that a value with two readers is rounded or
    /// replicated once.
    reusable: HashMap<Reusable, Register>,
    pub(super) reusable_matrices: HashMap<MatrixKey, u32>,
    pub(super) memos: Memos,
}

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

    /// The given packs of a register. A selection from a selection becomes a single step.
    pub fn select(&mut self, input: Register, packs: IndexMap) -> Register {
        if packs.is_identity(self.packs(input)) {
            return input;
        }
        match &self.steps[input as usize].op {
            Op::Select { inputs, packs: inner } => {
                self.push(Op::Select { inputs: inputs.clone(), packs: self.pick(inner, &packs) })
            }
            _ => self.push(Op::Select { inputs: vec![input], packs }),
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

    /// Makes room for a matrix of this shape, which the caller must add next, and returns its index.
    pub(super) fn reserve_matrix(&mut self, [rows, columns]: [usize; 2]) -> Result<u32, PlanError> {
        self.weight_slots += rows * columns * self.packing;
        self.check_size(rows * columns)?;
        self.shapes.push([rows, columns]);
        Ok(self.shapes.len() as u32 - 1)
    }

    /// [`IndexMap::pick`], worked out once for each pair of maps.
    pub fn pick(&self, map: &IndexMap, positions: &IndexMap) -> IndexMap {
        self.memos.pick.get([map.clone(), positions.clone()], || map.pick(positions))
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

impl unused::Reader for Step {
    fn redirect(&mut self, mut change: impl FnMut(usize) -> usize) {
        for input in self.op.inputs_mut() {
            *input = change(*input as usize) as Register;
        }
    }
}
