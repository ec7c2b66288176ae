//! The operands of backend calls. They may hold shares, so none prints its values.

use std::any::Any;
use std::fmt;

use crate::BackendError;

/// A borrowed row-major matrix.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub columns: usize,
    /// `rows × columns` canonical elements.
    pub values: &'a [u64],
}

/// A matrix in the form, and on the device, that one backend wants it for repeated use.
pub struct Prepared {
    rows: usize,
    columns: usize,
    storage: Box<dyn Any + Send + Sync>,
}

impl Prepared {
    /// Wraps a backend's own storage for a `rows × columns` matrix.
    pub fn new(rows: usize, columns: usize, storage: impl Any + Send + Sync) -> Self {
        Self { rows, columns, storage: Box::new(storage) }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The storage given to [`Prepared::new`], or an error if it has another type.
    pub fn storage<T: Any>(&self) -> Result<&T, BackendError> {
        self.storage.downcast_ref().ok_or(BackendError::ForeignOperand)
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Prepared({}×{})", self.rows, self.columns)
    }
}

/// One summand of [`Backend::combine`](crate::Backend::combine).
///
/// Most coefficients are 1 or p−1, so those are worth a path of their own.
#[derive(Clone, Copy)]
pub enum Term<'a> {
    /// The same element at every index.
    Constant(u64),
    /// `coefficient · values[i]`.
    Scaled(u64, &'a [u64]),
    /// `coefficient · left[i] · right[i]`.
    Product(u64, &'a [u64], &'a [u64]),
}

/// Consecutive elements that [`Backend::hash_elements`](crate::Backend::hash_elements) adds to the
/// same sums.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Run {
    /// The number of elements.
    pub elements: usize,
    /// The group of the output that holds their sums. Several runs may share one.
    pub target: usize,
}

/// What a call does with the elements that its output already holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Write {
    /// Overwrites them. They need not be canonical.
    Replace,
    /// Adds the result to them.
    Add,
}

impl Write {
    /// Leaves in `output` what a result must be added to.
    pub(crate) fn begin(self, output: &mut [u64]) {
        if self == Self::Replace {
            output.fill(0);
        }
    }
}
