//! A dense array of real numbers.

use std::fmt;

/// A row-major array. It may hold an input or weights, so `Debug` shows only its shape.
#[derive(Clone, PartialEq)]
pub struct Tensor {
    shape: Vec<usize>,
    values: Vec<f64>,
}

impl Tensor {
    /// Makes a tensor, unless `shape` does not hold exactly `values.len()` elements.
    pub fn new(shape: Vec<usize>, values: Vec<f64>) -> Option<Self> {
        let elements = shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size))?;
        (elements == values.len()).then_some(Self { shape, values })
    }

    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The elements, last axis fastest.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Gives up the elements, last axis fastest.
    pub fn into_values(self) -> Vec<f64> {
        self.values
    }
}

impl fmt::Debug for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tensor{:?}", self.shape)
    }
}
