//! Layer, group, instance and RMS normalisation, without their trained scale and shift.

use super::prelude::*;
use super::rows::{self, Rows};
use crate::lowering::Fixed;

/// The bits of the deviations that are squared. Their rounding mostly cancels in the sum.
const SQUARED_BITS: i32 = 22;
/// The squares that are added up before the sum must be rounded, and the bits of a row's total.
const GROUP: usize = 16;
const TOTAL_BITS: i32 = 48;
/// The bits of the leading digits of a row's factor.
const FACTOR_BITS: i32 = 17;
/// The most bits of the deviations that are scaled. A row of small values may share its range with
/// one that has a huge outlier, so they need more than a window's.
const MOST_BITS: f64 = 30.0;
/// A row's standard deviation must be at least this many rounding errors, and at most this share of the
/// input's range. Otherwise the alarm is raised.
const LEAST_DEVIATION: f64 = 8.0;
const MOST_DEVIATION: f64 = 0.25;

/// `y = d / √(mean(d²) + epsilon)` for each row `d` of `x`, less its mean if `centred`.
#[derive(Debug, Clone)]
pub struct Normalize {
    /// `x`.
    pub input: Value,
    /// The length of a row.
    pub row: usize,
    /// Whether each row's mean is taken off first.
    pub centred: bool,
    /// It is public, and not negative.
    pub epsilon: f64,
}

impl Operator for Normalize {
    reads!(input);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.input].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let mut y = values[self.input].to_vec();
        for row in y.chunks_mut(self.row) {
            let mean = if self.centred { row.iter().sum::<f64>() / self.row as f64 } else { 0.0 };
            let variance = row.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / self.row as f64;
            let deviation = (variance + self.epsilon).sqrt();
            row.iter_mut()
                .for_each(|x| *x = if deviation == 0.0 { 0.0 } else { (*x - mean) / deviation });
        }
        y
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        rows::fingerprint(&hashes[self.input], self.row)
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        rows::check_length(lowering, self.row)?;
        let size = self.row as f64;
        let input = lowering.operand(self.input, (8.0 * self.epsilon.sqrt()).log2().ceil().exp2());
        let rows = Rows::new(lowering, &input, self.row)?;
        // The input keeps as many bits as fit, both in the last product and in the sum of a row.
        let bits = MOST_BITS
            .min(52.0 - f64::from(FACTOR_BITS) - size.sqrt().log2())
            .min(48.0 - size.log2());
        let x = lowering.arranged_within(&input, &rows.layout, bits as i32 + 1);

        let deviations = if self.centred { self.centre(lowering, &rows, x) } else { x };
        let rough = lowering.rescale(deviations, x.bound * 2f64.powi(-SQUARED_BITS));
        let deviations = lowering.rescale(deviations, x.quantum);
        let (total, total_error) = self.sum_of_squares(lowering, &rows, rough, x.bound);
        let total =
            lowering.add(&[(total, 1.0)], size * self.epsilon, total.bound + size * self.epsilon);
        let variance = Fixed { quantum: total.quantum / size, bound: total.bound / size, ..total };

        // Below the least variance a row is mostly rounding noise, which would be blown up.
        let noise = lowering.format.rounding_error() * rough.quantum.max(input.quantum);
        let least = (LEAST_DEVIATION * noise).powi(2).max(32.0 * total_error / size);
        let octaves =
            lowering.octaves(variance, [least, (MOST_DEVIATION * x.bound).powi(2)], rows.gaps);
        lowering.forbid_below(&octaves);
        lowering.forbid_above(&octaves);
        let factors = lowering.power(&octaves, -0.5, octaves.unit_for(-0.5), FACTOR_BITS);
        // No element passes √size, and above the least variance the noise adds less than a quarter.
        let y = rows.scale(lowering, deviations, factors, 1.25 * size.sqrt());
        Ok(lowering.finish(y, &rows.layout, node))
    }

    fn is_finite(&self) -> bool {
        self.epsilon.is_finite() && self.epsilon >= 0.0
    }
}

impl Normalize {
    /// Each element less its row's mean, exactly: the division only changes what a unit stands for.
    fn centre(&self, lowering: &mut Lowering<'_>, rows: &Rows, x: Fixed) -> Fixed {
        let sums = rows.sum(lowering, x);
        let sums = rows.spread(lowering, sums);
        let centred =
            lowering.builder.linear(vec![(x.register, self.row as i64), (sums.register, -1)]);
        lowering.proven(centred, x.quantum / self.row as f64, 2.0 * x.bound)
    }

    /// Each row's sum of squared deviations, and the most that rounding the sum has moved it.
    /// A variance is at most the square of `range`, which bounds the elements.
    fn sum_of_squares(
        &self,
        lowering: &mut Lowering<'_>,
        rows: &Rows,
        deviations: Fixed,
        range: f64,
    ) -> (Fixed, f64) {
        let bound = 1.001 * self.row as f64 * range * range;
        let squares = lowering.times(deviations, deviations);
        if self.row <= GROUP {
            let total = lowering.builder.sum(squares.register, self.row);
            return (lowering.proven(total, squares.quantum, bound), 0.0);
        }
        let padded = lowering.select(squares, rows.padded(GROUP));
        let groups = lowering.builder.sum(padded.register, GROUP);
        let groups = lowering.proven(groups, squares.quantum, GROUP as f64 * squares.bound);
        let groups = lowering.rescale(groups, bound * 2f64.powi(-TOTAL_BITS));
        let count = self.row.div_ceil(GROUP);
        let total = lowering.builder.sum(groups.register, count);
        (
            lowering.proven(total, groups.quantum, bound),
            count as f64 * groups.quantum * lowering.format.rounding_error(),
        )
    }
}
