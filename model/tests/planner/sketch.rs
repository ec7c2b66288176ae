//! Graphs written the way the importer writes them: channels first, and transposed around products.

use packshare_kernels::Convolution;
use packshare_model::graph::{Broadcast, Graph, NONE, Node, Operation, Tail, Value, Windows};
use packshare_model::operators::{
    AveragePool, Convolve, Input, Linear, MaxPool, Offset, Rearrange, Relu, Scale,
};

/// A value with its channels, rows and columns.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Image {
    pub value: Value,
    pub shape: [usize; 3],
}

impl Image {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }
}

/// A square kernel's or window's size, stride, dilation and padding.
#[derive(Debug, Clone, Copy)]
pub struct Slide(pub usize, pub usize, pub usize, pub usize);

impl Slide {
    /// The positions along an axis of `extent`, unless the kernel does not fit.
    pub fn positions(self, extent: usize) -> Option<usize> {
        let Self(size, stride, dilation, padding) = self;
        Some((extent + 2 * padding).checked_sub((size - 1) * dilation + 1)? / stride + 1)
    }

    fn geometry(self, [_, rows, columns]: [usize; 3]) -> Convolution {
        let Self(size, stride, dilation, padding) = self;
        Convolution {
            input: [rows, columns],
            output: [rows, columns].map(|extent| self.positions(extent).unwrap()),
            kernel: [size; 2],
            stride: [stride; 2],
            dilation: [dilation; 2],
            padding: [padding; 2],
            ..Convolution::dense(1, 1, 1)
        }
    }
}

pub struct Sketch {
    nodes: Vec<Node>,
    input_shape: [usize; 3],
    weights: fastrand::Rng,
}

impl Sketch {
    pub fn new(shape: [usize; 3], weight_seed: u64) -> (Self, Image) {
        let weights = fastrand::Rng::with_seed(weight_seed);
        let mut sketch = Self { nodes: Vec::new(), input_shape: shape, weights };
        let input = sketch.push(Input { start: 0, len: shape.iter().product() }, shape);
        (sketch, input)
    }

    pub fn push(&mut self, operation: impl Into<Operation>, shape: [usize; 3]) -> Image {
        let (value, operation) = (self.nodes.len(), operation.into());
        self.nodes.push(Node { name: format!("n{value}"), operation, len: shape.iter().product() });
        Image { value, shape }
    }

    pub fn draw(&mut self, len: usize, limit: f64) -> Vec<f64> {
        (0..len).map(|_| limit * (1.0 - 2.0 * self.weights.f64())).collect()
    }

    pub fn gather(&mut self, inputs: &[Image], elements: Vec<u32>, shape: [usize; 3]) -> Image {
        let inputs = inputs.iter().map(|input| input.value).collect();
        self.push(Rearrange { inputs, elements: elements.into() }, shape)
    }

    /// Transposes a value that has `rows` rows.
    pub fn transpose(&mut self, x: Image, rows: usize, shape: [usize; 3]) -> Image {
        let columns = x.len() / rows;
        let elements = (0..x.len()).map(|i| (i % rows * columns + i / rows) as u32).collect();
        self.gather(&[x], elements, shape)
    }

    pub fn convolve(&mut self, x: Image, geometry: Convolution, limit: f64) -> Image {
        let filters = self.draw(geometry.filter_rows() * geometry.filter_columns(), limit).into();
        let shape = [geometry.output_len(), 1, 1];
        self.push(Convolve { input: x.value, geometry, filters }, shape)
    }

    pub fn conv(&mut self, x: Image, groups: usize, per_group: usize, slide: Slide) -> Image {
        let geometry = Convolution {
            groups,
            input_channels: x.shape[0] / groups,
            output_channels: per_group,
            ..slide.geometry(x.shape)
        };
        let last = self.transpose(x, x.shape[0], x.shape);
        let product = self.convolve(last, geometry, (3.0 / geometry.filter_rows() as f64).sqrt());
        let [rows, columns] = geometry.output;
        self.transpose(product, rows * columns, [groups * per_group, rows, columns])
    }

    pub fn dense(&mut self, x: Image, rows: usize, outputs: usize) -> Image {
        let inputs = x.len() / rows;
        self.convolve(x, Convolution::dense(rows, inputs, outputs), (3.0 / inputs as f64).sqrt())
    }

    /// `values` spread evenly over the elements: one in all, one a channel or one an element.
    fn broadcast(x: Image, values: Vec<f64>) -> Broadcast {
        let picks = (0..x.len()).map(|i| (i * values.len() / x.len()) as u32).collect();
        Broadcast { values: values.into(), picks }
    }

    pub fn scale(&mut self, x: Image, factors: Vec<f64>) -> Image {
        self.push(Scale { input: x.value, factors: Self::broadcast(x, factors) }, x.shape)
    }

    pub fn offset(&mut self, x: Image, offsets: Vec<f64>) -> Image {
        self.push(Offset { input: x.value, offsets: Self::broadcast(x, offsets) }, x.shape)
    }

    pub fn bias(&mut self, x: Image) -> Image {
        let offsets = self.draw(x.shape[0], 0.5);
        self.offset(x, offsets)
    }

    pub fn batch_norm(&mut self, x: Image) -> Image {
        let factors = self.draw(x.shape[0], 1.5);
        let scaled = self.scale(x, factors);
        self.bias(scaled)
    }

    pub fn relu(&mut self, x: Image) -> Image {
        self.push(Relu { input: x.value }, x.shape)
    }

    pub fn linear(&mut self, terms: &[(Image, f64)]) -> Image {
        let shape = terms[0].0.shape;
        let terms = terms.iter().map(|(term, gain)| (term.value, *gain)).collect();
        self.push(Linear { terms }, shape)
    }

    fn windows(x: Image, slide: Slide) -> (Windows, [usize; 3]) {
        let geometry = slide.geometry(x.shape);
        let shape = [x.shape[0], geometry.output[0], geometry.output[1]];
        let size = slide.0 * slide.0;
        let element = |index: usize| {
            let (window, tap) = (index / size, index % size);
            let y = geometry.source(0, window / shape[2] % shape[1], tap / slide.0)?;
            let column = geometry.source(1, window % shape[2], tap % slide.0)?;
            Some((window / (shape[1] * shape[2]) * x.shape[1] + y) * x.shape[2] + column)
        };
        let entries = 0..shape.iter().product::<usize>() * size;
        let elements = entries.map(|index| element(index).map_or(NONE, |at| at as u32)).collect();
        (Windows { size, elements }, shape)
    }

    pub fn max_pool(&mut self, x: Image, slide: Slide) -> Image {
        let (windows, shape) = Self::windows(x, slide);
        self.push(MaxPool { input: x.value, windows }, shape)
    }

    /// An average that does not count the padding.
    pub fn average_pool(&mut self, x: Image, slide: Slide) -> Image {
        let (windows, shape) = Self::windows(x, slide);
        let count =
            |window: &[u32]| window.iter().filter(|&&element| element != NONE).count() as u32;
        let divisors = windows.elements.to_vec().chunks(windows.size).map(count).collect();
        self.push(AveragePool { input: x.value, windows, divisors }, shape)
    }

    pub fn finish(self, output: Image) -> Graph {
        let mut graph = Graph {
            signature: packshare_plan::Signature::unnamed(
                self.input_shape.to_vec(),
                vec![output.len()],
            ),
            nodes: self.nodes,
            opened: vec![output.value],
            tail: Tail::default(),
        };
        graph.remove_unused();
        graph
    }
}
