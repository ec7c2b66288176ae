//! A pass that lets a product read a table's columns from the sample itself.
//!
//! Only the client's own rounding can be as fine as raw columns need. Once they are shared beside
//! other values, as a concatenation does, all have one scale and the small ones lose their digits.
//! Every decision looks at index tables alone, never at a trained number.

use std::collections::BTreeMap;

use packshare_kernels::Convolution;

use super::rewrite::{Rewrite, identity, is_sample, starts};
use crate::graph::{Broadcast, Graph, NONE, Node, Operation, Value};

/// The most elements in a value that is traced, and the most nodes that an element is traced through.
const MAX_ELEMENTS: usize = 1 << 20;
const MAX_DEPTH: usize = 32;

/// An equivalent graph in which matrix products and scalings take what they can straight from the
/// sample, unless they all do already.
pub(super) fn read_directly(graph: &Graph) -> Option<Graph> {
    let mut pass = Pass { new: Rewrite::new(graph), facts: Vec::new() };
    let mut changed = false;
    for (old, node) in graph.nodes.iter().enumerate().skip(1) {
        pass.learn();
        let operation = pass.new.carry(node);
        let direct = match &operation {
            Operation::Convolve { input, geometry, filters } => {
                pass.product(&node.name, *input, geometry, filters)
            }
            Operation::Scale { input, factors } => pass.scaling(&node.name, *input, factors),
            _ => None,
        };
        changed |= direct.is_some();
        let value = direct.unwrap_or_else(|| pass.new.push(&node.name, operation));
        pass.new.replace(old, value);
    }
    changed.then(|| pass.new.finish(graph))
}

/// An element as `factor · value[element] + offset`, where [`NONE`] stands for 0.
#[derive(Clone)]
struct Origin {
    value: Value,
    element: u32,
    factor: f64,
    offset: f64,
    /// The node and pick of each constant that went into the factor or the offset.
    constants: Vec<(Value, u32)>,
}

struct Facts {
    /// Whether some elements are the sample's, but for a factor and an offset.
    holds_columns: bool,
    /// Where each input begins when they are laid end to end.
    starts: Vec<u32>,
}

struct Pass {
    new: Rewrite,
    facts: Vec<Facts>,
}

impl Pass {
    /// Brings the facts up to date with the new graph.
    fn learn(&mut self) {
        for Node { operation, .. } in &self.new.nodes[self.facts.len()..] {
            let inputs = operation.inputs();
            let keeps_columns = match operation {
                Operation::Linear { terms } => terms.len() == 1,
                Operation::Rearrange { .. } | Operation::Scale { .. } => true,
                other => matches!(other, Operation::Offset { .. }),
            };
            let holds_columns = self.facts.is_empty()
                || keeps_columns && inputs.iter().any(|&input| self.facts[input].holds_columns);
            self.facts.push(Facts { holds_columns, starts: starts(&self.new.nodes, &inputs) });
        }
    }

    /// Follows an element back to the sample, or to the first value that holds none of its columns.
    fn trace(&self, value: Value, element: u32) -> Option<Origin> {
        let mut at = Origin { value, element, factor: 1.0, offset: 0.0, constants: Vec::new() };
        for _ in 0..MAX_DEPTH {
            if at.element == NONE {
                at.value = 0;
            }
            if at.value == 0 || !self.facts[at.value].holds_columns {
                return Some(at);
            }
            let index = at.element as usize;
            at.value = match &self.new.nodes[at.value].operation {
                Operation::Rearrange { inputs, elements } => {
                    let (starts, element) = (&self.facts[at.value].starts, elements[index]);
                    let part = starts.partition_point(|&start| start <= element) - 1;
                    at.element = if element == NONE { NONE } else { element - starts[part] };
                    inputs[part]
                }
                Operation::Scale { input, factors } => {
                    at.factor *= factors.at(index);
                    at.constants.push((at.value, factors.picks[index]));
                    *input
                }
                Operation::Offset { input, offsets } => {
                    at.offset += at.factor * offsets.at(index);
                    at.constants.push((at.value, offsets.picks[index]));
                    *input
                }
                Operation::Linear { terms } => {
                    at.factor *= terms[0].1;
                    at.constants.push((at.value, 0));
                    terms[0].0
                }
                _ => return None,
            };
        }
        None
    }

    /// The origin of each element, if the value is not the sample but has some of its columns.
    fn origins(&self, value: Value) -> Option<Vec<Origin>> {
        let len = self.new.nodes[value].len;
        if !self.facts[value].holds_columns
            || is_sample(&self.new.nodes, value)
            || len > MAX_ELEMENTS
        {
            return None;
        }
        let origins: Vec<Origin> =
            (0..len as u32).map(|element| self.trace(value, element)).collect::<Option<_>>()?;
        origins.iter().any(|origin| origin.value == 0 && origin.element != NONE).then_some(origins)
    }

    /// A value with the elements that `origins` name, without their factors and offsets.
    fn gather(&mut self, name: &str, origins: &[&Origin]) -> Value {
        let mut start_of: BTreeMap<Value, u32> = origins.iter().map(|at| (at.value, 0)).collect();
        let inputs: Vec<Value> = start_of.keys().copied().collect();
        start_of.extend(inputs.iter().copied().zip(starts(&self.new.nodes, &inputs)));
        let place = |at: &&Origin| match at.element {
            NONE => NONE,
            element => start_of[&at.value] + element,
        };
        let elements = origins.iter().map(place).collect();
        self.new.push(name, Operation::Rearrange { inputs, elements })
    }

    /// A matrix product as the sum of one with the sample, one with the other values, and a bias.
    fn product(
        &mut self,
        name: &str,
        input: Value,
        geometry: &Convolution,
        filters: &[f64],
    ) -> Option<Value> {
        let Convolution { images: rows, input_channels: width, output_channels: outputs, .. } =
            *geometry;
        if *geometry != Convolution::dense(rows, width, outputs) {
            return None;
        }
        let origins = self.origins(input)?;
        let first_row = &origins[..width];
        // All rows meet the same weights, so they must agree on what is folded into those.
        let agree = |(a, b): (&Origin, &Origin)| {
            (a.value == 0) == (b.value == 0) && a.constants == b.constants
        };
        if !origins.iter().zip(first_row.iter().cycle()).all(agree) {
            return None;
        }
        let weights = |column: usize| &filters[column * outputs..][..outputs];
        let (raw, hidden): (Vec<_>, Vec<_>) = (0..width).partition(|&i| first_row[i].value == 0);
        let mut terms = Vec::new();
        for columns in [raw, hidden].iter().filter(|columns| !columns.is_empty()) {
            let part = origins.chunks(width).flat_map(|row| columns.iter().map(move |&i| &row[i]));
            let input = self.gather(name, &part.collect::<Vec<_>>());
            let scaled = |&i: &usize| weights(i).iter().map(move |w| w * first_row[i].factor);
            let filters = columns.iter().flat_map(scaled).collect::<Vec<_>>().into();
            let geometry = Convolution::dense(rows, columns.len(), outputs);
            let product = self.new.push(name, Operation::Convolve { input, geometry, filters });
            terms.push((product, 1.0));
        }
        let input = match terms[..] {
            [(only, _)] => only,
            _ => self.new.push(name, Operation::Linear { terms }),
        };
        let bias = |output| (0..width).map(|i| first_row[i].offset * weights(i)[output]).sum();
        let values = (0..outputs).map(bias).collect::<Vec<f64>>().into();
        let offsets = Broadcast { values, picks: identity(outputs).repeat(rows) };
        Some(self.new.push(name, Operation::Offset { input, offsets }))
    }

    /// A scaling of nothing but columns, as one of the sample and an offset.
    fn scaling(&mut self, name: &str, input: Value, factors: &Broadcast) -> Option<Value> {
        let origins = self.origins(input).filter(|all| all.iter().all(|at| at.value == 0))?;
        let scaled = |part: fn(&Origin) -> f64| {
            let values = origins.iter().enumerate().map(|(i, at)| part(at) * factors.at(i));
            Broadcast { values: values.collect::<Vec<_>>().into(), picks: identity(origins.len()) }
        };
        let (factors, offsets) = (scaled(|at| at.factor), scaled(|at| at.offset));
        let input = self.gather(name, &origins.iter().collect::<Vec<_>>());
        let input = self.new.push(name, Operation::Scale { input, factors });
        Some(self.new.push(name, Operation::Offset { input, offsets }))
    }
}
