//! What an owner is told before a model is served.

use packshare_model::graph::Graph;
use packshare_model::networks::{Network, sample};
use packshare_model::planner::{Calibration, PlanError, plan_for_serving};
use packshare_plan::Suite;

use crate::numbers::{amplifier, clip, options};
use crate::sketch::Sketch;
use crate::{default_plan, error};

fn uncalibrated(graph: &Graph) -> Result<String, PlanError> {
    let tuned = plan_for_serving(graph, &options(Suite::Fused), None)?;
    assert!(tuned.plan == default_plan(graph, Suite::Fused, 3).0);
    Ok(tuned.note.unwrap_or_default())
}

#[test]
fn a_calibrated_plan_is_judged_on_its_samples() {
    let samples = vec![sample(&clip(1.0), 1)];
    let calibration = Calibration::new(samples.clone());
    let serve = |bound, window_bits| {
        let mut options = options(Suite::Fused);
        options.window_bits = window_bits;
        plan_for_serving(&clip(bound), &options, Some(&calibration))
    };
    assert_eq!(serve(1.0, None).unwrap().note, None);
    let widened = serve(3000.0, None).unwrap();
    assert_eq!(widened.note.unwrap(), "calibrated on the samples; the window is 28 bits");
    assert!(error(&clip(3000.0), &(widened.plan, widened.weights), &samples[0]).0 < 1e-3);
    assert!(serve(1e6, None).unwrap().note.unwrap().contains("expect it to be off by"));
    assert!(matches!(serve(1e9, None), Err(PlanError::Inaccurate { .. })));
    assert!(serve(1e9, Some(24)).unwrap().note.unwrap().contains("expect it to be off by"));
}

#[test]
fn ordinary_models_need_no_calibration() {
    for graph in [Network::MiniOnn.graph(), amplifier(1.0), amplifier(-100.0)] {
        assert_eq!(uncalibrated(&graph).unwrap(), "");
    }
}

#[test]
fn weights_that_round_to_little_or_nothing_are_not_served_silently() {
    assert!(matches!(uncalibrated(&amplifier(1e-7)), Err(PlanError::NeedsCalibration { .. })));
    assert!(uncalibrated(&amplifier(5e-5)).unwrap().contains("expect this precision to be off"));
    assert!(uncalibrated(&amplifier(1.0 / 512.0)).unwrap().contains("inputs within ±1 would"));

    let mut chosen = options(Suite::Fused);
    chosen.weight_bits = Some(20);
    assert!(plan_for_serving(&amplifier(1e-7), &chosen, None).unwrap().note.is_some());
}

#[test]
fn a_scaler_of_raw_columns_asks_for_calibration() {
    let (mut sketch, x) = Sketch::new([3, 1, 1], 1);
    let x = sketch.offset(x, vec![-0.001, -1.0, -500.0]);
    let x = sketch.scale(x, vec![4000.0, 4.0, 0.008]);
    let x = sketch.dense(x, 1, 4);
    let note = uncalibrated(&sketch.finish(x)).unwrap();
    assert!(note.contains("layer \"n3\" magnify") && note.ends_with("typical samples"), "{note}");
}

#[test]
fn a_model_that_cannot_be_tried_is_announced() {
    assert!(uncalibrated(&clip(3000.0)).unwrap().contains("every size overflow"));
}
