//! A node of a graph, and what follows from the list of nodes before it.

use packshare_plan::NONE;

use super::{Operation, Rearrange};
use crate::values::{Value, unused};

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

impl Node {
    /// Adds a node that computes `operation` to `nodes`.
    pub(crate) fn push(
        nodes: &mut Vec<Self>,
        name: &str,
        operation: impl Into<Operation>,
    ) -> Value {
        let operation = operation.into();
        let len = operation.result_len(nodes);
        nodes.push(Self { name: name.to_owned(), operation, len });
        nodes.len() - 1
    }
}

impl unused::Reader for Node {
    fn redirect(&mut self, mut change: impl FnMut(Value) -> Value) {
        self.operation.inputs_mut().into_iter().for_each(|input| *input = change(*input));
    }
}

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
pub(crate) fn is_input(nodes: &[Node], value: Value) -> bool {
    matches!(nodes[value].operation, Operation::Input(_))
}

/// Where each of `inputs` begins when they are laid end to end.
pub fn starts(nodes: &[Node], inputs: &[Value]) -> Vec<u32> {
    let advance = |end: &mut u32, &input: &Value| {
        Some(std::mem::replace(end, end.saturating_add(nodes[input].len as u32)))
    };
    inputs.iter().scan(0, advance).collect()
}

/// The input that holds `element` of `inputs` laid end to end, and the element's index there.
pub fn locate(inputs: &[Value], starts: &[u32], element: u32) -> (Value, u32) {
    let part = starts.partition_point(|&start| start <= element) - 1;
    (inputs[part], if element == NONE { NONE } else { element - starts[part] })
}
