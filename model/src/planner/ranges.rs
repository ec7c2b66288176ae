//! The range that each value is given: one for all by default, or measured on samples.

use std::collections::HashMap;

use rayon::prelude::*;

use super::{PlanError, PlanOptions};
use crate::graph::{Graph, Operation, Value};
use crate::lowering::{Format, Ranges};
use crate::operators::{Constant, InputRounding, Noise, is_sample};
use crate::values::peak;
use packshare_plan::{ElementType, InputRange, SampleError, TEXT_BITS};

/// How many times the largest calibrated magnitude a range holds, at least.
const HEADROOM: f64 = 8.0;
/// A value's rounding noise, with a wide margin, as a share of its largest magnitude.
const NOISE: f64 = 1.0 / 1024.0;
/// A small value that goes into a larger sum may take the sum's scale, up to this many times its own
/// range. It may have other readers, which need its precision.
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

/// The default ranges, or those that are calibrated to `peaks`.
pub(super) fn find_ranges(
    graph: &Graph,
    format: &Format,
    peaks: Option<&Peaks>,
) -> Result<Ranges, PlanError> {
    let mut own = match peaks {
        Some(peaks) => calibrate(graph, peaks)?,
        None => vec![format.default_range; graph.nodes.len()],
    };
    let mut whole = vec![None; own.len()];
    let (mut inputs, indexed) = (Vec::new(), inputs_used_as_indices(graph));
    for (port, value) in graph.signature.inputs.iter().zip(graph.input_values()) {
        let range = match indexed.get(&value) {
            Some(&indices) if port.element == ElementType::Integer => {
                own[value] = own[value].max((indices.positions as f64 + 1.0).log2().ceil().exp2());
                indices.narrow(input_range(port.element, own[value]))
            }
            _ => input_range(port.element, own[value]),
        };
        whole[value] = range.whole.then(|| range.limit());
        inputs.push(range);
    }
    for (value, node) in graph.nodes.iter().enumerate() {
        let read = node.operation.inputs().into_iter().filter_map(|input| whole[input]);
        let most = match node.operation {
            Operation::Constant(_) => Constant::LARGEST_WHOLE,
            _ => read.fold(LARGEST_WHOLE_RESULT, f64::max),
        };
        let bound = node.operation.whole_bound(&whole).filter(|&bound| bound <= most);
        whole[value] = whole[value].or(bound);
    }
    Ok(Ranges {
        calibrated: peaks.is_some(),
        rounded: rounding_ranges(graph, &own),
        own,
        whole,
        inputs,
    })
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
                let result = operation.evaluate(values);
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
    // A layer that gives only zeros on the samples still carries rounding noise, which its range must
    // hold.
    let mut noise: Vec<f64> = Vec::with_capacity(peaks.len());
    let mut largest_values = Vec::with_capacity(peaks.len());
    for (node, &measured) in graph.nodes.iter().zip(peaks) {
        if measured.is_infinite() {
            return Err(PlanError::Undefined { layer: node.name.clone() });
        }
        let earlier = Noise { sizes: &noise, largest: &largest_values, nodes: &graph.nodes };
        let inherited = node.operation.operator().inherited_noise(&earlier);
        let measured = measured.max(node.operation.operator().least_peak(&earlier));
        let largest = Some(measured.max(inherited)).filter(|&largest| largest > 0.0).unwrap_or(1.0);
        noise.push(if measured < inherited { inherited } else { NOISE * largest });
        let exponent = (HEADROOM * largest).log2().ceil();
        if exponent.abs() > MAX_EXPONENT {
            return Err(PlanError::Diverges { layer: node.name.clone() });
        }
        largest_values.push(exponent.exp2() / HEADROOM);
    }
    Ok(largest_values.iter().map(|largest| largest * HEADROOM).collect())
}
