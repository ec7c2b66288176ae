//! Trying a plan in the clear, against the float reference.

use std::sync::OnceLock;

use packshare_kernels::Scalar;
use packshare_plan::{ElementType, Opening, Simulator};
use rayon::prelude::*;

use super::prepared::{Planned, PreparedGraph};
use super::{PlanError, PlanOptions};
use crate::values::peak;

/// Rounding is random, so the error of a few results says little. Samples are run again until there are
/// this many results.
const LEAST_RESULTS: usize = 64;
/// The multiply-adds that repeats may take. A large model needs none: each of its results already sums
/// many roundings.
const REPEATED_PRODUCTS: usize = 1 << 32;

/// One sample's elements of each of the reference's `opened` values.
type Observed = Vec<Vec<f64>>;

/// Samples with their float results before the tail.
pub(super) struct AccuracyCheck<'a> {
    pub graph: &'a PreparedGraph<'a>,
    pub samples: &'a [Vec<f64>],
    /// Not computed until there is a plan, so that a model past the limits is refused at once.
    expected: OnceLock<Vec<Observed>>,
}

impl<'a> AccuracyCheck<'a> {
    pub fn new(graph: &'a PreparedGraph<'a>, samples: &'a [Vec<f64>]) -> Self {
        Self { graph, samples, expected: OnceLock::new() }
    }

    fn expected(&self, options: &PlanOptions) -> Result<&[Observed], PlanError> {
        if let Some(expected) = self.expected.get() {
            return Ok(expected);
        }
        let graph = &*self.graph.reference;
        let evaluate = |sample: &Vec<f64>| {
            options.check_stop().map(|()| graph.evaluate_some(sample, &graph.opened))
        };
        let expected = self.samples.par_iter().map(evaluate).collect::<Result<_, _>>()?;
        Ok(self.expected.get_or_init(|| expected))
    }

    fn result(&self, observed: &[Vec<f64>]) -> Vec<f64> {
        let tail = &self.graph.reference.tail;
        tail.apply(observed[..=tail.further_openings].concat())
    }

    /// Each sample's float result, tail included.
    pub fn reference(&self, options: &PlanOptions) -> Result<Vec<Vec<f64>>, PlanError> {
        Ok(self.expected(options)?.iter().map(|expected| self.result(expected)).collect())
    }

    /// The largest simulated error of any opened or compared value, or of any output, as a share of
    /// that one's largest element.
    pub fn error(&self, planned: &Planned, options: &PlanOptions) -> Result<f64, PlanError> {
        let Planned { plan, judged_values, .. } = planned;
        let mut before = vec![Deviation::default(); judged_values.len()];
        let mut after = vec![Deviation::default(); plan.signature.outputs.len()];
        let (runs, expected) =
            rayon::join(|| self.simulate(planned, options), || self.expected(options));
        for (found, expected) in runs?.into_iter().zip(expected?.iter().cycle()) {
            let mut found = found.into_iter();
            let mut observed = expected.clone();
            for (index, judged) in judged_values.iter().enumerate() {
                if let Some(judged) = judged {
                    let integers = found.next().unwrap_or_default();
                    observed[index] = integers.into_iter().map(|x| x * judged.quantum).collect();
                    before[index].include(&observed[index], &expected[index]);
                }
            }
            let (result, expected) = (self.result(&observed), self.result(expected));
            let outputs = plan.signature.outputs.iter().zip(plan.signature.output_spans());
            for ((output, span), deviation) in outputs.zip(&mut after) {
                let (result, expected) = (&result[span.clone()], &expected[span]);
                // Labels differ at a near tie whatever the precision, and their distance means nothing.
                if output.element == ElementType::Real
                    && result.iter().chain(expected).any(|x| x.fract() != 0.0)
                {
                    deviation.include(result, expected);
                }
            }
        }
        // Probabilities are judged against 1, and so is a value of nothing but zeros.
        let before = before.iter().map(|x| x.error / if x.largest > 0.0 { x.largest } else { 1.0 });
        let after = after.iter().map(|x| x.error / x.largest.max(1.0));
        Ok(before.chain(after).fold(0.0, f64::max))
    }

    /// What each run finds for the judged values. The runs go round the samples.
    fn simulate(
        &self,
        planned: &Planned,
        options: &PlanOptions,
    ) -> Result<Vec<Observed>, PlanError> {
        let Planned { plan, weights, judged_values } = planned;
        let openings: Vec<Opening> =
            judged_values.iter().flatten().map(|judged| judged.opening.clone()).collect();
        let simulator = Simulator::new(
            plan,
            weights,
            &openings,
            options.backend.as_deref().unwrap_or(&Scalar),
        )?;
        let results: usize = openings.iter().map(|opening| opening.slots.len()).sum();
        let run = |run: usize| {
            options.check_stop()?;
            let index = run % self.samples.len();
            let simulation = simulator.run(&self.samples[index], run as u64)?;
            match simulation.overflow {
                Some(layer) => {
                    Err(PlanError::WouldOverflow { layer: plan.layers[layer].clone(), index })
                }
                None => Ok(simulation.outputs),
            }
        };
        let efforts = self.graph.simplified.nodes.iter().map(|node| node.operation.effort());
        let affordable =
            REPEATED_PRODUCTS / efforts.map(|effort| effort.multiply_adds).sum::<usize>().max(1);
        let runs = self.samples.len().max(LEAST_RESULTS.div_ceil(results.max(1)).min(affordable));
        // Collected in order first, so that the error is always that of the first bad sample.
        let runs: Vec<_> = (0..runs).into_par_iter().map(run).collect();
        runs.into_iter().collect()
    }
}

#[derive(Clone, Default)]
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
