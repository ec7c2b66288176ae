//! A model's inputs and outputs, in ONNX's words and in the model's own order.

use packshare_onnx::{Axis, Declaration};
use packshare_plan::{ElementType, Port};
use serde_json::{Value, json};

use super::Reply;
use crate::Output;

/// A reply that has the arrays of `output`.
pub fn reply(mut document: Value, notes: Vec<String>, output: &Output) -> Reply {
    let signature = output.signature();
    let arrays = || signature.ports.declared_order().map(|position| &output.arrays()[position]);
    let headers = arrays().map(|array| {
        json!({ "name": array.name(), "shape": array.shape(), "element": element(array.element) })
    });
    document["arrays"] = headers.collect();
    document["class_names"] = json!(signature.class_names());
    Reply {
        arrays: arrays().map(|array| array.values().to_vec()).collect(),
        ..Reply::new(document, notes)
    }
}

/// An input or output as its file declares it. What is no tensor is a ZipMap, which gives an array.
pub fn describe_declared(declared: &Declaration) -> Value {
    let axis = |axis: &Axis| match axis {
        Axis::Fixed(size) => json!(size),
        Axis::Dynamic(name) => json!(name),
    };
    let shape: Vec<_> = declared.shape.iter().flatten().map(axis).collect();
    json!({ "name": declared.name, "shape": shape, "element": declared.element.unwrap_or("float") })
}

/// An output that is not as its file declares it. A first axis of size 1 is the batch.
pub fn describe_port(port: &Port) -> Value {
    let axis = |(axis, &size): (usize, &usize)| (axis > 0 || size != 1).then_some(size);
    let shape: Vec<_> = port.shape.iter().enumerate().map(axis).collect();
    json!({ "name": port.name, "shape": shape, "element": element(port.element) })
}

fn element(element: ElementType) -> &'static str {
    match element {
        ElementType::Real => "float",
        ElementType::Byte => "uint8",
        ElementType::Integer => "int64",
        ElementType::Boolean => "bool",
        ElementType::Text => "string",
    }
}
