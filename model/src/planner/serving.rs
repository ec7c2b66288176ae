//! Planning for a model's owner, whose clients have no float reference to notice an error by.

use super::accuracy::AccuracyCheck;
use super::options::Format;
use super::passes::simplify;
use super::tune::{TOLERANCE, USELESS, off_by, percent, refine};
use super::{Calibration, PlanError, PlanOptions, Tuned, plan};
use crate::graph::Graph;
use crate::networks;
use packshare_plan::{Plan, Weights};

/// The sizes of made-up samples, as shares of the input range. The first is 1 at the defaults.
const SIZES: [f64; 4] = [1.0 / 1024.0, 1.0 / 32.0, 0.5, 1.0 / 32768.0];
/// How far one layer's weights may magnify the rounding of its input, in absolute terms.
const MAGNIFIED_ROUNDING: f64 = 0.01;
const REMEDY: &str = "calibrate on typical samples";

/// Plans `graph` for inputs that are not known yet, with a note if it may miss the float result by
/// more than 0.1% of its largest value. Above 5% there is no plan, unless a precision was asked for.
///
/// A calibrated plan is judged on the calibration samples, and gets more bits if it needs them.
/// Any other is judged on made-up samples, and is the same as that of [`plan`].
pub fn plan_for_serving(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
) -> Result<Tuned, PlanError> {
    if let Some(Calibration { samples }) = calibration {
        let (tuned, remarks) = refine(&AccuracyCheck::new(graph, samples), options)?;
        let note = (!remarks.is_empty()).then(|| format!("calibrated on the samples{remarks}"));
        return Ok(Tuned { note, ..tuned });
    }
    let (plan, weights) = plan(graph, options, None)?;
    let errors = errors_on_made_up_samples(graph, &plan, &weights);
    let least = errors.iter().flatten().copied().reduce(f64::min);
    let chosen = options.fraction_bits.is_some() || options.sets_width();
    if let Some(least) = least.filter(|&least| least > USELESS && !chosen) {
        return Err(PlanError::NeedsCalibration { percent: 100.0 * least });
    }
    let doubt = match (
        magnifying_layer(&simplify(graph, options), &Format::new(options, false)?),
        least,
        errors[0],
    ) {
        (Some(layer), ..) => Some(format!(
            "the weights of layer {layer:?} magnify the rounding of its input to errors above \
             {MAGNIFIED_ROUNDING}, as happens with raw table columns"
        )),
        (_, None, _) => Some("made-up inputs of every size overflow".to_owned()),
        (_, Some(least), _) if least > TOLERANCE => Some(off_by(least)),
        (_, _, Some(error)) if error > USELESS => Some(format!(
            "inputs within ±{} would be off by {}",
            SIZES[0] * plan.input_limit(),
            percent(error)
        )),
        _ => None,
    };
    Ok(Tuned { plan, weights, note: doubt.map(|doubt| format!("{doubt}; {REMEDY}")) })
}

/// The error at each of the [`SIZES`] up to the first that is accurate, or `None` for an overflow.
fn errors_on_made_up_samples(graph: &Graph, plan: &Plan, weights: &Weights) -> Vec<Option<f64>> {
    let sample = networks::sample(graph, 0);
    let mut errors = Vec::new();
    for size in SIZES.map(|share| share * plan.input_limit()) {
        // With both signs, so that a ReLU cannot silence the sample.
        let samples = [size, -size].map(|size| sample.iter().map(|x| x * size).collect());
        let error = AccuracyCheck::new(graph, &samples).error(plan, weights).ok();
        errors.push(error);
        if error.is_some_and(|error| error <= TOLERANCE) {
            break;
        }
    }
    errors
}

/// Large weights are there to meet small values, which made-up samples of one size do not have.
fn magnifying_layer(graph: &Graph, format: &Format) -> Option<String> {
    let rounding = format.unit(format.default_range) / 2.0;
    let mut nodes = graph.nodes.iter();
    let magnifies = |gain: f64| gain > 1.0 && gain * rounding > MAGNIFIED_ROUNDING;
    nodes.find(|node| magnifies(node.operation.operator().gain())).map(|node| node.name.clone())
}
