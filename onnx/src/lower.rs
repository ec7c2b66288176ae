//! From a model to its graph, or to what is wrong with it.

use std::collections::HashSet;
use std::path::Path;

use packshare_plan::Port;

use super::builder::Builder;
use super::error::{NodeProblem, OnnxError, shortened};
use super::interface::{Input, Output};
use super::limits::Budget;
use super::order::Schedule;
use super::proto::{GraphProto, ModelProto};
use super::walk::Walk;
use super::weight_cache::WeightCache;
use packshare_model::graph::Graph;

/// A model, with what it declares about itself already read.
pub struct ParsedModel<'m> {
    pub proto: &'m ModelProto,
    pub graph: &'m GraphProto,
    pub folder: Option<&'m Path>,
    pub opset: i64,
    pub schedule: Schedule<'m>,
    pub inputs: Vec<Input<'m>>,
    pub outputs: Vec<Output<'m>>,
    pub memory: Option<u64>,
}

/// Why a model was not lowered.
pub struct Failure {
    pub error: OnnxError,
    /// The outputs without which it may work, by their positions, each with its reason.
    pub outputs: Vec<(usize, String)>,
    /// Whether a limit on elements was among the causes.
    pub too_large: bool,
}

impl Failure {
    /// A failure that no choice of outputs avoids.
    pub fn of_the_model(error: OnnxError) -> Self {
        Self { error, outputs: Vec::new(), too_large: false }
    }
}

impl ParsedModel<'_> {
    /// The graph for `samples` samples along the dynamic first axes of its inputs.
    pub fn lower(&self, samples: usize, weights: &mut WeightCache) -> Result<Graph, Failure> {
        let mut walk = Walk::new(self, Builder::new(Budget::new(samples, self.memory)));
        walk.builder.weights = std::mem::take(weights);
        for input in &self.inputs {
            let operand = match (&input.tensor, input.for_samples(samples)) {
                (Err(reason), _) => Err(reason.clone()),
                (_, Some((element, shape))) => {
                    walk.builder.add_input(input.name, element, shape).map(Some)
                }
                // The nodes are still checked, so that a shape is not asked for in vain.
                (_, None) => Ok(None),
            };
            walk.define_input(input.name, operand);
        }
        walk.visit_all(self.graph, &self.schedule);

        let (mut results, mut failed) = (Vec::new(), Vec::new());
        let mut output_error = None;
        for (index, output) in self.outputs.iter().enumerate() {
            let result = walk
                .read(output.name)
                .and_then(|operand| operand.map(|x| walk.builder.as_output(&x)).transpose());
            match (result, walk.cause_of(output.name)) {
                (Err(reason), _) => {
                    output_error.get_or_insert(format!(
                        "the model's output '{}': {reason}",
                        shortened(output.name)
                    ));
                    failed.push((index, reason));
                }
                (_, Some(NodeProblem { node, operator, reason })) => {
                    failed.push((index, format!("{operator}: {reason} (at '{node}')")))
                }
                (Ok(operand), None) => results.extend(operand.map(|x| {
                    let port = Port {
                        element: x.element.in_signature(),
                        meaning: output.meaning,
                        ..Port::new(output.name, x.shape.clone())
                    };
                    (port, x)
                })),
            }
        }
        *weights = std::mem::take(&mut walk.builder.weights);
        if let Some(reason) = walk.external_data_error {
            return Err(Failure::of_the_model(OnnxError::ExternalData(reason)));
        }
        let too_large = walk.builder.budget.exceeded();
        let further_outputs = |reason: &str| {
            (1..self.outputs.len()).map(|index| (index, reason.to_owned())).collect()
        };
        let error = if !walk.problems.is_empty() {
            let mut seen = HashSet::new();
            walk.problems.retain(|problem| seen.insert(problem.clone()));
            OnnxError::Nodes(walk.problems)
        } else if let Some(message) = output_error {
            OnnxError::Graph(message)
        } else if self.inputs.iter().any(|input| input.for_samples(samples).is_none()) {
            OnnxError::NeedsShapes(self.inputs.iter().filter_map(Input::declared).collect())
        } else {
            let finished =
                walk.builder.join_text_tables(self.graph, &mut results).and_then(|names| {
                    let mut graph = walk.builder.finish(results)?;
                    graph.tail.class_names = names;
                    Ok(graph)
                });
            return finished.map_err(|reason| Failure {
                outputs: further_outputs(&reason),
                error: OnnxError::Graph(format!("the model's outputs: {reason}")),
                too_large: walk.builder.budget.exceeded(),
            });
        };
        // The further outputs may have used up what the main one needs.
        if too_large && let Some((0, reason)) = failed.first() {
            failed = further_outputs(reason);
        }
        Err(Failure { error, outputs: failed, too_large })
    }
}
