//! Dividing by computed values.

use super::prelude::*;
use crate::lowering::Fixed;

/// The widths of the numerator and of the quotient, and the bits of the reciprocal's leading digits.
/// With a divisor's 24 octaves, each product stays within 50 bits.
const WIDTH: i32 = 26;
const FRACTION_BITS: i32 = 22;
const OCTAVES: i32 = 24;
/// A small divisor magnifies the numerator's rounding error. Divisors for which that error would pass
/// this share of the quotient's range raise the alarm.
const MOST_NOISE: f64 = 1.0 / 65536.0;

/// `y[i] = numerator[i] / divisor[picks[i]]`.
#[derive(Debug, Clone)]
pub struct Divide {
    /// What is divided.
    pub numerator: Value,
    /// What it is divided by, before that is broadcast, so that each reciprocal is found once.
    pub divisor: Value,
    /// The broadcast.
    pub picks: IndexMap,
}

impl Operator for Divide {
    reads!(numerator, divisor);

    fn result_len(&self, _: &[Node]) -> usize {
        self.picks.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.zip(self.numerator, (&values[self.divisor], &self.picks), |x, divisor| x / divisor)
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.zip(self.numerator, (&hashes[self.divisor], &self.picks), |x, divisor| {
            hash([x, divisor])
        })
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.numerator) / noise.largest_value(self.divisor)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let divisor = lowering.fine_operand(self.divisor)?;
        let numerator = lowering.operand(self.numerator, 0.0);
        let layout = lowering.builder.layout_of([&numerator]);
        let numerator = lowering.arranged_within(&numerator, &layout, WIDTH);

        let is_positive = lowering.at_least(divisor.x, 0);
        let sign = lowering.add(&[(is_positive, 2.0)], -1.0, 1.0);
        let (size, gaps) = (lowering.times(divisor.x, sign), lowering.gaps(&divisor.layout));
        let magnifies_noise = numerator.quantum * lowering.format.rounding_error()
            / (MOST_NOISE * lowering.ranges.own[node]);
        let least = divisor.least.max(magnifies_noise).max(size.bound * 2f64.powi(-OCTAVES));
        // The bound is a power of two, and including it would add an octave for that one number.
        let octaves = lowering.octaves(size, [least, size.bound - size.quantum], gaps);
        lowering.forbid_below(&octaves);
        lowering.forbid_above(&octaves);
        let [scale, fraction] =
            lowering.power(&octaves, -1.0, octaves.unit_for(-1.0), FRACTION_BITS);
        let scale = lowering.times(scale, sign);

        let [scale, fraction] = [scale, fraction].map(|x| {
            // The fraction is not 0 in empty slots, so they must not be used as zeros.
            let placed = PlacedValue::laid_out(
                &lowering.builder,
                x.register,
                &divisor.layout,
                x.quantum,
                x.bound,
            )
            .among_others();
            Fixed { register: lowering.builder.arrange(&placed.view(&self.picks), &layout), ..x }
        });
        // The fraction is at least a half, so this is within twice the quotient's range.
        let rough = lowering.times(numerator, scale);
        let range =
            rough.bound.min(2.0 * lowering.ranges.own[node]).max(rough.quantum * 2f64.powi(WIDTH));
        let rough = lowering.within(rough.register, rough.quantum, range, WIDTH);
        let y = lowering.times(rough, fraction);
        Ok(lowering.finish(y, &layout, node))
    }
}
