//! A model in the clear, as its owner holds it.

use std::path::Path;

use packshare_model::graph::Graph;
use packshare_model::input::shape_text;
use packshare_model::onnx::{self, OnnxError};
use rayon::prelude::*;

use crate::data::Signature;
use crate::{Error, ErrorKind, Input, Output, Result};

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

    /// The shape of one sample. A dynamic batch axis has the size 1.
    pub fn input_shape(&self) -> &[usize] {
        &self.graph.signature.inputs[0].shape
    }

    /// The shape of one sample's output.
    pub fn output_shape(&self) -> &[usize] {
        &self.graph.signature.outputs[0].shape
    }

    /// Runs the model in floating point, with no privacy: the reference for a private result.
    pub fn evaluate(&self, input: &Input) -> Result<Output> {
        self.check_fit(input)?;
        let results: Vec<_> = input.samples().par_iter().map(|x| self.graph.evaluate(x)).collect();
        Ok(Output::new(self.signature(), input, &results))
    }

    #[doc(hidden)]
    pub fn check_fit(&self, input: &Input) -> Result<()> {
        let (given, shape) = (input.samples()[0].len(), shape_text(self.input_shape()));
        if given == self.graph.input_len() {
            return Ok(());
        }
        let problem = format!("each sample has {given} numbers, but the model takes {shape}");
        Err(Error::new(ErrorKind::Input, problem + "; make the input with the model's input shape"))
    }

    #[doc(hidden)]
    pub fn signature(&self) -> Signature<'_> {
        Signature {
            input_shape: self.input_shape(),
            output_shape: self.output_shape(),
            tail: &self.graph.tail,
        }
    }
}

impl From<OnnxError> for Error {
    fn from(error: OnnxError) -> Self {
        let unreadable = matches!(error, OnnxError::Unreadable { .. });
        Self::from_cause(if unreadable { ErrorKind::File } else { ErrorKind::Model }, error)
    }
}
