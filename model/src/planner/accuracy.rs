//! Trying a plan in the clear, against the float reference.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::PlanError;
use super::ranges::peak;
use crate::graph::Graph;
use packshare_plan::{Plan, Simulator, Weights};

/// The noise of a few results says little, so samples are repeated until there are this many.
const LEAST_RESULTS: usize = 64;

/// Samples with their float results before the tail.
pub(super) struct AccuracyCheck<'a> {
    pub graph: &'a Graph,
    pub samples: &'a [Vec<f64>],
    /// Not computed until there is a plan, so that a model past the limits is refused at once.
    expected: OnceLock<Vec<Vec<f64>>>,
}

impl<'a> AccuracyCheck<'a> {
    pub fn new(graph: &'a Graph, samples: &'a [Vec<f64>]) -> Self {
        Self { graph, samples, expected: OnceLock::new() }
    }

    fn expected(&self) -> &[Vec<f64>] {
        let graph = self.graph;
        let evaluate = |sample: &Vec<f64>| graph.evaluate_some(sample, &graph.opened).concat();
        self.expected.get_or_init(|| self.samples.par_iter().map(evaluate).collect())
    }

    /// The largest simulated error, before or after the tail, as a share of the largest result.
    pub fn error(&self, plan: &Plan, weights: &Weights) -> Result<f64, PlanError> {
        let simulator = Simulator::new(plan, weights, &plan.openings, &packshare_kernels::Scalar)
            .expect("the weights are the plan's own");
        let runs = self.samples.len().max(LEAST_RESULTS.div_ceil(plan.openings[0].slots.len()));
        let run = |run: usize| {
            let index = run % self.samples.len();
            let mut simulation =
                simulator.run(&self.samples[index], run as u64).expect("the plan is valid");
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
        for (opened, expected) in results.into_iter().zip(self.expected().iter().cycle()) {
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
