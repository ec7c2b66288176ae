//! A model whose dynamic axes get their sizes from its input, and that is read again for each size.

use std::path::PathBuf;

use packshare_error::Result;
use packshare_onnx::{self as onnx, Declarations, DeclaredInput, OnnxError};
use packshare_readers::{self as input, InputData, Options};

use crate::{Model, ModelOptions};

/// An ONNX model that is not imported yet. It has no `Debug`, since the bytes hold the weights.
pub enum ModelFile {
    /// A file, which may have external data beside it.
    Path(PathBuf),
    /// The contents of one.
    Bytes(Vec<u8>),
}

/// The outcome of reading a model that may have dynamic axes.
#[derive(Debug)]
pub enum ImportOutcome {
    /// No size was left open.
    Done(Box<Model>),
    /// The model's inputs, of which some have a dynamic axis beyond the batch.
    NeedsShapes(Vec<DeclaredInput>),
}

impl ModelFile {
    /// Imports it.
    pub fn open(&self, options: &ModelOptions) -> Result<Model> {
        Model::new(self.import(options)?, options)
    }

    /// Like [`open`](Self::open), for a caller that can supply missing shapes.
    pub fn try_open(&self, options: &ModelOptions) -> Result<ImportOutcome> {
        match self.import(options) {
            Err(OnnxError::NeedsShapes(inputs)) => Ok(ImportOutcome::NeedsShapes(inputs)),
            imported => Ok(ImportOutcome::Done(Box::new(Model::new(imported?, options)?))),
        }
    }

    /// Its inputs and outputs as it declares them.
    pub fn declarations(&self) -> Result<Declarations> {
        Ok(match self {
            Self::Path(path) => Declarations::read(path),
            Self::Bytes(bytes) => Declarations::from_bytes(bytes),
        }?)
    }

    fn import(&self, options: &ModelOptions) -> Result<onnx::Imported, OnnxError> {
        match self {
            Self::Path(path) => onnx::read_with(path, &options.import),
            Self::Bytes(bytes) => onnx::from_bytes_with(bytes, &options.import),
        }
    }
}

/// Gives each of the `declared` inputs that has no shape in `options` the one that it has in `sources`.
pub fn with_shapes_of(
    mut options: ModelOptions,
    sources: &[InputData],
    declared: &[DeclaredInput],
    reading: &Options,
) -> Result<ModelOptions> {
    let inputs: Vec<_> = declared.iter().map(|input| (&*input.name, &*input.shape)).collect();
    for (name, shape) in input::dynamic_shapes(sources, &inputs, reading)? {
        if options.import.input_shapes.iter().all(|(given, _)| *given != name) {
            options = options.input_shape(&name, &shape);
        }
    }
    Ok(options)
}
