//! The float reference: what a graph computes, in `f64` and in the clear.

use std::ops::Index;

use rayon::prelude::*;

use super::{Graph, NONE, Operation, Value, end_to_end};

/// The elements below which handing work to another thread costs more than it saves.
const ELEMENTS_PER_TASK: usize = 1 << 16;

/// What an operator reads: the sample, and the results of earlier nodes by their [`Value`].
pub struct Values<'a, T> {
    /// The elements of all inputs.
    pub sample: &'a [T],
    /// Gives the result of an earlier node.
    pub read: &'a (dyn Fn(Value) -> &'a [T] + Sync),
}

impl<T> Index<Value> for Values<'_, T> {
    type Output = [T];

    fn index(&self, value: Value) -> &[T] {
        (self.read)(value)
    }
}

impl<T: Copy + Default + Send + Sync> Values<'_, T> {
    /// The given elements of `inputs` laid end to end.
    pub fn gather(&self, inputs: &[Value], elements: &[u32]) -> Vec<T> {
        let pick =
            |x: &[T]| map(elements, |_, i| if i == NONE { T::default() } else { x[i as usize] });
        match inputs {
            &[only] => pick(&self[only]),
            _ => pick(&end_to_end(inputs, self.read)),
        }
    }

    /// `function` of the index and the value of each element of `input`.
    pub fn map(&self, input: Value, function: impl Fn(usize, T) -> T + Sync) -> Vec<T> {
        map(&self[input], function)
    }
}

fn map<X: Copy + Sync, Y: Send>(x: &[X], function: impl Fn(usize, X) -> Y + Sync) -> Vec<Y> {
    if x.len() < 2 * ELEMENTS_PER_TASK {
        return x.iter().enumerate().map(|(i, &x)| function(i, x)).collect();
    }
    x.par_iter().enumerate().with_min_len(ELEMENTS_PER_TASK).map(|(i, &x)| function(i, x)).collect()
}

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
        self.walk(sample, wanted, |operation, values| operation.operator().evaluate(values))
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
