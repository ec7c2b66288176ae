//! Walks a model's nodes, lowering those that it can and noting what is wrong with the others.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use packshare_plan::Port;

use super::builder::Builder;
use super::call::{Call, missing};
use super::error::{Lowered, NodeProblem, OnnxError, require, shortened};
use super::interface::Input;
use super::limits::Budget;
use super::operand::{Data, Operand, Source};
use super::operators::{self, Accepts, Operator, Translation};
use super::order::{Schedule, display_name, schedule};
use super::proto::{GraphProto, ModelProto, NodeProto, TensorProto};
use super::stored;
use crate::graph::Graph;

/// When a tensor becomes known. It is tracked past refused nodes, so that later ones are checked too.
#[derive(Clone, Copy)]
enum Stage<'m> {
    Constant,
    Shared,
    /// At the client, because of this node.
    Clear(&'m NodeProto),
}

/// A tensor that a node has defined. It has no operand if that node or an earlier one was refused.
struct Defined<'m> {
    stage: Stage<'m>,
    operand: Option<Operand>,
}

/// A model, with what it declares about itself already read.
pub struct Model<'m> {
    pub proto: &'m ModelProto,
    pub graph: &'m GraphProto,
    pub folder: Option<&'m Path>,
    pub opset: i64,
    pub schedule: Schedule<'m>,
    pub input: Input<'m>,
    pub output: &'m str,
}

/// Why a model was not lowered.
pub struct Failure {
    pub error: OnnxError,
    /// Whether a limit on elements was among the causes.
    pub too_large: bool,
}

impl Model<'_> {
    /// The graph for `samples` samples along the input's first axis.
    pub fn lower(&self, samples: usize) -> Result<Graph, Failure> {
        let mut shape = self.input.shape.clone();
        shape.iter_mut().take(1).for_each(|batch| *batch *= samples);
        let port = Port::new(self.input.name, shape.clone());
        let (builder, values) = Builder::new(Budget::new(samples), std::slice::from_ref(&port));
        let source = Source::Data(Data::Shared(values[0]));
        let input = Operand { shape: shape.clone(), element: self.input.element, source };
        let mut walk = Walk {
            model: self,
            builder,
            stored: HashMap::new(),
            defined: HashMap::new(),
            problems: Vec::new(),
        };
        walk.defined
            .insert(self.input.name, Defined { stage: Stage::Shared, operand: Some(input) });
        walk.visit_all(self.graph, &self.schedule);

        let result = walk.read(self.output);
        let too_large = walk.builder.budget.exceeded();
        let graph = match result {
            Ok(Some(result)) if walk.problems.is_empty() => {
                walk.builder.finish(port, &shortened(self.output), &result)
            }
            Err(reason) => Err(reason),
            _ => {
                let mut seen = HashSet::new();
                walk.problems.retain(|problem| seen.insert(problem.clone()));
                return Err(Failure { error: OnnxError::Nodes(walk.problems), too_large });
            }
        };
        graph.map_err(|reason| {
            let name = shortened(self.output);
            let error = OnnxError::Graph(format!("the model's output '{name}': {reason}"));
            Failure { error, too_large }
        })
    }
}

struct Walk<'m> {
    model: &'m Model<'m>,
    builder: Builder,
    /// Decoded where they are read, so that only the rearranged copy of a weight stays in memory.
    stored: HashMap<&'m str, &'m TensorProto>,
    defined: HashMap<&'m str, Defined<'m>>,
    problems: Vec<NodeProblem>,
}

impl<'m> Walk<'m> {
    fn visit_all(&mut self, graph: &'m GraphProto, schedule: &Schedule<'m>) {
        self.stored.extend(graph.initializer.iter().map(|tensor| (tensor.name.as_str(), tensor)));
        for node in &schedule.nodes {
            self.visit(node, &schedule.needed);
        }
    }

    fn visit(&mut self, node: &'m NodeProto, needed: &HashSet<&str>) {
        let earlier_problems = self.problems.len();
        let operator = operators::find(node);
        let stage = self.check(node, operator);
        let mut results = Vec::new();
        if let Some(operator) = operator.filter(|_| self.problems.len() == earlier_problems) {
            match self.lower(node, operator) {
                Ok(lowered) => results = lowered,
                Err(reason) => self.refuse(node, reason),
            }
        }
        for (index, name) in node.output.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            if (1..=index).contains(&results.len()) && needed.contains(name.as_str()) {
                self.refuse(node, format!("its output {} is not supported", index + 1));
            }
            let operand = results.get_mut(index).and_then(Option::take);
            let stage = match operand.as_ref().map(|operand| &operand.source) {
                Some(Source::Constant(_)) => Stage::Constant,
                Some(Source::Data(Data::Shared(_))) => Stage::Shared,
                Some(Source::Data(Data::Clear(_))) if !matches!(stage, Stage::Clear(_)) => {
                    Stage::Clear(node)
                }
                _ => stage,
            };
            self.defined.insert(name, Defined { stage, operand });
        }
    }

    /// Notes what is wrong with a node whatever its shapes are, and tells its outputs' stage.
    fn check(&mut self, node: &'m NodeProto, operator: Option<&Operator>) -> Stage<'m> {
        let stages = node.input.iter().filter_map(|name| Some(self.defined.get(&**name)?.stage));
        let latest = stages.fold(Stage::Constant, |latest, stage| match (latest, stage) {
            (Stage::Clear(_), _) | (_, Stage::Constant) => latest,
            _ => stage,
        });
        let Some(operator) = operator else {
            let hint = match self.model.proto.functions.is_empty() || node.domain.is_empty() {
                true => "",
                false => "; if the model defines it, expand it with onnx.inliner",
            };
            self.refuse(node, format!("this operator is not supported{hint}"));
            return latest;
        };
        for reason in operator.objections(node) {
            self.refuse(node, reason);
        }
        match (operator.accepts, latest) {
            (Accepts::Shapes, _) | (_, Stage::Constant) => Stage::Constant,
            (Accepts::Constants, _) => {
                self.refuse(node, "it is supported on constants and shapes, not on data".into());
                latest
            }
            (Accepts::Shared, Stage::Clear(cause)) => {
                let reason = format!(
                    "the client computes this in the clear, so it must end the model, but {} \
                     follows it",
                    node.op_type
                );
                self.refuse(cause, reason);
                Stage::Shared
            }
            (Accepts::Clear, Stage::Shared) => Stage::Clear(node),
            _ => latest,
        }
    }

    /// The node's results. There are none if it reads the result of a refused node.
    fn lower(&mut self, node: &'m NodeProto, operator: &Operator) -> Lowered<Vec<Option<Operand>>> {
        let mut inputs = Vec::new();
        let mut complete = true;
        for name in &node.input {
            let operand = if name.is_empty() { None } else { self.read(name)? };
            complete &= name.is_empty() || operand.is_some();
            inputs.push(operand);
        }
        let reads_data = !complete || inputs.iter().flatten().any(|x| x.values().is_none());
        for (name, input) in node.input.iter().zip(&inputs).filter(|_| reads_data) {
            let values = input.as_ref().and_then(Operand::values).unwrap_or_default();
            let usable = |x: &f64| x.is_finite() || (operator.takes_bounds() && !x.is_nan());
            require!(
                values.iter().all(usable),
                "the weights '{}' hold NaN or infinite values; training may have diverged, so \
                 export a checkpoint from before that",
                shortened(name)
            );
        }
        if !complete {
            return Ok(Vec::new());
        }

        let call = Call { node, inputs, opset: self.model.opset, folder: self.model.folder };
        self.builder.layer = display_name(node);
        let operands = match operator.translation {
            Translation::One(lower) => vec![Some(lower(&mut self.builder, &call)?)],
            Translation::Many(lower) => {
                lower(&mut self.builder, &call)?.into_iter().map(Some).collect()
            }
            Translation::Branch => self.take_branch(node, call.single(0)? != 0.0)?,
        };
        for operand in operands.iter().flatten() {
            self.builder.budget.measure(&operand.shape)?;
        }
        Ok(operands)
    }

    fn take_branch(
        &mut self,
        node: &'m NodeProto,
        condition: bool,
    ) -> Lowered<Vec<Option<Operand>>> {
        let name = if condition { "then_branch" } else { "else_branch" };
        let branch = node.find_attribute(name).and_then(|attribute| attribute.graph.as_deref());
        let branch = branch.filter(|branch| !branch.output.is_empty()).ok_or(missing(name))?;
        let results: Vec<&str> = branch.output.iter().map(|output| output.name.as_str()).collect();
        self.visit_all(branch, &schedule(branch, &results).map_err(|error| error.to_string())?);
        results.iter().map(|name| self.read(name)).collect()
    }

    /// The tensor with this name, or `None` if it comes from a refused node.
    fn read(&mut self, name: &str) -> Lowered<Option<Operand>> {
        if let Some(defined) = self.defined.get(name) {
            // Reading a constant may mean scanning or copying it.
            let constant = defined.operand.as_ref().and_then(Operand::values);
            self.builder.budget.spend(constant.map_or(0, <[f64]>::len))?;
            return Ok(defined.operand.clone());
        }
        let Some(tensor) = self.stored.get(name) else {
            let hint = match self.model.graph.sparse_initializer.is_empty() {
                true => "",
                false => "; store sparse weights as dense tensors",
            };
            return Err(format!(
                "the model does not define the tensor '{}'{hint}",
                shortened(name)
            ));
        };
        match stored::load(tensor, self.model.folder, &mut self.builder.budget) {
            Ok(operand) => Ok(Some(operand)),
            Err(reason) if tensor.data_location == 1 => Err(reason),
            Err(reason) => Err(format!("the tensor '{}': {reason}", shortened(name))),
        }
    }

    fn refuse(&mut self, node: &NodeProto, reason: String) {
        let operator = match node.domain.as_str() {
            "" | "ai.onnx" | "ai.onnx.ml" => shortened(&node.op_type),
            domain => shortened(&format!("{domain}.{}", node.op_type)),
        };
        self.problems.push(NodeProblem { node: display_name(node), operator, reason });
    }
}
