//! A model in the clear, as its owner holds it.

use std::path::Path;

use packshare_error::Result;
use packshare_model::graph::Graph;
use packshare_model::planner::{self, Reveal};
use packshare_onnx::{self as onnx, Imported};

use crate::{Input, Output, Signature, parts};

/// A neural network with its weights, which `Debug` never shows.
#[derive(Debug, Clone)]
pub struct Model {
    pub(crate) graph: Graph,
    pub(crate) reveal: Option<Reveal>,
    /// What the client sees, which differs from the graph's own if only the label is revealed.
    pub(crate) signature: Signature,
    pub(crate) notes: Vec<String>,
}

/// What a model's file leaves open, and which of its outputs a client gets.
///
/// Each option is named after its flag, such as `--input-shape`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct ModelOptions {
    pub(crate) import: onnx::Options,
    pub(crate) reveal: Option<Reveal>,
}

impl ModelOptions {
    /// All outputs, and no dynamic axis but the batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Computes only the outputs with these ONNX names.
    pub fn select_outputs(mut self, names: &[impl AsRef<str>]) -> Self {
        self.import.outputs = names.iter().map(|name| name.as_ref().to_owned()).collect();
        self
    }

    /// Fixes the dynamic axes of the input called `name`, by giving its whole shape. The name may be
    /// empty if only one input has such axes. A dynamic first axis stays the batch.
    pub fn input_shape(mut self, name: &str, shape: &[usize]) -> Self {
        self.import.input_shapes.push((name.to_owned(), shape.to_vec()));
        self
    }

    /// Sets what the client learns. With [`Reveal::Label`], the one output is the class. The default
    /// is all the outputs. Either way, the client receives only what they determine.
    pub fn reveal(self, reveal: Reveal) -> Self {
        Self { reveal: Some(reveal), ..self }
    }

    /// Refuses a model whose tensors would take more than this many bytes to plan, instead of 4 GiB.
    pub fn memory_budget(mut self, bytes: u64) -> Self {
        self.import.memory = Some(bytes);
        self
    }
}

impl Model {
    /// Reads an ONNX file, and any external data beside it. The error lists all that is unsupported.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &ModelOptions::new())
    }

    /// Like [`open`](Self::open), with options.
    pub fn open_with(path: impl AsRef<Path>, options: &ModelOptions) -> Result<Self> {
        Self::new(onnx::read_with(path.as_ref(), &options.import)?, options)
    }

    /// Reads an ONNX model that has no external data.
    pub fn from_onnx(bytes: &[u8]) -> Result<Self> {
        Self::from_onnx_with(bytes, &ModelOptions::new())
    }

    /// Like [`from_onnx`](Self::from_onnx), with options.
    pub fn from_onnx_with(bytes: &[u8], options: &ModelOptions) -> Result<Self> {
        Self::new(onnx::from_bytes_with(bytes, &options.import)?, options)
    }

    pub(crate) fn new(
        Imported { graph, notes, .. }: Imported,
        options: &ModelOptions,
    ) -> Result<Self> {
        let mut model = Self { reveal: options.reveal, notes, ..parts::new_model(graph) };
        if let Some(labelling) = model.labelling()? {
            model.signature = parts::new_signature(&labelling.signature, &labelling.tail);
        }
        Ok(model)
    }

    /// The graph that gives the class alone, if nothing else is to be revealed.
    pub(crate) fn labelling(&self) -> Result<Option<Graph>> {
        let is_wanted = self.reveal == Some(Reveal::Label);
        Ok(is_wanted.then(|| planner::label_only(&self.graph)).transpose()?)
    }

    /// The shape of one sample of the first input. A dynamic batch axis has the size 1.
    pub fn input_shape(&self) -> &[usize] {
        &self.signature.ports.inputs[0].shape
    }

    /// The shape of one sample's main output.
    pub fn output_shape(&self) -> &[usize] {
        &self.signature.ports.outputs[0].shape
    }

    /// The names and shapes of all its inputs and outputs.
    pub fn signature(&self) -> Signature {
        self.signature.clone()
    }

    /// What a person should know about how it was read, such as that an output cannot be computed.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Runs the model in floating point, with no privacy: the reference for a private result.
    pub fn evaluate(&self, input: &Input) -> Result<Output> {
        parts::evaluate_until(self, input, || false)
    }
}
