//! Matrix products of two computed values, as in attention.

use packshare_kernels::Convolution;

use super::prelude::*;
use super::{convolve, multiply};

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

        // Each pack of a matrix's rows gives `inner` packs, one for each column.
        let (full, spare) = (rows / packing, rows % packing);
        let of_rows = |count: usize| {
            IndexMap::strided(0, &[(count, inner as isize)]).padded(packing).repeated(inner, 1)
        };
        let of_matrix = IndexMap::concat([
            of_rows(packing.min(rows)).repeated(full, (packing * inner) as isize),
            of_rows(spare).shifted(full * packing * inner),
        ]);
        let layout = of_matrix.repeated(self.count, (rows * inner) as isize);
        let product = Op::MatMul {
            left: builder.arrange(&left, &layout),
            right: builder.replicate(&right, &IndexMap::identity(right.places.len())),
            shape: [row_packs, inner, columns],
        };
        let product = builder.push(product);
        let row_starts =
            (0..rows).map(|row| (row / packing * columns * packing + row % packing) as u32);
        let places = IndexMap::from_iter(row_starts)
            .nested(&IndexMap::strided(0, &[(columns, packing as isize)]))
            .repeated(self.count, (row_packs * columns * packing) as isize);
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
