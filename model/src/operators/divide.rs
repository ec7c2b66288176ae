//! Dividing by computed values.

use super::prelude::*;
use crate::planner::Fixed;

/// The widths of the numerator and of the quotient, and the bits of the reciprocal's leading digits.
/// With a divisor's 24 octaves, each product stays within 50 bits.
const WIDTH: i32 = 26;
const FRACTION_BITS: i32 = 22;
const OCTAVES: i32 = 24;
/// The share of the quotient's range to which a small divisor may blow up the numerator's rounding.
const MOST_NOISE: f64 = 1.0 / 65536.0;

/// `y[i] = numerator[i] / divisor[picks[i]]`.
#[derive(Debug, Clone)]
pub struct Divide {
    /// What is divided.
    pub numerator: Value,
    /// What it is divided by, before that is broadcast, so that each reciprocal is found once.
    pub divisor: Value,
    /// The broadcast.
    pub picks: Vec<u32>,
}

impl Operator for Divide {
    reads!(numerator, divisor);

    fn result_len(&self, _: &[Node]) -> usize {
        self.picks.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let divisors = &values[self.divisor];
        values.map(self.numerator, |i, x| x / divisors[self.picks[i] as usize])
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let divisors = &hashes[self.divisor];
        hashes.map(self.numerator, |i, x| hash([x, divisors[self.picks[i] as usize]]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.numerator) / noise.largest_value(self.divisor)
    }

    fn lower(&self, planner: &mut Planner<'_>, node: Value) -> Result<Held, PlanError> {
        let divisor = planner.fine_operand(self.divisor)?;
        let numerator = planner.operand(self.numerator, 0.0);
        let layout = planner.builder.layout_of([&numerator]);
        let numerator = planner.arranged_within(&numerator, &layout, WIDTH);

        let is_positive = planner.at_least(divisor.x, 0);
        let sign = planner.add(&[(is_positive, 2.0)], -1.0, 1.0);
        let (size, gaps) = (planner.times(divisor.x, sign), planner.gaps(&divisor.layout));
        let magnifies_noise = numerator.quantum * planner.format.rounding_error()
            / (MOST_NOISE * planner.ranges.own[node]);
        let least = divisor.least.max(magnifies_noise).max(size.bound * 2f64.powi(-OCTAVES));
        // One unit short of the bound, which saves an octave that holds a single number.
        let octaves = planner.octaves(size, [least, size.bound - size.quantum], gaps);
        planner.forbid_below(&octaves);
        planner.forbid_above(&octaves);
        let [scale, fraction] =
            planner.power(&octaves, -1.0, octaves.unit_for(-1.0), FRACTION_BITS);
        let scale = planner.times(scale, sign);

        let [scale, fraction] = [scale, fraction].map(|x| {
            // The fraction is not 0 in empty slots, so all count as occupied.
            let held =
                Held::laid_out(&planner.builder, x.register, &divisor.layout, x.quantum, x.bound)
                    .among_others();
            Fixed { register: planner.builder.arrange(&held.view(&self.picks), &layout), ..x }
        });
        // The fraction is at least a half, so this is within twice the quotient's range.
        let rough = planner.times(numerator, scale);
        let range =
            rough.bound.min(2.0 * planner.ranges.own[node]).max(rough.quantum * 2f64.powi(WIDTH));
        let rough = planner.within(rough.register, rough.quantum, range, WIDTH);
        let y = planner.times(rough, fraction);
        Ok(planner.finish(y, &layout, node))
    }
}
