//! The proof that no admitted input makes a value wrap around the field, where an overflow would
//! escape the fused suite's check.

use packshare_kernels::field;

use super::PlanError;
use packshare_plan::{FIELD_LIMIT, Op, Plan, Register, Weights};

/// Follows the largest possible magnitude through the steps. Every window resets it, because a
/// value that leaves its window raises the overflow alarm.
pub(super) fn check_no_wrap(plan: &Plan, weights: &Weights) -> Result<(), PlanError> {
    let mut bounds: Vec<f64> = Vec::with_capacity(plan.steps.len());
    for step in &plan.steps {
        let of = |register: &Register| bounds[*register as usize];
        let largest_input = step.op.inputs().iter().map(of).fold(0.0, f64::max);
        let bound = match &step.op {
            Op::Input { fraction_bits, .. } => plan.input_limit() * 2f64.powi(*fraction_bits),
            Op::Weights { weights: matrix, .. } => largest_column_sum(plan, weights, *matrix),
            Op::Convolve { weights: matrix, .. } => {
                largest_input * largest_column_sum(plan, weights, *matrix)
            }
            Op::Linear { terms } => {
                terms.iter().map(|(term, c)| of(term) * c.unsigned_abs() as f64).sum()
            }
            Op::Sum { size, .. } => largest_input * *size as f64,
            Op::SumSlots { .. } => largest_input * plan.packing as f64,
            Op::Multiply { left, right } => of(left) * of(right),
            Op::Truncate { window, .. } | Op::Relu { window, .. } => {
                2f64.powi(window.width as i32 - 1)
            }
            Op::NonNegative { .. } => 1.0,
            Op::Select { .. } | Op::Replicate { .. } | Op::Interleave { .. } | Op::Max { .. } => {
                largest_input
            }
        };
        // Half the limit, so that a max-pool's differences are covered too.
        if bound >= FIELD_LIMIT / 2.0 {
            return Err(PlanError::WeightsTooLarge {
                layer: plan.layers[step.layer as usize].clone(),
            });
        }
        bounds.push(bound);
    }
    Ok(())
}

fn largest_column_sum(plan: &Plan, weights: &Weights, matrix: u32) -> f64 {
    let [rows, columns] = plan.weights[matrix as usize];
    let in_slot = |part: &[u64]| {
        let mut sums = vec![0u64; columns];
        for row in part.chunks(columns) {
            for (sum, &weight) in sums.iter_mut().zip(row) {
                *sum = sum.saturating_add(weight.min(field::P - weight));
            }
        }
        sums.into_iter().max().unwrap_or(0)
    };
    weights.matrices[matrix as usize].chunks(rows * columns).map(in_slot).max().unwrap_or(0) as f64
}
