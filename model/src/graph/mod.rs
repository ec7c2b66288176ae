//! The one graph form that importers produce, the float reference evaluates and the planner lowers.
//!
//! A graph computes one sample: a tensor for each of the model's inputs, with a dynamic batch axis
//! set to 1. Every value is a flat vector; shapes live only in index tables and geometries.

mod evaluate;
pub mod tables;
pub(crate) mod unused;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

pub use evaluate::Values;
pub use packshare_plan::{ClearFunction, IndexMap, NONE, RowFunction, Signature, Tail, TailStep};
pub(crate) use packshare_plan::{end_to_end, rearrange};

use crate::operators::Input;
pub use crate::operators::Operation;

/// The position of a node in [`Graph::nodes`], standing for the node's result.
pub type Value = usize;

/// Trained numbers. They are secret, so `Debug` shows only how many there are.
#[derive(Clone, PartialEq)]
pub struct Trained(pub Arc<Vec<f64>>);

impl From<Vec<f64>> for Trained {
    fn from(values: Vec<f64>) -> Self {
        Self(Arc::new(values))
    }
}

impl std::ops::Deref for Trained {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl fmt::Debug for Trained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Trained({})", self.0.len())
    }
}

/// Trained numbers spread over a value. Which elements share a number is public.
#[derive(Debug, Clone)]
pub struct Broadcast {
    /// The numbers, as the model stores them.
    pub values: Trained,
    /// Element `i` is `values[picks[i]]`. No pick is [`NONE`].
    pub picks: Vec<u32>,
}

impl Broadcast {
    /// Element `index`.
    #[inline]
    pub fn at(&self, index: usize) -> f64 {
        self.values[self.picks[index] as usize]
    }

    /// The given elements.
    pub(crate) fn rearranged(&self, elements: &[u32]) -> Self {
        Self { values: self.values.clone(), picks: tables::compose(&self.picks, elements) }
    }

    /// `function` of each element's two numbers, with one value for each pair that occurs.
    pub(crate) fn combine(&self, other: &Self, function: fn(f64, f64) -> f64) -> Self {
        let mut values = Vec::new();
        let mut known = HashMap::new();
        let pick = |(&a, &b): (&u32, &u32)| {
            *known.entry((a, b)).or_insert_with(|| {
                values.push(function(self.values[a as usize], other.values[b as usize]));
                values.len() as u32 - 1
            })
        };
        let picks = self.picks.iter().zip(&other.picks).map(pick).collect();
        Self { values: values.into(), picks }
    }
}

/// A model with its weights.
#[derive(Debug, Clone)]
pub struct Graph {
    /// The names and shapes of the inputs and outputs.
    pub signature: Signature,
    /// The nodes, each after those it reads. Each of the signature's inputs has one [`Input`].
    pub nodes: Vec<Node>,
    /// The last values computed under sharing, which the client learns.
    pub opened: Vec<Value>,
    /// What the client does in the clear, to get the outputs from the opened values.
    pub tail: Tail,
}

impl Graph {
    /// The number of elements in one sample.
    pub fn input_len(&self) -> usize {
        self.signature.sample_len()
    }

    /// The node of each input, in the signature's order.
    pub(crate) fn input_values(&self) -> Vec<Value> {
        let start = |(value, node): (Value, &Node)| match node.operation {
            Operation::Input(Input { start, .. }) => Some((start, value)),
            _ => None,
        };
        let mut inputs: Vec<_> = self.nodes.iter().enumerate().filter_map(start).collect();
        inputs.sort_unstable();
        inputs.into_iter().map(|(_, value)| value).collect()
    }

    /// How often each value is read, by nodes and among `also_read`.
    pub(crate) fn reader_counts(&self, also_read: &[Value]) -> Vec<usize> {
        let mut counts = vec![0; self.nodes.len()];
        let inputs = self.nodes.iter().flat_map(|node| node.operation.inputs());
        inputs.chain(also_read.iter().copied()).for_each(|value| counts[value] += 1);
        counts
    }

    /// Drops the nodes that no opened value depends on, but for the inputs, and renumbers the rest.
    pub fn remove_unused(&mut self) {
        let roots = [self.input_values(), self.opened.clone()].concat();
        let renumbered = unused::remove_unused(&mut self.nodes, roots);
        self.opened.iter_mut().for_each(|value| *value = renumbered[*value]);
    }
}

impl unused::Reader for Node {
    fn redirect(&mut self, mut change: impl FnMut(Value) -> Value) {
        self.operation.inputs_mut().into_iter().for_each(|input| *input = change(*input));
    }
}

/// One operation and its result.
#[derive(Debug, Clone)]
pub struct Node {
    /// The model's own name for the layer, for reports.
    pub name: String,
    /// What it computes.
    pub operation: Operation,
    /// The number of elements in the result.
    pub len: usize,
}

/// The windows of a pooling: window `i` is `elements[i * size..][..size]`, less its [`NONE`] entries.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Windows {
    /// The entries in each window.
    pub size: usize,
    /// Indices into the input.
    pub elements: Vec<u32>,
}

impl Windows {
    /// The number of windows.
    pub(crate) fn count(&self) -> usize {
        self.elements.len() / self.size
    }

    /// The entries of each window.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.elements.chunks_exact(self.size)
    }
}
