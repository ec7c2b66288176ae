//! The list of nodes in which operators merge with those before them.

use packshare_plan::IndexMap;

use super::{Node, Operation, Operator, Rearrange, is_sample};
use crate::values::Value;

/// Real models need a handful of folds in a row. A limit keeps a contrived chain off the stack.
const MAX_DEPTH: usize = 16;
/// The multiply-adds that all folds may spend on new weights. Real models need far fewer.
const BUDGET: usize = 1 << 31;

/// The folded graph so far, to which operators add their cheaper forms.
#[derive(Default)]
pub(crate) struct Folder {
    nodes: Vec<Node>,
    /// Whether several nodes read a value. Folding into it would then compute it twice.
    shared: Vec<bool>,
    /// How many folds are in progress, each caused by the one before.
    depth: usize,
    /// The part of [`BUDGET`] that is used up.
    spent: usize,
}

impl Folder {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn into_nodes(self) -> Vec<Node> {
        self.nodes
    }

    /// Adds a node, folded as far as it goes.
    pub fn add(&mut self, name: &str, operation: impl Into<Operation>) -> Value {
        let operation = operation.into();
        self.depth += 1;
        let folded = (self.depth <= MAX_DEPTH).then(|| {
            self.before_permutation(name, &operation)
                .or_else(|| operation.operator().fold(self, name))
        });
        self.depth -= 1;
        folded.flatten().unwrap_or_else(|| self.keep(name, operation))
    }

    /// Adds a node as it is.
    pub fn keep(&mut self, name: &str, operation: impl Into<Operation>) -> Value {
        Node::push(&mut self.nodes, name, operation)
    }

    /// Adds the given elements of `input`. This folds at any depth, since it causes no further fold.
    pub fn rearrange(&mut self, name: &str, input: Value, elements: &IndexMap) -> Value {
        let rearrange = Rearrange::of(input, elements.clone());
        rearrange.fold(self, name).unwrap_or_else(|| self.keep(name, rearrange))
    }

    /// The name and operation of a value that has no other reader, or that costs nothing to
    /// compute again.
    pub fn foldable(&self, value: Value) -> Option<(String, Operation)> {
        let node = &self.nodes[value];
        (self.shared.get(value) != Some(&true) || self.is_normalised_sample(value))
            .then(|| (node.name.clone(), node.operation.clone()))
    }

    /// The source and map of a value that rearranges one other value.
    pub fn view(&self, value: Value) -> Option<(Value, &IndexMap)> {
        let Operation::Rearrange(Rearrange { inputs, elements }) = &self.nodes[value].operation
        else {
            return None;
        };
        (inputs.len() == 1).then(|| (inputs[0], elements))
    }

    /// Whether a value rearranges several of the model's inputs, and nothing else.
    pub fn joins_inputs(&self, value: Value) -> bool {
        is_sample(self.nodes(), value) && self.nodes()[value].operation.inputs().len() > 1
    }

    /// Accounts for computing new weights, unless that would pass the budget.
    pub fn spend(&mut self, multiply_adds: usize) -> Option<()> {
        self.spent = self.spent.checked_add(multiply_adds).filter(|&spent| spent <= BUDGET)?;
        Some(())
    }

    /// Records that several nodes will read `value`.
    pub fn mark_shared(&mut self, value: Value) {
        self.shared.resize(self.nodes.len(), false);
        self.shared[value] = true;
        if let Some((base, _)) = self.view(value) {
            self.shared[base] = true;
        }
    }

    /// Whether a value is the sample but for a scale and then an offset, the order that folds leave.
    fn is_normalised_sample(&self, mut value: Value) -> bool {
        if let Operation::Offset(offset) = &self.nodes[value].operation {
            value = offset.input;
        }
        if let Operation::Scale(scale) = &self.nodes[value].operation {
            value = scale.input;
        }
        is_sample(&self.nodes, value)
    }

    /// Moves an element-wise operation ahead of a transpose, next to what it may fold into.
    fn before_permutation(&mut self, name: &str, operation: &Operation) -> Option<Value> {
        // The empty order costs nothing, and tells whether the operator acts on each element alone.
        operation.operator().permuted(&IndexMap::default())?;
        let inputs = operation.inputs();
        let elements = self.view(*inputs.first()?)?.1;
        let base = |&input: &Value| {
            let (base, table) = self.view(input)?;
            (table == elements && self.nodes[base].len == elements.len()).then_some(base)
        };
        let bases: Vec<Value> = inputs.iter().map(base).collect::<Option<_>>()?;
        let mut moved = operation.operator().permuted(&elements.inverse()?)?;
        moved.inputs_mut().into_iter().zip(bases).for_each(|(input, base)| *input = base);
        let elements = elements.clone();
        let result = self.add(name, moved);
        Some(self.rearrange(name, result, &elements))
    }
}
