//! The seam between the protocols and the hardware.

use crate::binary::portable;
use crate::workspace::{WorkCounts, Workspace};
use crate::{
    BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run, Term,
    Write,
};

/// Bulk arithmetic mod 2^61−1, and over small binary fields.
///
/// Every input element is canonical, and every output must be, so that all backends agree bit for
/// bit. Any dimension may be zero. A method refuses operands that do not fit together by calling
/// its namesake in [`shapes`](crate::shapes) first. Many threads may call one backend at once.
///
/// The binary methods work on bit-sliced rows. A *group* is m consecutive words that hold 64
/// elements of GF(2^m), word b holding bit b of each. A row is whole groups end to end. A *plane* is
/// a row of plain bits, with bit i at place `i % 64` of word `i / 64`. These methods have portable
/// defaults, and their time must not depend on the rows' contents.
pub trait Backend: Send + Sync {
    /// The name that reports show, such as `avx2`.
    fn name(&self) -> &str;

    /// How many input elements a call should carry when the caller is free to split its work.
    ///
    /// A CPU wants what stays in its cache; a device wants enough to hide a dispatch.
    fn preferred_batch(&self) -> usize {
        1 << 14
    }

    /// What the backend has asked of its device since it was opened. A CPU has no device.
    fn device_usage(&self) -> Option<DeviceUsage> {
        None
    }

    /// A workspace of the backend's own, for one run of a program of this size. With `None`, the
    /// party keeps its shares in host memory and calls the methods below.
    fn workspace(&self, _counts: &WorkCounts) -> Result<Option<Box<dyn Workspace>>, BackendError> {
        Ok(None)
    }

    /// For a backend that chooses where to run each program: what it chooses for this one, and why.
    fn explain(&self, _counts: &WorkCounts) -> Option<String> {
        None
    }

    /// How many of `offered` bytes the buffers of all running programs may fill. A device needs the
    /// rest for copies on their way to and from it, and has only so much memory of its own.
    fn working_memory(&self, offered: u64) -> u64 {
        offered
    }

    /// Why the backend will never work again, as after its device is lost. A server then exits.
    fn fatal_error(&self) -> Option<BackendError> {
        None
    }

    /// The row-major values of a matrix that this backend prepared, if it can give them back.
    /// `auto` needs them only from its own CPU backends, to move a matrix to a GPU.
    fn prepared_values(&self, _matrix: &Prepared) -> Option<Vec<u64>> {
        None
    }

    /// Takes a row-major matrix that [`transform`](Self::transform) or [`convolve`](Self::convolve)
    /// will use many times. Weight shares fill most of a party's memory, so the result should be no
    /// larger than `values` unless the matrix is small.
    fn prepare(
        &self,
        rows: usize,
        columns: usize,
        values: Vec<u64>,
    ) -> Result<Prepared, BackendError>;

    /// The row-major product `left × right`.
    fn matmul(
        &self,
        left: Matrix<'_>,
        right: Matrix<'_>,
        output: &mut [u64],
    ) -> Result<(), BackendError>;

    /// A small matrix times long rows: `outputs[i][j] = Σ_l matrix[i][l] · inputs[l][j]`.
    ///
    /// This is Vandermonde batching and Lagrange evaluation. Each row is one peer's shares or one
    /// slot's values, so rows are separate slices that come from and go to sockets as they are.
    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), BackendError>;

    /// A convolution, or with [`Convolution::dense`] a product with a prepared matrix.
    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        output: &mut [u64],
    ) -> Result<(), BackendError>;

    /// The element-wise sum of any number of terms.
    fn combine(
        &self,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), BackendError>;

    /// Replaces every element by [`field::inverse_sqrt`](crate::field::inverse_sqrt) of it.
    fn inverse_sqrt(&self, values: &mut [u64]) -> Result<(), BackendError>;

    /// Lagrange evaluation of public bits: `outputs[i][j]` is the sum of `weights[l]` over the rows
    /// `l` in which `inputs[l][j]` has every bit of `patterns[i]` set.
    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        outputs: &mut [&mut [u64]],
    ) -> Result<(), BackendError>;

    /// A matrix over GF(2) times long rows: in each group, every output plane is the XOR of the
    /// input planes that `matrix` names for it. All rows have the same number of groups.
    ///
    /// This is [`transform`](Self::transform) for binary shares: dealing, opening and extraction.
    fn xor_transform(
        &self,
        matrix: &BitMatrix,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), BackendError> {
        portable::xor_transform(matrix, inputs, outputs, write)
    }

    /// [`combine`](Self::combine) over a binary field, on rows of groups. Coefficients and constants
    /// are single elements of `field`, and nearly always 1.
    fn binary_combine(
        &self,
        field: BinaryField,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), BackendError> {
        portable::binary_combine(field, terms, output, write)
    }

    /// Turns numbers into planes: bit `i` of `planes[b]` is bit `shift + b` of `values[i]`.
    ///
    /// The values may be any words. Each plane has `values.len().div_ceil(64)` words, whose spare
    /// bits are set to zero, and `shift + planes.len()` is at most 64.
    fn split_bits(
        &self,
        values: &[u64],
        shift: u32,
        planes: &mut [&mut [u64]],
    ) -> Result<(), BackendError> {
        portable::split_bits(values, shift, planes)
    }

    /// Turns planes into elements mod p: `output[i]` is the sum of `weights[l]` over the planes `l`
    /// whose bit `i` is set. Each plane has `output.len().div_ceil(64)` words.
    fn weigh_planes(
        &self,
        weights: &[u64],
        planes: &[&[u64]],
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        portable::weigh_planes(weights, planes, output)
    }

    /// 64 sums of elements with public coefficients 0 or 1, for each target: a Toeplitz hash.
    ///
    /// There are at most 64 `rows`, each of `keys.len().div_ceil(64)` groups, and `runs` cut their
    /// first `keys.len()` elements in order. Element `r` of group `t` of `output` becomes the sum of
    /// element `i` of row `l`, over all rows `l` and all `i` in the runs whose target is `t`, for
    /// which bit `r + l` of `keys[i]` is set. Bits past 63 count as clear.
    fn hash_elements(
        &self,
        field: BinaryField,
        rows: &[&[u64]],
        keys: &[u64],
        runs: &[Run],
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        portable::hash_elements(field, rows, keys, runs, output)
    }
}
