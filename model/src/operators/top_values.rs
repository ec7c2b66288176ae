//! The largest elements of each row, which finding their positions has already selected.

use super::prelude::*;

/// The elements of `x` at the positions that a [`Top`](super::Top) of it gives.
#[derive(Debug, Clone)]
pub struct TopValues {
    /// `x`.
    pub input: Value,
    /// The `Top` node.
    pub top: Value,
    /// The length of its rows.
    pub row: usize,
}

impl Operator for TopValues {
    reads!(input, top);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.top].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let x = &values[self.input];
        let count = values[self.top].len() / (x.len() / self.row);
        values.map(self.top, |i, position| x[i / count * self.row + position as usize])
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.map(self.top, |_, position| hash([position]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.input)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        Ok(lowering.by_products[&self.top].clone())
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        bounds[self.input]
    }

    fn least_peak(&self, earlier: &Noise<'_>) -> f64 {
        earlier.largest_value(self.input)
    }
}
