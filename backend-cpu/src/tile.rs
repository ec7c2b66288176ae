//! The innermost loop of every product: a tile of sums that stays in registers.

use std::ops::Range;

use packshare_kernels::Write;

use crate::lanes::{Factor, Lanes, MAX_PRODUCTS, Multiply, Sum, lanes_of};
use crate::span::{Span, Sweep};

/// The highest tile of any instruction set.
pub const MAX_TILE_ROWS: usize = 6;

/// Puts `operands`, at least one, into row `row` of a [`Panel`] that has `height` rows.
#[inline(always)]
pub fn fill_row<S: Multiply>(
    lanes: S,
    operands: &[u64],
    panel: &mut [Factor<S>],
    row: usize,
    height: usize,
) {
    let (mut rest, mut index) = (operands, row);
    while rest.len() > S::COUNT {
        panel[index] = lanes.left(lanes.load(rest));
        (rest, index) = (&rest[S::COUNT..], index + height);
    }
    panel[index] = lanes.left(lanes.load_partial(rest));
}

/// The left operands of a tile in the order of use: a factor for the first vector of each row, then
/// for the second of each, and so on. Rows end in zeros, and hold at most [`MAX_PRODUCTS`].
pub type Panel<'a, S> = &'a [Factor<S>];

/// A kernel whose number of rows is fixed at compile time.
pub trait Rows<S: Lanes>: Sized {
    fn run<const R: usize>(self, lanes: S);

    /// Runs it on `rows` rows, at most [`Lanes::TILE_ROWS`].
    #[inline(always)]
    fn run_on(self, lanes: S, rows: usize) {
        match rows {
            1 => self.vectorized::<1>(lanes),
            2 => self.vectorized::<2>(lanes),
            3 => self.vectorized::<3>(lanes),
            4 if S::TILE_ROWS >= 4 => self.vectorized::<4>(lanes),
            5 if S::TILE_ROWS >= 5 => self.vectorized::<5>(lanes),
            6 if S::TILE_ROWS >= 6 => self.vectorized::<6>(lanes),
            _ => unreachable!("a tile has 1 to {} rows", S::TILE_ROWS),
        }
    }

    /// Each height is compiled as a separate function, which keeps its sums in registers.
    #[inline(never)]
    fn vectorized<const R: usize>(self, lanes: S) {
        lanes.vectorize(
            #[inline(always)]
            || self.run::<R>(lanes),
        );
    }
}

/// Cuts rows into tiles. The last two get equal heights, because a tile of few rows does few
/// multiplications for each operand that it loads.
#[inline(always)]
pub fn row_tiles<S: Lanes>(rows: usize) -> impl Iterator<Item = Range<usize>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (start, left) = (next, rows - next);
        next += if left <= S::TILE_ROWS { left } else { left.div_ceil(2).min(S::TILE_ROWS) };
        (left > 0).then_some(start..next)
    })
}

/// The right operand of a product.
pub trait RightRows<S: Lanes>: Copy {
    /// Each row in turn, at the columns of `span`.
    fn at<const V: usize, const PARTIAL: bool>(
        self,
        lanes: S,
        span: Span<S, V, PARTIAL>,
    ) -> (Span<S, V, PARTIAL>, impl Iterator<Item = impl AsRef<[u64]>>);
}

/// A panel times some columns of the right operand.
pub struct Tile<'a, 'b, S: Lanes, B> {
    pub left: Panel<'a, S>,
    pub right: B,
    pub outputs: &'a mut [&'b mut [u64]],
    /// The columns of `outputs` to compute.
    pub columns: Range<usize>,
    pub write: Write,
}

impl<S: Multiply, B: RightRows<S>> Rows<S> for Tile<'_, '_, S, B> {
    #[inline(always)]
    fn run<const R: usize>(self, lanes: S) {
        let columns = self.columns.clone();
        debug_assert!(self.left.len() <= R * MAX_PRODUCTS / S::COUNT);
        FixedTile { left: self.left.as_chunks::<R>().0, tile: self }.sweep(lanes, columns);
    }
}

struct FixedTile<'a, 'b, S: Lanes, B, const R: usize> {
    left: &'a [[Factor<S>; R]],
    tile: Tile<'a, 'b, S, B>,
}

impl<S: Multiply, B: RightRows<S>, const R: usize> Sweep<S> for FixedTile<'_, '_, S, B, R> {
    const VECTORS: usize = S::TILE_VECTORS;

    #[inline(always)]
    fn span<const V: usize, const PARTIAL: bool>(&mut self, lanes: S, span: Span<S, V, PARTIAL>) {
        let outputs = &mut self.tile.outputs[..R];
        let mut sums = [[lanes.begin(lanes.splat(0)); V]; R];
        if self.tile.write == Write::Add {
            for (sums, output) in sums.iter_mut().zip(&*outputs) {
                *sums = begin_all(lanes, span.load(output));
            }
        }
        let (source, mut rows) = self.tile.right.at(lanes, span);
        for (block, factors) in self.left.iter().enumerate() {
            for lane in 0..S::COUNT {
                let Some(row) = rows.next() else { break };
                multiply_add_all(lanes, &mut sums, factors, lane, source.load(row.as_ref()));
                lanes.carry(sums.as_flattened_mut(), block * S::COUNT + lane);
            }
        }
        for (output, &sums) in outputs.iter_mut().zip(&sums) {
            span.store(output, finish_all(lanes, sums));
        }
    }
}

/// Adds the product of one lane of each of `left` with each of `right`.
#[inline(always)]
fn multiply_add_all<S: Multiply, const R: usize, const V: usize>(
    lanes: S,
    sums: &mut [[Sum<S>; V]; R],
    left: &[Factor<S>; R],
    lane: usize,
    right: [S::Vector; V],
) {
    let mut factors = [[lanes.splat(0); 4]; V];
    for (factor, &vector) in factors.iter_mut().zip(&right) {
        *factor = lanes.right(vector);
    }
    // Part by part, so that few operands are live beside the sums.
    for part in 0..4 {
        for (sums, left) in sums.iter_mut().zip(left) {
            let left = lanes.splat(lanes_of(&left[part])[lane]);
            for (sum, right) in sums.iter_mut().zip(&factors) {
                sum[part % 2] = lanes.multiply_part(part, sum[part % 2], left, right[part]);
            }
        }
    }
}

#[inline(always)]
pub fn begin_all<S: Multiply, const V: usize>(lanes: S, values: [S::Vector; V]) -> [Sum<S>; V] {
    let mut sums = [[lanes.splat(0); 2]; V];
    for (sum, &value) in sums.iter_mut().zip(&values) {
        *sum = lanes.begin(value);
    }
    sums
}

#[inline(always)]
pub fn finish_all<S: Multiply, const V: usize>(lanes: S, sums: [Sum<S>; V]) -> [S::Vector; V] {
    let mut values = [lanes.splat(0); V];
    for (value, &sum) in values.iter_mut().zip(&sums) {
        *value = lanes.finish(sum);
    }
    values
}
