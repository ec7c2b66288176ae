//! What the graph passes share: a new graph that grows node by node beside the old one.

use crate::graph::{Graph, NONE, Node, Operation, Value};

/// How many nodes read each value. Being the output counts as one.
pub(super) fn readers(graph: &Graph) -> Vec<usize> {
    let mut counts = vec![0; graph.nodes.len()];
    let inputs = graph.nodes.iter().flat_map(|node| node.operation.inputs());
    inputs.chain([graph.output]).for_each(|value| counts[value] += 1);
    counts
}

/// `table[index]` for each index, keeping [`NONE`].
pub(super) fn compose(table: &[u32], indices: &[u32]) -> Vec<u32> {
    indices.iter().map(|&index| if index == NONE { NONE } else { table[index as usize] }).collect()
}

/// The table that leaves `len` elements where they are.
pub(super) fn identity(len: usize) -> Vec<u32> {
    (0..len as u32).collect()
}

/// Whether `table` leaves all of `len` elements where they are.
pub(super) fn is_identity(table: &[u32], len: usize) -> bool {
    table.iter().copied().eq(0..len as u32)
}

/// Where each of `inputs` begins when they are laid end to end.
pub(super) fn starts(nodes: &[Node], inputs: &[Value]) -> Vec<u32> {
    let advance = |end: &mut u32, &input: &Value| {
        Some(std::mem::replace(end, end.saturating_add(nodes[input].len as u32)))
    };
    inputs.iter().scan(0, advance).collect()
}

/// Whether `value` is the sample, or a rearrangement of it, which the client shares in any layout.
/// Folding leaves no rearrangement of the sample in several nodes.
pub(super) fn is_sample(nodes: &[Node], value: Value) -> bool {
    match &nodes[value].operation {
        Operation::Rearrange { inputs, .. } => inputs.iter().all(|&input| input == 0),
        operation => matches!(operation, Operation::Input),
    }
}

/// A graph under construction, and where the old graph's values went.
pub(super) struct Rewrite {
    pub nodes: Vec<Node>,
    moved: Vec<Value>,
}

impl Rewrite {
    pub fn new(graph: &Graph) -> Self {
        Self { nodes: vec![graph.nodes[0].clone()], moved: vec![0; graph.nodes.len()] }
    }

    /// An old node's operation, reading the new graph's values.
    pub fn carry(&self, node: &Node) -> Operation {
        let mut operation = node.operation.clone();
        operation.inputs_mut().into_iter().for_each(|input| *input = self.moved[*input]);
        operation
    }

    /// Records that the old graph's value `old` is now `new`.
    pub fn replace(&mut self, old: Value, new: Value) {
        self.moved[old] = new;
    }

    pub fn push(&mut self, name: &str, operation: Operation) -> Value {
        let len = match &operation {
            Operation::Rearrange { elements, .. } => elements.len(),
            Operation::Convolve { geometry, .. } => geometry.output_len(),
            Operation::MaxPool { windows, .. } | Operation::AveragePool { windows, .. } => {
                windows.elements.len() / windows.size
            }
            elementwise => self.nodes[elementwise.inputs()[0]].len,
        };
        self.nodes.push(Node { name: name.to_owned(), operation, len });
        self.nodes.len() - 1
    }

    pub fn finish(self, old: &Graph) -> Graph {
        let mut graph = Graph {
            signature: old.signature.clone(),
            nodes: self.nodes,
            output: self.moved[old.output],
            tail: old.tail.clone(),
        };
        graph.remove_unused();
        graph
    }
}
