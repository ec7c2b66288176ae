//! The range that each value is given: one for all by default, or measured on samples.

use rayon::prelude::*;

use super::PlanError;
use super::options::Format;
use super::passes::is_sample;
use crate::graph::{Graph, Node, Value};
use crate::operators::InputRounding;
use packshare_plan::SampleError;

/// How many times the largest calibrated magnitude a range holds, at least.
const HEADROOM: f64 = 8.0;
/// A value's rounding noise, with a wide margin, as a share of its largest magnitude.
const NOISE: f64 = 1.0 / 1024.0;
/// How much precision a small value gives up to share the scale of a larger sum. It may have other
/// readers, so past this it is rounded on its own instead.
const COARSEST_SUMMAND: f64 = 16.0;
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

/// Checks that each sample holds `len` numbers, none of a magnitude above `limit`.
pub(super) fn check_samples(samples: &[Vec<f64>], len: usize, limit: f64) -> Result<(), PlanError> {
    samples.iter().enumerate().try_for_each(|(index, sample)| {
        SampleError::check(sample, len, limit).map_err(|error| PlanError::Sample { index, error })
    })
}

/// Powers of two, indexed by [`Value`].
pub(crate) struct Ranges {
    pub calibrated: bool,
    /// What each value stays below.
    pub own: Vec<f64>,
    /// The widest range at which each value, or a sum with it, will be rounded.
    pub rounded: Vec<f64>,
}

impl Ranges {
    pub fn new(
        graph: &Graph,
        format: &Format,
        samples: Option<&[Vec<f64>]>,
    ) -> Result<Self, PlanError> {
        let own = match samples {
            Some(samples) => calibrate(graph, samples)?,
            None => vec![format.default_range; graph.nodes.len()],
        };
        let mut rounded = vec![0f64; own.len()];
        graph.opened.iter().for_each(|&value| rounded[value] = own[value]);
        for (value, node) in graph.nodes.iter().enumerate().rev() {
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
        Ok(Self { calibrated: samples.is_some(), own, rounded })
    }
}

/// The largest magnitude, or infinity if there is a NaN.
pub(crate) fn peak(values: &[f64]) -> f64 {
    values.iter().map(|x| if x.is_nan() { f64::INFINITY } else { x.abs() }).fold(0.0, f64::max)
}

/// The largest magnitude of each node's result.
fn peaks(graph: &Graph, sample: &[f64]) -> Vec<f64> {
    let mut peaks = Vec::with_capacity(graph.nodes.len());
    graph.walk(sample, &[], |operation, values| {
        let result = operation.operator().evaluate(values);
        peaks.push(peak(&result));
        result
    });
    peaks
}

fn calibrate(graph: &Graph, samples: &[Vec<f64>]) -> Result<Vec<f64>, PlanError> {
    check_samples(samples, graph.input_len(), f64::MAX)?;
    let peaks: Vec<f64> = (samples.par_iter())
        .map(|sample| peaks(graph, sample))
        .reduce_with(|a: Vec<f64>, b| a.iter().zip(&b).map(|(a, b)| a.max(*b)).collect())
        .ok_or(PlanError::NoSamples)?;

    // A layer that is silent on the samples still carries rounding noise, which its range must hold.
    let mut noise: Vec<f64> = Vec::with_capacity(peaks.len());
    let mut ranges = Vec::with_capacity(peaks.len());
    for (node, &measured) in graph.nodes.iter().zip(&peaks) {
        let earlier = Noise { sizes: &noise, ranges: &ranges, nodes: &graph.nodes };
        let inherited = node.operation.operator().inherited_noise(&earlier);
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
