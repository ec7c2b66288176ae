//! How plans grow with the size of a model's input.

use packshare_model::planner::{PlanOptions, plan};
use packshare_onnx::{self as onnx, Options};
use packshare_plan::{Op, Plan, Suite, Weights, simulate};

use crate::cases;

const PACKING: usize = 3;

fn planned(case: &str, shape: &[usize]) -> (Plan, Weights) {
    let options =
        Options { input_shapes: vec![(String::new(), shape.to_vec())], ..Options::default() };
    let graph = onnx::from_bytes_with(&cases::named(case).model, &options).unwrap().graph;
    plan(&graph, &PlanOptions::new(Suite::Fused, PACKING, 1), None).unwrap()
}

/// The slots of all registers whose step is `chosen`.
fn slots(plan: &Plan, chosen: impl Fn(&Op) -> bool) -> usize {
    plan.steps.iter().filter(|step| chosen(&step.op)).map(|step| step.packs * PACKING).sum()
}

fn result((plan, weights): &(Plan, Weights), sample: &[f64]) -> Vec<f64> {
    let mut simulation = simulate(plan, weights, sample);
    assert_eq!(simulation.overflow, None);
    plan.take_result(&mut simulation.outputs)
}

#[test]
fn a_cumulative_sum_is_linear_in_its_length() {
    let len = 5000;
    let planned = planned("any_cumulative_sum", &[1, len]);
    assert!(slots(&planned.0, |_| true) < 50 * len);
    let sample = Vec::from_iter((0..len).map(|i| (i * 5 % 7) as f64 - 3.0));
    let sums = sample.iter().scan(0.0, |sum, x| {
        *sum += x;
        Some(*sum)
    });
    assert_eq!(result(&planned, &sample), Vec::from_iter(sums));
}

#[test]
fn a_long_sort_takes_few_comparisons_and_keeps_ties_in_order() {
    let len = 1000;
    let planned = planned("any_sort", &[1, len]);
    // Two for each of at most `len · log²(len) / 4` comparators.
    assert!(slots(&planned.0, |op| matches!(op, Op::NonNegative { .. })) < 50 * len);
    let sample = Vec::from_iter((0..len).map(|i| (i * i % 61) as f64 * 34.0 - 1020.0));
    let mut order = Vec::from_iter(0..len);
    order.sort_by(|&a, &b| sample[b].total_cmp(&sample[a]));
    assert_eq!(result(&planned, &sample), Vec::from_iter(order.iter().map(|&i| i as f64)));
}

#[test]
fn a_large_resize_has_few_weights_and_slots_for_each_result() {
    let (plan, weights) = planned("any_cubic_resize", &[1, 1, 80, 80]);
    let results = 320 * 320;
    assert!(weights.matrices.iter().map(|matrix| matrix.words()).sum::<usize>() < results / 2);
    assert!(slots(&plan, |_| true) < 12 * results);
}

#[test]
fn both_directions_and_all_gates_of_a_recurrent_step_share_their_roundings() {
    // A smooth function checks its operand once, and a product of two values is rounded once.
    for (case, functions, products) in [("any_RNN", 1, 0), ("any_GRU", 2, 2), ("any_LSTM", 2, 2)] {
        let [short, long] = [4, 5].map(|steps| planned(case, &[1, steps, 2]).0);
        let added = |chosen: fn(&Op) -> bool| {
            let count = |plan: &Plan| plan.steps.iter().filter(|step| chosen(&step.op)).count();
            count(&long) - count(&short)
        };
        assert_eq!(added(|op| matches!(op, Op::Truncate { .. })), functions + products, "{case}");
        assert!(added(|_| true) < 250, "{case}");
    }
}

#[test]
fn a_recurrent_layer_of_the_most_steps_is_planned() {
    let (plan, _) = planned("any_LSTM", &[1, 1024, 2]);
    assert!(plan.steps.len() < 250 * 1024);
    assert!(slots(&plan, |_| true) < 8000 * 1024);
}
