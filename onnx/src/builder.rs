//! Collects the graph and its tail, and computes at once whatever reads only constants.

use std::collections::HashMap;

use packshare_plan::Port;

use super::element::Element;
use super::error::{Lowered, require, shortened};
use super::limits::Budget;
use super::operand::{Contents, Data, Operand};
use super::patterns::masks::{KnownMasks, may_be_far};
use super::weight_cache::WeightCache;

use packshare_model::graph::{ClearFunction, NONE, Node, Operation, RowFunction, Value, Values};
use packshare_model::operators::{Constant, FarPadding, Input, Rearrange, locate, starts};

/// The most rearrangements that an element or a value is followed back through.
pub const MAX_DEPTH: usize = 32;

/// Multiply-adds in folding a product of constants that cost about as much as making one element.
const PRODUCTS_PER_ELEMENT: usize = 16;

/// A step that the client may compute.
pub(super) struct ClearStep {
    pub inputs: Vec<Data>,
    pub function: ClearFunction,
    /// The number of elements that it gives.
    pub len: usize,
    pub layer: String,
    /// The type of what it reads.
    pub element: Element,
    /// If it sorts rows, how many of the first elements of each are read, where that is known.
    pub ranks_read: Option<usize>,
    /// Whether it divides or ranks what the parties compute in place of the client.
    pub magnifies_rounding: bool,
    /// Whether it gives positions or labels.
    pub is_whole: bool,
    /// If they are whole and not negative, a number above them all.
    pub positions_below: Option<usize>,
    /// The same result from the parties, once something has needed it.
    pub under_sharing: Option<Operand>,
}

pub struct Builder {
    pub budget: Budget,
    pub(super) weights: WeightCache,
    /// The name that new nodes get.
    pub layer: String,
    pub(super) nodes: Vec<Node>,
    pub(super) clear: Vec<ClearStep>,
    pub(super) inputs: Vec<Port>,
    /// For each node that gives exact whole numbers, a bound on them.
    pub(super) whole_bounds: Vec<Option<f64>>,
    /// For each node, whether it may hold a mask.
    pub(super) may_be_far: Vec<bool>,
    pub(super) known_masks: KnownMasks,
    /// The input that says which elements are missing, then the nodes that read it. Until the graph
    /// is finished, it has a flag for every element of the sample.
    pub(super) missing_flags: Vec<Value>,
    /// The codes of each list of texts in which a label is looked up.
    pub(super) text_tables: Vec<Vec<f64>>,
}

impl Builder {
    pub fn new(budget: Budget) -> Self {
        Self {
            budget,
            weights: WeightCache::default(),
            layer: String::new(),
            nodes: Vec::new(),
            clear: Vec::new(),
            may_be_far: Vec::new(),
            known_masks: KnownMasks::new(),
            inputs: Vec::new(),
            whole_bounds: Vec::new(),
            missing_flags: Vec::new(),
            text_tables: Vec::new(),
        }
    }

    /// Adds one of the model's inputs. They all come before any other node.
    pub fn add_input(
        &mut self,
        name: &str,
        element: Element,
        shape: Vec<usize>,
    ) -> Lowered<Operand> {
        let len = self.budget.allocate(&shape)?;
        self.layer = shortened(name);
        let value = self.push(Input { start: self.sample_len(), len }, len)?;
        self.whole_bounds[value] = match element {
            Element::Bool => Some(1.0),
            _ => (!element.is_float()).then_some(f64::MAX),
        };
        self.inputs
            .push(Port { element: element.in_signature(), ..Port::new(name, shape.clone()) });
        Ok(Operand { shape, element, contents: Contents::Data(Data::Shared(value)) })
    }

    /// The elements of the inputs so far.
    fn sample_len(&self) -> usize {
        match self.inputs.len().checked_sub(1).map(|last| &self.nodes[last].operation) {
            Some(Operation::Input(Input { start, len })) => start + len,
            _ => 0,
        }
    }

    /// A bound on `x`, if it is data that consists of exact whole numbers, whatever its type.
    pub fn whole_bound(&self, x: &Operand) -> Option<f64> {
        let Contents::Data(Data::Shared(value)) = x.contents else { return None };
        self.whole_bounds[value]
    }

    /// 1 for each element of `x` that the client has marked as missing. It is then 0 in `x`.
    pub fn is_missing(&mut self, x: &Operand) -> Lowered<Operand> {
        let len = self.budget.allocate(&x.shape)?;
        let elements = self.elements_in_sample(x).filter(|elements| elements.iter().any(|&element| element != NONE)).ok_or(
            "only a missing element of the model's input can be found; put the imputer before any arithmetic",
        )?;
        if self.missing_flags.is_empty() {
            let len = self.sample_len();
            let flags = self.push(Input { start: len, len }, len)?;
            self.whole_bounds[flags] = Some(1.0);
            self.missing_flags.push(flags);
        }
        let value = self.push(Rearrange::of(self.missing_flags[0], elements.into()), len)?;
        self.missing_flags.push(value);
        Ok(Operand {
            shape: x.shape.clone(),
            element: Element::Bool,
            contents: Contents::Data(Data::Shared(value)),
        })
    }

    /// Where each element of `x` is in the sample, if `x` only rearranges the model's inputs.
    fn elements_in_sample(&self, x: &Operand) -> Option<Vec<u32>> {
        let Contents::Data(Data::Shared(value)) = x.contents else { return None };
        let mut known_starts = HashMap::new();
        let mut follow = |mut value: Value, mut element: u32| {
            for _ in 0..MAX_DEPTH {
                match &self.nodes[value].operation {
                    _ if element == NONE => return Some(NONE),
                    Operation::Input(Input { start, .. }) if value < self.inputs.len() => {
                        return Some(*start as u32 + element);
                    }
                    Operation::Rearrange(Rearrange { inputs, elements }) => {
                        let starts = known_starts
                            .entry(value)
                            .or_insert_with(|| starts(&self.nodes, inputs));
                        (value, element) = locate(inputs, starts, elements.at(element as usize));
                    }
                    _ => break,
                }
            }
            None
        };
        (0..x.len() as u32).map(|element| follow(value, element)).collect()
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

        if let (Operation::Rearrange(Rearrange { elements, .. }), [x]) = (&operation, inputs)
            && let Some(weights) = x.filters()
        {
            return Ok(Operand::of_filters(
                shape,
                element,
                self.weights.rearranged(weights, elements),
            ));
        }
        if let Some(constants) = inputs.iter().map(|x| x.values()).collect::<Option<Vec<_>>>() {
            self.budget.spend(operation.effort().multiply_adds / PRODUCTS_PER_ELEMENT)?;
            let values = operation.evaluate(&Values { sample: &[], read: &|i| constants[i] });
            return Ok(Operand::constant(shape, element, values));
        }
        // Anything else would show the client a weight or a hidden value.
        if let Operation::Rearrange(Rearrange { elements, .. }) = &mut operation
            && inputs.iter().all(|x| x.is_clear())
        {
            return self.in_the_clear(inputs, shape, ClearFunction::Rearrange(elements.clone()));
        }
        let values = inputs.iter().map(|x| self.share(x)).collect::<Lowered<Vec<_>>>()?;
        operation.inputs_mut().into_iter().for_each(|input| *input = values[*input]);
        let value = self.push(operation, len)?;
        Ok(Operand { shape, element, contents: Contents::Data(Data::Shared(value)) })
    }

    /// The result of a function of `inputs` laid end to end. The client computes it, unless a later
    /// operator needs it under sharing, or it would [show too much](Self::keep_to_the_outputs).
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
            match &input.contents {
                Contents::Data(source) => {
                    data.push(self.padded_by_the_client(*source, MAX_DEPTH).unwrap_or(*source))
                }
                Contents::Constant(numbers) => {
                    let values = numbers.widened();
                    self.budget.spend(values.len())?;
                    return Ok(Operand::constant(shape, element, function.apply(values.to_vec())));
                }
            }
        }
        let data = self.push_clear(data, function, shape.iter().product(), element);
        Ok(Operand { shape, element, contents: Contents::Data(data) })
    }

    fn push_clear(
        &mut self,
        inputs: Vec<Data>,
        function: ClearFunction,
        len: usize,
        element: Element,
    ) -> Data {
        use RowFunction::{FallingOrder, FirstLargest, LastLargest, RisingOrder};
        let of_inputs = inputs.iter().try_fold(1, |end: usize, &input| match input {
            Data::Clear(step) => Some(end.max(self.clear[step].positions_below?)),
            Data::Shared(_) => None,
        });
        let (is_whole, positions_below) = match &function {
            ClearFunction::Rearrange(_) => {
                (inputs.iter().all(|&input| self.is_clear_and_whole(input)), of_inputs)
            }
            ClearFunction::Complement if of_inputs == Some(2) => (true, of_inputs),
            ClearFunction::Label(labels) => {
                let above = |end: usize, &label| {
                    Some(end.max(usize::try_from(label).ok()?.saturating_add(1)))
                };
                (true, labels.iter().try_fold(0, above))
            }
            ClearFunction::Rows(size, FirstLargest | LastLargest | FallingOrder | RisingOrder) => {
                (true, Some(*size))
            }
            _ => (false, None),
        };
        let layer = self.layer.clone();
        self.clear.push(ClearStep {
            inputs,
            function,
            len,
            layer,
            element,
            ranks_read: None,
            magnifies_rounding: false,
            is_whole,
            positions_below,
            under_sharing: None,
        });
        Data::Clear(self.clear.len() - 1)
    }

    /// Whether `data` is the client's, and holds whole numbers whatever its type.
    pub(super) fn is_clear_and_whole(&self, data: Data) -> bool {
        matches!(data, Data::Clear(step) if self.clear[step].is_whole)
    }

    /// If `x` is the client's and holds positions from 0, a number above them all.
    pub fn positions_below(&self, x: &Operand) -> Option<usize> {
        let Contents::Data(Data::Clear(step)) = x.contents else { return None };
        self.clear[step].positions_below
    }

    /// The number of elements in `data`.
    pub(super) fn len_of(&self, data: Data) -> usize {
        match data {
            Data::Shared(value) => self.nodes[value].len,
            Data::Clear(step) => self.clear[step].len,
        }
    }

    /// Whether `x` is data of a signed integer type that no rounding has touched.
    pub fn is_exact_integer(&self, x: &Operand) -> bool {
        matches!(x.element, Element::Signed { .. }) && self.whole_bound(x).is_some()
    }

    /// Whether the client would add the far padding in `x` itself.
    pub fn is_padded_by_the_client(&mut self, x: &Operand) -> bool {
        x.node().is_some_and(|value| {
            self.padded_by_the_client(Data::Shared(value), MAX_DEPTH).is_some()
        })
    }

    /// If `data` is far padding that is at most rearranged since: the same with the padding added by
    /// the client, since no scale under sharing holds it.
    pub(super) fn padded_by_the_client(&mut self, data: Data, depth: usize) -> Option<Data> {
        let Data::Shared(value) = data else { return None };
        let (inputs, elements) = match &self.nodes[value].operation {
            Operation::FarPadding(FarPadding { input, is_padding, value }) => {
                let len = is_padding.len() as u32;
                let elements = (0..)
                    .zip(is_padding)
                    .map(|(i, &is_padding)| if is_padding { len } else { i })
                    .collect();
                let (input, padding) = (Data::Shared(*input), ClearFunction::Constant(*value));
                (vec![input, self.push_clear(Vec::new(), padding, 1, Element::Float64)], elements)
            }
            Operation::Rearrange(Rearrange { inputs, .. }) if inputs.len() == 1 => {
                let input =
                    self.padded_by_the_client(Data::Shared(inputs[0]), depth.checked_sub(1)?)?;
                let Operation::Rearrange(rearrange) = &self.nodes[value].operation else {
                    return None;
                };
                (vec![input], rearrange.elements.clone())
            }
            _ => return None,
        };
        Some(self.push_clear(
            inputs,
            ClearFunction::Rearrange(elements),
            self.nodes[value].len,
            Element::Float64,
        ))
    }

    /// The node that holds `x`.
    pub(super) fn share(&mut self, x: &Operand) -> Lowered<Value> {
        match &x.contents {
            Contents::Data(Data::Shared(value)) => Ok(*value),
            Contents::Data(Data::Clear(_)) => {
                let shared = self.under_sharing(x)?;
                self.share(&shared)
            }
            Contents::Constant(numbers) => {
                let len = self.budget.allocate(&x.shape)?;
                self.push(
                    Constant { values: numbers.widened().clone(), whole_bound: x.whole_bound() },
                    len,
                )
            }
        }
    }

    pub(super) fn push(&mut self, operation: impl Into<Operation>, len: usize) -> Lowered<Value> {
        let operation = operation.into();
        // An infinite mask is gone once a softmax has read it, so `finish` has the last word.
        let is_mask = |numbers: &[f64]| numbers.iter().all(|&x| x < f64::INFINITY);
        let may_be_mask = match &operation {
            Operation::Constant(constant) => is_mask(&constant.values),
            Operation::Offset(offset) => is_mask(&offset.offsets.values),
            _ => false,
        };
        require!(
            may_be_mask || operation.is_finite(),
            "its weights come out as NaN or infinite; look for a division by zero or a negative \
             variance"
        );
        self.may_be_far.push(may_be_far(&operation, &self.may_be_far));
        self.whole_bounds.push(operation.whole_bound(&self.whole_bounds));
        self.nodes.push(Node { name: self.layer.clone(), operation, len });
        Ok(self.nodes.len() - 1)
    }
}
