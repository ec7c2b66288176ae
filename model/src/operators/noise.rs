//! What calibration knows of earlier values, from which an operator finds the noise of its own.

use super::{Node, is_sample};
use crate::values::Value;

/// The rounding noise of the values that are calibrated so far.
pub(crate) struct Noise<'a> {
    /// The noise of each value.
    pub sizes: &'a [f64],
    /// The range of each value, less the headroom that calibration adds.
    pub largest: &'a [f64],
    pub nodes: &'a [Node],
}

impl Noise<'_> {
    /// The noise of `value` at its own scale.
    pub fn of(&self, value: Value) -> f64 {
        self.sizes[value]
    }

    /// The same, but none for the sample, which the client rounds as finely as its reader asks.
    pub fn once_shared(&self, value: Value) -> f64 {
        if is_sample(self.nodes, value) { 0.0 } else { self.sizes[value] }
    }

    /// About the largest magnitude of `value` on the calibration samples.
    pub fn largest_value(&self, value: Value) -> f64 {
        self.largest[value]
    }
}
