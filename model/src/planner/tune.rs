//! Planning for someone who holds both the model and its inputs, and so can try the plan first.

use rayon::prelude::*;

use super::ranges::{check_samples, peak};
use super::{Calibration, PlanError, PlanOptions, plan_with};
use crate::graph::Graph;
use crate::plan::{Plan, Simulator, Suite, Weights};

/// The error that is accepted, as a share of the largest result.
const TOLERANCE: f64 = 1e-3;
/// The error from which a result is no answer at all.
const USELESS: f64 = 0.05;
/// The noise of a few results says little, so samples are repeated until there are this many.
const RESULTS_TO_JUDGE_BY: usize = 64;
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
    /// A sentence for the user, if the plan was calibrated on the samples or is known to be inaccurate.
    pub note: Option<String>,
}

/// Plans `graph` for `samples`, calibrating on them if the default scales would overflow, or miss
/// the float result by more than 0.1% of its largest value. If even that misses by more than 5%,
/// and no precision was asked for, there is no plan.
///
/// A `calibration` or a number of fraction bits is used as given. The paper's suite cannot detect
/// an overflow while it runs, so a plan for it that would overflow is refused here.
pub fn plan_for_samples(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
    samples: &[Vec<f64>],
) -> Result<Tuned, PlanError> {
    check_samples(samples, graph.input_len(), f64::MAX)?;
    if calibration.is_some() || options.fraction_bits.is_some() || samples.is_empty() {
        let (plan, weights) = super::plan(graph, options, calibration)?;
        check_samples(samples, graph.input_len(), plan.input_limit)?;
        let mut note = None;
        if options.suite == Suite::Paper && !samples.is_empty() {
            let error = Judge::new(graph, samples).error(&plan, &weights)?;
            note = (error > TOLERANCE)
                .then(|| format!("expect this precision to be off by {}", percent(error)));
        }
        return Ok(Tuned { plan, weights, note });
    }

    let judge = Judge::new(graph, samples);
    let reason = match judge.attempt(options, None) {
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

    let (mut best, mut error) = judge.attempt(options, Some(samples))?;
    let mut remedy = String::new();
    for (finer, description) in finer_options(options) {
        if error <= TOLERANCE {
            break;
        }
        // More bits may not fit, and then the best so far stands.
        if let Ok((tuned, smaller)) = judge.attempt(&finer, Some(samples))
            && smaller < error / 2.0
        {
            (best, error, remedy) = (tuned, smaller, description);
        }
    }
    if error > USELESS && options.weight_bits.is_none() && options.window_bits.is_none() {
        return Err(PlanError::Inaccurate { percent: 100.0 * error });
    }
    if error > TOLERANCE {
        remedy += &format!("; even so, expect it to be off by {}", percent(error));
    }
    let note = format!("calibrated on the input, because {reason}{remedy}");
    Ok(Tuned { note: Some(note), ..best })
}

fn percent(share: f64) -> String {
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

/// Samples with their float results before the tail.
struct Judge<'a> {
    graph: &'a Graph,
    samples: &'a [Vec<f64>],
    expected: Vec<Vec<f64>>,
}

impl<'a> Judge<'a> {
    fn new(graph: &'a Graph, samples: &'a [Vec<f64>]) -> Self {
        let evaluate = |sample: &Vec<f64>| graph.evaluate_nodes(sample).swap_remove(graph.output);
        Self { graph, samples, expected: samples.par_iter().map(evaluate).collect() }
    }

    fn attempt(
        &self,
        options: &PlanOptions,
        calibration: Option<&[Vec<f64>]>,
    ) -> Result<(Tuned, f64), PlanError> {
        let (plan, weights) = plan_with(self.graph, options, calibration)?;
        // An input at the very edge of the range could be rounded past it.
        check_samples(self.samples, self.graph.input_len(), plan.input_limit * (1.0 - TOLERANCE))?;
        let error = self.error(&plan, &weights)?;
        Ok((Tuned { plan, weights, note: None }, error))
    }

    /// The largest simulated error, before or after the tail, as a share of the largest result.
    fn error(&self, plan: &Plan, weights: &Weights) -> Result<f64, PlanError> {
        let simulator = Simulator::new(plan, weights);
        let runs =
            self.samples.len().max(RESULTS_TO_JUDGE_BY.div_ceil(plan.outputs[0].slots.len()));
        let run = |run: usize| {
            let index = run % self.samples.len();
            let mut simulation = simulator.run(&self.samples[index], run as u64);
            match simulation.overflow {
                Some(layer) => {
                    Err(PlanError::WouldOverflow { layer: plan.layers[layer].clone(), index })
                }
                None => Ok(simulation.outputs.swap_remove(0)),
            }
        };
        // Collected in order first, so that the error is always that of the first bad sample.
        let results: Vec<Result<Vec<f64>, PlanError>> =
            (0..runs).into_par_iter().map(run).collect();
        let (mut before, mut after) = (Deviation::default(), Deviation::default());
        for (opened, expected) in results.into_iter().zip(self.expected.iter().cycle()) {
            let opened = opened?;
            before.include(&opened, expected);
            let (result, expected) = (plan.tail.apply(opened), plan.tail.apply(expected.clone()));
            // Labels differ at a near tie whatever the precision, and their distance means nothing.
            if result.iter().chain(&expected).any(|value| value.fract() != 0.0) {
                after.include(&result, &expected);
            }
        }
        // Probabilities are judged against 1, and so is a result of nothing but zeros.
        let largest = if before.largest > 0.0 { before.largest } else { 1.0 };
        Ok((before.error / largest).max(after.error / after.largest.max(1.0)))
    }
}

#[derive(Default)]
struct Deviation {
    error: f64,
    largest: f64,
}

impl Deviation {
    fn include(&mut self, actual: &[f64], expected: &[f64]) {
        let errors = actual.iter().zip(expected).map(|(a, b)| (a - b).abs());
        self.error = errors.fold(self.error, f64::max);
        self.largest = self.largest.max(peak(expected));
    }
}
