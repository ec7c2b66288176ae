//! The paper's four networks and four microbenchmarks, on seeded weights.

use std::fmt;
use std::str::FromStr;

use packshare_kernels::Convolution;

use crate::graph::{Broadcast, Graph, Node, Operation, Tail, Windows};
use crate::operators::{Convolve, Input, MaxPool, Offset, Relu};

/// A network of the paper's evaluation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Network {
    /// Two convolutions and two dense layers on a 28×28 grey image.
    MiniOnn,
    /// The same, but wider.
    LeNet,
    /// Five convolutions and three dense layers on a 33×33 colour image.
    AlexNet,
    /// Thirteen convolutions and three dense layers on a 32×32 colour image.
    Vgg16,
}

/// A single operation of the paper's microbenchmarks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Operator {
    /// 64 filters of 5×5 on a 32×32 image of 32 channels.
    Conv,
    /// A 16×128 matrix times a 128×8192 matrix.
    MatMul,
    /// The ReLU of a 64×64 matrix.
    Relu,
    /// Windows of 2×2 on a 16×16 image of 8 channels. The paper's byte counts imply a stride of 1.
    MaxPool,
}

/// A name that is none of the known ones.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there is no {name:?}; choose from {}", known.join(", "))]
pub struct UnknownName {
    name: String,
    known: [&'static str; 4],
}

macro_rules! named {
    ($type:ty, $($variant:ident = $name:literal),+) => {
        impl $type {
            /// All of them, in the paper's order.
            pub const ALL: [Self; 4] = [$(Self::$variant),+];

            /// The name that commands and reports use.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $type {
            type Err = UnknownName;

            fn from_str(name: &str) -> Result<Self, UnknownName> {
                let found = Self::ALL.into_iter().find(|one| one.name().eq_ignore_ascii_case(name));
                found.ok_or_else(|| UnknownName { name: name.to_owned(), known: [$($name),+] })
            }
        }
    };
}

named!(Network, MiniOnn = "minionn", LeNet = "lenet", AlexNet = "alexnet", Vgg16 = "vgg16");
named!(Operator, Conv = "conv", MatMul = "matmul", Relu = "relu", MaxPool = "maxpool");

impl Network {
    /// The network, with the same weights every time. Images are channels-last.
    pub fn graph(self) -> Graph {
        let small = |first, second, hidden| {
            let layers = Layers::new([28, 28, 1]).conv(first, 5, 1, 0).pool(2, 2).relu();
            layers.conv(second, 5, 1, 0).pool(2, 2).relu().classifier(&[hidden], 10)
        };
        match self {
            Self::MiniOnn => small(16, 16, 100),
            Self::LeNet => small(20, 50, 500),
            Self::AlexNet => {
                let layers = Layers::new([33, 33, 3]).conv(96, 11, 4, 9).pool(3, 2).relu();
                let layers = layers.conv(256, 5, 1, 1).pool(3, 2).relu();
                let convolve = |layers: Layers, channels| layers.conv(channels, 3, 1, 1).relu();
                [384, 384, 256].into_iter().fold(layers, convolve).classifier(&[256, 256], 10)
            }
            Self::Vgg16 => {
                let mut layers = Layers::new([32, 32, 3]);
                for (channels, depth) in [(64, 2), (128, 2), (256, 3), (512, 3), (512, 3)] {
                    for _ in 1..depth {
                        layers = layers.conv(channels, 3, 1, 1).relu();
                    }
                    layers = layers.conv(channels, 3, 1, 1).pool(2, 2).relu();
                }
                layers.classifier(&[4096, 4096], 1000)
            }
        }
    }
}

impl Operator {
    /// The operation, with the same weights every time. Images are channels-last.
    pub fn graph(self) -> Graph {
        let layers = match self {
            Self::Conv => Layers::new([32, 32, 32]).filters(64, 5, 1, 0),
            Self::MatMul => Layers::new([1, 16, 128]).product(16, 8192),
            Self::Relu => Layers::new([64, 64, 1]).relu(),
            Self::MaxPool => Layers::new([16, 16, 8]).pool(2, 1),
        };
        let [height, width, channels] = layers.shape;
        layers.finish(vec![1, height, width, channels])
    }
}

/// A seeded sample for `graph`, uniform between −1 and 1.
pub fn sample(graph: &Graph, seed: u64) -> Vec<f64> {
    uniform(&mut fastrand::Rng::with_seed(seed), graph.input_len(), 1.0)
}

fn uniform(random: &mut fastrand::Rng, len: usize, limit: f64) -> Vec<f64> {
    (0..len).map(|_| (2.0 * random.f64() - 1.0) * limit).collect()
}

/// A chain of layers on one image.
struct Layers {
    input_shape: [usize; 3],
    /// The rows, columns and channels of the last layer's result.
    shape: [usize; 3],
    nodes: Vec<Node>,
    /// The layers with weights so far, which numbers the names.
    depth: usize,
    random: fastrand::Rng,
}

impl Layers {
    fn new(shape: [usize; 3]) -> Self {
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
        let picks = (0..channels as u32).cycle().take(shape.iter().product()).collect();
        let offsets = Broadcast { values: uniform(&mut self.random, channels, 0.1).into(), picks };
        let operation = Offset { input: self.last(), offsets };
        self.push(kind, operation, shape)
    }

    fn filters(self, channels: usize, kernel: usize, stride: usize, padding: usize) -> Self {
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

    fn conv(self, channels: usize, kernel: usize, stride: usize, padding: usize) -> Self {
        self.filters(channels, kernel, stride, padding).bias("conv")
    }

    fn product(self, rows: usize, outputs: usize) -> Self {
        let geometry = Convolution::dense(rows, self.nodes[self.last()].len / rows, outputs);
        self.convolve("dense", geometry, [1, rows, outputs])
    }

    fn relu(self) -> Self {
        let (operation, shape) = (Relu { input: self.last() }, self.shape);
        self.push("relu", operation, shape)
    }

    fn pool(self, size: usize, stride: usize) -> Self {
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

    fn classifier(self, hidden: &[usize], classes: usize) -> Graph {
        let dense = |layers: Self, outputs| layers.product(1, outputs).bias("dense");
        let layers = hidden.iter().fold(self, |layers, &outputs| dense(layers, outputs).relu());
        dense(layers, classes).finish(vec![1, classes])
    }

    fn finish(self, output_shape: Vec<usize>) -> Graph {
        let input_shape = [1].into_iter().chain(self.input_shape).collect();
        Graph {
            signature: packshare_plan::Signature::unnamed(input_shape, output_shape),
            opened: vec![self.last()],
            nodes: self.nodes,
            tail: Tail::default(),
        }
    }
}
