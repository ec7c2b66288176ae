//! Walks a model's nodes, translating those that it can and noting what is wrong with the others.

use std::collections::{HashMap, HashSet};

use super::builder::Builder;
use super::call::{Call, missing};
use super::element::Element;
use super::error::{Lowered, NodeProblem, require, shortened};
use super::lower::ParsedModel;
use super::operand::Operand;
use super::operators::{self, Accepts, Operator, Translation};
use super::order::{Schedule, display_name, reads, schedule};
use super::proto::{GraphProto, NodeProto, TensorProto};
use super::stored;

/// A tensor that a node has defined. It has no operand if that node or an earlier one was refused.
struct Defined {
    /// Whether it depends on the input. This is tracked past refused nodes, so that later ones are checked too.
    is_data: bool,
    operand: Option<Operand>,
    /// The index of a problem that keeps it from being computed.
    cause: Option<usize>,
}

/// The names of the model's graph, or of one branch within it.
#[derive(Default)]
struct Scope<'m> {
    /// Decoded where they are read, so that only the rearranged copy of a weight stays in memory.
    stored: HashMap<&'m str, &'m TensorProto>,
    defined: HashMap<&'m str, Defined>,
}

pub struct Walk<'m> {
    model: &'m ParsedModel<'m>,
    pub builder: Builder,
    /// The innermost comes last, and its names hide those of the others.
    scopes: Vec<Scope<'m>>,
    pub problems: Vec<NodeProblem>,
    /// Why a file of weights could not be read, which is no fault of the node that needs it.
    pub external_data_error: Option<String>,
}

impl<'m> Walk<'m> {
    pub fn new(model: &'m ParsedModel<'m>, builder: Builder) -> Self {
        Self {
            model,
            builder,
            scopes: vec![Scope::default()],
            problems: Vec::new(),
            external_data_error: None,
        }
    }

    /// Defines one of the model's inputs, which has no operand while its shape is unknown.
    pub fn define_input(&mut self, name: &'m str, operand: Lowered<Option<Operand>>) {
        let cause = operand.is_err().then_some(self.problems.len());
        let operand = operand.unwrap_or_else(|reason| {
            self.problems.push(NodeProblem {
                node: shortened(name),
                operator: "input".into(),
                reason,
            });
            None
        });
        self.scope().defined.insert(name, Defined { is_data: true, operand, cause });
    }

    /// A problem that keeps the tensor with this name from being computed.
    pub fn cause_of(&self, name: &str) -> Option<&NodeProblem> {
        Some(&self.problems[self.defined(name)?.cause?])
    }

    fn scope(&mut self) -> &mut Scope<'m> {
        self.scopes.last_mut().expect("the model's own scope is never left")
    }

    fn scope_of(&self, name: &str) -> Option<&Scope<'m>> {
        self.scopes
            .iter()
            .rfind(|scope| scope.defined.contains_key(name) || scope.stored.contains_key(name))
    }

    fn defined(&self, name: &str) -> Option<&Defined> {
        self.scope_of(name)?.defined.get(name)
    }

    pub fn visit_all(&mut self, graph: &'m GraphProto, schedule: &Schedule<'m>) {
        self.scope()
            .stored
            .extend(graph.initializer.iter().map(|tensor| (tensor.name.as_str(), tensor)));
        for node in &schedule.nodes {
            self.visit(node, &schedule.needed);
        }
    }

    fn visit(&mut self, node: &'m NodeProto, needed: &HashSet<&str>) {
        let earlier_problems = self.problems.len();
        let operator = operators::find(node);
        let is_data = self.check(node, operator);
        let inherited = reads(node).into_iter().find_map(|name| self.defined(name)?.cause);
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
            let is_data = operand.as_ref().map_or(is_data, |operand| !operand.is_constant());
            let own = (self.problems.len() > earlier_problems).then(|| self.problems.len() - 1);
            let cause = own.or(inherited).filter(|_| operand.is_none());
            self.scope().defined.insert(name, Defined { is_data, operand, cause });
        }
    }

    /// Notes what is wrong with a node whatever its shapes are, and tells whether it gives data.
    fn check(&mut self, node: &'m NodeProto, operator: Option<&Operator>) -> bool {
        let reads_data =
            node.input.iter().filter_map(|name| self.defined(name)).any(|input| input.is_data);
        let Some(operator) = operator else {
            let may_be_a_function =
                !self.model.proto.functions.is_empty() && !node.domain.is_empty();
            let hint = if may_be_a_function {
                "; if the model defines it, expand it with onnx.inliner"
            } else {
                ""
            };
            self.refuse(node, format!("{}{hint}", operators::why_unsupported(node)));
            return reads_data;
        };
        for reason in operator.objections(node) {
            self.refuse(node, reason);
        }
        if reads_data && operator.accepts == Accepts::Constants {
            self.refuse(node, "it is supported on constants and shapes, not on data".into());
        }
        reads_data && operator.accepts != Accepts::Shapes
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
        let reads_data = !complete || inputs.iter().flatten().any(|x| !x.is_constant());
        for (name, input) in node.input.iter().zip(&inputs).filter(|_| reads_data) {
            let Some(weights) = input.as_ref().and_then(Operand::filters) else { continue };
            let usable = |x: f64| {
                x.is_finite()
                    || (operator.takes_bounds() && !x.is_nan())
                    || (operator.takes_masks() && x < 0.0)
            };
            require!(
                weights.is_finite() || weights.all(usable),
                "the weights '{}' hold NaN or infinite values; training may have diverged, so \
                 export a checkpoint from before that",
                shortened(name)
            );
        }
        for input in inputs.iter().flatten() {
            require!(
                input.element != Element::Text || operator.takes_text(),
                "text can only be moved, compared for equality and one-hot encoded"
            );
            require!(
                !matches!(input.element, Element::ClassName { .. }) || operator.takes_text_labels(),
                "a text label can only be moved"
            );
            require!(
                input.element != Element::Truncated || operator.takes_truncated_data(),
                "it reads data that a Cast rounds to integers, which only a OneHotEncoder can; keep the data in floating point"
            );
        }
        if !complete {
            return Ok(Vec::new());
        }

        if operator.accepts == Accepts::Shared {
            for input in inputs.iter_mut().flatten() {
                *input = self.builder.under_sharing(input)?;
            }
        }
        let call = Call { node, inputs, opset: self.model.opset, folder: self.model.folder };
        self.builder.layer = display_name(node);
        let mut operands = match operator.translation {
            Translation::One(lower) => vec![Some(lower(&mut self.builder, &call)?)],
            Translation::Many(lower) => {
                lower(&mut self.builder, &call)?.into_iter().map(Some).collect()
            }
            Translation::Branch => self.take_branch(node, call.single(0)? != 0.0)?,
        };
        for operand in operands.iter_mut().flatten() {
            self.builder.budget.measure(&operand.shape)?;
            operand.round_to_its_type();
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
        let schedule = schedule(branch, &results).map_err(|error| error.to_string())?;
        self.scopes.push(Scope::default());
        self.visit_all(branch, &schedule);
        let results = results.iter().map(|name| self.read(name)).collect();
        self.scopes.pop();
        results
    }

    /// The tensor with this name, or `None` if it comes from a refused node.
    pub fn read(&mut self, name: &str) -> Lowered<Option<Operand>> {
        if let Some(defined) = self.defined(name) {
            // Reading a constant may mean scanning or copying it.
            let operand = defined.operand.clone();
            let constant = operand.as_ref().filter(|operand| operand.is_constant());
            self.builder.budget.spend(constant.map_or(0, Operand::len))?;
            return Ok(operand);
        }
        let Some(&tensor) = self.scope_of(name).and_then(|scope| scope.stored.get(name)) else {
            let hint = match self.model.graph.sparse_initializer.is_empty() {
                true => "",
                false => "; store sparse weights as dense tensors",
            };
            return Err(format!(
                "the model does not define the tensor '{}'{hint}",
                shortened(name)
            ));
        };
        match stored::load(
            tensor,
            self.model.folder,
            &mut self.builder.budget,
            &mut self.builder.weights,
        ) {
            Ok(operand) => Ok(Some(operand)),
            Err(reason) if tensor.data_location == 1 && !self.builder.budget.exceeded() => {
                self.external_data_error.get_or_insert(reason);
                Ok(None)
            }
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
