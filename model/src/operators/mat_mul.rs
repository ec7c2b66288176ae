//! Matrix products of two computed values, as in attention.

use packshare_kernels::Convolution;

use super::prelude::*;
use super::{convolve, multiply};
use crate::lowering::dense_layout;

/// The products of two stacks of row-major matrices.
#[derive(Debug, Clone)]
pub struct MatMul {
    /// Matrices of `m × k`.
    pub left: Value,
    /// As many of `k × n`.
    pub right: Value,
    /// How many there are.
    pub count: usize,
    /// `[m, k, n]`.
    pub shape: [usize; 3],
}

impl MatMul {
    /// Each matrix on the left, with its partner.
    fn pairs<'v, T>(&self, values: &'v Values<'_, T>) -> impl Iterator<Item = (&'v [T], &'v [T])> {
        let [rows, inner, columns] = self.shape;
        values[self.left].chunks(rows * inner).zip(values[self.right].chunks(inner * columns))
    }
}

impl Operator for MatMul {
    reads!(left, right);

    fn result_len(&self, _: &[Node]) -> usize {
        self.count * self.shape[0] * self.shape[2]
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let [rows, inner, columns] = self.shape;
        let geometry = Convolution::dense(rows, inner, columns);
        self.pairs(values)
            .flat_map(|(left, right)| convolve::in_floats(left, &geometry, right))
            .collect()
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let [_, inner, columns] = self.shape;
        let mut result = Vec::new();
        for (left, right) in self.pairs(hashes) {
            let column = |j: usize| hash(right[j..].iter().step_by(columns).copied());
            let of_columns: Vec<u64> = (0..columns).map(column).collect();
            for row in left.chunks(inner).map(|row| hash(row.iter().copied())) {
                result.extend(of_columns.iter().map(|&column| hash([row, column])));
            }
        }
        result
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.of(self.left) * noise.largest_value(self.right)
    }

    /// The left rows lie across the slots, and each right element fills a pack. So each row of the
    /// result lies in one slot, where a softmax and the next such product want it.
    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let ([rows, inner, columns], packing) = (self.shape, lowering.builder.packing);
        let is_whole = lowering.is_whole(node);
        let range = lowering.ranges.own[node];
        let [left, right] = match is_whole {
            true => [self.left, self.right].map(|factor| lowering.read_exactly(factor)),
            false => multiply::rounded_factors(lowering, [self.left, self.right], range),
        };
        let row_packs = rows.div_ceil(packing);
        let builder = &mut lowering.builder;
        builder.check_size(right.places.len().max(self.count * row_packs * inner.max(columns)))?;

        let (of_rows, mut layout) = (dense_layout(rows, packing), Vec::new());
        for matrix in 0..self.count {
            for pack in of_rows.chunks(packing) {
                let element = |row: u32, i: usize| match row {
                    NONE => NONE,
                    _ => ((matrix * rows + row as usize) * inner + i) as u32,
                };
                layout
                    .extend((0..inner).flat_map(|i| pack.iter().map(move |&row| element(row, i))));
            }
        }
        let product = Op::MatMul {
            left: builder.arrange(&left, &layout),
            right: builder.replicate(&right, &identity(right.places.len())),
            shape: [row_packs, inner, columns],
        };
        let product = builder.push(product);
        let place = |element: usize| {
            let (matrix, row) = (element / columns / rows, element / columns % rows);
            (((matrix * row_packs + row / packing) * columns + element % columns) * packing
                + row % packing) as u32
        };
        let places = (0..self.count * rows * columns).map(place).collect();
        Ok(PlacedValue::at(builder, product, places, left.quantum * right.quantum, range))
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        Some(bounds[self.left]? * bounds[self.right]? * self.shape[1] as f64)
    }

    fn effort(&self) -> Effort {
        Effort {
            multiply_adds: self.shape.into_iter().fold(self.count, usize::saturating_mul),
            ..Effort::default()
        }
    }
}
