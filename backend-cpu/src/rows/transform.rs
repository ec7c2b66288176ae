//! A small matrix times long rows, which are read where they lie.

use std::borrow::Cow;

use packshare_kernels::Write;

use crate::lanes::{Factor, Lanes, MAX_PRODUCTS, Multiply};
use crate::span::{Span, blocks};
use crate::strips::{Stored, strip_width};
use crate::tile::{Panel, RightRows, Rows, Tile, make_factors, row_tiles};
use crate::workers::Workers;

/// The most that a matrix may keep beside its values: enough for 180 × 180.
const KEPT_BYTES: usize = 1 << 20;

/// The input elements that stay in the first-level cache while every tile of rows reads them.
const CACHED_ELEMENTS: usize = 2048;

pub fn transform<S: Multiply>(
    lanes: S,
    workers: &Workers,
    matrix: &Stored<S>,
    inputs: &[&[u64]],
    outputs: &mut [&mut [u64]],
    write: Write,
) {
    if inputs.is_empty() && write == Write::Replace {
        outputs.iter_mut().for_each(|row| row.fill(0));
    }
    let stride = matrix.columns.div_ceil(S::COUNT);
    let factors = if matrix.rows * stride * size_of::<Factor<S>>() <= KEPT_BYTES {
        Cow::Borrowed(&matrix.factors.get_or_init(|| factors_of(lanes, matrix))[..])
    } else {
        Cow::Owned(factors_of(lanes, matrix))
    };
    let vectors = outputs.first().map_or(0, |row| row.len() / S::COUNT);
    workers.by_columns(vectors * matrix.rows * matrix.columns, outputs, |part| {
        for depth in blocks(0..inputs.len(), MAX_PRODUCTS) {
            let write = if depth.start == 0 { write } else { Write::Add };
            let right = Inputs { rows: &inputs[depth.clone()], first_column: part.first_column };
            let cached = (CACHED_ELEMENTS >> depth.len().ilog2()).max(2 * strip_width::<S>());
            for columns in blocks(0..part.width(), cached) {
                for rows in row_tiles::<S>(matrix.rows) {
                    let factors = &factors[rows.start * stride + depth.start / S::COUNT..];
                    let left = Panel { factors, stride, depth: depth.len() };
                    let (height, outputs) = (rows.len(), &mut part.rows[rows]);
                    Tile { left, right, outputs, columns: columns.clone(), write }
                        .run_on(lanes, height);
                }
            }
        }
    });
}

/// The whole matrix as a left operand.
fn factors_of<S: Multiply>(lanes: S, matrix: &Stored<S>) -> Vec<Factor<S>> {
    let stride = matrix.columns.div_ceil(S::COUNT);
    let mut factors = vec![bytemuck::Zeroable::zeroed(); matrix.rows * stride];
    lanes.vectorize(
        #[inline(always)]
        || {
            for row in 0..matrix.rows {
                for column in (0..matrix.columns).step_by(strip_width::<S>()) {
                    let target = &mut factors[row * stride + column / S::COUNT..];
                    make_factors(lanes, matrix.row_from(row, column), target);
                }
            }
        },
    );
    factors
}

/// Separate rows as the right operand for outputs that start at `first_column`.
#[derive(Clone, Copy)]
struct Inputs<'a> {
    rows: &'a [&'a [u64]],
    first_column: usize,
}

impl<S: Lanes> RightRows<S> for Inputs<'_> {
    #[inline(always)]
    fn at<const V: usize, const PARTIAL: bool>(
        self,
        span: Span<S, V, PARTIAL>,
    ) -> (Span<S, V, PARTIAL>, impl Iterator<Item = impl AsRef<[u64]>>) {
        (span.moved_to(self.first_column + span.start()), self.rows.iter())
    }
}
