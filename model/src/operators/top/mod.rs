//! The positions of the largest elements of each row.

mod comparators;
mod sorting;
mod tournament;

use super::prelude::*;
use crate::lowering::{PlanBuilder, cost, dense_layout};
use comparators::Network;
use packshare_plan::{ClearFunction, RowFunction};

/// A comparison costs as much for this many packs as for one, since it works on whole words.
const PACKS_PER_WORD: usize = 64;
/// About the rounds of one comparison.
const COMPARISON_ROUNDS: f64 = 10.0;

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

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let mut scores = lowering.read_exactly(self.input);
        // A rounding costs as much as a comparison, and its noise would break ties at random. So the
        // scores keep their surplus bits, as long as a comparison can look at them all.
        if !lowering.is_whole(self.input)
            && difference_bits(&scores) > lowering.format.widest_comparison()
        {
            scores = lowering.packed(&scores, scores.range);
            scores = lowering.narrow(scores, 0);
        }
        let [positions, values] = self.select(&mut lowering.builder, scores)?;
        lowering.by_products.insert(node, values);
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

impl Top {
    /// The positions and the values, by a tournament or a network, whichever costs less. A
    /// tournament takes few rounds, but `row · count` comparisons.
    fn select(
        &self,
        builder: &mut PlanBuilder,
        scores: PlacedValue,
    ) -> Result<[PlacedValue; 2], PlanError> {
        let (row, count, packing) = (self.row, self.count, builder.packing);
        let rows = scores.places.len() / row;
        let values = builder.stored(scores);
        let layout = dense_layout(rows * row, packing);
        let position =
            |element: u32| if element == NONE { 0.0 } else { (element as usize % row) as f64 };
        let register = builder.integers(&layout, position)?;
        let items =
            [PlacedValue::laid_out(builder, register, &layout, 1.0, (row - 1) as f64), values];
        let network = (count > 1).then(|| Network::new(row, count)).filter(|network| {
            sorting::cost(network, rows, packing) < tournament::cost(rows, row, count, packing)
        });
        match network {
            Some(network) => sorting::run(builder, &network, items),
            None => tournament::play(builder, items, row, count),
        }
    }
}

/// The cost of one step that makes this many comparisons.
fn comparison_cost(comparisons: usize, packing: usize) -> f64 {
    let packs = comparisons.div_ceil(packing).next_multiple_of(PACKS_PER_WORD);
    packs as f64 * cost::COMPARISON + COMPARISON_ROUNDS * cost::ROUND
}

/// The bits, sign included, that the difference of two of the `scores` has.
fn difference_bits(scores: &PlacedValue) -> u32 {
    // A real value stays below its range, but a whole one may reach its bound.
    let largest = scores.range / scores.quantum + if scores.quantum == 1.0 { 1.0 } else { 0.0 };
    (2.0 * largest.max(1.0)).log2().ceil() as u32 + 1
}
