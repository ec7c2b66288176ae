//! The first pass: merge rearrangements, fold scales and offsets into weights, and pool before ReLU.
//!
//! Every decision looks at index tables alone, never at a trained number.

use std::collections::HashMap;

use packshare_kernels::Convolution;

use super::limits::multiply_adds;
use super::rewrite::{Rewrite, compose, identity, is_identity, is_sample, readers};
use crate::graph::{Broadcast, Graph, NONE, Operation, Trained, Value, Windows, rearrange};

/// Real models need a handful of folds in a row. A limit keeps a contrived chain off the stack.
const MAX_DEPTH: usize = 16;
/// The multiply-adds that all folds may spend on turning offsets into biases. Real models need far fewer.
const BIAS_BUDGET: usize = 1 << 31;

/// An equivalent graph with fewer products and comparisons.
pub(super) fn fold(graph: &Graph) -> Graph {
    let readers = readers(graph);
    let mut folder =
        Folder { new: Rewrite::new(graph), shared: Vec::new(), depth: 0, budget: BIAS_BUDGET };
    for (old, node) in graph.nodes.iter().enumerate().skip(1) {
        let new = folder.add(&node.name, folder.new.carry(node));
        folder.new.replace(old, new);
        if readers[old] > 1 {
            folder.mark_shared(new);
        }
    }
    folder.new.finish(graph)
}

struct Folder {
    new: Rewrite,
    /// Whether several nodes read a value. Folding into it would then compute it twice.
    shared: Vec<bool>,
    /// How many folds are in progress, each caused by the one before.
    depth: usize,
    /// What is left of [`BIAS_BUDGET`].
    budget: usize,
}

impl Folder {
    fn mark_shared(&mut self, value: Value) {
        self.shared.resize(self.new.nodes.len(), false);
        self.shared[value] = true;
        if let Some((base, _)) = self.view(value) {
            self.shared[base] = true;
        }
    }

    /// The node behind a value that has no other reader, or that costs nothing to compute again.
    fn foldable(&self, value: Value) -> Option<(String, Operation)> {
        let node = &self.new.nodes[value];
        (self.shared.get(value) != Some(&true) || self.is_normalised_sample(value))
            .then(|| (node.name.clone(), node.operation.clone()))
    }

    /// Whether a value is the sample but for a scale and then an offset, the order that folds leave.
    fn is_normalised_sample(&self, mut value: Value) -> bool {
        if let Operation::Offset { input, .. } = self.new.nodes[value].operation {
            value = input;
        }
        if let Operation::Scale { input, .. } = self.new.nodes[value].operation {
            value = input;
        }
        is_sample(&self.new.nodes, value)
    }

    /// The source and table of a value that rearranges one other value.
    fn view(&self, value: Value) -> Option<(Value, &[u32])> {
        match &self.new.nodes[value].operation {
            Operation::Rearrange { inputs, elements } if inputs.len() == 1 => {
                Some((inputs[0], elements))
            }
            _ => None,
        }
    }

    fn add(&mut self, name: &str, operation: Operation) -> Value {
        self.depth += 1;
        let folded = (self.depth <= MAX_DEPTH).then(|| self.try_fold(name, &operation)).flatten();
        self.depth -= 1;
        folded.unwrap_or_else(|| self.new.push(name, operation))
    }

    fn try_fold(&mut self, name: &str, operation: &Operation) -> Option<Value> {
        if let Some(moved) = self.before_permutation(name, operation) {
            return Some(moved);
        }
        match operation {
            Operation::Rearrange { inputs, elements } if inputs.len() == 1 => {
                Some(self.rearrange(name, inputs[0], elements))
            }
            Operation::Rearrange { inputs, elements } => self.rejoin(name, inputs, elements),
            Operation::Scale { input, factors } => self.fold_scale(*input, factors),
            Operation::Offset { input, offsets } => self.fold_offset(*input, offsets),
            Operation::Convolve { input, geometry, filters } => {
                self.fold_into_filters(name, *input, geometry, filters)
            }
            Operation::MaxPool { input, windows } => self.fold_max_pool(name, *input, windows),
            Operation::AveragePool { input, windows, divisors } => {
                self.fold_average_pool(name, *input, windows, divisors)
            }
            _ => None,
        }
    }

    fn rearrange(&mut self, name: &str, input: Value, elements: &[u32]) -> Value {
        let (input, elements) = match self.view(input) {
            Some((base, inner)) => (base, compose(inner, elements)),
            None => (input, elements.to_vec()),
        };
        if is_identity(&elements, self.new.nodes[input].len) {
            return input;
        }
        self.new.push(name, Operation::Rearrange { inputs: vec![input], elements })
    }

    /// A concatenation of slices of the sample, as one rearrangement of it.
    fn rejoin(&mut self, name: &str, inputs: &[Value], elements: &[u32]) -> Option<Value> {
        let table = |&input: &Value| match self.view(input) {
            Some((0, table)) => Some(table.to_vec()),
            _ => (input == 0).then(|| identity(self.new.nodes[0].len)),
        };
        let tables: Vec<Vec<u32>> = inputs.iter().map(table).collect::<Option<_>>()?;
        Some(self.rearrange(name, 0, &compose(&tables.concat(), elements)))
    }

    /// Moves an element-wise operation ahead of a transpose, next to what it may fold into.
    fn before_permutation(&mut self, name: &str, operation: &Operation) -> Option<Value> {
        use Operation::{Linear, Offset, Relu, Scale};
        if !matches!(operation, Scale { .. } | Offset { .. } | Relu { .. } | Linear { .. }) {
            return None;
        }
        let elements = self.view(operation.inputs()[0])?.1.to_vec();
        let mut moved = operation.clone();
        for input in moved.inputs_mut() {
            let (base, table) = self.view(*input)?;
            if table != elements || self.new.nodes[base].len != elements.len() {
                return None;
            }
            *input = base;
        }
        let inverse = invert(&elements)?;
        if let Scale { factors: constants, .. } | Offset { offsets: constants, .. } = &mut moved {
            constants.picks = compose(&constants.picks, &inverse);
        }
        let result = self.add(name, moved);
        Some(self.rearrange(name, result, &elements))
    }

    fn fold_scale(&mut self, input: Value, factors: &Broadcast) -> Option<Value> {
        let (name, operation) = self.foldable(input)?;
        let folded = match operation {
            Operation::Scale { input, factors: first } => {
                Operation::Scale { input, factors: combine(&first, factors, |a, b| a * b) }
            }
            Operation::Offset { input, offsets } => Operation::Offset {
                input: self.add(&name, Operation::Scale { input, factors: factors.clone() }),
                offsets: combine(&offsets, factors, |a, b| a * b),
            },
            Operation::Convolve { input, geometry, filters } => {
                let columns = geometry.filter_columns();
                let by_column = per_channel(&factors.values, &factors.picks, columns)?;
                let scaled = filters.iter().zip(by_column.iter().cycle()).map(|(w, a)| w * a);
                Operation::Convolve { input, geometry, filters: scaled.collect::<Vec<_>>().into() }
            }
            _ => return None,
        };
        Some(self.add(&name, folded))
    }

    fn fold_offset(&mut self, input: Value, offsets: &Broadcast) -> Option<Value> {
        let (name, Operation::Offset { input, offsets: first }) = self.foldable(input)? else {
            return None;
        };
        let offsets = combine(&first, offsets, |a, b| a + b);
        Some(self.new.push(&name, Operation::Offset { input, offsets }))
    }

    /// Folds a normalisation that stands before a convolution into the filters and a bias.
    fn fold_into_filters(
        &mut self,
        name: &str,
        input: Value,
        geometry: &Convolution,
        filters: &Trained,
    ) -> Option<Value> {
        let (base, elements) = match self.view(input) {
            Some((base, elements)) => (base, elements.to_vec()),
            None => (input, identity(geometry.input_len())),
        };
        let factors_by_channel = |factors: &Broadcast| {
            let channels = geometry.groups * geometry.input_channels;
            per_channel(&factors.values, &compose(&factors.picks, &elements), channels)
        };
        let convolve = |input, filters| Operation::Convolve { input, geometry: *geometry, filters };
        match self.foldable(base)?.1 {
            Operation::Scale { input, factors } => {
                let filters = scale_rows(geometry, filters, &factors_by_channel(&factors)?);
                let input = self.rearrange(name, input, &elements);
                Some(self.add(name, convolve(input, filters)))
            }
            Operation::Offset { input, offsets } => {
                let uncovers_a_scale = matches!(self.foldable(input), Some((_, Operation::Scale { factors, .. }))
                    if factors_by_channel(&factors).is_some());
                if !uncovers_a_scale && !is_sample(&self.new.nodes, input) {
                    return None;
                }
                self.budget = self.budget.checked_sub(multiply_adds(geometry))?;
                // Padding is not offset, so the bias differs from position to position.
                let spread = rearrange(&offsets.values, &compose(&offsets.picks, &elements));
                let bias = convolve(input, filters.clone()).compute(|_| &spread);
                let offsets = Broadcast { picks: identity(bias.len()), values: bias.into() };
                let input = self.rearrange(name, input, &elements);
                let input = self.add(name, convolve(input, filters.clone()));
                Some(self.add(name, Operation::Offset { input, offsets }))
            }
            _ => None,
        }
    }

    /// The source of a rearranged value, and the windows as they lie in that source.
    fn windows_in_source(&self, input: Value, windows: &Windows) -> Option<(Value, Windows)> {
        let (base, table) = self.view(input)?;
        Some((base, Windows { size: windows.size, elements: compose(table, &windows.elements) }))
    }

    fn fold_max_pool(&mut self, name: &str, input: Value, windows: &Windows) -> Option<Value> {
        if windows.size == 1 {
            return Some(self.rearrange(name, input, &windows.elements));
        }
        if let Some((input, moved)) = self.windows_in_source(input, windows) {
            // A zero that the rearrangement adds takes part in the maximum, unlike a gap in a window.
            let mut pairs = windows.elements.iter().zip(&moved.elements);
            let adds_zeros = pairs.any(|(&old, &new)| old != NONE && new == NONE);
            return (!adds_zeros)
                .then(|| self.add(name, Operation::MaxPool { input, windows: moved }));
        }
        let (activation, operation) = self.foldable(input)?;
        let (input, slopes) = self.rising_activation(&operation)?;
        let input = self.add(name, Operation::MaxPool { input, windows: windows.clone() });
        let positive = self.add(&activation, Operation::Relu { input });
        let Some([slope, extra]) = slopes else { return Some(positive) };
        Some(
            self.add(
                &activation,
                Operation::Linear { terms: vec![(input, slope), (positive, extra)] },
            ),
        )
    }

    /// The input of a ReLU, or of a leaky one that never falls, so that a maximum may go first.
    /// A leaky one also gives its coefficients of `x` and `relu(x)`.
    fn rising_activation(&self, operation: &Operation) -> Option<(Value, Option<[f64; 2]>)> {
        match operation {
            Operation::Relu { input } => Some((*input, None)),
            Operation::Linear { terms } => {
                let [(x, slope), (positive, extra)] = terms[..] else { return None };
                let is_leaky = matches!(self.new.nodes[positive].operation, Operation::Relu { input } if input == x);
                (is_leaky && slope >= 0.0 && slope + extra >= 0.0)
                    .then_some((x, Some([slope, extra])))
            }
            _ => None,
        }
    }

    /// Splits a pooling into one for each divisor, which is then a mere change of scale.
    fn fold_average_pool(
        &mut self,
        name: &str,
        input: Value,
        windows: &Windows,
        divisors: &[u32],
    ) -> Option<Value> {
        if let Some((input, windows)) = self.windows_in_source(input, windows) {
            let divisors = divisors.to_vec();
            return Some(self.add(name, Operation::AveragePool { input, windows, divisors }));
        }
        if divisors.iter().all(|&divisor| divisor == divisors[0]) {
            return None;
        }
        let mut order = identity(divisors.len());
        order.sort_by_key(|&window| divisors[window as usize]);
        let pool = |part: &[u32]| {
            let window = |&i: &u32| &windows.elements[i as usize * windows.size..][..windows.size];
            let elements = part.iter().flat_map(window).copied().collect();
            let windows = Windows { size: windows.size, elements };
            self.new.push(
                name,
                Operation::AveragePool { input, windows, divisors: compose(divisors, part) },
            )
        };
        let parts = order.chunk_by(|&a, &b| divisors[a as usize] == divisors[b as usize]);
        let inputs = parts.map(pool).collect();
        let elements = invert(&order)?;
        Some(self.new.push(name, Operation::Rearrange { inputs, elements }))
    }
}

/// The inverse of a table that is a permutation.
fn invert(table: &[u32]) -> Option<Vec<u32>> {
    let mut inverse = vec![NONE; table.len()];
    for (position, &element) in table.iter().enumerate() {
        *inverse.get_mut(element as usize)? = position as u32;
    }
    (!inverse.contains(&NONE)).then_some(inverse)
}

/// `function` of each element's two constants, with one value for each pair that occurs.
fn combine(left: &Broadcast, right: &Broadcast, function: fn(f64, f64) -> f64) -> Broadcast {
    let mut values = Vec::new();
    let mut known = HashMap::new();
    let pick = |(&a, &b): (&u32, &u32)| {
        *known.entry((a, b)).or_insert_with(|| {
            values.push(function(left.values[a as usize], right.values[b as usize]));
            values.len() as u32 - 1
        })
    };
    let picks = left.picks.iter().zip(&right.picks).map(pick).collect();
    Broadcast { values: values.into(), picks }
}

/// The constant of each channel, if all positions of a channels-last value pick the same ones.
fn per_channel(values: &[f64], picks: &[u32], channels: usize) -> Option<Vec<f64>> {
    let mut common = vec![NONE; channels];
    for (&pick, channel) in picks.iter().zip((0..channels).cycle()) {
        if common[channel] == NONE {
            common[channel] = pick;
        } else if pick != NONE && pick != common[channel] {
            return None;
        }
    }
    Some(rearrange(values, &common))
}

/// The filters that first multiply each input channel by its factor.
fn scale_rows(geometry: &Convolution, filters: &[f64], factors: &[f64]) -> Trained {
    let Convolution { groups, input_channels, output_channels, .. } = *geometry;
    let scaled = filters.chunks(output_channels).enumerate().flat_map(|(index, weights)| {
        let (row, group) = (index / groups, index % groups);
        let factor = factors[group * input_channels + row % input_channels];
        weights.iter().map(move |weight| weight * factor)
    });
    scaled.collect::<Vec<_>>().into()
}
