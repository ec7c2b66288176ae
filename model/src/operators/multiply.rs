//! The product of two computed values.

use super::prelude::*;
use crate::lowering::Storage;

/// `y[i] = left[i] · right[i]`.
#[derive(Debug, Clone)]
pub struct Multiply {
    /// One factor.
    pub left: Value,
    /// The other.
    pub right: Value,
}

impl Operator for Multiply {
    reads!(left, right);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.left].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let right = &values[self.right];
        values.map(self.left, |i, x| x * right[i])
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let right = &hashes[self.right];
        hashes.map(self.left, |i, x| hash([x, right[i]]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.left) * noise.largest_value(self.right)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let range = lowering.ranges.own[node];
        let is_bit =
            |factor: Value| lowering.ranges.whole[factor].is_some_and(|bound| bound <= 1.0);
        if lowering.is_whole(node) || is_bit(self.left) || is_bit(self.right) {
            // Such a product has no new fractional bits, and so needs no rounding.
            let factors = [self.left, self.right].map(|factor| lowering.read_exactly(factor));
            let range = factors[0].range * factors[1].range;
            return Ok(lowering.builder.product(&factors, range));
        }
        let factors = rounded_factors(lowering, [self.left, self.right], range);
        let mut product = lowering.builder.product(&factors, range);
        // The product has the bits of both factors, so the field has no room to carry it further or to
        // shift it into a common window. It is rounded at once, as it is.
        let shift = lowering.surplus(&product);
        if let Storage::Register { register, .. } = &mut product.storage
            && shift > 0
        {
            let window = lowering.format.window(shift);
            let gadget = lowering.format.gadget(window);
            *register = lowering.builder.push(Op::Truncate { input: *register, window, gadget });
            product.quantum *= 2f64.powi(shift);
        }
        Ok(product)
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        Some(bounds[self.left]? * bounds[self.right]?)
    }
}

/// Two factors with few enough bits that a product, or a sum of such, within `range` can be rounded.
pub(super) fn rounded_factors(
    lowering: &mut Lowering<'_>,
    factors: [Value; 2],
    range: f64,
) -> [PlacedValue; 2] {
    let factors = factors.map(|factor| lowering.read(factor));
    let factors = factors.map(|factor| lowering.narrow(factor, 0));
    // Where the product has no room for the bits of both factors, each gives up half the excess.
    let excess = (lowering.format.finest(range) / (factors[0].quantum * factors[1].quantum)).sqrt();
    factors.map(|factor| {
        let least = factor.quantum * excess;
        lowering.coarsen(factor, least)
    })
}
