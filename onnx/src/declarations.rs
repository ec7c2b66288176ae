//! A model's inputs and outputs just as its file declares them, for a caller that shows them.

use std::collections::HashSet;
use std::path::Path;

use prost::bytes::Bytes;

use super::error::OnnxError;
use super::file;
use super::proto::{DimensionProto, ValueInfoProto};

/// ONNX's names for its element types, by their numbers from 1.
const ELEMENTS: [&str; 16] = [
    "float",
    "uint8",
    "int8",
    "uint16",
    "int16",
    "int32",
    "int64",
    "string",
    "bool",
    "float16",
    "double",
    "uint32",
    "uint64",
    "complex64",
    "complex128",
    "bfloat16",
];

/// What a model takes and gives, in its own order.
#[derive(Debug, Clone)]
pub struct Declarations {
    /// The inputs that have no stored value.
    pub inputs: Vec<Declaration>,
    /// The outputs.
    pub outputs: Vec<Declaration>,
}

/// One input or output.
#[derive(Debug, Clone)]
pub struct Declaration {
    /// The model's own name for it.
    pub name: String,
    /// ONNX's name for the type of its elements, if it is a tensor.
    pub element: Option<&'static str>,
    /// Its axes, if the file gives them.
    pub shape: Option<Vec<Axis>>,
}

/// The size of an axis.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Axis {
    /// This size.
    Fixed(usize),
    /// Any size. The model may have a name for it.
    Dynamic(Option<String>),
}

impl Declarations {
    /// Reads them from a model file.
    pub fn read(path: &Path) -> Result<Self, OnnxError> {
        Self::decode(file::load(path)?)
    }

    /// Reads them from a model in memory.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, OnnxError> {
        file::check_start(bytes, bytes.len() as u64)?;
        Self::decode(Bytes::copy_from_slice(bytes))
    }

    fn decode(bytes: Bytes) -> Result<Self, OnnxError> {
        let graph = file::decode(bytes)?.graph.ok_or_else(file::damaged)?;
        let stored: HashSet<_> = graph.initializer.iter().map(|tensor| &tensor.name).collect();
        let inputs = graph.input.iter().filter(|input| !stored.contains(&input.name));
        Ok(Self {
            inputs: inputs.map(declaration).collect(),
            outputs: graph.output.iter().map(declaration).collect(),
        })
    }
}

fn declaration(value: &ValueInfoProto) -> Declaration {
    let tensor = value.tensor();
    let code = tensor.and_then(|tensor| usize::try_from(tensor.elem_type).ok()?.checked_sub(1));
    let shape = tensor.and_then(|tensor| tensor.shape.as_ref());
    Declaration {
        name: value.name.clone(),
        element: code.and_then(|code| ELEMENTS.get(code).copied()),
        shape: shape.map(|shape| shape.dim.iter().map(axis).collect()),
    }
}

fn axis(DimensionProto { dim_value, dim_param }: &DimensionProto) -> Axis {
    match usize::try_from(*dim_value) {
        Ok(size @ 1..) => Axis::Fixed(size),
        _ if dim_param.is_empty() => Axis::Dynamic(None),
        _ => Axis::Dynamic(Some(String::from_utf8_lossy(dim_param).into_owned())),
    }
}
