//! Roots, and other powers that are not whole.

use super::prelude::*;

/// The bits of the result's power of two, and of the factor beside it.
const SCALE_BITS: i32 = 26;
const FRACTION_BITS: i32 = 22;

/// `y[i] = x[i]^exponent`, for an `x` that is not negative.
#[derive(Debug, Clone)]
pub struct Power {
    /// `x`.
    pub input: Value,
    /// It is public, not 0, and at most [`MAX_EXPONENT`](Self::MAX_EXPONENT) in size.
    pub exponent: f64,
}

impl Power {
    /// Steeper powers are too far from a polynomial, even within an octave.
    pub const MAX_EXPONENT: f64 = 2.0;
}

impl Operator for Power {
    element_wise!();

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |_, x| if x < 0.0 { f64::NAN } else { x.powf(self.exponent) })
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        if self.exponent > 0.0 { noise.once_shared(self.input).powf(self.exponent) } else { 0.0 }
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let operand = lowering.fine_operand(self.input)?;
        let (x, range) = (operand.x, lowering.ranges.own[node]);
        // Where the result leaves its range.
        let edge = libm::pow(range, self.exponent.recip());
        let gaps = lowering.gaps(&operand.layout);
        let octaves = if self.exponent > 0.0 {
            // Noise may take a zero a little below 0, where the result is 0 too.
            let is_admitted = lowering.at_least(
                x,
                -(operand.least / 8.0 / x.quantum).min(x.bound / x.quantum / 2.0) as i64,
            );
            let is_negative = lowering.add(&[(is_admitted, -1.0)], 1.0, 1.0);
            lowering.forbid(is_negative);
            // A root is steep enough to turn the last rounding of an exact 0 into a sizeable number.
            let least = (lowering.format.rounding_error() + 1.0) * x.quantum;
            let octaves = lowering.octaves(x, [least, edge], gaps);
            lowering.forbid_above(&octaves);
            octaves
        } else {
            let octaves = lowering.octaves(x, [operand.least.max(edge), f64::INFINITY], gaps);
            lowering.forbid_below(&octaves);
            octaves
        };
        // Across an octave the result changes by a factor of 4 at most. So if every octave reaches past
        // 4 times the range, no input has a result that fits.
        if octaves.unit_for(self.exponent) > 4.0 * range {
            return Err(PlanError::RangeTooWide { layer: lowering.builder.layer() });
        }
        let [scale, fraction] =
            lowering.power(&octaves, self.exponent, range * 2f64.powi(-SCALE_BITS), FRACTION_BITS);
        let y = lowering.bounded_product(
            scale,
            fraction,
            (1.005 * range).min(scale.bound * fraction.bound),
        );
        Ok(lowering.finish(y, &operand.layout, node))
    }
}
