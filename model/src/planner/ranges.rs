//! The range that each value is given: one for all by default, or measured on samples.

use rayon::prelude::*;

use super::PlanError;
use super::options::Format;
use crate::graph::{Graph, Operation, Value};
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
pub(super) struct Ranges {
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
        rounded[graph.output] = own[graph.output];
        for (value, node) in graph.nodes.iter().enumerate().rev() {
            for input in node.operation.inputs() {
                let in_sum = rounded[value].min(COARSEST_SUMMAND * own[input]);
                let range = match node.operation {
                    // A bias may cancel most of a product, and only what is left gets rounded.
                    Operation::Offset { .. } => in_sum,
                    Operation::Rearrange { .. }
                    | Operation::Linear { .. }
                    | Operation::MaxPool { .. }
                    | Operation::AveragePool { .. } => in_sum.max(own[input]),
                    _ => own[input],
                };
                rounded[input] = rounded[input].max(range);
            }
        }
        Ok(Self { calibrated: samples.is_some(), own, rounded })
    }
}

/// The largest magnitude, or infinity if there is a NaN.
pub(super) fn peak(values: &[f64]) -> f64 {
    values.iter().map(|x| if x.is_nan() { f64::INFINITY } else { x.abs() }).fold(0.0, f64::max)
}

fn calibrate(graph: &Graph, samples: &[Vec<f64>]) -> Result<Vec<f64>, PlanError> {
    check_samples(samples, graph.input_len(), f64::MAX)?;
    let peaks: Vec<f64> = (samples.par_iter())
        .map(|sample| graph.evaluate_nodes(sample).iter().map(|values| peak(values)).collect())
        .reduce_with(|a: Vec<f64>, b| a.iter().zip(&b).map(|(a, b)| a.max(*b)).collect())
        .ok_or(PlanError::NoSamples)?;

    // A layer that is silent on the samples still carries rounding noise, which its range must hold.
    let mut noise: Vec<f64> = Vec::with_capacity(peaks.len());
    let mut ranges = Vec::with_capacity(peaks.len());
    let mut is_sample: Vec<bool> = Vec::with_capacity(peaks.len());
    for (node, &measured) in graph.nodes.iter().zip(&peaks) {
        let moves = matches!(node.operation, Operation::Input | Operation::Rearrange { .. });
        is_sample.push(moves && node.operation.inputs().iter().all(|&input| is_sample[input]));
        let inherited = inherited_noise(&node.operation, &is_sample, &noise, &ranges);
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

fn inherited_noise(
    operation: &Operation,
    is_sample: &[bool],
    noise: &[f64],
    ranges: &[f64],
) -> f64 {
    // The client rounds the sample as finely as its reader asks.
    let of = |value: Value| if is_sample[value] { 0.0 } else { noise[value] };
    match operation {
        Operation::Convolve { input, .. } | Operation::Scale { input, .. } => {
            of(*input) * gain(operation)
        }
        Operation::Linear { terms } => terms.iter().map(|&(term, c)| noise[term] * c.abs()).sum(),
        Operation::Multiply { left, right } => noise[*left] * ranges[*right] / HEADROOM,
        _ => operation.inputs().into_iter().map(of).fold(0.0, f64::max),
    }
}

/// The most by which a product with weights magnifies independent errors in its input.
pub(super) fn gain(operation: &Operation) -> f64 {
    match operation {
        Operation::Convolve { geometry, filters, .. } => {
            let mut squares = vec![0.0; geometry.filter_columns()];
            for row in filters.chunks(squares.len()) {
                squares.iter_mut().zip(row).for_each(|(sum, weight)| *sum += weight * weight);
            }
            peak(&squares).sqrt()
        }
        Operation::Scale { factors, .. } => peak(&factors.values),
        _ => 1.0,
    }
}
