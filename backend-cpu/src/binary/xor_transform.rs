//! A matrix over GF(2) times rows, by the method of four Russians.
//!
//! The input planes are taken `K` at a time, and all 2^K of their sums are put in a table. An output
//! plane then takes one entry of each table, which `K` bits of its row of the matrix name. The matrix
//! is public, so these look-ups reveal nothing, and its own bits are all the schedule that is needed.

use std::cell::RefCell;

use bytemuck::{Pod, Zeroable};
use packshare_kernels::{BitMatrix, Write};

use super::groups::{load_groups, store_groups};
use super::with_planes;
use crate::lanes::{Lanes, WORDS_IN_CACHE_LINE};

/// The output planes from which tables of four planes beat tables of two. An entry costs about twice
/// as much to store as to look up, so four input planes cost r outputs 2·15 + r steps with one table
/// of four, and 2·(2·3 + r) with two tables of two.
const ROWS_FOR_LARGE_TABLES: usize = 18;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u64; WORDS_IN_CACHE_LINE]);

thread_local! {
    static SCRATCH: RefCell<Vec<CacheLine>> = const { RefCell::new(Vec::new()) };
}

pub fn xor_transform<S: Lanes>(
    lanes: S,
    matrix: &BitMatrix,
    inputs: &[&[u64]],
    outputs: &mut [&mut [u64]],
    groups: usize,
    write: Write,
) {
    SCRATCH.with_borrow_mut(|scratch| {
        let mut call = Call { matrix, inputs, outputs, groups, write, scratch, done: 0 };
        // The spans are as wide as lets the tables of 64 planes take 16 KiB, which is half of a
        // first-level cache. Single vectors take what is left.
        if matrix.rows() >= ROWS_FOR_LARGE_TABLES {
            match S::COUNT {
                2 => call.spans::<S, 4, 4>(lanes),
                4 => call.spans::<S, 4, 2>(lanes),
                _ => {}
            }
            call.spans::<S, 4, 1>(lanes);
        } else {
            match S::COUNT {
                2 => call.spans::<S, 2, 8>(lanes),
                4 => call.spans::<S, 2, 4>(lanes),
                _ => call.spans::<S, 2, 2>(lanes),
            }
            call.spans::<S, 2, 1>(lanes);
        }
    });
}

struct Call<'a, 'b> {
    matrix: &'a BitMatrix,
    inputs: &'a [&'a [u64]],
    outputs: &'a mut [&'b mut [u64]],
    groups: usize,
    write: Write,
    scratch: &'a mut Vec<CacheLine>,
    /// The groups that are already computed.
    done: usize,
}

/// One plane of `V` vectors of groups.
type Plane<S, const V: usize> = [<S as Lanes>::Vector; V];

impl Call<'_, '_> {
    /// Computes `V` vectors of groups at a time, for as long as the last of them would not be empty.
    #[inline(never)]
    fn spans<S: Lanes, const K: usize, const V: usize>(&mut self, lanes: S) {
        let Self { matrix, inputs, groups, write, .. } = *self;
        let starts = (self.done..groups.saturating_sub((V - 1) * S::COUNT)).step_by(V * S::COUNT);
        if starts.len() == 0 {
            return;
        }
        self.done += starts.len() * V * S::COUNT;
        // The last table may take planes past the inputs. No row of the matrix names their sums.
        let (columns, entries) = (matrix.columns().next_multiple_of(K), (64 / K) << K);
        let planes = entries + columns + matrix.rows();
        let lines = (planes * V * S::COUNT).div_ceil(WORDS_IN_CACHE_LINE);
        if self.scratch.len() < lines {
            self.scratch.resize(lines, CacheLine::zeroed());
        }
        let vectors: &mut [S::Vector] = bytemuck::cast_slice_mut(self.scratch);
        let (tables, rest) = vectors.as_chunks_mut::<V>().0[..planes].split_at_mut(entries);
        let (sources, sums) = rest.split_at_mut(columns);
        let outputs = &mut *self.outputs;
        lanes.vectorize(
            #[inline(always)]
            || {
                for start in starts {
                    load_rows(lanes, inputs, matrix.input_planes(), start, sources);
                    if sources.is_empty() {
                        sums.fill([lanes.splat(0); V]);
                    }
                    for (word, sources) in sources.chunks(64).enumerate() {
                        fill_tables::<S, K, V>(lanes, sources, tables);
                        let tables = &tables[..(sources.len() / K) << K];
                        look_up::<S, K, V>(lanes, matrix, word, tables, sums);
                    }
                    store_rows(lanes, outputs, matrix.output_planes(), start, sums, write);
                }
            },
        );
    }
}

#[inline(always)]
fn xor_all<S: Lanes, const V: usize>(lanes: S, mut a: Plane<S, V>, b: &Plane<S, V>) -> Plane<S, V> {
    for (a, &b) in a.iter_mut().zip(b) {
        *a = lanes.xor(*a, b);
    }
    a
}

/// Makes a table of each `K` sources. Entry `i` is the sum of the sources whose bits are set in `i`.
#[inline(always)]
fn fill_tables<S: Lanes, const K: usize, const V: usize>(
    lanes: S,
    sources: &[Plane<S, V>],
    tables: &mut [Plane<S, V>],
) {
    for (sources, table) in sources.as_chunks::<K>().0.iter().zip(tables.chunks_exact_mut(1 << K)) {
        // In the order of a Gray code each entry is the one before it plus one source.
        let (sources, mut sum) = (*sources, [lanes.splat(0); V]);
        table[0] = sum;
        for step in 1..1_usize << K {
            sum = xor_all(lanes, sum, &sources[step.trailing_zeros() as usize]);
            table[step ^ (step >> 1)] = sum;
        }
    }
}

/// Adds to each output plane the entries that one word of its row names. The first word starts the sum.
#[inline(always)]
fn look_up<S: Lanes, const K: usize, const V: usize>(
    lanes: S,
    matrix: &BitMatrix,
    word: usize,
    tables: &[Plane<S, V>],
    sums: &mut [Plane<S, V>],
) {
    let rows = matrix.entries().chunks_exact(matrix.columns().div_ceil(64));
    for (total, row) in sums.iter_mut().zip(rows) {
        let mut sum = if word == 0 { [lanes.splat(0); V] } else { *total };
        let mut indices = row[word] as usize;
        for table in tables.chunks_exact(1 << K) {
            sum = xor_all(lanes, sum, &table[indices % (1 << K)]);
            indices >>= K;
        }
        *total = sum;
    }
}

/// Fills `planes` from the groups of every row that begin at group `start`.
#[inline(always)]
fn load_rows<S: Lanes, const V: usize>(
    lanes: S,
    rows: &[&[u64]],
    widths: &[usize],
    start: usize,
    mut planes: &mut [Plane<S, V>],
) {
    for (row, &width) in rows.iter().zip(widths) {
        let own;
        (own, planes) = planes.split_at_mut(width);
        for vector in 0..V {
            let words = &row[(start + vector * S::COUNT) * width..];
            match width {
                1 => own[0][vector] = lanes.load_partial(words),
                _ => with_planes!(width, |M| {
                    for (plane, loaded) in
                        own[..M].iter_mut().zip(load_groups::<S, M>(lanes, words))
                    {
                        plane[vector] = loaded;
                    }
                }),
            }
        }
    }
}

/// Writes `planes` to the groups of every row that begin at group `start`.
#[inline(always)]
fn store_rows<S: Lanes, const V: usize>(
    lanes: S,
    rows: &mut [&mut [u64]],
    widths: &[usize],
    start: usize,
    mut planes: &[Plane<S, V>],
    write: Write,
) {
    for (row, &width) in rows.iter_mut().zip(widths) {
        let own;
        (own, planes) = planes.split_at(width);
        for vector in 0..V {
            let words = &mut row[(start + vector * S::COUNT) * width..];
            match (width, write) {
                (1, Write::Replace) => lanes.store_partial(words, own[0][vector]),
                (1, Write::Add) => {
                    let sum = lanes.xor(own[0][vector], lanes.load_partial(words));
                    lanes.store_partial(words, sum);
                }
                _ => with_planes!(width, |M| {
                    let planes = std::array::from_fn(|plane| own[plane][vector]);
                    store_groups::<S, M>(lanes, words, planes, write);
                }),
            }
        }
    }
}
