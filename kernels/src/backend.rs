//! The seam between the protocols and the hardware.

use crate::{BackendError, Convolution, DeviceUsage, Matrix, Prepared, Term, Write};

/// Bulk arithmetic mod 2^61−1.
///
/// Every input element is canonical, and every output must be, so that all backends agree bit for
/// bit. Any dimension may be zero. A method refuses operands that do not fit together by calling
/// its namesake in [`shapes`](crate::shapes) first. Many threads may call one backend at once.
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
}
