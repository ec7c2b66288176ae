//! Planning for someone who holds both the model and its inputs, and so can try the plan first.

use packshare_plan::{Plan, SampleError, Suite, Weights};

use super::accuracy::AccuracyCheck;
use super::prepared::{Planned, PreparedGraph};
use super::ranges::{Peaks, check_samples};
use super::{Calibration, PlanError, PlanOptions};
use crate::graph::Graph;
use crate::lowering::Format;

/// The error that is accepted, as a share of the largest result.
pub(super) const TOLERANCE: f64 = 1e-3;
/// The error from which a result is no answer at all.
pub(super) const USELESS: f64 = 0.05;
/// What is tried when calibration alone is not accurate enough.
const WIDER_WINDOWS: [u32; 2] = [28, 32];
const FINER_PAPER_WEIGHTS: [u32; 2] = [16, 19];

/// A plan that suits the samples it was made for.
#[non_exhaustive]
pub struct Tuned {
    /// The public half.
    pub plan: Plan,
    /// The secret half.
    pub weights: Weights,
    /// A sentence for the user, if the plan was adjusted to the samples or may be inaccurate.
    pub note: Option<String>,
    /// From [`plan_for_samples`], each sample's float result in the plan's signature.
    pub reference: Option<Vec<Vec<f64>>>,
}

impl Tuned {
    pub(super) fn new(Planned { plan, weights, .. }: Planned, note: Option<String>) -> Self {
        Self { plan, weights, note, reference: None }
    }
}

impl std::fmt::Debug for Tuned {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tuned")
            .field("plan", &self.plan)
            .field("note", &self.note)
            .finish_non_exhaustive()
    }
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
    check_samples(samples, graph.input_len())?;
    let prepared = PreparedGraph::new(graph, options)?;
    let check = AccuracyCheck::new(&prepared, samples);
    let tuned = tune(&check, options, calibration)?;
    Ok(Tuned { reference: Some(check.reference(options)?), ..tuned })
}

fn tune(
    check: &AccuracyCheck<'_>,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
) -> Result<Tuned, PlanError> {
    let samples = check.samples;
    if calibration.is_some() || options.fraction_bits.is_some() || samples.is_empty() {
        let planned = check.graph.plan_on(options, calibration)?;
        check_admitted(&planned.plan, samples, 1.0)?;
        let note = match (!samples.is_empty()).then(|| check.error(&planned, options)) {
            Some(Ok(error)) if error > TOLERANCE => Some(off_by(error)),
            Some(Err(PlanError::WouldOverflow { .. })) if options.suite == Suite::Fused => None,
            Some(Err(error)) => return Err(error),
            _ => None,
        };
        return Ok(Tuned::new(planned, note));
    }

    let reason = match attempt(check, options, None) {
        Ok((planned, error)) if error <= TOLERANCE => return Ok(Tuned::new(planned, None)),
        Ok((_, error)) => format!("the default precision would be off by {}", percent(error)),
        Err(PlanError::WouldOverflow { layer, .. }) => {
            format!("layer {layer:?} would overflow the default range")
        }
        Err(PlanError::WeightsTooLarge { layer }) => {
            format!("the weights of layer {layer:?} are too large for the default precision")
        }
        Err(PlanError::RangeTooWide { layer } | PlanError::InexactIndices { layer }) => {
            format!("the default range is too wide for layer {layer:?}")
        }
        Err(PlanError::Sample { .. }) => "the input is outside the default range".to_owned(),
        Err(other) => return Err(other),
    };

    let (planned, remarks) = refine(check, options)?;
    Ok(Tuned::new(planned, Some(format!("calibrated on the input, because {reason}{remarks}"))))
}

/// A plan calibrated on the samples of `check`, with more bits if it needs them. The remarks, each
/// after a semicolon, say which bits those are and what error is left.
pub(super) fn refine(
    check: &AccuracyCheck<'_>,
    options: &PlanOptions,
) -> Result<(Planned, String), PlanError> {
    Format::new(options, true)?;
    let peaks = Peaks::measure(&check.graph.simplified, check.samples, options)?;
    let (mut best, mut error) = attempt(check, options, Some(&peaks))?;
    let mut remedy = String::new();
    for (finer, description) in finer_options(options) {
        if error <= TOLERANCE {
            break;
        }
        // More bits may not fit, and then the best so far stands.
        if let Ok((planned, smaller)) = attempt(check, &finer, Some(&peaks))
            && smaller < error / 2.0
        {
            (best, error, remedy) = (planned, smaller, description);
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
    peaks: Option<&Peaks>,
) -> Result<(Planned, f64), PlanError> {
    let planned = check.graph.plan(options, peaks)?;
    // An input at the very edge of the range could be rounded past it.
    check_admitted(&planned.plan, check.samples, 1.0 - TOLERANCE)?;
    let error = check.error(&planned, options)?;
    Ok((planned, error))
}

/// Checks that the plan admits each sample, and that real inputs keep to this `share` of their range.
fn check_admitted(plan: &Plan, samples: &[Vec<f64>], share: f64) -> Result<(), PlanError> {
    let admit = |sample: &[f64]| {
        plan.admits(sample)?;
        for (span, range) in
            plan.signature.input_spans().zip(&plan.input_ranges).filter(|(_, range)| !range.whole)
        {
            let limit = share * range.limit();
            if let Some(index) = span.into_iter().find(|&index| sample[index].abs() > limit) {
                return Err(SampleError::OutOfRange { index, limit });
            }
        }
        Ok(())
    };
    let mut samples = samples.iter().enumerate();
    samples.try_for_each(|(index, sample)| {
        admit(sample).map_err(|error| PlanError::Sample { index, error })
    })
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
