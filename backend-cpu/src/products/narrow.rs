//! Columns too few to fill a vector, for which the lanes run along the inner dimension instead.

use std::ops::Range;

use packshare_kernels::{Write, field};

use crate::lanes::{Lanes, Multiply, lanes_of};
use crate::strips::Slab;
use crate::tile::{Panel, Rows};

/// Whether `columns` dot products are faster than one vector that has idle lanes.
///
/// The vector takes `depth` multiply-adds. A dot product takes one for each vector of its depth, and
/// about four more to add up its lanes.
pub fn suits<S: Lanes>(depth: usize, columns: usize) -> bool {
    columns > 0 && columns * (depth.div_ceil(S::COUNT) + 4) < depth
}

/// Lays out each of `columns` as a row of whole vectors.
pub fn transpose<S: Lanes>(
    slab: &Slab<'_>,
    depth: usize,
    columns: Range<usize>,
    transposed: &mut Vec<u64>,
) {
    transposed.clear();
    for column in columns {
        let strip = slab.strip::<S>(column);
        let index = column - strip.first_column;
        transposed.extend(strip.words.chunks_exact(strip.width).map(|row| row[index]));
        transposed.resize(transposed.len() + depth.next_multiple_of(S::COUNT) - depth, 0);
    }
}

/// The dot product of every row of a panel with every transposed column.
pub struct Dots<'a, 'b, S: Lanes> {
    pub left: Panel<'a, S>,
    pub transposed: &'a [u64],
    pub outputs: &'a mut [&'b mut [u64]],
    /// The column of `outputs` for the first transposed one.
    pub first_column: usize,
    pub write: Write,
}

impl<S: Multiply> Rows<S> for Dots<'_, '_, S> {
    #[inline(always)]
    fn run<const R: usize>(self, lanes: S) {
        let (left, _) = self.left.as_chunks::<R>();
        let columns = self.transposed.chunks_exact(left.len() * S::COUNT);
        for (index, column) in (self.first_column..).zip(columns) {
            let mut sums = [lanes.begin(lanes.splat(0)); R];
            for (step, (factors, words)) in
                left.iter().zip(column.chunks_exact(S::COUNT)).enumerate()
            {
                for (sum, &factor) in sums.iter_mut().zip(factors) {
                    lanes.multiply_add(sum, factor, lanes.load(words));
                }
                lanes.carry(&mut sums, step);
            }
            for (output, &sum) in self.outputs[..R].iter_mut().zip(&sums) {
                // There are at most eight lanes, each below 2^61, so their sum is below 2^64.
                let dot = field::reduce(lanes_of(&lanes.finish(sum)).iter().sum());
                let addend = if self.write == Write::Add { output[index] } else { 0 };
                output[index] = field::add(addend, dot);
            }
        }
    }
}
