//! The positions of the largest elements of each row.

mod tournament;

use super::prelude::*;
use crate::graph::{ClearFunction, RowFunction};

/// For each row of `x`, the positions of its `count` largest elements, from the largest down.
/// Of equal elements, the earlier comes first.
#[derive(Debug, Clone)]
pub struct Top {
    /// `x`.
    pub input: Value,
    /// The length of a row, which is at least 2.
    pub row: usize,
    /// The positions that are wanted of each row, from 1 to `row`.
    pub count: usize,
}

impl Operator for Top {
    reads!(input);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.input].len / self.row * self.count
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let orders = ClearFunction::Rows(self.row, RowFunction::FallingOrder)
            .apply(values[self.input].to_vec());
        orders.chunks(self.row).flat_map(|order| &order[..self.count]).copied().collect()
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let rows = hashes[self.input].chunks(self.row).map(|row| hash(row.iter().copied()));
        rows.flat_map(|row| (0..self.count as u64).map(move |rank| hash([row, rank]))).collect()
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, planner: &mut Planner<'_>, node: Value) -> Result<Held, PlanError> {
        let mut scores = planner.read_exactly(self.input);
        // A rounding costs as much as a comparison, and its noise would break ties at random. So the
        // scores keep their surplus bits, as long as a comparison can look at them all.
        if !planner.is_whole(self.input)
            && tournament::difference_bits(&scores) > planner.format.widest_comparison()
        {
            scores = planner.packed(&scores, scores.range);
            scores = planner.narrow(scores, 0);
        }
        let [positions, values] =
            tournament::play(&mut planner.builder, scores, self.row, self.count)?;
        planner.by_products.insert(node, values);
        Ok(positions)
    }

    fn whole_bound(&self, _: &[Option<f64>]) -> Option<f64> {
        Some((self.row - 1) as f64)
    }

    fn least_peak(&self, _: &Noise<'_>) -> f64 {
        (self.row - 1) as f64
    }

    fn compared_inputs(&self) -> Vec<Value> {
        self.inputs()
    }
}
