//! Finding the largest scores under sharing.

use packshare_kernels::Scalar;
use packshare_model::graph::Graph;
use packshare_model::networks::{Network, sample};
use packshare_model::operators::Top;
use packshare_model::planner::{PlanOptions, Reveal, plan, plan_for_samples};
use packshare_plan::{Opening, Simulator, Suite, simulate};

use crate::sketch::Sketch;
use crate::{SUITES, default_plan};

fn label_options(suite: Suite, packing: usize) -> PlanOptions {
    let mut options = PlanOptions::new(suite, packing, 3);
    options.reveal = Some(Reveal::Label);
    options
}

/// Scores that are the inputs times 0.3, and so have surplus bits.
fn scores(classes: usize) -> Graph {
    let (mut sketch, x) = Sketch::new([classes, 1, 1], 1);
    let x = sketch.scale(x, vec![0.3]);
    let mut graph = sketch.finish(x);
    graph.signature.inputs[0].shape = vec![classes];
    graph
}

/// Whole numbers below `distinct`, so that there are ties.
fn tied(random: &mut fastrand::Rng, len: usize, distinct: i32) -> Vec<f64> {
    (0..len).map(|_| f64::from(random.i32(0..distinct) - distinct / 2)).collect()
}

fn falling_order(row: &[f64]) -> Vec<f64> {
    let mut order = Vec::from_iter(0..row.len());
    order.sort_by_key(|&position| -row[position] as i64);
    order.into_iter().map(|position| position as f64).collect()
}

#[test]
fn the_label_is_the_first_of_the_largest_scores() {
    let random = &mut fastrand::Rng::with_seed(1);
    for classes in [1, 2, 3, 10, 13, 65, 1000] {
        for (suite, packing) in
            SUITES.into_iter().flat_map(|suite| [1, 3, 29].map(|packing| (suite, packing)))
        {
            let (plan, weights) =
                plan(&scores(classes), &label_options(suite, packing), None).unwrap();
            for distinct in [1, 3, 3, 3, 2000, 2000] {
                let sample = tied(random, classes, distinct);
                let expected = if classes == 1 {
                    f64::from(sample[0] > 0.0)
                } else {
                    falling_order(&sample)[0]
                };
                let simulation = simulate(&plan, &weights, &sample);
                assert!(
                    simulation.outputs == [[expected]] && simulation.overflow.is_none(),
                    "{classes} {suite:?} {packing}"
                );
            }
        }
    }
}

#[test]
fn no_slot_of_the_opened_register_depends_on_the_scores() {
    for (classes, packing) in [(1, 3), (10, 3), (10, 29), (200, 4)] {
        let (plan, weights) =
            plan(&scores(classes), &label_options(Suite::Fused, packing), None).unwrap();
        let [Opening { register, .. }] = plan.openings[..] else {
            panic!("there must be one opening")
        };
        let slots = (0..(plan.steps[register as usize].packs * packing) as u32).collect();
        let all = [Opening { register, slots, fraction_bits: 0 }];
        let simulator = Simulator::new(&plan, &weights, &all, &Scalar).unwrap();
        let [first, second] = [1, 2].map(|seed| {
            let mut scores = sample(&scores(classes), seed);
            scores[classes / 2] = 2.0 + seed as f64;
            simulator.run(&scores, seed).unwrap().outputs.concat()
        });
        assert_eq!(first, second);
        assert_eq!(first.iter().filter(|&&slot| slot != 0.0).count(), 1);
    }
}

#[test]
fn the_top_positions_of_each_row_come_in_order() {
    let random = &mut fastrand::Rng::with_seed(2);
    for _ in 0..100 {
        let (rows, row) = (random.usize(1..4), random.usize(2..70));
        let count = random.usize(1..=row.min(6));
        let (mut sketch, x) = Sketch::new([rows, row, 1], 1);
        let x = sketch.push(Top { input: x.value, row, count }, [rows, count, 1]);
        let (plan, weights) = default_plan(&sketch.finish(x), Suite::Fused, random.usize(1..6));
        let sample = tied(random, rows * row, 9);
        let expected: Vec<f64> =
            sample.chunks(row).flat_map(|row| falling_order(row)[..count].to_vec()).collect();
        assert_eq!(simulate(&plan, &weights, &sample).outputs, [expected], "{rows} {row} {count}");
    }
}

#[test]
fn ten_classes_take_one_comparison_step() {
    let (plan, _) = plan(&Network::MiniOnn.graph(), &label_options(Suite::Fused, 3), None).unwrap();
    assert_eq!([crate::packs(&plan, "non-negative"), crate::packs(&plan, "truncate")], [15, 0]);
}

#[test]
fn a_label_is_tuned_by_its_scores() {
    let tuned = |sample: &[f64]| {
        plan_for_samples(&scores(2), &label_options(Suite::Fused, 3), None, &[sample.to_vec()])
            .unwrap()
    };
    // A near tie is no reason to change the precision, but scores that round to nothing are.
    assert_eq!(tuned(&[1.0, 1.0 + 1e-9]).note, None);
    let small = tuned(&[1e-6, 2e-6]);
    assert!(small.note.is_some() && small.reference == Some(vec![vec![1.0]]));
    assert_eq!(simulate(&small.plan, &small.weights, &[1e-6, 2e-6]).outputs, [[1.0]]);
}
