//! Takes the stable types apart and puts them together, for packshare's own crates.
//!
//! These are functions and not methods, so that a user of `packshare` cannot come to rely on them.

use std::borrow::Cow;
use std::sync::Arc;

use packshare_backend_cpu::{CpuBackend, InstructionSet};
use packshare_error::{BuildError, Error, Result};
use packshare_model::graph::Graph;
use packshare_model::planner::{Calibration, PlanOptions, Reveal};
use packshare_plan::{ClearFunction, ElementType, Rounding, Signature as Ports, Tail};
use packshare_protocol::Scheme;
use packshare_readers::{self as readers, InputData, Samples, Tensor};
use rayon::prelude::*;

pub use crate::model_file::with_shapes_of;
use crate::{Input, Model, ModelOptions, Output, OutputArray, Precision, Protocol, Signature};

/// A model that reveals all the outputs of `graph`.
pub fn new_model(graph: Graph) -> Model {
    let signature = new_signature(&graph.signature, &graph.tail);
    Model { graph, reveal: None, signature, notes: Vec::new() }
}

/// The model's operators and weights.
pub fn graph(model: &Model) -> &Graph {
    &model.graph
}

/// Like [`Model::evaluate`], and fails if `is_stopped` before some sample.
pub fn evaluate_until(
    model: &Model,
    input: &Input,
    is_stopped: impl Fn() -> bool + Sync,
) -> Result<Output> {
    let (samples, labelling) = (samples_for(input, &model.graph.signature)?, model.labelling()?);
    let graph = labelling.as_ref().unwrap_or(&model.graph);
    let evaluate = |sample: &Vec<f64>| (!is_stopped()).then(|| graph.evaluate(sample));
    let results: Option<Vec<_>> = samples.par_iter().map(evaluate).collect();
    Ok(new_output(model.signature(), input, &results.ok_or_else(Error::interrupted)?))
}

/// The ONNX names of the outputs to compute. None stands for all.
pub fn selected_outputs(options: &ModelOptions) -> &[String] {
    &options.import.outputs
}

/// What the client is to learn, if that was chosen.
pub fn reveal(options: &ModelOptions) -> Option<Reveal> {
    options.reveal
}

/// How to plan `model` for the parties of `scheme`.
pub fn plan_options(
    model: &Model,
    precision: &Precision,
    protocol: Protocol,
    scheme: Scheme,
) -> PlanOptions {
    let mut options = PlanOptions::new(protocol, scheme.packing(), scheme.threshold());
    options.fraction_bits = precision.fraction_bits;
    options.weight_bits = precision.weight_bits;
    options.window_bits = precision.window_bits;
    options.rounding = precision.rounding;
    options.reveal = model.reveal;
    // Trying a plan in the clear already runs its samples side by side, so one thread is enough.
    let fastest = InstructionSet::best().and_then(|set| CpuBackend::new(set, 1).ok());
    options.backend = fastest.map(|backend| Arc::new(backend) as _);
    options
}

/// The samples to calibrate `model` on, if `precision` has any.
pub fn calibration(model: &Model, precision: &Precision) -> Result<Option<Calibration>> {
    let Some(input) = &precision.calibration else { return Ok(None) };
    Ok(Some(Calibration::new(samples_for(input, &model.graph.signature)?.into_owned())))
}

/// Whether the scales are given, so that they never follow an input.
pub fn has_fixed_scales(precision: &Precision) -> bool {
    precision.calibration.is_some() || precision.fraction_bits.is_some()
}

/// How the fused protocol is to round.
pub fn rounding(precision: &Precision) -> Rounding {
    precision.rounding
}

/// The signature of a graph or a plan, which both have these two parts.
pub fn new_signature(ports: &Ports, tail: &Tail) -> Signature {
    Signature {
        ports: ports.clone(),
        class_names: tail.class_names().to_vec(),
        has_sigmoid: tail.steps.iter().any(|step| step.function == ClearFunction::Sigmoid),
        ends_in_sigmoid: tail.ends_in_sigmoid(),
    }
}

/// The inputs and outputs, with their types and meanings.
pub fn ports(signature: &Signature) -> &Ports {
    &signature.ports
}

/// Reads the samples in `sources` for a model with `signature`.
pub fn assemble_input(
    sources: &[InputData],
    signature: &Signature,
    reading: &readers::Options,
) -> Result<Input> {
    Ok(Input(readers::assemble(sources, &signature.ports, reading)?))
}

/// An input of samples that are read already.
pub fn new_input(samples: Samples) -> Input {
    Input(samples)
}

/// The samples as they were read.
pub fn samples(input: &Input) -> &Samples {
    &input.0
}

/// The samples as a graph or plan with these `ports` computes on them, if they suit it.
pub fn samples_for<'a>(input: &'a Input, ports: &Ports) -> Result<Cow<'a, [Vec<f64>]>> {
    Ok(input.0.for_model(ports)?)
}

/// Joins `results`, which hold one result after the tail for each sample of `input`.
pub fn new_output(signature: Signature, input: &Input, results: &[Vec<f64>]) -> Output {
    let ports = signature.ports.outputs.iter().zip(signature.ports.output_spans());
    let arrays = ports.map(|(port, span)| {
        let values = results.iter().flat_map(|result| &result[span.clone()]).copied().collect();
        let tensor = Tensor::new(input.0.result_shape(&port.shape), values);
        let tensor = tensor.expect("each sample has one result");
        OutputArray { name: port.name.clone(), element: port.element, tensor }
    });
    Output { arrays: arrays.collect(), signature, samples: results.len() }
}

/// What the array's values stand for.
pub fn element(array: &OutputArray) -> ElementType {
    array.element
}

/// The array's shape and values.
pub fn tensor(array: &OutputArray) -> &Tensor {
    &array.tensor
}
