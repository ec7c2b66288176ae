//! A small matrix times long rows, which are read where they lie.

use std::borrow::Cow;

use packshare_kernels::Write;

use crate::lanes::{Factor, Lanes, MAX_PRODUCTS, Multiply};
use crate::span::{Span, blocks};
use crate::strips::{Stored, prefetch_strip, strip_width};
use crate::tile::{RightRows, Rows, Tile, fill_row, row_tiles};
use crate::workers::Workers;

/// The most that a matrix may keep beside its values: enough for 180 × 180.
const KEPT_BYTES: usize = 1 << 20;

/// The input elements that stay in the first-level cache while every tile of rows reads them.
const CACHED_ELEMENTS: usize = 2048;

/// How many words ahead each row is asked for. Rows are often cold, and are too many and too short
/// for the hardware to follow.
const LOOKAHEAD: usize = 64;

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
    workers.by_columns(vectors * matrix.rows * matrix.columns, outputs, &|part| {
        for depth in blocks(0..inputs.len(), MAX_PRODUCTS) {
            let write = if depth.start == 0 { write } else { Write::Add };
            let right = Inputs { rows: &inputs[depth.clone()], first_column: part.first_column };
            let vectors = depth.start / S::COUNT..depth.end.div_ceil(S::COUNT);
            let cached = (CACHED_ELEMENTS >> depth.len().ilog2()).max(2 * strip_width::<S>());
            for columns in blocks(0..part.width(), cached) {
                for rows in row_tiles::<S>(matrix.rows) {
                    let (height, panel) = (rows.len(), &factors[rows.start * stride..]);
                    let left = &panel[vectors.start * height..vectors.end * height];
                    let outputs = &mut part.rows[rows];
                    Tile { left, right, outputs, columns: columns.clone(), write }
                        .run_on(lanes, height);
                }
            }
        }
    });
}

/// The whole matrix as a left operand: the panel of each tile of rows in turn.
fn factors_of<S: Multiply>(lanes: S, matrix: &Stored<S>) -> Vec<Factor<S>> {
    let stride = matrix.columns.div_ceil(S::COUNT);
    let mut factors = vec![bytemuck::Zeroable::zeroed(); matrix.rows * stride];
    lanes.vectorize(
        #[inline(always)]
        || {
            for rows in row_tiles::<S>(matrix.rows) {
                for column in (0..matrix.columns).step_by(strip_width::<S>()) {
                    let panel =
                        &mut factors[rows.start * stride + column / S::COUNT * rows.len()..];
                    for (index, row) in rows.clone().enumerate() {
                        fill_row(lanes, matrix.row_from(row, column), panel, index, rows.len());
                    }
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
        lanes: S,
        span: Span<S, V, PARTIAL>,
    ) -> (Span<S, V, PARTIAL>, impl Iterator<Item = impl AsRef<[u64]>>) {
        let start = self.first_column + span.start();
        let rows = self.rows.iter().inspect(
            #[inline(always)]
            move |row| prefetch_strip(lanes, row, start + LOOKAHEAD),
        );
        (span.moved_to(start), rows)
    }
}
