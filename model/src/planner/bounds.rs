//! The proof that no admitted input makes a value so large that an overflow would escape the fused
//! suite's check.
//!
//! The check sees a value only modulo p, or with the binary gadget modulo a smaller power of two.
//! The proof follows the largest possible magnitude through the steps, and requires it to stay
//! below that modulus. Every window resets the magnitude, because a value that leaves its window
//! raises the alarm.

use std::sync::Arc;

use packshare_kernels::field;
use packshare_plan::{
    FIELD_LIMIT, Gadget, InputRange, NONE, Op, Register, Rounding, Signature, WeightMatrix, Window,
};
use rayon::prelude::*;

use crate::lowering::Format;
use crate::lowering::PlanBuilder;

/// About how many weights are encoded at a time.
const BLOCK: usize = 1 << 14;

/// A step that the proof fails at.
pub(super) struct Excess {
    pub layer: String,
    /// Whether the prime gadget in place of the binary one could help.
    pub of_binary_window: bool,
}

pub(super) fn check_no_wrap(
    plan: &PlanBuilder,
    inputs: &[InputRange],
    signature: &Signature,
    format: &Format,
) -> Result<(), Excess> {
    let packing = plan.packing;
    let column_sum = |(&shape, matrix): (_, &Arc<dyn WeightMatrix>)| {
        largest_column_sum(shape, packing, &**matrix)
    };
    let column_sums: Vec<f64> =
        plan.shapes.par_iter().zip(&plan.matrices).map(column_sum).collect();
    let input_ends: Vec<usize> = signature.input_spans().map(|span| span.end).collect();
    let input_limit =
        |&element: &u32| inputs[input_ends.partition_point(|&end| end <= element as usize)].limit();
    let limit = |window, rounding| Gadget::Binary.operand_limit(window, format.threshold, rounding);

    let mut bounds: Vec<f64> = Vec::with_capacity(plan.steps.len());
    for (register, step) in (0..).zip(&plan.steps) {
        let of = |register: &Register| bounds[*register as usize];
        let largest_input = step.op.inputs().iter().map(of).fold(0.0, f64::max);
        let fits = |operand: f64, window, gadget| {
            gadget == Gadget::Prime || operand < limit(window, format.rounding)
        };
        let (bound, operand_fits) = match &step.op {
            Op::Input { elements, fraction_bits } => {
                let limits =
                    elements.iter().filter(|&element| element != NONE).map(|at| input_limit(&at));
                (limits.fold(0.0, f64::max) * 2f64.powi(*fraction_bits), true)
            }
            Op::Weights { weights, .. } => (column_sums[*weights as usize], true),
            Op::Convolve { weights, .. } => (largest_input * column_sums[*weights as usize], true),
            Op::Linear { terms } => {
                (terms.iter().map(|(term, c)| of(term) * c.unsigned_abs() as f64).sum(), true)
            }
            Op::Sum { size, .. } => (largest_input * *size as f64, true),
            Op::SumSlots { .. } => (largest_input * plan.packing as f64, true),
            Op::Multiply { left, right } => (of(left) * of(right), true),
            Op::MatMul { left, right, shape: [_, inner, _] } => {
                (of(left) * of(right) * *inner as f64, true)
            }
            Op::Ones { .. } | Op::AtLeast { .. } => (1.0, true),
            Op::Rescale { window, .. } => (2f64.powi(window.width as i32 - 1), true),
            Op::Select { .. } | Op::Replicate { .. } | Op::Interleave { .. } => {
                (largest_input, true)
            }
            &Op::Truncate { window, gadget, .. } | &Op::Relu { window, gadget, .. } => {
                (2f64.powi(window.width as i32 - 1), fits(largest_input, window, gadget))
            }
            // It compares differences.
            &Op::Max { window, gadget, .. } => {
                (largest_input, fits(2.0 * largest_input, window, gadget))
            }
            &Op::NonNegative { bits, .. } => {
                (1.0, largest_input < limit(Window { shift: 0, width: bits }, Rounding::Exact))
            }
        };
        let bound = plan.proven.get(&register).copied().unwrap_or(bound);
        // Half the limit, so that the prime gadget's differences are covered too.
        let wraps = bound >= FIELD_LIMIT / 2.0;
        if wraps || !operand_fits {
            let of_binary_window = !wraps && !matches!(step.op, Op::NonNegative { .. });
            return Err(Excess {
                layer: plan.layers[step.layer as usize].clone(),
                of_binary_window,
            });
        }
        let chosen_from =
            plan.choices.get(&register).map(|sources| sources.iter().map(of).fold(0.0, f64::max));
        bounds.push(chosen_from.unwrap_or(bound));
    }
    Ok(())
}

/// The most that the magnitudes in one column of one slot add up to.
fn largest_column_sum(
    [rows, columns]: [usize; 2],
    packing: usize,
    matrix: &dyn WeightMatrix,
) -> f64 {
    let block_rows = BLOCK.div_ceil(columns * packing);
    let (mut sums, mut block) = (vec![0u64; packing * columns], Vec::new());
    for first in (0..rows).step_by(block_rows) {
        let packs = block_rows.min(rows - first) * columns;
        block.resize(packs * packing, 0);
        matrix.encode(first * columns, &mut Vec::from_iter(block.chunks_mut(packs)));
        for (sums, slot) in sums.chunks_mut(columns).zip(block.chunks(packs)) {
            for row in slot.chunks(columns) {
                for (sum, &weight) in sums.iter_mut().zip(row) {
                    *sum = sum.saturating_add(weight.min(field::P - weight));
                }
            }
        }
    }
    sums.into_iter().max().unwrap_or(0) as f64
}
