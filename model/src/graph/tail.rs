//! The end of a graph, which the client computes in the clear.

use serde::{Deserialize, Serialize};

/// Public operations on one sample's opened output. The default does nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Tail {}

impl Tail {
    /// One sample's result, from the value that was opened to the client.
    pub fn apply(&self, opened: Vec<f64>) -> Vec<f64> {
        opened
    }
}
