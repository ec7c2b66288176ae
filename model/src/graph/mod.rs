//! The one graph form that importers produce, the float reference evaluates and the planner lowers.
//!
//! A graph computes one sample: a tensor for each of the model's inputs, with a dynamic batch axis
//! set to 1. Every value is a flat vector; shapes live only in index maps and geometries.

mod evaluate;

pub use packshare_plan::{ClearFunction, IndexMap, NONE, RowFunction, Signature, Tail, TailStep};

use crate::operators::Input;
pub use crate::operators::{Node, Operation};
use crate::values::unused;
pub use crate::values::{Broadcast, Filters, Trained, Value, Values, Windows, members};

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
