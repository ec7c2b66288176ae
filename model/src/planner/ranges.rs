//! The range that each value is given: one for all by default, or measured on samples.

use std::collections::HashMap;

use rayon::prelude::*;

use super::format::Format;
use super::passes::is_sample;
use super::{PlanError, PlanOptions};
use crate::graph::{Graph, Node, Value};
use crate::operators::InputRounding;
use packshare_plan::{ElementType, InputRange, SampleError, TEXT_BITS};

/// How many times the largest calibrated magnitude a range holds, at least.
const HEADROOM: f64 = 8.0;
/// A value's rounding noise, with a wide margin, as a share of its largest magnitude.
const NOISE: f64 = 1.0 / 1024.0;
/// How much precision a small value gives up to share the scale of a larger sum. It may have other
/// readers, so past this it is rounded on its own instead.
const COARSEST_SUMMAND: f64 = 16.0;
/// Sums and products of whole numbers stay exact while their bound is at most this. Larger ones
/// are rounded like any other value, which the overflow check then watches.
const LARGEST_WHOLE_RESULT: f64 = (1 << 24) as f64;
/// Ranges stay within this many bits of 1, so that no scale leaves what an `f64` can hold.
const MAX_EXPONENT: f64 = 400.0;

/// Typical inputs, from which each layer's scale is chosen. `Debug` shows only how many there are.
#[derive(Clone)]
pub struct Calibration {
    pub(super) samples: Vec<Vec<f64>>,
}

impl Calibration {
    /// Takes samples of the model's input shape. Planning checks them.
    pub fn new(samples: Vec<Vec<f64>>) -> Self {
        Self { samples }
    }
}

impl std::fmt::Debug for Calibration {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Calibration({} samples)", self.samples.len())
    }
}

/// Checks that each sample holds `len` finite numbers.
pub(super) fn check_samples(samples: &[Vec<f64>], len: usize) -> Result<(), PlanError> {
    samples.iter().enumerate().try_for_each(|(index, sample)| {
        SampleError::check(sample, len, f64::MAX)
            .map_err(|error| PlanError::Sample { index, error })
    })
}

/// What is known of the size of each value. All but `inputs` are indexed by [`Value`].
pub(crate) struct Ranges {
    pub calibrated: bool,
    /// The power of two that each value stays below.
    pub own: Vec<f64>,
    /// The widest range at which each value, or a sum with it, will be rounded.
    pub rounded: Vec<f64>,
    /// For a value that is held as exact whole numbers, a bound that follows from the inputs' ranges.
    pub whole: Vec<Option<f64>>,
    /// The values that each of the model's inputs may have.
    pub inputs: Vec<InputRange>,
}

impl Ranges {
    pub(super) fn new(
        graph: &Graph,
        format: &Format,
        peaks: Option<&Peaks>,
    ) -> Result<Self, PlanError> {
        let mut own = match peaks {
            Some(peaks) => calibrate(graph, peaks)?,
            None => vec![format.default_range; graph.nodes.len()],
        };
        let mut whole = vec![None; own.len()];
        let (mut inputs, indexed) = (Vec::new(), inputs_used_as_indices(graph));
        for (port, value) in graph.signature.inputs.iter().zip(graph.input_values()) {
            let range = match indexed.get(&value) {
                Some(&indices) if port.element == ElementType::Integer => {
                    own[value] =
                        own[value].max((indices.positions as f64 + 1.0).log2().ceil().exp2());
                    indices.narrow(input_range(port.element, own[value]))
                }
                _ => input_range(port.element, own[value]),
            };
            whole[value] = range.whole.then(|| range.limit());
            inputs.push(range);
        }
        for (value, node) in graph.nodes.iter().enumerate() {
            let read = node.operation.inputs().into_iter().filter_map(|input| whole[input]);
            let most = read.fold(LARGEST_WHOLE_RESULT, f64::max);
            let bound =
                node.operation.operator().whole_bound(&whole).filter(|&bound| bound <= most);
            whole[value] = whole[value].or(bound);
        }
        Ok(Self {
            calibrated: peaks.is_some(),
            rounded: rounding_ranges(graph, &own),
            own,
            whole,
            inputs,
        })
    }

    /// The ranges for a graph whose nodes hold the values of `origins`.
    pub(super) fn carried_to(self, origins: &[Value]) -> Self {
        fn carry<T: Copy>(facts: &[T], origins: &[Value]) -> Vec<T> {
            origins.iter().map(|&origin| facts[origin]).collect()
        }
        Self {
            own: carry(&self.own, origins),
            rounded: carry(&self.rounded, origins),
            whole: carry(&self.whole, origins),
            ..self
        }
    }
}

/// How an input is used as indices.
#[derive(Clone, Copy, Default)]
struct Indices {
    /// The most positions that any of its elements chooses from.
    positions: usize,
    /// Whether every element is an index, and so can be refused before it is shared.
    is_all: bool,
}

impl Indices {
    fn narrow(self, range: InputRange) -> InputRange {
        let positions = self.positions as f64;
        match self.is_all && range.whole {
            true => InputRange { lowest: -positions, highest: positions - 1.0, ..range },
            false => range,
        }
    }
}

/// An index must be able to reach every row of its table, whichever rows the samples have reached.
fn inputs_used_as_indices(graph: &Graph) -> HashMap<Value, Indices> {
    let mut uses: HashMap<Value, Indices> = HashMap::new();
    for (value, positions) in
        graph.nodes.iter().filter_map(|node| node.operation.operator().indexed_positions())
    {
        let sources = graph.nodes[value]
            .operation
            .inputs()
            .into_iter()
            .filter(|_| is_sample(&graph.nodes, value));
        for source in sources.chain([value]) {
            let indices = uses.entry(source).or_default();
            indices.positions = indices.positions.max(positions);
            indices.is_all |= source == value;
        }
    }
    uses
}

/// The values of an input of this type that stay below `range`.
fn input_range(element: ElementType, range: f64) -> InputRange {
    let whole = |lowest, highest| InputRange { lowest, highest, whole: true };
    let (largest, texts) = ((range - 1.0).max(1.0), 2f64.powi(TEXT_BITS.cast_signed()));
    match element {
        ElementType::Boolean => whole(0.0, 1.0),
        ElementType::Byte => whole(0.0, largest.min(255.0)),
        ElementType::Text => whole(0.0, texts - 1.0),
        ElementType::Integer if range <= texts => whole(-largest, largest),
        // An exact comparison has no room for integers larger than a text's code.
        ElementType::Integer | ElementType::Real => InputRange::within(range),
    }
}

fn rounding_ranges(graph: &Graph, own: &[f64]) -> Vec<f64> {
    let mut rounded = vec![0f64; own.len()];
    graph.opened.iter().for_each(|&value| rounded[value] = own[value]);
    for (value, node) in graph.nodes.iter().enumerate().rev() {
        // An input that nothing reads.
        if rounded[value] == 0.0 {
            rounded[value] = own[value];
        }
        for input in node.operation.inputs() {
            let in_sum = rounded[value].min(COARSEST_SUMMAND * own[input]);
            let range = match node.operation.operator().input_rounding() {
                InputRounding::Before => own[input],
                InputRounding::WithResult => in_sum.max(own[input]),
                InputRounding::AfterCancelling => in_sum,
            };
            rounded[input] = rounded[input].max(range);
        }
    }
    rounded
}

/// The largest magnitude, or infinity if there is a NaN.
pub(crate) fn peak(values: &[f64]) -> f64 {
    values.iter().map(|x| if x.is_nan() { f64::INFINITY } else { x.abs() }).fold(0.0, f64::max)
}

/// The largest magnitude of each node's result on some samples.
pub(super) struct Peaks(Vec<f64>);

impl Peaks {
    pub fn measure(
        graph: &Graph,
        samples: &[Vec<f64>],
        options: &PlanOptions,
    ) -> Result<Self, PlanError> {
        check_samples(samples, graph.input_len())?;
        let of_sample = |sample: &Vec<f64>| {
            options.check_stop()?;
            let mut peaks = Vec::with_capacity(graph.nodes.len());
            graph.walk(sample, &[], |operation, values| {
                let result = operation.operator().evaluate(values);
                peaks.push(peak(&result));
                result
            });
            Ok(peaks)
        };
        let larger =
            |a: Vec<f64>, b: Vec<f64>| Ok(a.iter().zip(&b).map(|(a, b)| a.max(*b)).collect());
        let peaks = samples.par_iter().map(of_sample).try_reduce_with(larger);
        peaks.unwrap_or(Err(PlanError::NoSamples)).map(Self)
    }
}

fn calibrate(graph: &Graph, Peaks(peaks): &Peaks) -> Result<Vec<f64>, PlanError> {
    // A layer that is silent on the samples still carries rounding noise, which its range must hold.
    let mut noise: Vec<f64> = Vec::with_capacity(peaks.len());
    let mut ranges = Vec::with_capacity(peaks.len());
    for (node, &measured) in graph.nodes.iter().zip(peaks) {
        if measured.is_infinite() {
            return Err(PlanError::Undefined { layer: node.name.clone() });
        }
        let earlier = Noise { sizes: &noise, ranges: &ranges, nodes: &graph.nodes };
        let inherited = node.operation.operator().inherited_noise(&earlier);
        let measured = measured.max(node.operation.operator().least_peak(&earlier));
        let largest = Some(measured.max(inherited)).filter(|&largest| largest > 0.0).unwrap_or(1.0);
        noise.push(if measured < inherited { inherited } else { NOISE * largest });
        let exponent = (HEADROOM * largest).log2().ceil();
        if exponent.abs() > MAX_EXPONENT {
            return Err(PlanError::Diverges { layer: node.name.clone() });
        }
        ranges.push(exponent.exp2());
    }
    Ok(ranges)
}

/// The rounding noise of the values that are calibrated so far.
pub(crate) struct Noise<'a> {
    sizes: &'a [f64],
    ranges: &'a [f64],
    nodes: &'a [Node],
}

impl Noise<'_> {
    /// The noise of `value` at its own scale.
    pub fn of(&self, value: Value) -> f64 {
        self.sizes[value]
    }

    /// The same, but none for the sample, which the client rounds as finely as its reader asks.
    pub fn once_shared(&self, value: Value) -> f64 {
        if is_sample(self.nodes, value) { 0.0 } else { self.sizes[value] }
    }

    /// About the largest magnitude of `value` on the calibration samples.
    pub fn largest_value(&self, value: Value) -> f64 {
        self.ranges[value] / HEADROOM
    }
}
