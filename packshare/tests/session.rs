//! A session against the float reference, through runs that make it plan again.

use std::ops::ControlFlow;
use std::sync::Arc;

use packshare::{ErrorKind, Input, Model, Precision, Protocol, Rounding, Session, Settings};
use packshare_model::planner::{Calibration, PlanError, PlanOptions, plan_for_samples};

fn model() -> Model {
    let folder = env!("CARGO_MANIFEST_DIR");
    Model::open(format!("{folder}/tests/cases/two-outputs/model.onnx")).unwrap()
}

fn input(size: f64) -> Input {
    Input::from_values((0..12).map(|index| size * f64::from(index).sin()), &[1, 6]).unwrap()
}

/// Checks the result of a run, and tells whether it shared the weights.
fn shares_weights(session: &mut Session, input: &Input) -> bool {
    let (inference, expected) = (session.run(input).unwrap(), model().evaluate(input).unwrap());
    let largest = expected.values().iter().fold(1.0, |largest, y| y.abs().max(largest));
    for (actual, expected) in inference.output().values().iter().zip(expected.values()) {
        assert!((actual - expected).abs() < 0.005 * largest, "{actual} for {expected}");
    }
    inference.report().setup.sent_bytes_mean > 0
}

// The session must also be usable, and droppable, within a caller's runtime.
#[tokio::test]
async fn weights_are_shared_again_only_if_the_scales_do_not_suit() {
    let mut session = Session::new(model(), Settings::new().parties(5)).unwrap();
    let shared = [1.0, 2.0, 1e6, 9e5, 1.0].map(|size| shares_weights(&mut session, &input(size)));
    assert_eq!(shared, [true, false, true, false, true]);
}

#[test]
fn an_interrupted_session_starts_afresh() {
    let mut session = Session::new(model(), Settings::new().parties(3)).unwrap();
    for stage in ["planning", "sharing the weights", "preprocessing", "computing"] {
        let stop = |_, activity: &str| match activity == stage {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        let error = session.run_with_progress(&input(1.0), stop).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Interrupted, "{stage}");
    }
    assert!(shares_weights(&mut session, &input(1.0)));
}

#[test]
fn a_simulation_rounds_as_the_parties_do() {
    let settings = Settings::new().parties(7).precision(Precision::new().rounding(Rounding::Exact));
    let [private, simulated] = [Session::new, Session::simulated]
        .map(|start| start(model(), settings.clone()).unwrap().run(&input(1.0)).unwrap());
    assert_eq!(private.output().values(), simulated.output().values());
    assert_ne!(simulated.output().values(), model().evaluate(&input(1.0)).unwrap().values());
}

#[test]
fn planning_stops_when_it_is_told_to() {
    let (model, mut options) = (model(), PlanOptions::new(Protocol::Fused, 1, 1));
    let samples = [vec![1.0; 6]];
    let calibration = Calibration::new(samples.to_vec());
    options.stop = Arc::new(true.into());
    for calibration in [None, Some(&calibration)] {
        let planned = plan_for_samples(
            packshare_clear::parts::graph(&model),
            &options,
            calibration,
            &samples,
        );
        assert!(matches!(planned, Err(PlanError::Stopped)), "{planned:?}");
    }
}
