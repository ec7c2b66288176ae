//! Each smooth function over its whole domain and past its edges, against the true function.

use packshare_model::graph::{Graph, Operation};
use packshare_model::operators::{
    Activation, Curve, Divide, EmptyRow, Exp, Log, Lookup, Normalize, Power, Rearrange, Softmax,
    SoftmaxForm, ZeroOrOne,
};
use packshare_model::planner::{self, Calibration, PlanError, PlanOptions};
use packshare_plan::{ElementType, Rounding, Suite, simulate};

use crate::sketch::Sketch;
use crate::{distance, peak};

/// Packings and thresholds, with both gadgets and both kinds of rounding.
const SETTINGS: [(usize, usize, Rounding); 5] = [
    (1, 1, Rounding::Random),
    (3, 3, Rounding::Random),
    (12, 20, Rounding::Random),
    (2, 63, Rounding::Random),
    (5, 2, Rounding::Exact),
];

/// A graph of an input with `len` elements and the `operations`, each with the length of its result.
fn graph(len: usize, operations: impl IntoIterator<Item = (Operation, usize)>) -> Graph {
    let (mut sketch, mut last) = Sketch::new([len, 1, 1], 0);
    for (operation, len) in operations {
        last = sketch.push(operation, [len, 1, 1]);
    }
    sketch.finish(last)
}

fn of_input(len: usize, operation: impl Into<Operation>) -> Graph {
    graph(len, [(operation.into(), len)])
}

fn options((packing, threshold, rounding): (usize, usize, Rounding)) -> PlanOptions {
    let mut options = PlanOptions::new(Suite::Fused, packing, threshold);
    options.rounding = rounding;
    options
}

/// The simulated result, or `None` if the alarm is raised.
fn run(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&[f64]>,
    sample: &[f64],
) -> Option<Vec<f64>> {
    let calibration = calibration.map(|sample| Calibration::new(vec![sample.to_vec()]));
    let (plan, weights) = planner::plan(graph, options, calibration.as_ref()).unwrap();
    plan.admits(sample).unwrap();
    let mut simulation = simulate(&plan, &weights, sample);
    simulation.overflow.is_none().then(|| simulation.outputs.swap_remove(0))
}

/// The largest error over all settings, beyond the result's own last rounding. Each element's is
/// taken relative to its `scale`.
fn worst_error(graph: &Graph, sample: &[f64], scale: impl Fn(f64) -> f64) -> f64 {
    let expected = graph.evaluate(sample);
    let unit = (8.0 * peak(&expected).max(1.0)).log2().ceil().exp2() / f64::from(1 << 23);
    let of_setting = |setting: (usize, usize, Rounding)| {
        let actual = run(graph, &options(setting), Some(sample), sample).expect("no alarm");
        let rounding = unit * (setting.1 + 2).isqrt() as f64 * 2.0;
        let errors =
            actual.iter().zip(&expected).map(|(a, &b)| ((a - b).abs() - rounding) / scale(b));
        errors.fold(0.0, f64::max)
    };
    SETTINGS.into_iter().filter(|setting| setting.1 <= 3).map(of_setting).fold(0.0, f64::max)
}

fn evenly(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| from + (to - from) * i as f64 / (count - 1) as f64).collect()
}

fn alarms(graph: &Graph, sample: &[f64]) -> bool {
    let verdicts = SETTINGS.map(|setting| run(graph, &options(setting), None, sample).is_none());
    assert!(verdicts.iter().all(|&verdict| verdict == verdicts[0]), "{sample:?}: {verdicts:?}");
    verdicts[0]
}

#[test]
fn every_curve_keeps_to_its_stated_error_and_the_manual_states_it() {
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/precision.md"))
            .unwrap();
    let sample = evenly(-15.5, 15.5, 8191);
    let error = |&curve| {
        (curve, worst_error(&of_input(sample.len(), Activation::of(0, curve)), &sample, |_| 1.0))
    };
    let errors: Vec<(Curve, f64)> = Curve::ALL.iter().map(error).collect();
    println!("{errors:?}");
    for (curve, error) in errors {
        assert!(error <= curve.error, "{curve:?} is off by {error:e}");
        let row =
            manual.lines().find(|line| line.starts_with('|') && line.contains(curve.name)).unwrap();
        assert!(row.contains(&format!("| {:e} |", curve.error)), "{row}");
    }
}

#[test]
fn far_from_zero_every_curve_gives_its_limit() {
    let sample = [-1023.0, -500.0, -30.0, -16.0, 0.0, 16.0, 30.0, 500.0, 1023.0];
    for (&curve, setting) in
        Curve::ALL.iter().flat_map(|curve| SETTINGS.map(|setting| (curve, setting)))
    {
        let graph = of_input(sample.len(), Activation::of(0, curve));
        let actual = run(&graph, &options(setting), None, &sample).unwrap();
        assert!(
            distance(&actual, &graph.evaluate(&sample)) < 2e-3,
            "{curve:?} {setting:?}: {actual:?}"
        );
    }
}

#[test]
fn exp_is_right_up_to_its_range_and_raises_the_alarm_above() {
    let sample = evenly(-30.0, 3.0, 4001);
    let error = worst_error(&of_input(sample.len(), Exp { input: 0 }), &sample, |_| 256.0);
    assert!(error < 1e-6, "{error:e} of the range");
    let graph = of_input(2, Exp { input: 0 });
    assert!(!alarms(&graph, &[-1000.0, 6.9]));
    assert!([6.94, 20.0, 1000.0].into_iter().all(|x| alarms(&graph, &[0.0, x])));
}

#[test]
fn powers_and_logarithms_keep_their_digits_in_every_octave() {
    let sample: Vec<f64> = evenly(-4.0, 6.0, 2003).into_iter().map(f64::exp2).collect();
    for exponent in [0.5, -0.5, 0.01, 1.5, 2.0, -0.75, -2.0] {
        let error =
            worst_error(&of_input(sample.len(), Power { input: 0, exponent }), &sample, |y| y);
        assert!(error < 5e-5, "x^{exponent} is off by {error:e}");
    }
    let error = worst_error(&of_input(sample.len(), Log { input: 0 }), &sample, |_| 1.0);
    assert!(error < 2e-5, "{error:e}");
}

#[test]
fn outside_its_domain_a_function_raises_the_alarm() {
    let power = |exponent| of_input(2, Power { input: 0, exponent });
    let log = of_input(2, Log { input: 0 });
    for x in [-1000.0, -1.0, -0.01] {
        assert!(
            [&power(0.5), &power(-0.5), &log].iter().all(|graph| alarms(graph, &[2.0, x])),
            "{x}"
        );
    }
    assert!(alarms(&log, &[2.0, 0.0]) && alarms(&power(-0.5), &[2.0, 0.0]));
    // The results would pass the default range of 1024.
    assert!(alarms(&power(1.5), &[2.0, 102.0]) && alarms(&power(-2.0), &[2.0, 0.03]));
    assert!(!alarms(&power(1.5), &[0.0, 101.0]) && !alarms(&power(-2.0), &[1000.0, 0.032]));
    let zeros = run(
        &of_input(99, Power { input: 0, exponent: 0.1 }),
        &options(SETTINGS[1]),
        None,
        &[0.0; 99],
    );
    assert!(peak(&zeros.unwrap()) < 1e-3);
    let roots = run(&power(0.5), &options(SETTINGS[1]), None, &[0.0, 1023.0]).unwrap();
    assert!(distance(&roots, &[0.0, 1023f64.sqrt()]) < 2e-3);
}

/// The first `len` elements of the input over the others, each of which divides `each` of them.
fn quotients(len: usize, each: usize) -> Graph {
    let total = len + len / each;
    let part = |elements: std::ops::Range<u32>| {
        (Rearrange::of(0, elements.clone().collect()).into(), elements.len())
    };
    let divide =
        Divide { numerator: 1, divisor: 2, picks: (0..len).map(|i| (i / each) as u32).collect() };
    graph(total, [part(0..len as u32), part(len as u32..total as u32), (divide.into(), len)])
}

#[test]
fn quotients_are_right_for_both_signs_and_zero_raises_the_alarm() {
    let divisors = evenly(-3.0, 5.0, 250)
        .into_iter()
        .zip([1.0, -1.0].repeat(125))
        .map(|(e, sign)| sign * e.exp2());
    let sample = [evenly(-9.0, 9.0, 1000), divisors.collect()].concat();
    let error = worst_error(&quotients(1000, 4), &sample, |y| y.abs().max(1.0));
    assert!(error < 1e-4, "{error:e}");
    assert!(alarms(&quotients(1, 1), &[1.0, 0.0]) && alarms(&quotients(1, 1), &[1000.0, 0.1]));
    assert!(alarms(&quotients(1, 1), &[1e-4, 1e-4]));
    assert!(!alarms(&quotients(1, 1), &[10.0, -0.1]) && !alarms(&quotients(1, 1), &[0.0, 1000.0]));
}

#[test]
fn softmax_is_right_for_flat_peaked_and_long_rows() {
    let mut random = fastrand::Rng::with_seed(3);
    for row in [1, 2, 7, 128, 1000] {
        let spreads = [0.0, 0.1, 1.0, 5.0, 20.0, 100.0, 100.0];
        let sample: Vec<f64> =
            (0..7 * row).map(|i| spreads[i / row] * (2.0 * random.f64() - 1.0) + 3.0).collect();
        for (form, most) in [(SoftmaxForm::Plain, 1e-4), (SoftmaxForm::Log, 5e-4)] {
            let graph = of_input(sample.len(), Softmax { input: 0, row, form });
            let error = worst_error(&graph, &sample, |_| 1.0);
            assert!(error < most, "{form:?} of {row}: {error:e}");
            assert!(!alarms(&graph, &sample));
        }
    }
}

#[test]
fn equal_terms_of_a_softmax_err_by_no_more_than_is_stated_for_each() {
    for (row, each) in [(256, 5e-6), (1000, 1e-6)] {
        let lows = evenly(-20.0, -2.0, 91);
        let sample: Vec<f64> =
            (0..91 * row).map(|i| if i % row == 0 { 0.0 } else { lows[i / row] }).collect();
        let graph = of_input(sample.len(), Softmax { input: 0, row, form: SoftmaxForm::Plain });
        let error = worst_error(&graph, &sample, |_| 1.0);
        assert!(error < each * row as f64, "rows of {row}: {error:e}");
    }
}

/// A softmax of three scores, whose mask is the input's other three elements.
fn masked(empty: EmptyRow) -> Graph {
    let part = |elements: [u32; 3]| Rearrange::of(0, elements[..].into()).into();
    let softmax = Softmax { input: 1, row: 3, form: SoftmaxForm::Masked { keep: 3, empty } };
    graph(
        6,
        [part([0, 1, 2]), part([3, 4, 5]), ZeroOrOne { input: 2 }.into(), softmax.into()]
            .map(|operation| (operation, 3)),
    )
}

#[test]
fn a_masked_score_never_counts() {
    let result =
        |empty, sample: [f64; 6]| run(&masked(empty), &options(SETTINGS[1]), None, &sample);
    let is =
        |actual: Option<Vec<f64>>, expected: [f64; 3]| distance(&actual.unwrap(), &expected) < 1e-3;
    assert!(is(result(EmptyRow::Even, [-400.0, 400.0, -400.0, 1.0, 0.0, 1.0]), [0.5, 0.0, 0.5]));
    assert!(is(result(EmptyRow::Even, [1.0, 2.0, 9.0, 0.0, 0.0, 0.0]), [1.0 / 3.0; 3]));
    assert!(is(result(EmptyRow::Zeros, [1.0, 2.0, 9.0, 0.0, 0.0, 0.0]), [0.0; 3]));
    assert!(alarms(&masked(EmptyRow::Undefined), &[1.0, 2.0, 9.0, 0.0, 0.0, 0.0]));
    // Lowering this score by the range does not take it out of the running.
    assert!(alarms(&masked(EmptyRow::Even), &[-600.0, 600.0, -600.0, 1.0, 0.0, 1.0]));
    assert!(
        [0.5, 0.998, 2.0, -1.0]
            .into_iter()
            .all(|mask| alarms(&masked(EmptyRow::Even), &[1.0, 2.0, 3.0, 1.0, mask, 1.0]))
    );
}

#[test]
fn rows_of_small_values_are_normalised_well_beside_an_outlier() {
    let mut random = fastrand::Rng::with_seed(4);
    for (row, centred) in [(768, true), (768, false), (33, true), (5000, true)] {
        let mut sample: Vec<f64> = (0..4 * row)
            .map(|i| [2.0, 3.0, 30.0, 100.0][i / row] * (2.0 * random.f64() - 0.8))
            .collect();
        sample[row] = 1800.0;
        let graph = of_input(sample.len(), Normalize { input: 0, row, centred, epsilon: 1e-12 });
        let error = worst_error(&graph, &sample, |y| y.abs().max(1.0));
        assert!(error < if row < 100 { 2e-3 } else { 5e-4 }, "rows of {row}: {error:e}");
    }
}

#[test]
fn a_row_that_is_all_noise_raises_the_alarm_unless_epsilon_covers_it() {
    let normalize = |epsilon| of_input(40, Normalize { input: 0, row: 20, centred: true, epsilon });
    let sample = [evenly(-1.0, 1.0, 20), vec![5.0; 20]].concat();
    assert!(alarms(&normalize(1e-12), &sample) && !alarms(&normalize(0.1), &sample));
    assert!(alarms(&normalize(0.1), &evenly(-1000.0, 1000.0, 40)));
}

#[test]
fn a_lookup_finds_every_row_and_raises_the_alarm_outside_the_table() {
    for rows in [1, 5, 64, 65, 130] {
        let table = evenly(-3.0, 3.0, 2 * rows).into();
        let count = 2 * rows;
        // Through a rearrangement, so that the client's own check of the range does not apply.
        let indices = Rearrange::of(0, (0..count as u32).collect());
        let mut graph = graph(
            count + 1,
            [
                (indices.into(), count),
                (Lookup { indices: 1, table, row: 2, whole_bound: None }.into(), 2 * count),
            ],
        );
        graph.signature.inputs[0].element = ElementType::Integer;
        let mut sample: Vec<f64> = (0..=count).map(|i| i as f64 - rows as f64).collect();
        for setting in SETTINGS {
            let actual = run(&graph, &options(setting), None, &sample).unwrap();
            assert!(distance(&actual, &graph.evaluate(&sample)) < 2e-3);
        }
        for outside in [rows as f64, -1.0 - rows as f64, 1000.0] {
            sample[0] = outside;
            assert!(alarms(&graph, &sample), "{outside} of {rows}");
        }
    }
}

#[test]
fn exact_rounding_gives_one_result_at_any_packing_and_threshold() {
    let sample: Vec<f64> = evenly(-4.0, 4.0, 140).iter().map(|x| x * x.sin()).collect();
    let operations: [Operation; 3] = [
        Normalize { input: 0, row: 35, centred: true, epsilon: 1e-5 }.into(),
        Activation::of(1, Curve::GELU).into(),
        Softmax { input: 2, row: 20, form: SoftmaxForm::Plain }.into(),
    ];
    let graph = graph(140, operations.map(|operation| (operation, 140)));
    let results = [(1, 1), (3, 3), (12, 20)]
        .map(|(k, t)| run(&graph, &options((k, t, Rounding::Exact)), None, &sample).unwrap());
    assert!(results[0] == results[1] && results[0] == results[2]);
}

#[test]
fn the_papers_suite_and_undefined_samples_are_refused_by_name() {
    let graph = of_input(1, Log { input: 0 });
    let paper = planner::plan(&graph, &PlanOptions::new(Suite::Paper, 1, 1), None);
    assert_eq!(paper.unwrap_err(), PlanError::SmoothWithPaperSuite { layer: "n1".into() });
    let negative =
        planner::plan(&graph, &options(SETTINGS[0]), Some(&Calibration::new(vec![vec![-1.0]])));
    assert_eq!(negative.unwrap_err(), PlanError::Undefined { layer: "n1".into() });
}
