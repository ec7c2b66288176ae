//! A pass that lets a product read a table's columns from the sample itself.
//!
//! Raw columns differ hugely in size, so they need many bits, and the client can give the sample as
//! many as its reader asks for. But once a concatenation has put them in one register with other
//! values, all have one scale, and the small ones lose their digits.

use packshare_kernels::Convolution;

use super::fold::fold;
use super::rewrite::Rewrite;
use crate::graph::{Broadcast, Graph, IndexMap, NONE, Operation, Value};
use crate::operators::{
    Convolve, Linear, Offset, Rearrange, Scale, is_input, is_sample, locate, starts,
};

/// The most elements in a value that is traced, and the most nodes that an element is traced through.
const MAX_ELEMENTS: usize = 1 << 20;
const MAX_DEPTH: usize = 32;

/// An equivalent graph in which matrix products and scalings take what they can straight from the
/// sample, unless they all do already.
pub(super) fn read_raw_columns(graph: &Graph) -> Option<Graph> {
    let mut pass = ColumnReader::default();
    let mut changed = false;
    for node in &graph.nodes {
        pass.learn();
        let operation = pass.new.carry(node);
        let direct = match &operation {
            Operation::Convolve(product) => pass.product(&node.name, product),
            Operation::Scale(scale) => pass.scaling(&node.name, scale),
            _ => None,
        };
        changed |= direct.is_some();
        let value = direct.unwrap_or_else(|| pass.new.push(&node.name, operation));
        pass.new.replace_next(value);
    }
    // The biases that this leaves may merge with those that follow.
    changed.then(|| fold(&pass.new.finish(graph))).flatten()
}

/// An element as `factor · value[element] + offset`, where [`NONE`] stands for 0.
#[derive(Clone)]
struct Origin {
    value: Value,
    element: u32,
    /// Whether `value` is one of the model's inputs.
    is_raw: bool,
    factor: f64,
    offset: f64,
    /// The node and index of each number that went into the factor or the offset.
    constants: Vec<(Value, u32)>,
}

struct Facts {
    /// Whether some elements are the sample's, but for a factor and an offset.
    holds_columns: bool,
    inputs: Vec<Value>,
    /// Where each input begins when they are laid end to end.
    starts: Vec<u32>,
}

#[derive(Default)]
struct ColumnReader {
    new: Rewrite,
    facts: Vec<Facts>,
    /// Any of the model's inputs, from which zeros can be taken.
    any_input: Value,
}

impl ColumnReader {
    /// Brings the facts up to date with the new graph.
    fn learn(&mut self) {
        let nodes = &self.new.nodes;
        for (value, node) in nodes.iter().enumerate().skip(self.facts.len()) {
            let inputs = node.operation.inputs();
            let passes_columns_on = node.operation.operator().affine_source(0).is_some()
                && inputs.iter().any(|&input| self.facts[input].holds_columns);
            if is_input(nodes, value) {
                self.any_input = value;
            }
            let holds_columns = is_input(nodes, value) || passes_columns_on;
            self.facts.push(Facts { holds_columns, starts: starts(nodes, &inputs), inputs });
        }
    }

    /// Follows an element back to the sample, or to the first value that holds none of its columns.
    fn trace(&self, value: Value, element: u32) -> Option<Origin> {
        let mut at = Origin {
            value,
            element,
            is_raw: false,
            factor: 1.0,
            offset: 0.0,
            constants: Vec::new(),
        };
        for _ in 0..MAX_DEPTH {
            if at.element == NONE {
                at.value = self.any_input;
            }
            let facts = &self.facts[at.value];
            at.is_raw = is_input(&self.new.nodes, at.value);
            if at.is_raw || !facts.holds_columns {
                return Some(at);
            }
            let source =
                self.new.nodes[at.value].operation.operator().affine_source(at.element as usize)?;
            at.offset += at.factor * source.offset;
            at.factor *= source.factor;
            at.constants.extend(source.number.map(|number| (at.value, number)));
            (at.value, at.element) = locate(&facts.inputs, &facts.starts, source.element);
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
        origins.iter().any(|origin| origin.is_raw && origin.element != NONE).then_some(origins)
    }

    /// A value with the elements that `origins` name, without their factors and offsets.
    fn gather(&mut self, name: &str, origins: &[&Origin]) -> Value {
        let origins: Vec<_> = origins.iter().map(|at| (at.value, at.element)).collect();
        self.new.push(name, Rearrange::gathering(&self.new.nodes, &origins))
    }

    /// A matrix product as the sum of one with the sample, one with the other values, and a bias.
    fn product(&mut self, name: &str, product: &Convolve) -> Option<Value> {
        let Convolve { input, ref geometry, ref filters } = *product;
        let Convolution { images: rows, input_channels: width, output_channels: outputs, .. } =
            *geometry;
        if *geometry != Convolution::dense(rows, width, outputs) {
            return None;
        }
        let origins = self.origins(input)?;
        let first_row = &origins[..width];
        // All rows meet the same weights, so they must agree on what is folded into those.
        let agree = |(a, b): (&Origin, &Origin)| a.is_raw == b.is_raw && a.constants == b.constants;
        if !origins.iter().zip(first_row.iter().cycle()).all(agree) {
            return None;
        }
        let filters = filters.widened();
        let weights = |column: usize| &filters[column * outputs..][..outputs];
        let (raw, hidden): (Vec<_>, Vec<_>) = (0..width).partition(|&i| first_row[i].is_raw);
        let mut terms = Vec::new();
        for columns in [raw, hidden].iter().filter(|columns| !columns.is_empty()) {
            let part = origins.chunks(width).flat_map(|row| columns.iter().map(move |&i| &row[i]));
            let input = self.gather(name, &part.collect::<Vec<_>>());
            let scaled = |&i: &usize| weights(i).iter().map(move |w| w * first_row[i].factor);
            let filters = columns.iter().flat_map(scaled).collect::<Vec<_>>().into();
            let geometry = Convolution::dense(rows, columns.len(), outputs);
            let product = self.new.push(name, Convolve { input, geometry, filters });
            terms.push((product, 1.0));
        }
        let input = match terms[..] {
            [(only, _)] => only,
            _ => self.new.push(name, Linear { terms }),
        };
        let bias = |output| (0..width).map(|i| first_row[i].offset * weights(i)[output]).sum();
        let values = (0..outputs).map(bias).collect::<Vec<f64>>().into();
        let offsets = Broadcast { values, picks: IndexMap::identity(outputs).repeated(rows, 0) };
        Some(self.new.push(name, Offset { input, offsets }))
    }

    /// A scaling of nothing but columns, as one of the sample and an offset.
    fn scaling(&mut self, name: &str, scale: &Scale) -> Option<Value> {
        let Scale { input, ref factors } = *scale;
        let origins = self.origins(input).filter(|all| all.iter().all(|at| at.is_raw))?;
        let scaled = |part: fn(&Origin) -> f64| {
            let values = origins.iter().enumerate().map(|(i, at)| part(at) * factors.at(i));
            Broadcast {
                values: values.collect::<Vec<_>>().into(),
                picks: IndexMap::identity(origins.len()),
            }
        };
        let (factors, offsets) = (scaled(|at| at.factor), scaled(|at| at.offset));
        let input = self.gather(name, &origins.iter().collect::<Vec<_>>());
        let input = self.new.push(name, Scale { input, factors });
        Some(self.new.push(name, Offset { input, offsets }))
    }
}
