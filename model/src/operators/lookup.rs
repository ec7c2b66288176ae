//! Embeddings: rows of a secret table, at secret indices.

use packshare_kernels::Convolution;

use super::prelude::*;
use super::{OneHot, convolve};
use crate::values::Filters;

/// Row `i` of `y` is row `indices[i]` of `table`.
#[derive(Debug, Clone)]
pub struct Lookup {
    /// As for a [`OneHot`].
    pub indices: Value,
    /// The rows, one after another. They are secret.
    pub table: Filters,
    /// The length of a row.
    pub row: usize,
    /// If their type makes them whole numbers, a public bound on their magnitude.
    pub whole_bound: Option<f64>,
}

impl Lookup {
    fn one_hot(&self) -> OneHot {
        OneHot { indices: self.indices, size: self.table.len() / self.row }
    }
}

impl Operator for Lookup {
    reads!(indices);

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.indices].len * self.row
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let mut rows = vec![f64::NAN; values[self.indices].len() * self.row];
        for (row, &index) in rows.chunks_mut(self.row).zip(&values[self.indices]) {
            if let Some(position) = self.one_hot().position(index) {
                self.table.read(position * self.row, row);
            }
        }
        rows
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let columns = self.table.column_hashes(self.row);
        let row = |&index: &u64| columns.iter().map(move |&column| hash([index, column]));
        hashes[self.indices].iter().flat_map(row).collect()
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let one_hot = self.one_hot();
        let rows = one_hot.lower(lowering, node)?;
        // The scale of any other product, so that the two add up without a rounding.
        let fine = lowering.format.unit(lowering.ranges.rounded[node])
            * 2f64.powi(-lowering.format.weight_bits);
        let quantum = if lowering.is_whole(node) { 1.0 } else { fine };
        let geometry = Convolution::dense(lowering.len_of(self.indices), one_hot.size, self.row);
        let (register, places) =
            convolve::times_filters(&mut lowering.builder, rows, &geometry, &self.table, quantum)?;
        lowering.proven(register, quantum, self.table.peak() + quantum);
        Ok(PlacedValue::at(&lowering.builder, register, places, quantum, lowering.ranges.own[node]))
    }

    fn whole_bound(&self, _: &[Option<f64>]) -> Option<f64> {
        self.whole_bound
    }

    fn is_finite(&self) -> bool {
        self.table.is_finite()
    }

    fn indexed_positions(&self) -> Option<(Value, usize)> {
        self.one_hot().indexed_positions()
    }
}
