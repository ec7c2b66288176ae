//! Inputs and outputs: which there are, what they mean, and revealing only a label.

use packshare_model::planner::{
    Calibration, PlanOptions, Reveal, label_only, plan, plan_for_serving,
};
use packshare_onnx::{self as onnx, OnnxError, Options};
use packshare_plan::{ElementType, InputRange, Meaning, Suite, simulate};

use crate::cases;

fn import(case: &str, options: Options) -> Result<onnx::Imported, OnnxError> {
    onnx::from_bytes_with(&cases::named(case).model, &options)
}

fn choosing(outputs: &[&str]) -> Options {
    Options { outputs: outputs.iter().map(|&name| name.into()).collect(), ..Options::default() }
}

#[test]
fn outputs_say_what_they_mean() {
    use Meaning::{Class, Decisions, Label, Scores, Unknown, Values};
    for (case, meanings) in [
        ("label_and_features", &[Values, Class][..]),
        ("logistic_regression", &[Scores, Class]),
        ("label", &[Label]),
        ("svc_binary", &[Values, Label]),
        ("multi_label", &[Values, Decisions]),
        ("linear_regression", &[Values]),
        ("softmax_of_axis", &[Values]),
        ("two_inputs", &[Unknown]),
    ] {
        let outputs = cases::named(case).graph().signature.outputs;
        assert_eq!(Vec::from_iter(outputs.iter().map(|output| output.meaning)), meanings, "{case}");
    }
}

#[test]
fn an_output_that_cannot_be_computed_is_left_out_unless_it_is_chosen() {
    for (case, reason) in
        [("unsorted_and_unused", "Asinh"), ("output_over_the_batch", "stay apart")]
    {
        let imported = import(case, Options::default()).unwrap();
        assert_eq!((imported.graph.signature.outputs.len(), imported.notes.len()), (1, 1));
        assert!(
            imported.notes[0].contains("'z' is left out") && imported.notes[0].contains(reason)
        );
        assert!(import(case, choosing(&["y"])).unwrap().notes.is_empty());
        assert!(import(case, choosing(&["y", "z"])).unwrap_err().to_string().contains(reason));
    }
    let error = import("two_inputs", choosing(&["q"])).unwrap_err().to_string();
    assert_eq!(error, "the model has no output 'q', only 'y'");
}

#[test]
fn no_score_stands_in_for_a_label_that_is_missing() {
    for (case, chosen) in [("label_left_out", &[][..]), ("nearest_centre", &["y"])] {
        let graph = import(case, choosing(chosen)).unwrap().graph;
        assert_eq!(
            Vec::from_iter(graph.signature.outputs.iter().map(|y| y.meaning)),
            [Meaning::Values]
        );
        assert!(label_only(&graph).is_err(), "{case}");
    }
}

#[test]
fn each_text_output_comes_whole_from_its_own_table() {
    let graph = cases::named("two_text_tables").graph();
    let result = graph.evaluate(&[0.0, -1.0, 2.0]);
    let texts = result[3..].iter().map(|&position| &graph.tail.class_names()[position as usize]);
    assert_eq!(Vec::from_iter(texts), [&"c".repeat(200), "y"]);
}

#[test]
fn the_extremes_of_large_integers_are_exact() {
    let graph = cases::named("integer_extremes").graph();
    let dates = vec![20240122.0, 20240119.0, 20240121.0, 20240120.0];
    let calibration = Calibration::new(vec![dates.clone()]);
    let (plan, weights) =
        plan(&graph, &PlanOptions::new(Suite::Fused, 3, 1), Some(&calibration)).unwrap();
    let result = plan.take_result(&mut simulate(&plan, &weights, &dates).outputs);
    assert_eq!(result, [&dates[..2], &dates, &[2.0; 4]].concat());
}

#[test]
fn dynamic_axes_take_the_given_shape() {
    let with = |name: &str, shape: &[usize]| {
        import(
            "dynamic_width",
            Options { input_shapes: vec![(name.into(), shape.into())], ..Options::default() },
        )
    };
    let Err(OnnxError::NeedsShapes(inputs)) = import("dynamic_width", Options::default()) else {
        panic!()
    };
    assert_eq!((&*inputs[0].name, &inputs[0].shape[..]), ("x", &[None, None][..]));
    for name in ["", "x"] {
        assert_eq!(with(name, &[8, 5]).unwrap().graph.signature.outputs[0].shape, [1, 5]);
    }
    for (name, shape, words) in [
        ("z", &[1, 5][..], "no input 'z'"),
        ("", &[5], "has 2 axes"),
        ("", &[1, 0], "size 0"),
        ("", &[1, usize::MAX], "past the limit"),
    ] {
        assert!(with(name, shape).unwrap_err().to_string().contains(words), "{words}");
    }
}

#[test]
fn each_input_gets_the_range_of_its_type() {
    let whole = |lowest, highest| InputRange { lowest, highest, whole: true };
    for (case, element, range) in [
        ("byte_input", ElementType::Byte, whole(0.0, 255.0)),
        ("logic", ElementType::Boolean, whole(0.0, 1.0)),
        ("one_hot_integers", ElementType::Integer, whole(-1023.0, 1023.0)),
        ("one_hot_text", ElementType::Text, whole(0.0, 2f64.powi(40) - 1.0)),
        ("imputer", ElementType::Real, InputRange::within(1024.0)),
    ] {
        let options = PlanOptions::new(Suite::Fused, 2, 1);
        let plan = plan_for_serving(&cases::named(case).graph(), &options, None).unwrap().plan;
        assert_eq!(
            (plan.signature.inputs[0].element, plan.input_ranges[0]),
            (element, range),
            "{case}"
        );
    }
    assert_eq!(cases::named("imputer").graph().signature.may_be_missing, [0, 2]);
}

/// What the plan of `case` that reveals only the label gives for all samples.
fn revealed(case: &str, outputs: &[&str]) -> Vec<f64> {
    let graph = import(case, choosing(outputs)).unwrap().graph;
    let mut options = PlanOptions::new(Suite::Fused, 3, 1);
    options.reveal = Some(Reveal::Label);
    let (plan, weights) =
        plan(&graph, &options, None).unwrap_or_else(|error| panic!("{case}: {error}"));
    let (mut results, reference) = (Vec::new(), label_only(&graph).unwrap());
    for sample in cases::named(case).samples(&graph) {
        let mut opened = simulate(&plan, &weights, &sample).outputs;
        assert_eq!(opened.concat().len(), plan.signature.result_len(), "{case}");
        let result = plan.take_result(&mut opened);
        assert_eq!(result, reference.evaluate(&sample), "{case}");
        results.extend(result);
    }
    results
}

#[test]
fn the_revealed_label_is_the_one_that_onnxruntime_gives() {
    let rows = |case: &str, len: usize| -> Vec<Vec<f64>> {
        let expected = cases::named(case).expected;
        expected.chunks(len).map(|row| row.iter().map(|&x| x.into()).collect()).collect()
    };
    let largest = |row: &Vec<f64>| {
        (0..row.len()).fold(0, |best, i| if row[i] > row[best] { i } else { best }) as f64
    };
    for (case, classes) in [
        ("logistic_regression", 3),
        ("binary_perceptron", 2),
        ("one_against_the_rest", 4),
        ("normalizer_L2", 5),
    ] {
        assert_eq!(
            revealed(case, &[]),
            Vec::from_iter(rows(case, classes).iter().map(largest)),
            "{case}"
        );
    }
    assert_eq!(
        revealed("sigmoid", &[]),
        Vec::from_iter(rows("sigmoid", 1).iter().map(|p| f64::from(p[0] > 0.5)))
    );
    for case in
        ["label", "arg_max", "label_for_each_token", "label_for_each_pixel", "label_from_table"]
    {
        assert_eq!(revealed(case, &[]), rows(case, 1).concat(), "{case}");
    }
    for case in ["nearest_centre", "least_likely"] {
        assert_eq!(revealed(case, &[]), Vec::from_iter(rows(case, 5).iter().map(|row| row[4])));
    }
    let labels: Vec<f64> = rows("svc_votes", 4).iter().map(|row| row[3]).collect();
    let positions = labels
        .iter()
        .map(|label| [4.0, 9.0, 2.0].iter().position(|known| known == label).unwrap() as f64);
    assert_eq!(revealed("svc_votes", &[]), Vec::from_iter(positions));
    assert_eq!(revealed("svc_votes", &["l"]), labels);
    assert_eq!(
        revealed("multi_label", &[]),
        rows("multi_label", 8).iter().flat_map(|row| row[4..].to_vec()).collect::<Vec<_>>()
    );
}

#[test]
fn no_label_is_made_up_where_the_scores_give_none() {
    // A regression, an image, two heads with their own orders, a division that may flip the order,
    // and a probability with no logit.
    for case in
        ["linear_regression", "softmax_of_axis", "two_heads", "normalizer_MAX", "one_probability"]
    {
        assert!(label_only(&cases::named(case).graph()).is_err(), "{case}");
    }
}

#[test]
fn a_served_model_whose_only_output_is_a_label_hides_its_scores() {
    let opened = |outputs: &[&str], reveal| {
        let mut options = PlanOptions::new(Suite::Fused, 3, 1);
        options.reveal = reveal;
        let graph = import("label_and_features", choosing(outputs)).unwrap().graph;
        let plan = plan_for_serving(&graph, &options, None).unwrap().plan;
        plan.openings.iter().map(|opening| opening.slots.len()).sum::<usize>()
    };
    assert_eq!(
        [opened(&["i"], None), opened(&["i"], Some(Reveal::Scores)), opened(&[], None)],
        [1, 1, 4]
    );
}
