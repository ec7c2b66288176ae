//! A model's inputs and outputs, in ONNX's words and in the model's own order.

use packshare_onnx::{Axis, Declaration};
use packshare_plan::{ElementType, Port};
use serde::Serialize;

/// The inputs that a model declares, the outputs that a run gives, and the names of classes.
#[derive(Serialize)]
pub struct Interface {
    pub inputs: Vec<OnnxPort>,
    pub outputs: Vec<OnnxPort>,
    pub class_names: Vec<String>,
}

/// An input or output.
#[derive(Serialize)]
pub struct OnnxPort {
    name: String,
    shape: Vec<Size>,
    element: &'static str,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Size {
    Fixed(usize),
    /// With its name, if it has one.
    Dynamic(Option<String>),
}

impl OnnxPort {
    /// As its file declares it. What is no tensor is a ZipMap, which gives an array.
    pub(crate) fn declared(declared: &Declaration) -> Self {
        let size = |axis: &Axis| match axis {
            Axis::Fixed(size) => Size::Fixed(*size),
            Axis::Dynamic(name) => Size::Dynamic(name.clone()),
        };
        Self {
            name: declared.name.clone(),
            shape: declared.shape.iter().flatten().map(size).collect(),
            element: declared.element.unwrap_or(onnx_type(ElementType::Real)),
        }
    }

    /// An output that is not as its file declares it. A first axis of size 1 is the batch.
    pub(crate) fn computed(port: &Port) -> Self {
        let size = |axis_and_size| match axis_and_size {
            (0, &1) => Size::Dynamic(None),
            (_, &size) => Size::Fixed(size),
        };
        let shape = port.shape.iter().enumerate().map(size).collect();
        Self { name: port.name.clone(), shape, element: onnx_type(port.element) }
    }
}

/// ONNX's name for the type in which such elements are given.
pub fn onnx_type(element: ElementType) -> &'static str {
    match element {
        ElementType::Real => "float",
        ElementType::Byte => "uint8",
        ElementType::Integer => "int64",
        ElementType::Boolean => "bool",
        ElementType::Text => "string",
    }
}
