//! Imports ONNX models.
//!
//! Every operator is lowered to the few operations of [`Graph`]. Whatever reads only constants and
//! shapes is computed at once. Floating-point tensors are taken for trained numbers and stay
//! secret; attributes, shapes and indices make up the public structure.

mod arithmetic;
mod batch;
mod builder;
mod call;
mod client;
mod decisions;
mod declarations;
mod disclosure;
mod element;
mod ending;
mod error;
mod file;
mod indexing;
mod interface;
mod layout;
mod limits;
mod lower;
mod meaning;
mod numbers;
mod operand;
mod operators;
mod order;
mod patterns;
mod proto;
mod smooth;
mod stored;
mod text_labels;
mod walk;
mod weight_cache;

use std::collections::HashSet;
use std::path::Path;

use packshare_plan::Meaning;
use prost::bytes::Bytes;

pub use declarations::{Axis, Declaration, Declarations};
use error::shortened;
pub use error::{NodeProblem, OnnxError};
pub use interface::DeclaredInput;
use interface::Output;
use lower::{Failure, ParsedModel};
use weight_cache::WeightCache;

use packshare_model::graph::Graph;

/// What a model leaves open, and what an import may cost.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    /// The names of the outputs to compute. With none, it is all that can be computed.
    pub outputs: Vec<String>,
    /// The whole shapes of inputs, by name, to fix their dynamic axes. An empty name stands for the
    /// only input that needs one. The size given for a dynamic first axis, the batch, is ignored.
    pub input_shapes: Vec<(String, Vec<usize>)>,
    /// The bytes that the model's tensors may take while it is planned and tried. The default is
    /// 4 GiB, and less than 500 MB counts as that much.
    pub memory: Option<u64>,
}

/// An imported model.
#[derive(Debug)]
#[non_exhaustive]
pub struct Imported {
    /// What it computes. The first output is its first floating-point one, if it has any.
    pub graph: Graph,
    /// A sentence for the user about outputs that were left out, if any were.
    pub notes: Vec<String>,
}

/// Reads a model file, and any external data from within its folder.
pub fn read(path: &Path) -> Result<Graph, OnnxError> {
    Ok(read_with(path, &Options::default())?.graph)
}

/// Like [`read`], for a model in memory, which cannot have external data.
pub fn from_bytes(bytes: &[u8]) -> Result<Graph, OnnxError> {
    Ok(from_bytes_with(bytes, &Options::default())?.graph)
}

/// Like [`read`], with options.
pub fn read_with(path: &Path, options: &Options) -> Result<Imported, OnnxError> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    import(file::load(path)?, Some(folder.unwrap_or(Path::new("."))), options)
}

/// Like [`from_bytes`], with options.
pub fn from_bytes_with(bytes: &[u8], options: &Options) -> Result<Imported, OnnxError> {
    file::check_start(bytes, bytes.len() as u64)?;
    import(Bytes::copy_from_slice(bytes), None, options)
}

/// How often a model is imported again with fewer outputs, before only the main one is kept.
const MAX_RETRIES: usize = 2;

fn import(bytes: Bytes, folder: Option<&Path>, options: &Options) -> Result<Imported, OnnxError> {
    let proto = &file::decode(bytes)?;
    let graph = proto.graph.as_ref().ok_or_else(file::damaged)?;
    let opset = interface::opset(proto)?;
    let mut outputs = interface::outputs(graph, &options.outputs)?;
    let mut notes = Vec::new();
    loop {
        let names: Vec<&str> = outputs.iter().map(|output| output.name).collect();
        let schedule = order::schedule(graph, &names)?;
        let inputs = interface::inputs(graph, &schedule.needed, &options.input_shapes)?;
        let model = ParsedModel {
            proto,
            graph,
            folder,
            opset,
            schedule,
            inputs,
            outputs,
            memory: options.memory,
        };
        let Failure { error, outputs: failed, .. } = match lower_and_check(&model) {
            Ok(graph) => return Ok(Imported { graph, notes }),
            Err(failure) => failure,
        };
        let Some((_, reason)) = failed.first().filter(|_| options.outputs.is_empty()) else {
            return Err(error);
        };
        let failed: HashSet<usize> = failed.iter().map(|&(index, _)| index).collect();
        let keeps =
            |index: usize| !failed.contains(&index) && (notes.len() < MAX_RETRIES || index == 0);
        let (kept, left_out): (Vec<_>, Vec<_>) =
            model.outputs.into_iter().enumerate().partition(|(index, _)| keeps(*index));
        // A model is still of use with its main output, or with its label.
        if !kept.iter().any(|(index, output)| *index == 0 || output.meaning.is_label()) {
            return Err(error);
        }
        let names = error::name_list(left_out.iter().map(|(_, output)| shortened(output.name)));
        let subject = if left_out.len() == 1 {
            format!("the output {names} is")
        } else {
            format!("the outputs {names} are")
        };
        notes.push(format!("{subject} left out: {reason}"));
        outputs = kept.into_iter().map(|(_, output)| output).collect();
        // The model chose its class by a rule of its own, for which the largest score is no substitute.
        let may_be_label = |(_, output): &(usize, Output<'_>)| {
            output.may_label_the_sample || !(output.is_float || output.meaning.is_label())
        };
        if left_out.iter().any(may_be_label)
            && !outputs.iter().any(|output| output.meaning.is_label())
        {
            outputs.iter_mut().for_each(|output| output.meaning = Meaning::Values);
        } else if left_out.iter().any(|(_, output)| output.may_label_the_sample) {
            let unknown = outputs.iter_mut().filter(|output| output.meaning == Meaning::Unknown);
            unknown.for_each(|output| output.meaning = Meaning::Values);
        }
    }
}

fn lower_and_check(model: &ParsedModel<'_>) -> Result<Graph, Failure> {
    let is_dynamic = model.inputs.iter().any(|input| input.dynamic_batch);
    let mut weights = if is_dynamic { WeightCache::filling() } else { WeightCache::default() };
    let mut graph = model.lower(1, &mut weights)?;
    if is_dynamic {
        batch::check(model, &mut graph, weights.reusing())?;
    }
    meaning::settle(model.graph, &mut graph);
    graph.signature.main_position = interface::main_position(model.graph, &model.outputs);
    Ok(graph)
}
