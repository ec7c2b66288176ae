//! What models compute, what they disclose, and which are refused.

use packshare_model::graph::{Graph, Operation};
use packshare_model::planner::{Calibration, PlanError, PlanOptions, plan};
use packshare_onnx as onnx;
use packshare_plan::{Plan, Rounding, Suite, Weights, simulate};

use crate::cases::{self, Case};

fn assert_matches(case: &Case, graph: &Graph, tolerance: f64, run: impl Fn(&[f64]) -> Vec<f64>) {
    let samples = case.samples(graph);
    let results: Vec<f64> =
        samples.iter().flat_map(|sample| case.compared_part(graph, &run(sample))).collect();
    assert_eq!(results.len(), case.expected.len(), "{}", case.name);
    for (result, &expected) in results.iter().zip(&case.expected) {
        let expected = f64::from(expected);
        assert!(
            (result - expected).abs() <= tolerance * expected.abs().max(1.0),
            "{}: {results:?}, expected {:?}",
            case.name,
            case.expected
        );
    }
}

#[test]
fn the_float_reference_matches_onnxruntime() {
    for case in cases::runnable() {
        let graph = case.graph();
        assert_matches(&case, &graph, 1e-5, |sample| graph.evaluate(sample));
        let mut shape: Vec<u32> =
            graph.signature.outputs[0].shape.iter().map(|&size| size as u32).collect();
        if let Some(batch) = shape.first_mut() {
            *batch *= case.samples(&graph).len() as u32;
        }
        assert_eq!(shape, case.expected_shape, "{}", case.name);
    }
}

#[test]
fn every_model_can_be_planned_and_still_matches() {
    for case in cases::runnable() {
        let graph = case.graph();
        let calibration = Calibration::new(case.samples(&graph));
        let settings = [
            (Suite::Fused, 1, 1, Rounding::Random, None),
            (Suite::Fused, 3, 3, Rounding::Random, None),
            (Suite::Fused, 4, 2, Rounding::Exact, None),
            (Suite::Fused, 2, 1, Rounding::Random, Some(&calibration)),
            (Suite::Paper, 2, 1, Rounding::Random, None),
        ];
        for (suite, packing, threshold, rounding, calibration) in settings {
            let mut options = PlanOptions::new(suite, packing, threshold);
            options.rounding = rounding;
            let (plan, weights) = match plan(&graph, &options, calibration) {
                Err(PlanError::SmoothWithPaperSuite { .. }) if suite == Suite::Paper => continue,
                planned => {
                    planned.unwrap_or_else(|error| panic!("{} {options:?}: {error}", case.name))
                }
            };
            let tolerance = if suite == Suite::Paper { 5e-2 } else { 5e-3 };
            assert_matches(&case, &graph, tolerance, |sample| {
                plan.admits(sample).unwrap();
                let mut simulation = simulate(&plan, &weights, sample);
                assert_eq!(simulation.overflow, None, "{} {options:?}", case.name);
                plan.take_result(&mut simulation.outputs)
            });
        }
    }
}

fn words((plan, weights): &(Plan, Weights)) -> Vec<Vec<u64>> {
    weights.matrices.iter().flat_map(|matrix| matrix.slots(plan.packing)).collect()
}

#[test]
fn fitted_categories_stay_out_of_the_plan() {
    let planned = |name| {
        plan(&cases::named(name).graph(), &PlanOptions::new(Suite::Fused, 3, 1), None).unwrap()
    };
    let (first, second) = (planned("one_hot_text"), planned("one_hot_other_text"));
    assert!(first.0 == second.0 && words(&first) != words(&second));
}

#[test]
fn a_value_that_nears_a_far_bound_is_refused() {
    let calibration = Calibration::new(vec![vec![2e9; 9]]);
    let graph = cases::named("clip_far").graph();
    assert_eq!(graph.evaluate(&[-2e9; 9]), [-1e9; 9]);
    let error =
        plan(&graph, &PlanOptions::new(Suite::Fused, 3, 1), Some(&calibration)).unwrap_err();
    assert!(error.to_string().contains("clipping bound"), "{error}");
}

#[test]
fn nothing_public_depends_on_the_weights() {
    let mut retrained_cases = 0;
    for case in cases::runnable().into_iter().filter(|case| case.model != case.retrained) {
        let graphs = [case.graph(), onnx::from_bytes(&case.retrained).unwrap()];
        // `Debug` shows all of a graph but its trained numbers.
        assert_eq!(format!("{:?}", graphs[0]), format!("{:?}", graphs[1]), "{}", case.name);
        let [first, second] =
            graphs.map(|graph| plan(&graph, &PlanOptions::new(Suite::Fused, 3, 1), None).unwrap());
        assert_eq!(first.0, second.0, "{}", case.name);
        assert_ne!(words(&first), words(&second), "{}", case.name);
        retrained_cases += 1;
    }
    assert!(retrained_cases > 15);
}

#[test]
fn refusals_name_every_cause() {
    for case in cases::refused() {
        let error = onnx::from_bytes(&case.model).expect_err(&case.name).to_string();
        for words in &case.refusal {
            assert!(error.contains(words), "{}: no {words:?} in {error}", case.name);
        }
        assert!(
            !error.contains('\x1b') && error.lines().all(|line| line.len() < 400),
            "{}",
            case.name
        );
    }
}

#[test]
fn class_labels_are_found_and_made_printable() {
    let names = |case| cases::named(case).graph().tail.class_names().to_vec();
    assert_eq!(names("logistic_regression"), ["ant", "bee\\u001b", "cat"]);
    assert_eq!(names("binary_perceptron"), ["3", "8"]);
    assert!(names("two_heads").is_empty());
}

#[test]
fn only_a_final_sigmoid_counts_as_one() {
    let ends_in_sigmoid = |case| cases::named(case).graph().tail.ends_in_sigmoid();
    assert!(ends_in_sigmoid("sigmoid"));
    assert!(!ends_in_sigmoid("binary_perceptron"));
}

#[test]
fn spelt_out_functions_become_one_node() {
    let count = |case: &str, is_wanted: fn(&Operation) -> bool| {
        cases::named(case).graph().nodes.iter().filter(|node| is_wanted(&node.operation)).count()
    };
    let is_product =
        |operation: &Operation| matches!(operation, Operation::Multiply(_) | Operation::Divide(_));
    for case in cases::runnable().iter().filter(|case| case.name.starts_with("spelt_")) {
        assert_eq!(count(&case.name, is_product), 0, "{}", case.name);
    }
    assert_eq!(count("nearly_silu", is_product), 1);
    assert_eq!(
        count("norm_of_another", |operation| matches!(operation, Operation::Normalize(_))),
        0
    );
    assert_eq!(count("mask_by_where", |operation| matches!(operation, Operation::Scale(_))), 0);
}

#[test]
fn the_client_computes_only_what_shows_it_no_weight_and_no_dropped_value() {
    let opened = |case: &str| {
        let graph = cases::named(case).graph();
        (
            graph.opened.iter().map(|&value| graph.nodes[value].len).sum::<usize>(),
            graph.tail.steps.len(),
        )
    };
    assert_eq!(
        [opened("final_tanh"), opened("final_exp"), opened("part_of_a_tanh")],
        [(3, 1), (3, 1), (1, 3)]
    );
    assert_eq!(opened("sum_of_a_tanh").0, 1);
    for case in cases::runnable().iter().filter(|case| case.name.starts_with("taken_back_")) {
        assert_eq!(opened(&case.name).1, 0, "{}", case.name);
    }
}

#[test]
fn a_recurrent_layer_holds_its_weights_once() {
    let (plan, _) = plan(
        &cases::named("lstm_backwards_clipped").graph(),
        &PlanOptions::new(Suite::Fused, 1, 1),
        None,
    )
    .unwrap();
    assert_eq!(plan.weights.iter().filter(|&&shape| shape == [5, 20]).count(), 1);
}

#[test]
fn a_token_outside_the_vocabulary_is_refused_before_it_is_shared() {
    let case = cases::named("embedding");
    let calibration = Calibration::new(vec![vec![1.0; 4]]);
    let (plan, _) =
        plan(&case.graph(), &PlanOptions::new(Suite::Fused, 3, 1), Some(&calibration)).unwrap();
    assert!(
        plan.admits(&[99.0, 0.0, -100.0, 1.0]).is_ok()
            && plan.admits(&[100.0, 0.0, 0.0, 1.0]).is_err()
    );
}
