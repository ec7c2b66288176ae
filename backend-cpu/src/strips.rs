//! The layout in which a product reads its right operand from front to back.
//!
//! The matrix is cut into slabs of [`SLAB_ROWS`] rows, and each slab into strips as wide as a tile.
//! A strip is row-major. The last slab and the last strips are just smaller, so nothing is padded.

use std::ops::Range;
use std::sync::OnceLock;

use crate::lanes::{Factor, Lanes, WORDS_IN_CACHE_LINE};
use crate::span::{Span, blocks};
use crate::tile::RightRows;

/// A panel of left factors this deep fills half of a first-level cache.
pub const SLAB_ROWS: usize = 128;

/// How many words ahead a product asks for. Weights come from main memory, and the hardware's own
/// prefetching stops at every page.
const LOOKAHEAD: usize = 1024;

pub const fn strip_width<S: Lanes>() -> usize {
    S::TILE_VECTORS * S::COUNT
}

/// Asks for one strip's width of words from `start`, which may lie past the end of `row`.
#[inline(always)]
pub fn prefetch_strip<S: Lanes>(lanes: S, row: &[u64], start: usize) {
    for line in 0..strip_width::<S>().div_ceil(WORDS_IN_CACHE_LINE) {
        lanes.prefetch(row.as_ptr().wrapping_add(start + line * WORDS_IN_CACHE_LINE));
    }
}

/// What the backend keeps of a prepared matrix.
pub struct Stored<S: Lanes> {
    pub rows: usize,
    pub columns: usize,
    strips: Vec<u64>,
    /// A small matrix as a left operand, from its first use as one.
    pub factors: OnceLock<Vec<Factor<S>>>,
}

impl<S: Lanes> Stored<S> {
    /// Rearranges a row-major matrix where it lies.
    pub fn new(lanes: S, rows: usize, columns: usize, mut values: Vec<u64>) -> Self {
        if columns > strip_width::<S>() {
            let mut row_major = Vec::new();
            for slab in values.chunks_mut(SLAB_ROWS * columns) {
                slab.clone_into(&mut row_major);
                Slab::pack(lanes, &row_major, columns, 0..columns, slab);
            }
        }
        values.shrink_to_fit();
        Self { rows, columns, strips: values, factors: OnceLock::new() }
    }

    /// The values that [`new`](Self::new) was given.
    pub fn row_major(&self, _: S) -> Vec<u64> {
        let mut values = Vec::with_capacity(self.strips.len());
        for row in 0..self.rows {
            for column in (0..self.columns).step_by(strip_width::<S>()) {
                values.extend_from_slice(self.row_from(row, column));
            }
        }
        values
    }

    /// The slab that holds `row`.
    #[inline(always)]
    pub fn slab(&self, row: usize) -> Slab<'_> {
        let first = row - row % SLAB_ROWS;
        let rows = SLAB_ROWS.min(self.rows - first);
        let words = &self.strips[first * self.columns..][..rows * self.columns];
        Slab { words, rows, columns: 0..self.columns }
    }

    /// One row, from `column` to the end of that column's strip.
    #[inline(always)]
    pub fn row_from(&self, row: usize, column: usize) -> &[u64] {
        let strip = self.slab(row).strip::<S>(column);
        &strip.words[row % SLAB_ROWS * strip.width..][column - strip.first_column..strip.width]
    }
}

/// Some columns of up to [`SLAB_ROWS`] rows, in strips.
pub struct Slab<'a> {
    words: &'a [u64],
    rows: usize,
    columns: Range<usize>,
}

impl<'a> Slab<'a> {
    /// The front of `words`, which already holds `rows` rows of `columns` columns in strips.
    pub fn in_strips(words: &'a [u64], rows: usize, columns: usize) -> Self {
        Self { words: &words[..rows * columns], rows, columns: 0..columns }
    }

    /// Copies `columns` of row-major rows into `words`. The first must be at the edge of a strip.
    pub fn pack<S: Lanes>(
        lanes: S,
        row_major: &'a [u64],
        row_length: usize,
        columns: Range<usize>,
        words: &'a mut [u64],
    ) -> Self {
        let (rows, width) = (row_major.len() / row_length, strip_width::<S>());
        debug_assert!(columns.start.is_multiple_of(width));
        if row_length <= width {
            // It is a single strip as it stands.
            return Self { words: row_major, rows, columns: 0..row_length };
        }
        lanes.vectorize(
            #[inline(always)]
            || {
                // A few rows at a time: all at once would defeat the prefetcher, and one at a time
                // would write to a single cache set.
                for band in blocks(0..rows, 8) {
                    for strip in blocks(columns.clone(), width) {
                        let target = &mut words[(strip.start - columns.start) * rows..];
                        for row in band.clone() {
                            let source = &row_major[row * row_length..][strip.clone()];
                            copy(lanes, source, &mut target[row * strip.len()..]);
                        }
                    }
                }
            },
        );
        Self { words, rows, columns }
    }

    /// The strip that holds `column`.
    #[inline(always)]
    pub fn strip<S: Lanes>(&self, column: usize) -> Strip<'a> {
        let first_column = column - column % strip_width::<S>();
        let width = strip_width::<S>().min(self.columns.end - first_column);
        let start = (first_column - self.columns.start) * self.rows;
        Strip { words: &self.words[start..][..width * self.rows], width, first_column }
    }
}

/// Row-major rows of one strip.
#[derive(Clone, Copy)]
pub struct Strip<'a> {
    pub words: &'a [u64],
    pub width: usize,
    pub first_column: usize,
}

/// A slab as the right operand for outputs that start at `first_column`.
#[derive(Clone, Copy)]
pub struct SlabFrom<'a> {
    pub slab: &'a Slab<'a>,
    pub first_column: usize,
}

impl<S: Lanes> RightRows<S> for SlabFrom<'_> {
    /// The span must lie within one strip.
    #[inline(always)]
    fn at<const V: usize, const PARTIAL: bool>(
        self,
        lanes: S,
        span: Span<S, V, PARTIAL>,
    ) -> (Span<S, V, PARTIAL>, impl Iterator<Item = impl AsRef<[u64]>>) {
        let column = self.first_column + span.start();
        let strip = self.slab.strip::<S>(column);
        let rows = strip.words.chunks_exact(strip.width).inspect(
            #[inline(always)]
            move |row| prefetch_strip(lanes, row, LOOKAHEAD),
        );
        (span.moved_to(column - strip.first_column), rows)
    }
}

/// Copies `source` to the front of `target`. The runs are too short to be worth a call to memcpy.
#[inline(always)]
pub fn copy<S: Lanes>(lanes: S, source: &[u64], target: &mut [u64]) {
    let (mut source, mut target) = (source, &mut target[..source.len()]);
    while source.len() > S::COUNT {
        lanes.store(target, lanes.load(source));
        (source, target) = (&source[S::COUNT..], &mut target[S::COUNT..]);
    }
    lanes.store_partial(target, lanes.load_partial(source));
}
