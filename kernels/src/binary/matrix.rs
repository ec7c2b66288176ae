//! A public matrix over GF(2).

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::BinaryField;

/// The matrix of [`Backend::xor_transform`](crate::Backend::xor_transform): which input planes each
/// output plane is the XOR of.
///
/// Multiplying by a constant of GF(2^m) is linear over GF(2), so any matrix over GF(2^m) is such a
/// matrix, with an m × m block for each entry.
pub struct BitMatrix {
    id: u64,
    input_planes: Vec<usize>,
    output_planes: Vec<usize>,
    columns: usize,
    rows: usize,
    entries: Vec<u64>,
}

impl BitMatrix {
    /// A matrix whose input row `i` has `input_planes[i]` words in a group, and whose output row `j`
    /// has `output_planes[j]`.
    ///
    /// `entry(output, input)` says whether an input plane is part of an output plane. Both indices
    /// count planes end to end over the rows.
    ///
    /// # Panics
    ///
    /// If a row has no planes, or more than [`BinaryField::MAX_BITS`].
    pub fn new(
        input_planes: Vec<usize>,
        output_planes: Vec<usize>,
        entry: impl Fn(usize, usize) -> bool,
    ) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let allowed = |planes| (1..=BinaryField::MAX_BITS).contains(planes);
        assert!(input_planes.iter().chain(&output_planes).all(allowed), "a row has 1 to 9 planes");
        let (columns, rows): (usize, usize) =
            (input_planes.iter().sum(), output_planes.iter().sum());
        let mut entries = Vec::with_capacity(rows * columns.div_ceil(64));
        for output in 0..rows {
            entries.extend((0..columns).step_by(64).map(|first| {
                (first..columns.min(first + 64))
                    .fold(0, |word, input| word | u64::from(entry(output, input)) << (input % 64))
            }));
        }
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        Self { id, input_planes, output_planes, columns, rows, entries }
    }

    /// A number that no other matrix in this process has, by which a device can cache its copy.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The words in a group of each input row.
    pub fn input_planes(&self) -> &[usize] {
        &self.input_planes
    }

    /// The words in a group of each output row.
    pub fn output_planes(&self) -> &[usize] {
        &self.output_planes
    }

    /// The planes of all output rows together.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The planes of all input rows together.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The entries, as `columns().div_ceil(64)` words for each output plane in turn. Bit `i % 64` of
    /// its word `i / 64` is set if input plane `i` is part of it. The spare bits are zero.
    #[inline]
    pub fn entries(&self) -> &[u64] {
        &self.entries
    }

    /// Whether an input plane is part of an output plane.
    pub fn entry(&self, output: usize, input: usize) -> bool {
        self.entries[output * self.columns.div_ceil(64) + input / 64] >> (input % 64) & 1 == 1
    }
}

impl fmt::Debug for BitMatrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BitMatrix({}×{})", self.rows, self.columns)
    }
}
