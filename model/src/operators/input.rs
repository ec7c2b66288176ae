//! One of the model's inputs.

use super::prelude::*;

/// `y[i]` is element `start + i` of the sample.
#[derive(Debug, Clone)]
pub struct Input {
    /// Where the input begins in the sample.
    pub start: usize,
    /// Its number of elements.
    pub len: usize,
}

impl Operator for Input {
    reads!();

    fn result_len(&self, _: &[Node]) -> usize {
        self.len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.sample[self.start..][..self.len].to_vec()
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.sample[self.start..][..self.len].to_vec()
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let range = lowering.ranges.own[node];
        let unit = lowering.format.unit(range.min(lowering.ranges.rounded[node]));
        let quantum = if lowering.is_whole(node) { 1.0 } else { unit };
        let places = IndexMap::identity(self.len).shifted(self.start);
        Ok(PlacedValue::in_sample(places, quantum, range))
    }
}
