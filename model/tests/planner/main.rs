//! The planner and the simulator, against the float reference.

mod columns;
mod gadgets;
mod labels;
mod layouts;
mod networks;
mod numbers;
mod random;
mod serving;
mod sketch;
mod smooth;
mod validation;
mod weights;

use packshare_model::graph::Graph;
use packshare_model::planner::{self, PlanOptions};
use packshare_plan::{Op, Plan, Suite, Weights, simulate};

const SUITES: [Suite; 2] = [Suite::Fused, Suite::Paper];

/// A plan at the default precision, with a threshold of 3.
fn default_plan(graph: &Graph, suite: Suite, packing: usize) -> (Plan, Weights) {
    planner::plan(graph, &PlanOptions::new(suite, packing, 3), None).unwrap()
}

fn peak(values: &[f64]) -> f64 {
    values.iter().map(|value| value.abs()).fold(0.0, f64::max)
}

fn distance(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

/// The largest error of a simulated run that must not overflow, and the largest expected value.
fn error(graph: &Graph, (plan, weights): &(Plan, Weights), sample: &[f64]) -> (f64, f64) {
    plan.admits(sample).unwrap();
    let simulation = simulate(plan, weights, sample);
    assert_eq!(simulation.overflow.map(|layer| &plan.layers[layer]), None);
    let expected = graph.evaluate(sample);
    (distance(&simulation.outputs[0], &expected), peak(&expected))
}

/// The packs that the steps of one kind make.
fn packs(plan: &Plan, name: &str) -> usize {
    plan.steps.iter().filter(|step| step.op.name() == name).map(|step| step.packs).sum()
}

/// The comparisons of whole packs.
fn comparisons(plan: &Plan) -> usize {
    let each = |op: &Op| match op {
        Op::Relu { .. } => 1,
        Op::Max { inputs, .. } => inputs.len() - 1,
        _ => 0,
    };
    plan.steps.iter().map(|step| step.packs * each(&step.op)).sum()
}
