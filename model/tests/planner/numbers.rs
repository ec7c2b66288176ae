//! Scales, windows, calibration and overflow.

use std::collections::BTreeSet;

use packshare_kernels::Convolution;
use packshare_model::graph::{Graph, Windows};
use packshare_model::networks::{Network, Operator, sample};
use packshare_model::operators::MaxPool;
use packshare_model::planner::{Calibration, PlanError, PlanOptions, plan, plan_for_samples};
use packshare_plan::{Op, SampleError, Suite, simulate};

use crate::sketch::{Sketch, Slide};
use crate::{SUITES, default_plan, error};

pub fn options(suite: Suite) -> PlanOptions {
    PlanOptions::new(suite, 3, 3)
}

fn times(sample: &[f64], factor: f64) -> Vec<f64> {
    sample.iter().map(|x| x * factor).collect()
}

/// `relu(factor · x)`, for one element.
pub fn amplifier(factor: f64) -> Graph {
    let (mut sketch, x) = Sketch::new([1, 1, 1], 1);
    let x = sketch.scale(x, vec![factor]);
    let x = sketch.relu(x);
    sketch.finish(x)
}

#[test]
fn the_default_window_holds_1024_and_overflow_names_its_layer() {
    let (plan, weights) = default_plan(&amplifier(4.0), Suite::Fused, 3);
    let overflow =
        |x| simulate(&plan, &weights, &[x]).overflow.map(|layer| plan.layers[layer].as_str());
    assert_eq!(
        [255.99, -255.99, 256.01, -256.01].map(overflow),
        [None, None, Some("n2"), Some("n2")]
    );
}

#[test]
fn a_max_pool_takes_differences_across_the_whole_range() {
    let (mut sketch, x) = Sketch::new([1, 2, 2], 1);
    let x = sketch.max_pool(x, Slide(2, 2, 1, 0));
    let graph = sketch.finish(x);
    let planned = default_plan(&graph, Suite::Fused, 2);
    assert!(error(&graph, &planned, &[1023.0, -1023.0, -1023.0, 1022.0]).0 < 0.01);
}

#[test]
fn simulated_rounding_is_unbiased_and_as_noisy_as_the_protocol() {
    let (mut sketch, x) = Sketch::new([20_000, 1, 1], 1);
    let x = sketch.scale(x, vec![1.0]);
    let graph = sketch.finish(x);
    for threshold in [1, 3, 31] {
        let (plan, weights) =
            plan(&graph, &PlanOptions::new(Suite::Fused, 2, threshold), None).unwrap();
        let units = times(&simulate(&plan, &weights, &vec![0.0; 20_000]).outputs[0], 8192.0);
        let mean = |power| units.iter().map(|unit| unit.powi(power)).sum::<f64>() / 20_000.0;
        let dealers = threshold as f64 + 2.0;
        assert!(
            mean(1).abs() < 0.05 && (mean(2) * 12.0 / dealers - 1.0).abs() < 0.05,
            "t = {threshold}"
        );
        assert!(crate::peak(&units) <= dealers / 2.0);
    }
}

#[test]
fn simulated_rounding_of_one_bit_has_the_carries_of_the_dithers() {
    let (mut sketch, x) = Sketch::new([20_000, 1, 2], 1);
    let windows = Windows { size: 2, elements: (0..40_000).collect() };
    let x = sketch.push(MaxPool { input: x.value, windows }, [20_000, 1, 1]);
    let graph = sketch.finish(x);
    let excess_in_units = |threshold, pair: [f64; 2]| {
        let mut options = PlanOptions::new(Suite::Fused, 2, threshold);
        options.gadget = Some(packshare_plan::Gadget::Prime);
        let (plan, weights) = plan(&graph, &options, None).unwrap();
        let maxima = simulate(&plan, &weights, &pair.repeat(20_000)).outputs.remove(0);
        maxima.iter().map(|largest| (largest - pair[0]) * 8192.0).sum::<f64>() / 20_000.0
    };
    // A tie goes up by two units when both dealers' low bits and the carry are 1: once in eight.
    assert!((excess_in_units(1, [0.0, 0.0]) - 0.25).abs() < 0.02);
    for threshold in [1, 3, 31] {
        assert!(excess_in_units(threshold, [1.0, 0.0]).abs() < 0.1, "t = {threshold}");
    }
}

#[test]
fn calibration_leaves_eightfold_headroom_with_few_windows() {
    let graph = Network::MiniOnn.graph();
    let pixels = times(&sample(&graph, 1), 255.0);
    let planned =
        plan(&graph, &options(Suite::Fused), Some(&Calibration::new(vec![pixels.clone()])))
            .unwrap();
    for factor in [1.0, 7.9] {
        let (error, largest) = error(&graph, &planned, &times(&pixels, factor));
        assert!(error < 1e-4 * largest);
    }
    assert!(matches!(planned.0.admits(&times(&pixels, 17.0)), Err(SampleError::OutOfRange { .. })));
    let windows = planned.0.steps.iter().filter_map(|step| match step.op {
        Op::Truncate { window, .. } | Op::Relu { window, .. } | Op::Max { window, .. } => {
            Some(window)
        }
        _ => None,
    });
    assert!(windows.collect::<BTreeSet<_>>().len() <= 4);
}

#[test]
fn raw_table_columns_from_a_thousandth_to_thousands_work() {
    let means: Vec<f64> =
        (0..30).map(|column| 0.001 * 4e6f64.powf(f64::from(column) / 29.0)).collect();
    let (mut sketch, x) = Sketch::new([30, 1, 1], 1);
    let x = sketch.offset(x, times(&means, -1.0));
    let x = sketch.scale(x, means.iter().map(|mean| 4.0 / mean).collect());
    let x = sketch.dense(x, 1, 16);
    let x = sketch.relu(x);
    let x = sketch.dense(x, 1, 2);
    let graph = sketch.finish(x);
    let row = |seed| {
        means.iter().zip(sample(&graph, seed)).map(|(mean, x)| mean * (1.0 + x / 2.0)).collect()
    };
    let rows: Vec<Vec<f64>> = (0..20).map(row).collect();
    for (suite, tolerance) in [(Suite::Fused, 1e-3), (Suite::Paper, 5e-3)] {
        let tuned = plan_for_samples(&graph, &options(suite), None, &rows).unwrap();
        assert!(tuned.note.unwrap().contains("outside the default range"));
        let planned = (tuned.plan, tuned.weights);
        for row in &rows {
            let (error, _) = error(&graph, &planned, row);
            assert!(error < tolerance, "{suite:?}: {error}");
        }
    }
}

#[test]
fn layers_that_are_silent_on_the_samples_hold_their_noise() {
    let (mut sketch, x) = Sketch::new([8, 1, 1], 1);
    let mut x = sketch.offset(x, vec![-5.0]);
    for _ in 0..6 {
        x = sketch.relu(x);
        x = sketch.dense(x, 1, 8);
    }
    let graph = sketch.finish(x);
    let samples = vec![sample(&graph, 1)];
    let planned =
        plan(&graph, &options(Suite::Fused), Some(&Calibration::new(samples.clone()))).unwrap();
    assert!(error(&graph, &planned, &samples[0]).0 < 1e-3);
}

#[test]
fn samples_get_calibration_only_when_they_need_it() {
    let note = |factor, x: f64| {
        let graph = amplifier(factor);
        let tuned = plan_for_samples(&graph, &options(Suite::Fused), None, &[vec![x]]).unwrap();
        let (error, largest) = error(&graph, &(tuned.plan, tuned.weights), &[x]);
        assert!(error <= 1e-3 * largest);
        tuned.note.unwrap_or_default()
    };
    assert_eq!(note(2.0, 3.0), "");
    assert!(note(2.0, 600.0).contains("layer \"n2\" would overflow"));
    assert!(note(2.0, 5000.0).contains("the input is outside"));
    assert!(note(1e-6, 3.0).contains("would be off by"));
    assert!(note(1e9, 3.0).contains("the weights of layer \"n1\" are too large"));
}

/// `max(x, −bound)`, which is a small difference between two large hidden values.
pub fn clip(bound: f64) -> Graph {
    let (mut sketch, x) = Sketch::new([64, 1, 1], 1);
    let raised = sketch.offset(x, vec![bound]);
    let raised = sketch.relu(raised);
    let x = sketch.offset(raised, vec![-bound]);
    sketch.finish(x)
}

#[test]
fn a_result_that_no_precision_can_hold_is_refused_unless_one_is_asked_for() {
    let graph = clip(1e9);
    let samples = [sample(&graph, 1)];
    let mut options = options(Suite::Fused);
    let refusal = plan_for_samples(&graph, &options, None, &samples).unwrap_err();
    assert!(matches!(refusal, PlanError::Inaccurate { .. }), "{refusal}");
    options.weight_bits = Some(16);
    assert!(plan_for_samples(&graph, &options, None, &samples).unwrap().note.is_some());
}

#[test]
fn a_window_is_widened_when_calibration_is_not_enough() {
    let graph = clip(3000.0);
    let samples = [sample(&graph, 1)];
    let tuned = plan_for_samples(&graph, &options(Suite::Fused), None, &samples).unwrap();
    assert!(tuned.note.unwrap().contains("the window is 28 bits"));
    assert!(error(&graph, &(tuned.plan, tuned.weights), &samples[0]).0 < 1e-3);

    let mut fixed = options(Suite::Fused);
    fixed.window_bits = Some(24);
    let tuned = plan_for_samples(&graph, &fixed, None, &samples).unwrap();
    assert!(tuned.note.unwrap().contains("even so, expect it to be off by"));
}

#[test]
fn a_paper_run_that_would_overflow_is_refused() {
    let graph = amplifier(1e8);
    let mut fixed = options(Suite::Paper);
    fixed.fraction_bits = Some(13);
    let refusal = plan_for_samples(&graph, &fixed, None, &[vec![0.0], vec![1000.0]]).unwrap_err();
    assert_eq!(refusal, PlanError::WouldOverflow { layer: "n2".into(), index: 1 });
    let tuned = plan_for_samples(&graph, &options(Suite::Paper), None, &[vec![1000.0]]).unwrap();
    assert!(error(&graph, &(tuned.plan, tuned.weights), &[1000.0]).0 < 1e8);
}

#[test]
fn a_paper_run_whose_wrap_looks_harmless_is_still_announced() {
    // 2^25 · 1024 at 26 fractional bits is 2^61, which is 1 in the field.
    let mut fixed = options(Suite::Paper);
    fixed.fraction_bits = Some(13);
    let tuned = plan_for_samples(&amplifier(33_554_432.0), &fixed, None, &[vec![1024.0]]).unwrap();
    assert!(tuned.note.unwrap().contains("off by 100.00%"));
}

#[test]
fn weights_that_could_wrap_the_field_unseen_are_refused() {
    // 2^18 · 1024 at 33 fractional bits is 2^61, which is 1 in the field and so inside the window.
    let refusal = plan(&amplifier(262_144.0), &options(Suite::Fused), None).unwrap_err();
    assert_eq!(refusal, PlanError::WeightsTooLarge { layer: "n1".into() });
    for suite in SUITES {
        assert_eq!(plan(&amplifier(1e30), &options(suite), None).unwrap_err(), refusal);
    }
    let (plan, weights) = default_plan(&amplifier(60_000.0), Suite::Fused, 3);
    assert!((1..=1024).all(|x| simulate(&plan, &weights, &[f64::from(x)]).overflow.is_some()));
}

#[test]
fn precisions_without_room_are_refused_with_the_usable_range() {
    let graph = Operator::Relu.graph();
    let message = |suite, [fraction_bits, weight_bits, window_bits]: [Option<u32>; 3]| {
        let mut options = options(suite);
        (options.fraction_bits, options.weight_bits, options.window_bits) =
            (fraction_bits, weight_bits, window_bits);
        plan(&graph, &options, None).unwrap_err().to_string()
    };
    let cases = [
        (
            Suite::Fused,
            [Some(23), None, None],
            "the fraction bits must be from 0 to 22 with a window of 24",
        ),
        (
            Suite::Fused,
            [None, Some(29), None],
            "the weight bits must be from 1 to 28 with a window of 24",
        ),
        (Suite::Fused, [None, Some(0), None], "the weight bits must be from 1 to 28"),
        (
            Suite::Fused,
            [None, None, Some(33)],
            "the window bits must be from 17 to 32 with 20 weight bits",
        ),
        (Suite::Fused, [None, None, Some(8)], "the window bits must be from 17 to 32"),
        (Suite::Fused, [Some(u32::MAX); 3], "the window bits must be from 17 to 51"),
        (Suite::Paper, [Some(u32::MAX), None, None], "the fraction bits must be from 0 to 27"),
        (Suite::Paper, [None, Some(28), None], "the weight bits must be from 1 to 27"),
        (Suite::Paper, [None, None, Some(24)], "has no window"),
    ];
    for (suite, bits, expected) in cases {
        assert!(message(suite, bits).contains(expected), "{}", message(suite, bits));
    }
}

#[test]
fn bad_calibration_samples_are_named() {
    let graph = amplifier(1.0);
    let refusal = |samples| {
        plan(&graph, &options(Suite::Fused), Some(&Calibration::new(samples))).unwrap_err()
    };
    assert_eq!(refusal(vec![]), PlanError::NoSamples);
    let error = SampleError::NotFinite { index: 0 };
    assert_eq!(refusal(vec![vec![1.0], vec![f64::NAN]]), PlanError::Sample { index: 1, error });
    let error = SampleError::Length { expected: 1, actual: 2 };
    assert_eq!(refusal(vec![vec![1.0, 2.0]]), PlanError::Sample { index: 0, error });
    assert_eq!(refusal(vec![vec![1e300]]), PlanError::Diverges { layer: "n0".into() });
}

#[test]
fn a_model_too_large_for_its_packing_is_refused_before_it_is_allocated() {
    let (mut sketch, x) = Sketch::new([1 << 20, 1, 1], 1);
    let x = sketch.convolve(x, Convolution::dense(1, 1 << 20, 1), 1e-3);
    let refusal =
        plan(&sketch.finish(x), &PlanOptions::new(Suite::Fused, 1000, 3), None).unwrap_err();
    assert!(matches!(refusal, PlanError::TooLarge { packing: 1000, .. }));
}

#[test]
fn a_given_calibration_that_is_inaccurate_is_announced() {
    let graph = clip(1e9);
    let samples = vec![sample(&graph, 1)];
    let calibration = Calibration::new(samples.clone());
    let tuned = plan_for_samples(&graph, &options(Suite::Fused), Some(&calibration), &samples);
    assert!(tuned.unwrap().note.unwrap().contains("expect this precision to be off by"));
}

/// An offset and then a convolution of a square image with a kernel of half its side.
fn vast_convolution(side: usize) -> Graph {
    let (mut sketch, x) = Sketch::new([1, side, side], 1);
    let x = sketch.offset(x, vec![1.0]);
    let x = sketch.conv(x, 1, 1, Slide(side / 2, 1, 1, 0));
    sketch.finish(x)
}

#[test]
fn work_past_the_limits_is_refused_before_it_is_done() {
    let (mut sketch, x) = Sketch::new([1, 1025, 1025], 1);
    let x = sketch.max_pool(x, Slide(1025, 1, 1, 0));
    let cases = [
        (sketch.finish(x), PlanError::TooManySteps { layer: "n1".into() }),
        (vast_convolution(2100), PlanError::TooManyProducts { layer: "n3".into() }),
    ];
    for (graph, refusal) in cases {
        let (options, samples) = (options(Suite::Fused), vec![sample(&graph, 1)]);
        assert_eq!(plan_for_samples(&graph, &options, None, &samples).unwrap_err(), refusal);
        assert_eq!(plan(&graph, &options, Some(&Calibration::new(samples))).unwrap_err(), refusal);
    }
}

#[test]
fn an_offset_is_not_folded_at_the_price_of_a_vast_convolution() {
    let offsets_first = |side| {
        let (plan, _) = default_plan(&vast_convolution(side), Suite::Fused, 1);
        let position = |name| plan.steps.iter().position(|step| step.op.name() == name).unwrap();
        position("weights") < position("convolve")
    };
    assert_eq!([20, 500].map(offsets_first), [false, true]);
}
