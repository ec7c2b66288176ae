//! Planning for someone who holds both the model and its inputs, and so can try the plan first.

use super::accuracy::AccuracyCheck;
use super::ranges::check_samples;
use super::{Calibration, PlanError, PlanOptions, plan_with};
use crate::graph::Graph;
use packshare_plan::{Plan, Suite, Weights};

/// The error that is accepted, as a share of the largest result.
pub(super) const TOLERANCE: f64 = 1e-3;
/// The error from which a result is no answer at all.
pub(super) const USELESS: f64 = 0.05;
/// What is tried when calibration alone is not accurate enough.
const WIDER_WINDOWS: [u32; 2] = [28, 32];
const FINER_PAPER_WEIGHTS: [u32; 2] = [16, 19];

/// A plan that suits the samples it was made for.
#[derive(Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The public half.
    pub plan: Plan,
    /// The secret half.
    pub weights: Weights,
    /// A sentence for the user, if the plan was adjusted to the samples or may be inaccurate.
    pub note: Option<String>,
}

/// Plans `graph` for `samples`, calibrating on them if the default scales would overflow, or miss
/// the float result by more than 0.1% of its largest value. If even that misses by more than 5%,
/// and no precision was asked for, there is no plan.
///
/// A `calibration` or a number of fraction bits is used as given, with a note if it is inaccurate.
/// The paper's suite cannot detect an overflow while it runs, so a plan for it that would overflow
/// is refused here.
pub fn plan_for_samples(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
    samples: &[Vec<f64>],
) -> Result<Tuned, PlanError> {
    check_samples(samples, graph.input_len(), f64::MAX)?;
    let check = AccuracyCheck::new(graph, samples);
    if calibration.is_some() || options.fraction_bits.is_some() || samples.is_empty() {
        let (plan, weights) = super::plan(graph, options, calibration)?;
        check_samples(samples, graph.input_len(), plan.input_limit())?;
        let note = match (!samples.is_empty()).then(|| check.error(&plan, &weights)) {
            Some(Ok(error)) if error > TOLERANCE => Some(off_by(error)),
            Some(Err(overflow)) if options.suite == Suite::Paper => return Err(overflow),
            _ => None,
        };
        return Ok(Tuned { plan, weights, note });
    }

    let reason = match attempt(&check, options, None) {
        Ok((tuned, error)) if error <= TOLERANCE => return Ok(tuned),
        Ok((_, error)) => format!("the default precision would be off by {}", percent(error)),
        Err(PlanError::WouldOverflow { layer, .. }) => {
            format!("layer {layer:?} would overflow the default range")
        }
        Err(PlanError::WeightsTooLarge { layer }) => {
            format!("the weights of layer {layer:?} are too large for the default precision")
        }
        Err(PlanError::Sample { .. }) => "the input is outside the default range".to_owned(),
        Err(other) => return Err(other),
    };

    let (tuned, remarks) = refine(&check, options)?;
    Ok(Tuned { note: Some(format!("calibrated on the input, because {reason}{remarks}")), ..tuned })
}

/// A plan calibrated on the samples of `check`, with more bits if it needs them. The remarks, each
/// after a semicolon, say which bits those are and what error is left.
pub(super) fn refine(
    check: &AccuracyCheck<'_>,
    options: &PlanOptions,
) -> Result<(Tuned, String), PlanError> {
    let (mut best, mut error) = attempt(check, options, Some(check.samples))?;
    let mut remedy = String::new();
    for (finer, description) in finer_options(options) {
        if error <= TOLERANCE {
            break;
        }
        // More bits may not fit, and then the best so far stands.
        if let Ok((tuned, smaller)) = attempt(check, &finer, Some(check.samples))
            && smaller < error / 2.0
        {
            (best, error, remedy) = (tuned, smaller, description);
        }
    }
    if error > USELESS && !options.sets_width() {
        return Err(PlanError::Inaccurate { percent: 100.0 * error });
    }
    if error > TOLERANCE {
        remedy += &format!("; even so, expect it to be off by {}", percent(error));
    }
    Ok((best, remedy))
}

fn attempt(
    check: &AccuracyCheck<'_>,
    options: &PlanOptions,
    calibration: Option<&[Vec<f64>]>,
) -> Result<(Tuned, f64), PlanError> {
    let (plan, weights) = plan_with(check.graph, options, calibration)?;
    // An input at the very edge of the range could be rounded past it.
    check_samples(check.samples, check.graph.input_len(), plan.input_limit() * (1.0 - TOLERANCE))?;
    let error = check.error(&plan, &weights)?;
    Ok((Tuned { plan, weights, note: None }, error))
}

pub(super) fn off_by(error: f64) -> String {
    format!("expect this precision to be off by {}", percent(error))
}

pub(super) fn percent(share: f64) -> String {
    format!("{:.2}% of the largest result", 100.0 * share)
}

/// Options with more bits where the user left the choice open, each with the words that say so.
fn finer_options(options: &PlanOptions) -> Vec<(PlanOptions, String)> {
    let wider = |bits| {
        (
            PlanOptions { window_bits: Some(bits), ..options.clone() },
            format!("; the window is {bits} bits"),
        )
    };
    let finer = |bits| {
        (
            PlanOptions { weight_bits: Some(bits), ..options.clone() },
            format!("; weights have {bits} bits"),
        )
    };
    match options.suite {
        Suite::Fused if options.window_bits.is_none() => WIDER_WINDOWS.map(wider).into(),
        Suite::Paper if options.weight_bits.is_none() => FINER_PAPER_WEIGHTS.map(finer).into(),
        _ => Vec::new(),
    }
}
