//! What the steps so far tell about a register, for a comparison that is about to read it.

use packshare_plan::{Gadget, Op, Register, Step};

#[derive(Clone, Copy)]
pub(crate) struct RegisterFacts {
    /// How far the roundings since the last product may have moved an element, in integers.
    /// Two values that are equal in the model can differ by this much.
    pub noise: f64,
    /// Whether the parties have made sure that every element is inside its window or input range.
    pub is_checked: bool,
}

impl RegisterFacts {
    /// The facts of a step's result. One rounding is off by at most `rounding_error` units.
    pub(super) fn of(step: &Step, earlier: &[Self], rounding_error: f64) -> Self {
        let facts = |register: &Register| earlier[*register as usize];
        let inputs = step.op.inputs();
        let inherited = inputs.iter().map(|input| facts(input).noise).fold(0.0, f64::max);
        let all_checked = inputs.iter().all(|input| facts(input).is_checked);
        let (noise, is_checked) = match &step.op {
            Op::Input { .. } | Op::NonNegative { .. } | Op::AtLeast { .. } | Op::Ones { .. } => {
                (0.0, true)
            }
            // What a product makes of noise depends on the other factor, which is secret.
            Op::Weights { .. }
            | Op::Multiply { .. }
            | Op::Convolve { .. }
            | Op::MatMul { .. }
            | Op::SumSlots { .. } => (0.0, false),
            Op::Select { .. } | Op::Replicate { .. } | Op::Interleave { .. } => {
                (inherited, all_checked)
            }
            Op::Linear { terms } => (
                terms.iter().map(|(term, c)| facts(term).noise * c.unsigned_abs() as f64).sum(),
                false,
            ),
            // Many independent errors mostly cancel.
            Op::Sum { size, .. } => (inherited * (*size as f64).sqrt(), false),
            Op::Truncate { window, .. } | Op::Relu { window, .. } => {
                (inherited / 2f64.powi(window.shift.cast_signed()) + rounding_error, true)
            }
            Op::Rescale { window, .. } => {
                (inherited / 2f64.powi(window.shift.cast_signed()) + rounding_error, false)
            }
            // Each level of the prime gadget adds an error. The binary gadget gives one of its
            // operands, which is at worst a rounding error below the largest.
            Op::Max { window, gadget, .. } => {
                let levels = f64::from(inputs.len().next_power_of_two().ilog2());
                let roundings = if *gadget == Gadget::Prime { levels } else { 1.0 };
                (
                    inherited + roundings * rounding_error * 2f64.powi(window.shift.cast_signed()),
                    all_checked,
                )
            }
        };
        Self { noise, is_checked }
    }
}
