//! A transformer encoder in BERT's form, on seeded weights.

use packshare_kernels::Convolution;
use packshare_plan::Signature;

use super::uniform;
use crate::graph::{Broadcast, Graph, IndexMap, Node, Operation, Tail, Value};
use crate::operators::{
    Activation, Convolve, Curve, Input, Linear, MatMul, Normalize, Offset, Rearrange, Scale,
    Softmax, SoftmaxForm,
};

/// The sizes of an encoder. Its input is the tokens' embeddings.
#[derive(Debug, Clone, Copy)]
pub struct Encoder {
    /// The blocks of attention and a perceptron.
    pub layers: usize,
    /// The length of a sentence.
    pub tokens: usize,
    /// The features of a token.
    pub width: usize,
    /// The heads of attention, which divide `width`.
    pub heads: usize,
    /// The features inside each perceptron.
    pub hidden: usize,
}

impl Encoder {
    /// DistilBERT's sizes, on 32 tokens.
    pub const DISTILBERT: Self =
        Self { layers: 6, tokens: 32, width: 768, heads: 12, hidden: 3072 };

    /// The encoder, with the same weights every time.
    pub fn graph(self) -> Graph {
        let mut blocks = Blocks::new(self, self.tokens * self.width);
        for layer in 1..=self.layers {
            let input = blocks.nodes.len() - 1;
            let attended = blocks.attention(layer, input);
            let middle = blocks.add_and_normalize(&format!("norm{layer}a"), input, attended);
            let wide = blocks.dense(&format!("expand{layer}"), middle, self.hidden);
            let wide = blocks.push(&format!("gelu{layer}"), Activation::of(wide, Curve::GELU));
            let narrow = blocks.dense(&format!("contract{layer}"), wide, self.width);
            blocks.add_and_normalize(&format!("norm{layer}b"), middle, narrow);
        }
        blocks.finish(vec![1, self.tokens, self.width])
    }

    /// One layer's GELU alone.
    pub(super) fn gelu(self) -> Graph {
        let mut blocks = Blocks::new(self, self.tokens * self.hidden);
        blocks.push("gelu", Activation::of(0, Curve::GELU));
        blocks.finish(vec![1, self.tokens, self.hidden])
    }

    /// One layer's softmax alone.
    pub(super) fn softmax(self) -> Graph {
        let mut blocks = Blocks::new(self, self.heads * self.tokens * self.tokens);
        blocks.push("softmax", Softmax { input: 0, row: self.tokens, form: SoftmaxForm::Plain });
        blocks.finish(vec![1, self.heads, self.tokens, self.tokens])
    }

    /// One layer normalisation alone, with its scale and shift.
    pub(super) fn layer_norm(self) -> Graph {
        let mut blocks = Blocks::new(self, self.tokens * self.width);
        blocks.normalize("norm", 0);
        blocks.finish(vec![1, self.tokens, self.width])
    }
}

struct Blocks {
    sizes: Encoder,
    nodes: Vec<Node>,
    random: fastrand::Rng,
}

impl Blocks {
    fn new(sizes: Encoder, len: usize) -> Self {
        let mut blocks = Self { sizes, nodes: Vec::new(), random: fastrand::Rng::with_seed(61) };
        blocks.push("input", Input { start: 0, len });
        blocks
    }

    fn push(&mut self, name: &str, operation: impl Into<Operation>) -> Value {
        let operation = operation.into();
        let len = operation.result_len(&self.nodes);
        self.nodes.push(Node { name: name.to_owned(), operation, len });
        self.nodes.len() - 1
    }

    /// One number near `middle` for each feature of every token.
    fn by_feature(&mut self, features: usize, middle: f64) -> Broadcast {
        let values: Vec<f64> =
            uniform(&mut self.random, features, 0.1).iter().map(|x| middle + x).collect();
        let picks = IndexMap::identity(features).repeated(self.sizes.tokens, 0);
        Broadcast { values: values.into(), picks }
    }

    /// The weights keep the variance of their input.
    fn dense(&mut self, name: &str, input: Value, outputs: usize) -> Value {
        let inputs = self.nodes[input].len / self.sizes.tokens;
        let filters =
            uniform(&mut self.random, inputs * outputs, (3.0 / inputs as f64).sqrt()).into();
        let geometry = Convolution::dense(self.sizes.tokens, inputs, outputs);
        let input = self.push(name, Convolve { input, geometry, filters });
        let offsets = self.by_feature(outputs, 0.0);
        self.push(name, Offset { input, offsets })
    }

    /// `input`, which has three axes of these sizes, with its axes in another `order`.
    fn transpose(
        &mut self,
        name: &str,
        input: Value,
        shape: [usize; 3],
        order: [usize; 3],
    ) -> Value {
        let (strides, [_, middle, last]) =
            ([shape[1] * shape[2], shape[2], 1], order.map(|axis| shape[axis]));
        let source = |i: usize| {
            let position = [i / last / middle, i / last % middle, i % last];
            (0..3).map(|axis| position[axis] * strides[order[axis]]).sum::<usize>() as u32
        };
        self.push(name, Rearrange::of(input, (0..self.nodes[input].len).map(source).collect()))
    }

    fn attention(&mut self, layer: usize, input: Value) -> Value {
        let Encoder { tokens, width, heads, .. } = self.sizes;
        let (name, size) = (&format!("attention{layer}"), width / heads);
        let [left, right, values] =
            [("query", [1, 0, 2]), ("key", [1, 2, 0]), ("value", [1, 0, 2])].map(
                |(kind, order)| {
                    let projected = self.dense(&format!("{kind}{layer}"), input, width);
                    self.transpose(name, projected, [tokens, heads, size], order)
                },
            );
        let scores =
            self.push(name, MatMul { left, right, count: heads, shape: [tokens, size, tokens] });
        let input = self.push(name, Linear { terms: vec![(scores, (size as f64).sqrt().recip())] });
        let left = self.push(
            &format!("softmax{layer}"),
            Softmax { input, row: tokens, form: SoftmaxForm::Plain },
        );
        let mixed = self.push(
            name,
            MatMul { left, right: values, count: heads, shape: [tokens, tokens, size] },
        );
        let mixed = self.transpose(name, mixed, [heads, tokens, size], [1, 0, 2]);
        self.dense(&format!("project{layer}"), mixed, width)
    }

    fn add_and_normalize(&mut self, name: &str, first: Value, second: Value) -> Value {
        let sum = self.push(name, Linear { terms: vec![(first, 1.0), (second, 1.0)] });
        self.normalize(name, sum)
    }

    fn normalize(&mut self, name: &str, input: Value) -> Value {
        let row = self.sizes.width;
        let input = self.push(name, Normalize { input, row, centred: true, epsilon: 1e-12 });
        let factors = self.by_feature(row, 1.0);
        let input = self.push(name, Scale { input, factors });
        let offsets = self.by_feature(row, 0.0);
        self.push(name, Offset { input, offsets })
    }

    fn finish(self, shape: Vec<usize>) -> Graph {
        Graph {
            signature: Signature::unnamed(shape.clone(), shape),
            opened: vec![self.nodes.len() - 1],
            nodes: self.nodes,
            tail: Tail::default(),
        }
    }
}
