//! The choice of gadget, and exact rounding.

use packshare_model::graph::Graph;
use packshare_model::networks::{Network, sample};
use packshare_model::planner::{Calibration, PlanError, PlanOptions, plan};
use packshare_plan::{Gadget, Op, Plan, Rounding, Simulator, Suite, Window};

use crate::random;
use crate::sketch::Sketch;

fn windows(plan: &Plan) -> Vec<(Window, Gadget)> {
    let window = |op: &Op| match *op {
        Op::Truncate { window, gadget, .. }
        | Op::Relu { window, gadget, .. }
        | Op::Max { window, gadget, .. } => Some((window, gadget)),
        _ => None,
    };
    plan.steps.iter().filter_map(|step| window(&step.op)).collect()
}

fn options(threshold: usize, gadget: Option<Gadget>, rounding: Rounding) -> PlanOptions {
    let mut options = PlanOptions::new(Suite::Fused, 3, threshold);
    (options.gadget, options.rounding) = (gadget, rounding);
    options
}

#[test]
fn the_threshold_chooses_the_gadget_unless_the_options_do() {
    use Gadget::{Binary, Prime};
    let graph = Network::MiniOnn.graph();
    for (threshold, asked, gadget) in [
        (1, None, Binary),
        (25, None, Binary),
        (26, None, Prime),
        (1, Some(Prime), Prime),
        (40, Some(Binary), Binary),
    ] {
        let (plan, _) = plan(&graph, &options(threshold, asked, Rounding::Random), None).unwrap();
        assert!(windows(&plan).iter().all(|window| window.1 == gadget), "{threshold}");
    }
}

/// The ReLU of one input times `factor`.
fn scaled_relu(factor: f64) -> Graph {
    let (mut sketch, x) = Sketch::new([1, 1, 1], 1);
    let x = sketch.scale(x, vec![factor]);
    let x = sketch.relu(x);
    sketch.finish(x)
}

#[test]
fn the_binary_gadget_is_used_exactly_as_far_as_its_check_sees() {
    for threshold in [3, 7, 25] {
        let planned = |factor, gadget| {
            plan(&scaled_relu(factor), &options(threshold, gadget, Rounding::Random), None)
        };
        let (window, _) = windows(&planned(1.0, None).unwrap().0)[0];
        // The largest input is 2^23 units, and a weight has 20 fractional bits.
        let limit =
            Gadget::Binary.operand_limit(window, threshold, Rounding::Random) / 2f64.powi(43);
        assert_eq!(windows(&planned(limit - 1.0, None).unwrap().0)[0].1, Gadget::Binary);
        let fallen_back = planned(limit + 1.0, None).unwrap().0;
        assert_eq!(fallen_back, planned(1.0, Some(Gadget::Prime)).unwrap().0);
        assert!(matches!(
            planned(limit + 1.0, Some(Gadget::Binary)),
            Err(PlanError::WeightsTooLarge { .. })
        ));
    }
}

#[test]
fn a_calibrated_plan_is_binary_and_keeps_eight_bits_in_sight() {
    for seed in 0..200 {
        let (graph, threshold) = (random::graph(seed, seed), 1 + seed as usize % 25);
        let calibration = Calibration::new(vec![sample(&graph, seed)]);
        for window_bits in [None, Some(28), Some(32)] {
            let mut options = options(threshold, None, Rounding::Random);
            options.window_bits = window_bits;
            for (Window { shift, width }, gadget) in
                windows(&plan(&graph, &options, Some(&calibration)).unwrap().0)
            {
                assert!(
                    shift + width + 8 <= gadget.visible_bits(threshold, Rounding::Random),
                    "seed {seed}"
                );
                assert!(gadget == Gadget::Binary || window_bits.is_some(), "seed {seed}");
            }
        }
    }
}

#[test]
fn exact_results_depend_on_neither_the_parties_nor_the_run() {
    let graphs = (0..300).map(|seed| random::graph(seed, seed)).chain([Network::MiniOnn.graph()]);
    for (seed, graph) in (0..).zip(graphs) {
        let (sample, calibration) =
            (sample(&graph, seed), Calibration::new(vec![sample(&graph, seed)]));
        for calibration in [None, Some(&calibration)] {
            let results =
                [(1, 1), (3, 3), (8, 7), (29, 3), (12, 63)].map(|(packing, threshold)| {
                    let mut options = PlanOptions::new(Suite::Fused, packing, threshold);
                    options.rounding = Rounding::Exact;
                    let (plan, weights) = plan(&graph, &options, calibration)
                        .unwrap_or_else(|e| panic!("seed {seed}: {e}"));
                    let simulator =
                        Simulator::new(&plan, &weights, &plan.openings, &packshare_kernels::Scalar)
                            .unwrap();
                    let simulation = simulator.run(&sample, packing as u64).unwrap();
                    assert_eq!(simulation.overflow, None);
                    simulation.outputs.concat()
                });
            assert!(results.iter().all(|result| *result == results[0]), "seed {seed}");
            let largest = graph
                .evaluate_nodes(&sample)
                .iter()
                .map(|values| crate::peak(values))
                .fold(1.0, f64::max);
            assert!(
                crate::distance(&results[0], &graph.evaluate(&sample)) < 2e-3 * largest,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn exact_rounding_is_refused_where_it_cannot_be_had() {
    let refusal =
        |options: PlanOptions| plan(&scaled_relu(1.0), &options, None).unwrap_err().to_string();
    assert!(
        refusal(options(64, None, Rounding::Exact)).contains("from 1 to 63 with exact rounding")
    );
    assert!(
        refusal(options(3, Some(Gadget::Prime), Rounding::Exact))
            .contains("only the binary gadget")
    );
    let mut paper = options(3, None, Rounding::Exact);
    paper.suite = Suite::Paper;
    assert!(refusal(paper).contains("paper's protocol"));
}
