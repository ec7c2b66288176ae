//! A client receives the published outputs, and no more.

use packshare_model::graph::{ClearFunction, Graph, Operation, TailStep};
use packshare_model::planner::{PlanError, PlanOptions, Reveal, plan, plan_for_serving};
use packshare_onnx::{self as onnx, Options};
use packshare_plan::{Meaning, Plan, Suite};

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
