//! Imports ONNX models.
//!
//! Every operator is lowered to the few operations of [`Graph`]. Whatever reads only constants and
//! shapes is computed at once. Floating-point tensors are taken for trained numbers and stay
//! secret; attributes, shapes and indices make up the public structure.

mod arithmetic;
mod batch;
mod builder;
mod call;
mod element;
mod error;
mod file;
mod interface;
mod layout;
mod limits;
mod lower;
mod operand;
mod operators;
mod order;
mod proto;
mod stored;

use std::path::Path;

use prost::bytes::Bytes;

pub use error::{NodeProblem, OnnxError};

use crate::graph::Graph;

/// Reads a model file, and any external data from within its folder.
///
/// The graph computes the model's first floating-point output, or its first output if it has none.
pub fn read(path: &Path) -> Result<Graph, OnnxError> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    import(file::load(path)?, Some(folder.unwrap_or(Path::new("."))))
}

/// Like [`read`], for a model in memory, which cannot have external data.
pub fn from_bytes(bytes: &[u8]) -> Result<Graph, OnnxError> {
    file::check_start(bytes, bytes.len() as u64)?;
    import(Bytes::copy_from_slice(bytes), None)
}

fn import(bytes: Bytes, folder: Option<&Path>) -> Result<Graph, OnnxError> {
    let proto = &file::decode(bytes)?;
    let graph = proto.graph.as_ref().ok_or_else(file::damaged)?;
    let opset = interface::opset(proto)?;
    let output = interface::output(graph)?;
    let schedule = order::schedule(graph, &[output])?;
    let input = interface::input(graph, &schedule.needed)?;
    let model = lower::Model { proto, graph, folder, opset, schedule, input, output };

    let mut lowered = model.lower(1).map_err(|failure| failure.error)?;
    if model.input.dynamic_batch {
        batch::check(&model, &mut lowered)?;
    }
    if let Some(&classes @ 2..) = lowered.signature.outputs[0].shape.last() {
        lowered.tail.class_names = interface::class_names(graph, classes);
    }
    Ok(lowered)
}
