//! Clipping bounds so large that they stand for none.
//!
//! No scale holds 10^9 beside ordinary values. The float reference applies such a bound, and a plan
//! leaves it out, once it is sure that no value in range reaches it.

use super::prelude::*;

/// `y[i]` is at least `bounds[i]` if that is negative, and otherwise at most.
#[derive(Debug, Clone)]
pub struct FarBound {
    /// `x`.
    pub input: Value,
    /// The bounds, which may be infinite.
    pub bounds: Broadcast,
}

impl Operator for FarBound {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.bounds.picks.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let clip = |x: f64, bound: f64| if bound < 0.0 { x.max(bound) } else { x.min(bound) };
        values.zip(self.input, self.bounds.parts(), clip)
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.zip(self.input, self.bounds.parts(), |x, bound| hash([x, bound.to_bits()]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::WithResult
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.input)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        if self.bounds.values.iter().any(|bound| bound.abs() < lowering.ranges.own[self.input]) {
            return Err(PlanError::NearFarBound { layer: lowering.builder.layer() });
        }
        Ok(lowering.read(self.input))
    }

    fn permuted(&self, order: &IndexMap) -> Option<Operation> {
        Some(Self { input: self.input, bounds: self.bounds.rearranged(order) }.into())
    }
}
