//! The networks and single operations that `bench` runs, on seeded weights.

mod encoder;
mod layers;

use std::fmt;
use std::str::FromStr;

pub use encoder::Encoder;
use layers::Layers;

use crate::graph::Graph;

/// A network of the paper's evaluation, or a transformer.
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
    /// An [`Encoder`] with DistilBERT's sizes, on 32 tokens.
    Bert,
}

/// A single operation of the paper's microbenchmarks, or of a transformer.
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
    /// The GELU of a 32×3072 matrix.
    Gelu,
    /// The softmax of 384 rows of 32.
    Softmax,
    /// The layer normalisation of 32 rows of 768.
    LayerNorm,
}

/// A name that is none of the known ones.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there is no {name:?}; choose from {}", known.join(", "))]
pub struct UnknownName {
    name: String,
    known: &'static [&'static str],
}

macro_rules! named {
    ($type:ty, $($variant:ident = $name:literal),+) => {
        impl $type {
            /// All of them.
            pub const ALL: [Self; [$($name),+].len()] = [$(Self::$variant),+];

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
                found.ok_or_else(|| UnknownName { name: name.to_owned(), known: &[$($name),+] })
            }
        }
    };
}

named!(
    Network,
    MiniOnn = "minionn",
    LeNet = "lenet",
    AlexNet = "alexnet",
    Vgg16 = "vgg16",
    Bert = "bert"
);
named!(
    Operator,
    Conv = "conv",
    MatMul = "matmul",
    Relu = "relu",
    MaxPool = "maxpool",
    Gelu = "gelu",
    Softmax = "softmax",
    LayerNorm = "layernorm"
);

impl Network {
    /// The paper's, in its order.
    pub const OF_THE_PAPER: [Self; 4] = [Self::MiniOnn, Self::LeNet, Self::AlexNet, Self::Vgg16];

    /// The network, with the same weights every time. Images are channels-last.
    pub fn graph(self) -> Graph {
        let small = |first, second, hidden| {
            let layers = Layers::new([28, 28, 1]).conv(first, 5, 1, 0).pool(2, 2).relu();
            layers.conv(second, 5, 1, 0).pool(2, 2).relu().classifier(&[hidden], 10)
        };
        match self {
            Self::Bert => Encoder::DISTILBERT.graph(),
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
    /// The paper's, in its order.
    pub const OF_THE_PAPER: [Self; 4] = [Self::Conv, Self::MatMul, Self::Relu, Self::MaxPool];

    /// The operation, with the same weights every time. Images are channels-last.
    pub fn graph(self) -> Graph {
        let layers = match self {
            Self::Conv => Layers::new([32, 32, 32]).filters(64, 5, 1, 0),
            Self::MatMul => Layers::new([1, 16, 128]).product(16, 8192),
            Self::Relu => Layers::new([64, 64, 1]).relu(),
            Self::MaxPool => Layers::new([16, 16, 8]).pool(2, 1),
            Self::Gelu => return Encoder::DISTILBERT.gelu(),
            Self::Softmax => return Encoder::DISTILBERT.softmax(),
            Self::LayerNorm => return Encoder::DISTILBERT.layer_norm(),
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
