//! Collects the graph and its tail, and computes at once whatever reads only constants.

use std::collections::{BTreeSet, HashMap};

use packshare_plan::{Port, Signature};

use super::error::{Lowered, require, shortened};
use super::limits::Budget;
use super::operand::{Data, Operand, Source};
use crate::graph::{
    Broadcast, ClearFunction, Graph, NONE, Node, Operation, Tail, TailStep, Trained, Value, Values,
};
use crate::operators::{Input, Offset, Rearrange};

/// Multiply-adds in folding a product of constants that cost about as much as making one element.
const PRODUCTS_PER_ELEMENT: usize = 16;

const NOT_IN_THE_CLEAR: &str =
    "it follows an operation that the client computes in the clear, which must end the model";

pub struct Builder {
    pub budget: Budget,
    /// The name that new nodes get.
    pub layer: String,
    nodes: Vec<Node>,
    /// One of the model's inputs, from which zeros can be taken.
    any_input: Value,
    clear: Vec<(Vec<Data>, ClearFunction)>,
}

impl Builder {
    /// A graph with only the model's `inputs`, and the value of each.
    pub fn new(budget: Budget, inputs: &[Port]) -> (Self, Vec<Value>) {
        let mut start = 0;
        let node = |port: &Port| {
            let len = port.elements();
            let operation = Input { start, len }.into();
            start += len;
            Node { name: shortened(&port.name), operation, len }
        };
        let nodes: Vec<Node> = inputs.iter().map(node).collect();
        let values = Vec::from_iter(0..nodes.len());
        let (layer, any_input) = (nodes[0].name.clone(), values[0]);
        (Self { budget, layer, nodes, any_input, clear: Vec::new() }, values)
    }

    /// The result of `operation`, whose values are positions in `inputs`.
    pub fn emit(
        &mut self,
        inputs: &[&Operand],
        shape: Vec<usize>,
        operation: impl Into<Operation>,
    ) -> Lowered<Operand> {
        let mut operation = operation.into();
        let len = self.budget.allocate(&shape)?;
        let element = inputs[0].element;
        if len == 0 {
            return Ok(Operand::constant(shape, element, Vec::new()));
        }
        let moves = matches!(operation, Operation::Rearrange(_));
        require!(moves || inputs.iter().all(|x| x.len() > 0), "it computes from an empty tensor");

        if let Some(constants) = inputs.iter().map(|x| x.values()).collect::<Option<Vec<_>>>() {
            let operator = operation.operator();
            self.budget.spend(operator.effort().multiply_adds / PRODUCTS_PER_ELEMENT)?;
            let values = operator.evaluate(&Values { sample: &[], read: &|i| constants[i] });
            return Ok(Operand::constant(shape, element, values));
        }
        if inputs.iter().any(|x| x.is_clear()) {
            let Operation::Rearrange(Rearrange { elements, .. }) = operation else {
                return Err(NOT_IN_THE_CLEAR.into());
            };
            // Anything else would show the client a weight or a hidden value.
            require!(inputs.iter().all(|x| x.is_clear()), "{NOT_IN_THE_CLEAR}");
            return self.in_the_clear(inputs, shape, ClearFunction::Rearrange(elements));
        }
        let values = inputs.iter().map(|x| self.share(x)).collect::<Lowered<Vec<_>>>()?;
        operation.inputs_mut().into_iter().for_each(|input| *input = values[*input]);
        let value = self.push(operation, len)?;
        Ok(Operand { shape, element, source: Source::Data(Data::Shared(value)) })
    }

    /// The result of a function that the client computes from `inputs` laid end to end.
    pub fn in_the_clear(
        &mut self,
        inputs: &[&Operand],
        shape: Vec<usize>,
        function: ClearFunction,
    ) -> Lowered<Operand> {
        let element = inputs[0].element;
        self.budget.allocate(&shape)?;
        let mut data = Vec::new();
        for input in inputs {
            require!(input.len() > 0, "it computes from an empty tensor");
            match &input.source {
                Source::Data(source) => data.push(*source),
                Source::Constant(values) => {
                    self.budget.spend(values.len())?;
                    return Ok(Operand::constant(shape, element, function.apply(values.to_vec())));
                }
            }
        }
        self.clear.push((data, function));
        Ok(Operand { shape, element, source: Source::Data(Data::Clear(self.clear.len() - 1)) })
    }

    /// The node that holds `x`. A constant becomes a secret offset from zero.
    fn share(&mut self, x: &Operand) -> Lowered<Value> {
        match &x.source {
            Source::Data(Data::Shared(value)) => Ok(*value),
            Source::Data(Data::Clear(_)) => Err(NOT_IN_THE_CLEAR.into()),
            Source::Constant(values) => {
                let len = self.budget.allocate(&x.shape)?;
                let zeros = Rearrange::of(self.any_input, vec![NONE; len]);
                let input = self.push(zeros, len)?;
                let (values, picks) = (Trained(values.clone()), (0..len as u32).collect());
                self.push(Offset { input, offsets: Broadcast { values, picks } }, len)
            }
        }
    }

    fn push(&mut self, operation: impl Into<Operation>, len: usize) -> Lowered<Value> {
        let operation = operation.into();
        require!(
            operation.operator().is_finite(),
            "its weights come out as NaN or infinite; look for a division by zero or a negative \
             variance"
        );
        self.nodes.push(Node { name: self.layer.clone(), operation, len });
        Ok(self.nodes.len() - 1)
    }

    /// The graph that computes `result`, and nothing else.
    pub fn finish(mut self, input: Port, output_name: &str, result: &Operand) -> Lowered<Graph> {
        require!(result.len() > 0, "it has no elements");
        let (output, tail) = match result.source {
            Source::Data(Data::Clear(last)) => self.tail(last)?,
            _ => (self.share(result)?, Tail::default()),
        };
        tail.validate(self.nodes[output].len, result.len()).map_err(|error| error.to_string())?;
        let outputs = vec![Port::new(output_name, result.shape.clone())];
        let signature = Signature { inputs: vec![input], outputs, may_be_missing: Vec::new() };
        let mut graph = Graph { signature, nodes: self.nodes, opened: vec![output], tail };
        graph.remove_unused();
        Ok(graph)
    }

    /// The steps that lead to step `last`, and the one value to open for them.
    fn tail(&mut self, last: usize) -> Lowered<(Value, Tail)> {
        let (mut used, mut opened) = (vec![false; self.clear.len()], BTreeSet::new());
        used[last] = true;
        for (step, (inputs, _)) in self.clear.iter().enumerate().rev() {
            for &input in if used[step] { &inputs[..] } else { &[] } {
                match input {
                    Data::Shared(value) => _ = opened.insert(value),
                    Data::Clear(earlier) => used[earlier] = true,
                }
            }
        }

        let mut steps = Vec::new();
        let mut tail_values = HashMap::new();
        let opened = Vec::from_iter(opened);
        let output = if let [only] = opened[..] {
            tail_values.insert(Data::Shared(only), 0);
            only
        } else {
            let len = self.budget.allocate(&[opened.iter().map(|&v| self.nodes[v].len).sum()])?;
            let mut elements = 0..len as u32;
            for &value in &opened {
                let part = elements.by_ref().take(self.nodes[value].len).collect();
                steps.push(TailStep { inputs: vec![0], function: ClearFunction::Rearrange(part) });
                tail_values.insert(Data::Shared(value), steps.len());
            }
            let elements = (0..len as u32).collect();
            self.push(Rearrange { inputs: opened, elements }, len)?
        };
        for (step, (inputs, function)) in self.clear.drain(..).enumerate() {
            if used[step] {
                let inputs = inputs.iter().map(|input| tail_values[input]).collect();
                steps.push(TailStep { inputs, function });
                tail_values.insert(Data::Clear(step), steps.len());
            }
        }
        Ok((output, Tail { steps, ..Tail::default() }))
    }
}
