//! The layers that the paper's networks are made of.

use packshare_kernels::Convolution;

use super::uniform;
use crate::graph::{Broadcast, Graph, IndexMap, Node, Operation, Tail, Windows};
use crate::operators::{Convolve, Input, MaxPool, Offset, Relu};

/// A chain of layers on one image.
pub(super) struct Layers {
    input_shape: [usize; 3],
    /// The rows, columns and channels of the last layer's result.
    pub shape: [usize; 3],
    nodes: Vec<Node>,
    /// The layers with weights so far, which numbers the names.
    depth: usize,
    random: fastrand::Rng,
}

impl Layers {
    pub fn new(shape: [usize; 3]) -> Self {
        let len = shape.iter().product();
        let input = Node { name: "input".into(), operation: Input { start: 0, len }.into(), len };
        let random = fastrand::Rng::with_seed(61);
        Self { input_shape: shape, shape, nodes: vec![input], depth: 0, random }
    }

    fn last(&self) -> usize {
        self.nodes.len() - 1
    }

    fn push(mut self, kind: &str, operation: impl Into<Operation>, shape: [usize; 3]) -> Self {
        let name = format!("{kind}{}", self.depth.max(1));
        self.nodes.push(Node { name, operation: operation.into(), len: shape.iter().product() });
        Self { shape, ..self }
    }

    /// He's variance keeps the activations near 1 at any depth.
    fn convolve(mut self, kind: &str, geometry: Convolution, shape: [usize; 3]) -> Self {
        let (rows, columns) = (geometry.filter_rows(), geometry.filter_columns());
        let filters = uniform(&mut self.random, rows * columns, (6.0 / rows as f64).sqrt()).into();
        let operation = Convolve { input: self.last(), geometry, filters };
        self.depth += 1;
        self.push(kind, operation, shape)
    }

    fn bias(mut self, kind: &str) -> Self {
        let (shape, channels) = (self.shape, self.shape[2]);
        let picks = IndexMap::identity(channels).repeated(shape[0] * shape[1], 0);
        let offsets = Broadcast { values: uniform(&mut self.random, channels, 0.1).into(), picks };
        let operation = Offset { input: self.last(), offsets };
        self.push(kind, operation, shape)
    }

    pub fn filters(self, channels: usize, kernel: usize, stride: usize, padding: usize) -> Self {
        let [height, width, input_channels] = self.shape;
        let output = [height, width].map(|size| (size + 2 * padding - kernel) / stride + 1);
        let geometry = Convolution {
            input: [height, width],
            output,
            kernel: [kernel; 2],
            stride: [stride; 2],
            padding: [padding; 2],
            ..Convolution::dense(1, input_channels, channels)
        };
        self.convolve("conv", geometry, [output[0], output[1], channels])
    }

    pub fn conv(self, channels: usize, kernel: usize, stride: usize, padding: usize) -> Self {
        self.filters(channels, kernel, stride, padding).bias("conv")
    }

    pub fn product(self, rows: usize, outputs: usize) -> Self {
        let geometry = Convolution::dense(rows, self.nodes[self.last()].len / rows, outputs);
        self.convolve("dense", geometry, [1, rows, outputs])
    }

    pub fn relu(self) -> Self {
        let (operation, shape) = (Relu { input: self.last() }, self.shape);
        self.push("relu", operation, shape)
    }

    pub fn pool(self, size: usize, stride: usize) -> Self {
        let [height, width, channels] = self.shape;
        let [rows, columns] = [height, width].map(|extent| (extent - size) / stride + 1);
        let window = |index: usize| {
            let (row, column) = (index / channels / columns, index / channels % columns);
            (0..size * size).map(move |tap| {
                let (y, x) = (row * stride + tap / size, column * stride + tap % size);
                ((y * width + x) * channels + index % channels) as u32
            })
        };
        let elements = (0..rows * columns * channels).flat_map(window).collect();
        let windows = Windows { size: size * size, elements };
        let operation = MaxPool { input: self.last(), windows };
        self.push("pool", operation, [rows, columns, channels])
    }

    pub fn classifier(self, hidden: &[usize], classes: usize) -> Graph {
        let dense = |layers: Self, outputs| layers.product(1, outputs).bias("dense");
        let layers = hidden.iter().fold(self, |layers, &outputs| dense(layers, outputs).relu());
        dense(layers, classes).finish(vec![1, classes])
    }

    pub fn finish(self, output_shape: Vec<usize>) -> Graph {
        let input_shape = [1].into_iter().chain(self.input_shape).collect();
        Graph {
            signature: packshare_plan::Signature::unnamed(input_shape, output_shape),
            opened: vec![self.last()],
            nodes: self.nodes,
            tail: Tail::default(),
        }
    }
}
