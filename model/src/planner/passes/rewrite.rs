//! What the passes share: a new graph that grows node by node beside the old one.

use crate::graph::{Graph, Node, Operation, Value};
use crate::operators::Rearrange;

/// Whether `value` is an input or a rearrangement of inputs, which the client shares in any layout
/// and at any scale. Folding leaves no such rearrangement in several nodes.
pub(crate) fn is_sample(nodes: &[Node], value: Value) -> bool {
    match &nodes[value].operation {
        Operation::Rearrange(Rearrange { inputs, .. }) => {
            inputs.iter().all(|&input| is_input(nodes, input))
        }
        _ => is_input(nodes, value),
    }
}

/// Whether `value` is one of the model's inputs.
pub(super) fn is_input(nodes: &[Node], value: Value) -> bool {
    matches!(nodes[value].operation, Operation::Input(_))
}

/// A graph under construction, and where the old graph's values went.
#[derive(Default)]
pub(super) struct Rewrite {
    pub nodes: Vec<Node>,
    moved: Vec<Value>,
}

impl Rewrite {
    /// An old node's operation, reading the new graph's values.
    pub fn carry(&self, node: &Node) -> Operation {
        let mut operation = node.operation.clone();
        operation.inputs_mut().into_iter().for_each(|input| *input = self.moved[*input]);
        operation
    }

    /// Records that the old graph's next value is now `new`.
    pub fn replace_next(&mut self, new: Value) {
        self.moved.push(new);
    }

    pub fn push(&mut self, name: &str, operation: impl Into<Operation>) -> Value {
        let operation = operation.into();
        let len = operation.operator().result_len(&self.nodes);
        self.nodes.push(Node { name: name.to_owned(), operation, len });
        self.nodes.len() - 1
    }

    pub fn finish(self, old: &Graph) -> Graph {
        let mut graph = Graph {
            signature: old.signature.clone(),
            nodes: self.nodes,
            opened: old.opened.iter().map(|&value| self.moved[value]).collect(),
            tail: old.tail.clone(),
        };
        graph.remove_unused();
        graph
    }
}
