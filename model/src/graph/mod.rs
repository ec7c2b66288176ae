//! The one graph form that importers produce, the float reference evaluates and the planner lowers.
//!
//! A graph computes one sample: one tensor of the model's input shape, with a dynamic batch axis
//! set to 1. Every value is a flat vector; shapes live only in index tables and geometries.

mod evaluate;

use std::fmt;
use std::sync::Arc;

use packshare_kernels::Convolution;

pub(crate) use evaluate::members;
pub(crate) use packshare_plan::{ClearFunction, RowFunction, TailStep, end_to_end, rearrange};
pub use packshare_plan::{NONE, Signature, Tail};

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
}

/// A model with its weights.
#[derive(Debug, Clone)]
pub struct Graph {
    /// The names and shapes of the inputs and outputs.
    pub signature: Signature,
    /// The nodes, each after those it reads. The first is the only [`Operation::Input`].
    pub nodes: Vec<Node>,
    /// The last value computed under sharing, which the client learns.
    pub output: Value,
    /// What the client does to that value in the clear.
    pub tail: Tail,
}

impl Graph {
    /// The number of elements in one sample.
    pub fn input_len(&self) -> usize {
        self.signature.sample_len()
    }

    /// Drops the nodes that the output does not depend on, and renumbers the others.
    pub fn remove_unused(&mut self) {
        let mut used = vec![false; self.nodes.len()];
        (used[0], used[self.output]) = (true, true);
        for (value, node) in self.nodes.iter().enumerate().rev() {
            if used[value] {
                node.operation.inputs().into_iter().for_each(|input| used[input] = true);
            }
        }
        let mut renumbered = Vec::with_capacity(used.len());
        for (mut node, used) in std::mem::take(&mut self.nodes).into_iter().zip(used) {
            renumbered.push(self.nodes.len());
            if used {
                node.operation.inputs_mut().into_iter().for_each(|v| *v = renumbered[*v]);
                self.nodes.push(node);
            }
        }
        self.output = renumbered[self.output];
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

/// What a node computes.
#[derive(Debug, Clone)]
#[expect(missing_docs, reason = "each variant's formula names its fields")]
pub enum Operation {
    /// The sample.
    Input,
    /// `y[i] = x[elements[i]]`, where `x` is `inputs` laid end to end, and 0 for [`NONE`].
    /// Every transpose, slice, concatenation, padding and broadcast is this.
    Rearrange { inputs: Vec<Value>, elements: Vec<u32> },
    /// A convolution or matrix product with trained `filters`, all in the channels-last order of
    /// [`Convolution`].
    Convolve { input: Value, geometry: Convolution, filters: Trained },
    /// `y[i] = x[i] · factors[i]`.
    Scale { input: Value, factors: Broadcast },
    /// `y[i] = x[i] + offsets[i]`.
    Offset { input: Value, offsets: Broadcast },
    /// `y[i] = Σ coefficient · x[i]`. The coefficients are public: they belong to the architecture.
    Linear { terms: Vec<(Value, f64)> },
    /// `y[i] = left[i] · right[i]`.
    Multiply { left: Value, right: Value },
    /// `y[i] = max(x[i], 0)`.
    Relu { input: Value },
    /// `y[i]` is the largest element of window `i`. No window is empty.
    MaxPool { input: Value, windows: Windows },
    /// `y[i]` is the sum of window `i`, over the public `divisors[i]`.
    AveragePool { input: Value, windows: Windows, divisors: Vec<u32> },
}

impl Operation {
    /// The values that it reads.
    pub fn inputs(&self) -> Vec<Value> {
        match self {
            Self::Input => Vec::new(),
            Self::Rearrange { inputs, .. } => inputs.clone(),
            Self::Linear { terms } => terms.iter().map(|term| term.0).collect(),
            Self::Multiply { left, right } => vec![*left, *right],
            Self::Convolve { input, .. }
            | Self::Scale { input, .. }
            | Self::Offset { input, .. }
            | Self::Relu { input }
            | Self::MaxPool { input, .. }
            | Self::AveragePool { input, .. } => vec![*input],
        }
    }

    /// The values that it reads, for a pass to redirect.
    pub fn inputs_mut(&mut self) -> Vec<&mut Value> {
        match self {
            Self::Input => Vec::new(),
            Self::Rearrange { inputs, .. } => inputs.iter_mut().collect(),
            Self::Linear { terms } => terms.iter_mut().map(|term| &mut term.0).collect(),
            Self::Multiply { left, right } => vec![left, right],
            Self::Convolve { input, .. }
            | Self::Scale { input, .. }
            | Self::Offset { input, .. }
            | Self::Relu { input }
            | Self::MaxPool { input, .. }
            | Self::AveragePool { input, .. } => vec![input],
        }
    }
}
