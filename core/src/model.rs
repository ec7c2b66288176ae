//! A model in the clear, as its owner holds it.

use std::path::Path;

use packshare_model::graph::Graph;
use packshare_model::onnx::{self, OnnxError};
use rayon::prelude::*;

use crate::{Error, ErrorKind, Input, Output, Result, Signature};

/// A neural network with its weights, which `Debug` never shows.
#[derive(Debug, Clone)]
pub struct Model {
    #[doc(hidden)]
    pub graph: Graph,
}

impl Model {
    /// Reads an ONNX file, and any external data beside it. The error lists all that is unsupported.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { graph: onnx::read(path.as_ref())? })
    }

    /// Reads an ONNX model that has no external data.
    pub fn from_onnx(bytes: &[u8]) -> Result<Self> {
        Ok(Self { graph: onnx::from_bytes(bytes)? })
    }

    #[doc(hidden)]
    pub fn from_graph(graph: Graph) -> Self {
        Self { graph }
    }

    /// The shape of one sample of the first input. A dynamic batch axis has the size 1.
    pub fn input_shape(&self) -> &[usize] {
        &self.graph.signature.inputs[0].shape
    }

    /// The shape of one sample's main output.
    pub fn output_shape(&self) -> &[usize] {
        &self.graph.signature.outputs[0].shape
    }

    /// Runs the model in floating point, with no privacy: the reference for a private result.
    pub fn evaluate(&self, input: &Input) -> Result<Output> {
        let samples = input.samples_for(&self.graph.signature)?;
        let results: Vec<_> = samples.par_iter().map(|x| self.graph.evaluate(x)).collect();
        Ok(Output::new(self.signature(), input, &results))
    }

    /// The names and shapes of all its inputs and outputs.
    pub fn signature(&self) -> Signature {
        Signature::new(&self.graph.signature, &self.graph.tail)
    }
}

impl From<OnnxError> for Error {
    fn from(error: OnnxError) -> Self {
        let unreadable = matches!(error, OnnxError::Unreadable { .. });
        Self::from_cause(if unreadable { ErrorKind::File } else { ErrorKind::Model }, error)
    }
}
