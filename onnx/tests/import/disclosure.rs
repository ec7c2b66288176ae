//! A client receives the published outputs, and no more.

use packshare_model::graph::{ClearFunction, Graph, Operation, TailStep};
use packshare_model::planner::{
    Calibration, PlanError, PlanOptions, Reveal, label_only, plan, plan_for_serving,
};
use packshare_onnx::{self as onnx, Options};
use packshare_plan::{Meaning, Plan, Suite, simulate};

use crate::cases;

fn graph(case: &str, outputs: &[&str]) -> Graph {
    let outputs = outputs.iter().map(|&name| name.into()).collect();
    let options = Options { outputs, ..Options::default() };
    onnx::from_bytes_with(&cases::named(case).model, &options).unwrap().graph
}

fn served(graph: &Graph, reveal: Option<Reveal>) -> Result<Plan, PlanError> {
    let mut options = PlanOptions::new(Suite::Fused, 3, 1);
    options.reveal = reveal;
    Ok(plan_for_serving(graph, &options, None)?.plan)
}

#[test]
fn only_what_the_outputs_determine_is_opened() {
    for (case, outputs, values) in [
        ("one_of_two_heads", &["y"][..], 2),
        ("one_of_two_heads", &[], 32),
        ("sum_of_sigmoids", &[], 1),
        ("softmax_of_last_token", &[], 32),
        ("pad_then_slice", &[], 2),
        ("label_for_each_token", &[], 6),
        ("label_from_table", &[], 1),
        ("label_for_each_pixel", &[], 6),
        ("label_of_last_token", &[], 1),
        ("label_among_allowed", &[], 1),
        ("one_probability", &[], 1),
        ("part_of_a_norm", &[], 2),
        ("ratio_of_sigmoids", &[], 4),
        ("softmax_of_sums", &[], 6),
        ("top_k_of_softmax", &[], 4),
        ("top_k_of_pixels", &["i"], 12),
        // The client finds the labels among the scores that it gets anyway.
        ("labels_beside_scores", &[], 48),
        ("logistic_regression", &[], 3),
        ("binary_perceptron", &[], 1),
    ] {
        let plan = served(&graph(case, outputs), None).unwrap();
        assert_eq!(plan.opened_values(), values, "{case}");
    }
    for case in cases::runnable() {
        let graph = case.graph();
        let opened: usize = graph.opened.iter().map(|&value| graph.nodes[value].len).sum();
        assert!(opened <= graph.signature.result_len(), "{}", case.name);
    }
}

#[test]
fn what_hides_a_sign_a_logit_or_a_class_is_not_left_to_the_client() {
    for (case, output) in
        [("size_of_a_tanh", "y"), ("softmax_of_one", "y"), ("label_of_a_group", "l")]
    {
        let graph = graph(case, &[output]);
        for sample in cases::named(case).samples(&graph) {
            let opened = &graph.evaluate_nodes(&sample)[graph.opened[0]];
            assert_eq!(*opened, graph.evaluate(&sample), "{case}");
        }
    }
}

#[test]
fn the_parties_compute_no_smooth_function_that_they_can_do_without() {
    for case in [
        "one_of_two_heads",
        "softmax_of_last_token",
        "label_for_each_pixel",
        "label_of_flat_shares",
        "label_of_two_shares",
        "one_against_the_rest",
    ] {
        let mut operations = graph(case, &["y"]).nodes.into_iter().map(|node| node.operation);
        let is_smooth =
            |operation| matches!(operation, Operation::Softmax(_) | Operation::Activation(_));
        assert!(!operations.any(is_smooth), "{case}");
    }
}

#[test]
fn a_graph_that_opens_more_gets_no_plan() {
    let mut graph = graph("sigmoid", &[]);
    graph.tail.steps = vec![TailStep { inputs: vec![0], function: ClearFunction::Abs }];
    let planned = plan(&graph, &PlanOptions::new(Suite::Fused, 3, 1), None);
    assert!(matches!(planned, Err(PlanError::OpensTooMuch)));
}

#[test]
fn a_label_for_each_token_or_pixel_can_be_revealed_alone() {
    for (case, values, meaning) in [
        ("labels_beside_scores", 6, Meaning::Class),
        ("label_for_each_pixel", 6, Meaning::Label),
        ("label_of_last_token", 1, Meaning::Class),
        ("label_from_table", 1, Meaning::Label),
        ("label_of_a_group", 1, Meaning::Label),
    ] {
        let plan = served(&graph(case, &[]), Some(Reveal::Label)).unwrap();
        let [output] = &plan.signature.outputs[..] else { panic!("{case}") };
        assert_eq!((plan.opened_values(), output.meaning), (values, meaning), "{case}");
    }
    for case in ["label_for_each_pixel", "label_from_table"] {
        assert_eq!(graph(case, &[]).tail.class_names(), ["7", "-2", "40", "3"]);
    }
}

/// What a plan gives for `sample`, unless it raises the alarm.
fn simulated(graph: &Graph, calibration: Option<&Calibration>, sample: &[f64]) -> Option<Vec<f64>> {
    let (plan, weights) = plan(graph, &PlanOptions::new(Suite::Fused, 3, 1), calibration).unwrap();
    let mut simulation = simulate(&plan, &weights, sample);
    simulation.overflow.is_none().then(|| plan.take_result(&mut simulation.outputs))
}

#[test]
fn tiny_probabilities_are_ranked_by_their_logits() {
    let samples = [([4.0, -17.0, -15.0], 1.0), ([4.0, -15.0, -17.0], 0.0)];
    let calibration = Calibration::new(samples.iter().map(|(x, _)| x.to_vec()).collect());
    let all = cases::runnable();
    let mut graphs = Vec::new();
    for case in all.iter().filter(|case| case.name.starts_with("rest_of_")) {
        let graph = label_only(&case.graph()).unwrap();
        let only_ranks = graph.nodes.iter().all(|node| {
            matches!(
                node.operation,
                Operation::Input(_) | Operation::Rearrange(_) | Operation::Top(_)
            )
        });
        assert!(only_ranks, "{}", case.name);
        graphs.push(graph);
    }
    assert_eq!(graphs.len(), 6);
    graphs.extend(["rest_and_arg_max", "rest_and_top_k"].map(|case| graph(case, &[])));
    graphs.push(label_only(&graph("rest_and_arg_max", &[])).unwrap());
    for (index, graph) in graphs.iter().enumerate() {
        for (sample, class) in &samples {
            let result = simulated(graph, Some(&calibration), sample).unwrap();
            assert_eq!(result.last(), Some(class), "{index}");
        }
    }
}

#[test]
fn a_renormalised_part_of_a_softmax_is_right_or_raises_the_alarm() {
    let sample = |background: u8| vec![f64::from(background), 0.0, 1.0];
    let calibration = Calibration::new([0, 5, 20].map(sample).to_vec());
    let e = std::f64::consts::E;
    for (norm, size) in [("sum", 1.0 + e), ("L1", 1.0 + e), ("L2", e.hypot(1.0)), ("MAX", e)] {
        let graph = graph(&format!("rest_over_{norm}"), &[]);
        for calibration in [None, Some(&calibration)] {
            assert!(simulated(&graph, calibration, &sample(0)).is_some(), "{norm}");
            for background in (0..=20).step_by(2) {
                let Some(y) = simulated(&graph, calibration, &sample(background)) else { continue };
                let error = (y[0] - 1.0 / size).abs().max((y[1] - e / size).abs());
                assert!(error < 5e-3, "{norm} {background} {}: {y:?}", calibration.is_some());
            }
        }
    }
}

#[test]
fn probabilities_without_logits_give_no_label() {
    for case in ["sum_of_the_rest", "sum_of_sigmoids", "softmax_of_sums", "one_of_each_softmax"] {
        assert!(matches!(label_only(&graph(case, &[])), Err(PlanError::NoLabel(_))), "{case}");
    }
}

#[test]
fn a_label_for_each_token_does_not_displace_the_samples_class() {
    for (case, outputs, meanings) in [
        ("intent_and_tags", &[][..], &[Meaning::Unknown, Meaning::Values][..]),
        ("intent_and_tags", &["y"], &[Meaning::Unknown]),
        ("tags_and_label", &[], &[Meaning::Values, Meaning::Class]),
    ] {
        let graph = graph(case, outputs);
        assert_eq!(Vec::from_iter(graph.signature.outputs.iter().map(|y| y.meaning)), meanings);
        assert_eq!(label_only(&graph).unwrap().evaluate(&[1.0, 2.0, 3.0, 2.0, -1.0, 0.0]), [4.0]);
    }
}

#[test]
fn a_large_integer_bound_is_exact() {
    let (graph, bound) = (graph("timestamp_extremes", &[]), 1.7e9);
    let times = [bound - 86_401.0, bound - 1.0, bound + 1.0, bound + 12_345_677.0];
    let calibration = Calibration::new(times.map(|time| vec![time]).to_vec());
    for time in times {
        let result = simulated(&graph, Some(&calibration), &[time]);
        assert_eq!(result, Some(vec![time.max(bound), time.min(bound)]));
    }
}
