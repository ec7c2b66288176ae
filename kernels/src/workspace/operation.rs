//! The operations of a workspace.

use super::Region;
use crate::{BinaryField, BitMatrix, Convolution, Prepared, Run, Write};

/// Local work on regions. Those with a namesake in [`Backend`](crate::Backend) mean the same.
///
/// No two outputs of an operation overlap, and no output is in a buffer that the operation also
/// reads from. The operands must fit together: the host checks that, and a device need not.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "each variant's text names its fields")]
pub enum Operation<'a> {
    /// `matrix` times the rows `inputs`.
    Transform { matrix: &'a Prepared, inputs: &'a [Region], outputs: &'a [Region], write: Write },
    /// `matrix` times the bit-sliced rows `inputs`.
    XorTransform {
        matrix: &'a BitMatrix,
        inputs: &'a [Region],
        outputs: &'a [Region],
        write: Write,
    },
    /// A layer with prepared `filters`.
    Convolve { geometry: &'a Convolution, input: Region, filters: &'a Prepared, output: Region },
    /// The product of row-major matrices, `m×k` by `k×n` for a `shape` of `[m, k, n]`.
    Matmul { shape: [usize; 3], left: Region, right: Region, output: Region },
    /// The element-wise sum of `terms`, in a binary `field` or else mod p.
    Combine { field: Option<BinaryField>, terms: &'a [Summand], output: Region, write: Write },
    /// Replaces each element by its inverse square root.
    InverseSqrt(Region),
    /// For each of `patterns`, the sum of the `weights` of the `inputs` that have all its bits.
    WeighBits {
        weights: &'a [u64],
        inputs: &'a [Region],
        patterns: &'a [u64],
        outputs: &'a [Region],
    },
    /// For each bit, the sum of the `weights` of the `planes` in which it is set.
    WeighPlanes { weights: &'a [u64], planes: &'a [Region], output: Region },
    /// The planes of some `bits` of `values`, end to end in `planes`.
    SplitBits { values: Region, bits: BitRange, planes: Region },
    /// The hash of `rows`, with one of `keys` for each element.
    HashElements {
        field: BinaryField,
        rows: &'a [Region],
        keys: Region,
        runs: &'a [Run],
        output: Region,
    },
    /// Copies each of `sources` to the one of `targets` that has its index and length.
    Copy { sources: &'a [Region], targets: &'a [Region] },
    /// `output[i] = source[table[i]]`, or 0 for an index past the end. The table is public.
    Select { source: Region, table: &'a [u32], output: Region },
    /// `output[i] = source[i] >> shift`, for a shift below 64.
    ShiftRight { source: Region, shift: u32, output: Region },
    /// Some `bits` of each of `values`, without gaps from the lowest bit of `output` up. The output
    /// has just enough words, and its spare bits are zero.
    Pack { values: Region, bits: BitRange, output: Region },
    /// Fills `output` with the numbers of `width` bits in `packed`, from number `first` on.
    Unpack { packed: Region, width: u32, first: usize, output: Region },
    /// Reports to the next [`exchange`](super::Workspace::exchange) if a word breaks a condition.
    Require(Region, Condition),
}

/// A [`Term`](crate::Term) whose rows are regions.
#[derive(Debug, Clone, Copy)]
pub enum Summand {
    /// The same element at every index.
    Constant(u64),
    /// A coefficient times a row.
    Scaled(u64, Region),
    /// A coefficient times the product of two rows.
    Product(u64, Region, Region),
}

/// Adjacent bits of a word: at least one, and none past bit 63.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct BitRange {
    /// The lowest bit.
    pub shift: u32,
    /// The number of bits.
    pub width: u32,
}

/// What every word of a region must be. Of two broken ones, an exchange reports the first here.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    /// Below p.
    Canonical,
    /// Other than zero.
    NonZero,
}
