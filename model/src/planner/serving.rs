//! Planning for a model's owner, whose clients have no float reference to notice an error by.

use packshare_plan::{InputRange, Plan};

use super::accuracy::AccuracyCheck;
use super::prepared::{Planned, PreparedGraph};
use super::tune::{TOLERANCE, USELESS, off_by, percent, refine};
use super::{Calibration, PlanError, PlanOptions, Tuned};
use crate::graph::Graph;
use crate::lowering::Format;
use crate::networks;

/// The sizes of made-up samples, as shares of the input range. The first is 1 at the defaults.
const SIZES: [f64; 4] = [1.0 / 1024.0, 1.0 / 32.0, 0.5, 1.0 / 32768.0];
/// How far one layer's weights may magnify the rounding of its input, in absolute terms.
const MAGNIFIED_ROUNDING: f64 = 0.01;
const REMEDY: &str = "calibrate on typical samples";

/// Plans `graph` for inputs that are not known yet, with a note if it may miss the float result by
/// more than 0.1% of its largest value. Above 5% there is no plan, unless a precision was asked for.
///
/// A calibrated plan is judged on the calibration samples, and gets more bits if it needs them.
/// Any other is judged on made-up samples, and is the same as that of [`plan`](super::plan).
pub fn plan_for_serving(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
) -> Result<Tuned, PlanError> {
    let prepared = PreparedGraph::new(graph, options)?;
    if let Some(Calibration { samples }) = calibration {
        let (planned, remarks) = refine(&AccuracyCheck::new(&prepared, samples), options)?;
        let note = (!remarks.is_empty()).then(|| format!("calibrated on the samples{remarks}"));
        return Ok(Tuned::new(planned, note));
    }
    let (planned, format) = (prepared.plan(options, None)?, Format::new(options, false)?);
    let errors = errors_on_made_up_samples(&prepared, &planned, options)?;
    let least = errors.iter().flatten().copied().reduce(f64::min);
    let chosen = options.fraction_bits.is_some() || options.sets_width();
    if let Some(least) = least.filter(|&least| least > USELESS && !chosen) {
        return Err(PlanError::NeedsCalibration { percent: 100.0 * least });
    }
    let doubt = match (magnifying_layer(&prepared.simplified, &format), least, errors[0]) {
        (Some(layer), ..) => Some(format!(
            "the weights of layer {layer:?} magnify the rounding of its input to errors above \
             {MAGNIFIED_ROUNDING}, as happens with raw table columns"
        )),
        (_, None, _) => Some("made-up inputs of every size overflow".to_owned()),
        (_, Some(least), _) if least > TOLERANCE => Some(off_by(least)),
        (_, _, Some(error)) if error > USELESS => Some(format!(
            "inputs within ±{} would be off by {}",
            SIZES[0] * format.default_range,
            percent(error)
        )),
        _ => None,
    };
    Ok(Tuned::new(planned, doubt.map(|doubt| format!("{doubt}; {REMEDY}"))))
}

/// The error at each of the [`SIZES`] up to the first that is accurate, or `None` for an overflow.
fn errors_on_made_up_samples(
    graph: &PreparedGraph<'_>,
    planned: &Planned,
    options: &PlanOptions,
) -> Result<Vec<Option<f64>>, PlanError> {
    let shares = networks::sample(&graph.reference, 0);
    let mut errors = Vec::new();
    for size in SIZES {
        // With both signs, so that a ReLU cannot turn both into zeros.
        let samples = [size, -size].map(|size| made_up_sample(&planned.plan, &shares, size));
        let error = match AccuracyCheck::new(graph, &samples).error(planned, options) {
            Err(PlanError::WouldOverflow { .. }) => None,
            error => Some(error?),
        };
        errors.push(error);
        if error.is_some_and(|error| error <= TOLERANCE) {
            break;
        }
    }
    Ok(errors)
}

/// A sample whose elements are `size` times their `shares` of their input's range.
fn made_up_sample(plan: &Plan, shares: &[f64], size: f64) -> Vec<f64> {
    let element = |range: InputRange, share: f64| {
        if !range.whole {
            share * size * range.limit()
        } else if range.lowest < 0.0 {
            (share * size * range.limit()).round()
        } else {
            // Bytes, booleans and text use their whole range.
            ((1.0 + share * size.signum()) / 2.0 * range.highest).round()
        }
    };
    let inputs = plan.signature.input_spans().zip(&plan.input_ranges);
    inputs
        .flat_map(|(span, &range)| shares[span].iter().map(move |&share| element(range, share)))
        .collect()
}

/// The first layer whose weights magnify the rounding of its input too much. Such weights expect some
/// very small inputs, which made-up samples do not have, so trying those would not show the error.
fn magnifying_layer(graph: &Graph, format: &Format) -> Option<String> {
    let rounding = format.unit(format.default_range) / 2.0;
    let mut nodes = graph.nodes.iter();
    let magnifies = |gain: f64| gain > 1.0 && gain * rounding > MAGNIFIED_ROUNDING;
    nodes.find(|node| magnifies(node.operation.operator().gain())).map(|node| node.name.clone())
}
