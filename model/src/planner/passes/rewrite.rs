//! What the passes share: a new graph that grows node by node beside the old one.

use crate::graph::{Graph, Node, Operation, Value};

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
        Node::push(&mut self.nodes, name, operation)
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
