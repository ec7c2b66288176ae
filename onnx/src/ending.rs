//! Ends a graph: chooses what is opened to the client, and puts the client's steps in order.

use std::collections::BTreeSet;

use packshare_plan::{ElementType, Port, Signature};

use super::builder::{Builder, MAX_DEPTH};
use super::element::Element;
use super::error::{Lowered, require};
use super::operand::{Contents, Data, Operand};
use packshare_model::graph::{Broadcast, ClearFunction, Graph, NONE, Operation, Value};
use packshare_model::operators::{Offset, Rearrange};
use packshare_plan::IndexMap;

impl Builder {
    /// `x` in a form that the client can be given, which is data.
    pub fn as_output(&mut self, x: &Operand) -> Lowered<Operand> {
        require!(x.len() > 0, "it has no elements");
        require!(x.element != Element::Text, "text can be an output only as a class label");
        require!(
            x.element != Element::Truncated,
            "a Cast that rounds data to integers is not supported; keep the data in floating point"
        );
        let data = match (&x.contents, x.trained()) {
            (&Contents::Data(data), _) => {
                self.padded_by_the_client(data, MAX_DEPTH).unwrap_or(data)
            }
            // As an offset from zeros of the first input, so that the plan has an input.
            (_, values) => {
                let len = self.budget.allocate(&x.shape)?;
                let first_input = self
                    .nodes
                    .iter()
                    .position(|node| matches!(node.operation, Operation::Input(_)));
                let (values, first_input) =
                    values.zip(first_input).ok_or("it depends on no input")?;
                let input = self.push(Rearrange::of(first_input, IndexMap::zeros(len)), len)?;
                Data::Shared(self.push(
                    Offset { input, offsets: Broadcast { values, picks: IndexMap::identity(len) } },
                    len,
                )?)
            }
        };
        let x = Operand { contents: Contents::Data(data), ..x.clone() };
        if x.element.is_float() || x.is_clear() {
            return Ok(x);
        }
        // A maximum of integers, say, has rounding noise.
        self.in_the_clear(&[&x], x.shape.clone(), ClearFunction::Round)
    }

    /// The graph that computes the `outputs`, and nothing else. Each comes from [`as_output`](Self::as_output).
    pub fn finish(&mut self, outputs: Vec<(Port, Operand)>) -> Lowered<Graph> {
        let data = |(_, x): &(Port, Operand)| match x.contents {
            Contents::Data(data) => Some(data),
            Contents::Constant(_) => None,
        };
        let results: Vec<Data> = outputs.iter().filter_map(data).collect();
        let (needs, is_opened) = self.keep_to_the_outputs(&results)?;
        let may_be_missing = self.finish_missing_flags();
        let outputs = outputs.into_iter().map(|(port, _)| port).collect();
        let inputs = std::mem::take(&mut self.inputs);
        let signature = Signature { inputs, outputs, main_position: 0, may_be_missing };

        // Each output gets an opening of its own, and so a scale of its own.
        let (mut opened, mut rest) = (Vec::new(), &is_opened[..]);
        for group in &needs.groups {
            let own;
            (own, rest) = rest.split_at(group.iter().map(|&value| self.nodes[value].len).sum());
            opened.extend(self.opening(group, own)?);
        }
        require!(!opened.is_empty(), "they hold nothing but padding");
        let mut tail = self.tail(&needs, &is_opened);
        tail.further_openings = opened.len() - 1;
        let opened_len = opened.iter().map(|&value| self.nodes[value].len).sum();
        tail.validate(opened_len, signature.result_len()).map_err(|error| error.to_string())?;
        let mut graph = Graph { signature, nodes: std::mem::take(&mut self.nodes), opened, tail };
        graph.remove_unused();
        let is_infinite = |operation: &Operation| {
            matches!(operation, Operation::Constant(_) | Operation::Offset(_))
                && !operation.is_finite()
        };
        if let Some(node) = graph.nodes.iter().find(|node| is_infinite(&node.operation)) {
            return Err(format!(
                "the weights of '{}' hold infinite values that are no mask for a softmax; training may have diverged, so export a checkpoint from before that",
                node.name
            ));
        }
        Ok(graph)
    }

    /// The node that holds those elements of a `group` of values that are opened, if any are.
    fn opening(&mut self, group: &[Value], is_opened: &[bool]) -> Lowered<Option<Value>> {
        let elements: IndexMap = match is_opened.contains(&false) {
            true => (0..).zip(is_opened).filter_map(|(i, opened)| opened.then_some(i)).collect(),
            false => IndexMap::identity(is_opened.len()),
        };
        let len = self.budget.allocate(&[elements.len()])?;
        Ok(match *group {
            _ if len == 0 => None,
            [only] if len == is_opened.len() => Some(only),
            _ => Some(self.push(Rearrange { inputs: group.to_vec(), elements }, len)?),
        })
    }

    /// Cuts the input of flags down to those that are read. Returns the elements that they are for.
    fn finish_missing_flags(&mut self) -> Vec<u32> {
        let Some((&flags, readers)) = self.missing_flags.split_first() else { return Vec::new() };
        let mut tables: Vec<&mut IndexMap> = Vec::new();
        for (_, node) in self
            .nodes
            .iter_mut()
            .enumerate()
            .filter(|(value, _)| readers.binary_search(value).is_ok())
        {
            if let Operation::Rearrange(Rearrange { elements, .. }) = &mut node.operation {
                tables.push(elements);
            }
        }
        let flagged: BTreeSet<u32> = tables.iter().flat_map(|table| table.iter()).collect();
        let flagged: Vec<u32> = flagged.into_iter().filter(|&element| element != NONE).collect();
        for table in tables {
            *table = table.map(|element| flagged.partition_point(|&other| other < element) as u32);
        }
        self.nodes[flags].len = flagged.len();
        if let Operation::Input(input) = &mut self.nodes[flags].operation {
            input.len = flagged.len();
        }
        let mut name = String::from("missing values");
        while self.inputs.iter().any(|input| input.name == name) {
            name.push('\'');
        }
        self.inputs
            .push(Port { element: ElementType::Boolean, ..Port::new(name, vec![flagged.len()]) });
        flagged
    }
}
