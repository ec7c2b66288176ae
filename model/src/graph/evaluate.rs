//! The float reference: what a graph computes, in `f64` and in the clear.

use super::{Graph, Operation, Value, Values};

impl Graph {
    /// One sample's result, tail included.
    ///
    /// # Panics
    /// If `sample` does not have [`input_len`](Self::input_len) elements.
    pub fn evaluate(&self, sample: &[f64]) -> Vec<f64> {
        self.tail.apply(self.evaluate_some(sample, &self.opened).concat())
    }

    /// Every node's result for one sample, indexed by [`Value`].
    ///
    /// # Panics
    /// If `sample` does not have [`input_len`](Self::input_len) elements.
    pub fn evaluate_nodes(&self, sample: &[f64]) -> Vec<Vec<f64>> {
        self.evaluate_some(sample, &Vec::from_iter(0..self.nodes.len()))
    }

    /// The results of the `wanted` nodes for one sample.
    pub(crate) fn evaluate_some(&self, sample: &[f64], wanted: &[Value]) -> Vec<Vec<f64>> {
        self.walk(sample, wanted, |operation, values| operation.evaluate(values))
    }

    /// Calls `compute` for each node in turn, and returns the results of the `wanted` ones. The
    /// others are freed after their last reader, since together they can take gigabytes.
    pub fn walk<T: Clone + Sync>(
        &self,
        sample: &[T],
        wanted: &[Value],
        mut compute: impl FnMut(&Operation, &Values<'_, T>) -> Vec<T>,
    ) -> Vec<Vec<T>> {
        assert_eq!(sample.len(), self.input_len(), "the sample does not fit the graph's inputs");
        let mut reads_left = self.reader_counts(wanted);
        let mut results: Vec<Vec<T>> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let values = Values { sample, read: &|value| &results[value] };
            let result = compute(&node.operation, &values);
            results.push(result);
            for input in node.operation.inputs() {
                reads_left[input] -= 1;
                if reads_left[input] == 0 {
                    results[input] = Vec::new();
                }
            }
        }
        wanted.iter().map(|&value| results[value].clone()).collect()
    }
}
