//! What the passes and layouts save.

use packshare_model::graph::Graph;
use packshare_model::networks::sample;
use packshare_model::planner::{self, PlanOptions};
use packshare_plan::{Gadget, Plan, Suite};

use crate::sketch::{Sketch, Slide};
use crate::{comparisons, default_plan, error, packs};

const SAME: Slide = Slide(3, 1, 1, 1);

/// A fused plan that has been checked against the float reference.
fn checked_plan(graph: &Graph, packing: usize) -> Plan {
    checked_plan_with(graph, &PlanOptions::new(Suite::Fused, packing, 3))
}

fn checked_plan_with(graph: &Graph, options: &PlanOptions) -> Plan {
    let planned = planner::plan(graph, options, None).unwrap();
    let (error, largest) = error(graph, &planned, &sample(graph, 1));
    assert!(error < 2e-3 * largest.max(1.0), "{error}");
    planned.0
}

#[test]
fn normalisation_on_either_side_of_a_convolution_is_free() {
    let (mut sketch, x) = Sketch::new([3, 6, 6], 1);
    let x = sketch.offset(x, vec![-0.5, -0.4, -0.3]);
    let x = sketch.scale(x, vec![2.0, 3.0, 4.0]);
    let x = sketch.conv(x, 1, 4, SAME);
    let x = sketch.batch_norm(x);
    let x = sketch.relu(x);
    let x = sketch.batch_norm(x);
    let x = sketch.dense(x, 1, 2);
    let plan = checked_plan(&sketch.finish(x), 2);
    assert_eq!(
        [packs(&plan, "multiply"), packs(&plan, "truncate"), comparisons(&plan)],
        [0, 1, 72]
    );
    assert_eq!(plan.steps.iter().filter(|step| step.op.name() == "replicate").count(), 1);
}

#[test]
fn pooling_comes_before_relu() {
    let (mut sketch, x) = Sketch::new([2, 8, 8], 1);
    let x = sketch.conv(x, 1, 4, SAME);
    let x = sketch.relu(x);
    let x = sketch.max_pool(x, Slide(2, 2, 1, 0));
    assert_eq!(packs(&checked_plan(&sketch.finish(x), 2), "relu"), 4 * 4 * 2);
}

#[test]
fn pooling_comes_before_a_leaky_relu_only_if_that_never_falls() {
    for (slope, relu_packs) in [(0.01, 4 * 4 * 2), (-0.5, 8 * 8 * 2)] {
        let (mut sketch, x) = Sketch::new([2, 8, 8], 1);
        let x = sketch.conv(x, 1, 4, SAME);
        let positive = sketch.relu(x);
        let x = sketch.linear(&[(x, slope), (positive, 1.0 - slope)]);
        let x = sketch.max_pool(x, Slide(2, 2, 1, 0));
        assert_eq!(packs(&checked_plan(&sketch.finish(x), 2), "relu"), relu_packs);
    }
}

#[test]
fn overlapping_windows_share_their_rows() {
    let (mut sketch, x) = Sketch::new([2, 9, 9], 1);
    let x = sketch.max_pool(x, Slide(3, 2, 1, 0));
    assert_eq!(comparisons(&checked_plan(&sketch.finish(x), 1)), 2 * 2 * (9 * 4 + 4 * 4));
}

#[test]
fn an_average_pays_no_truncation_while_the_window_has_bits_to_spare() {
    use Gadget::{Binary, Prime};
    for (slide, gadget) in [(Slide(7, 1, 1, 0), Prime), (SAME, Prime), (Slide(5, 1, 1, 0), Binary)]
    {
        let (mut sketch, x) = Sketch::new([2, 7, 7], 1);
        let x = sketch.conv(x, 1, 6, SAME);
        let x = sketch.relu(x);
        let x = sketch.average_pool(x, slide);
        let x = sketch.dense(x, 1, 3);
        let mut options = PlanOptions::new(Suite::Fused, 3, 3);
        options.gadget = Some(gadget);
        let plan = checked_plan_with(&sketch.finish(x), &options);
        assert_eq!([packs(&plan, "truncate"), packs(&plan, "interleave")], [1, 0]);
    }
}

#[test]
fn a_depthwise_convolution_works_on_packed_input() {
    let (mut sketch, x) = Sketch::new([2, 6, 6], 1);
    let x = sketch.conv(x, 1, 6, SAME);
    let x = sketch.relu(x);
    let x = sketch.conv(x, 6, 2, SAME);
    let plan = checked_plan(&sketch.finish(x), 3);
    assert_eq!(packs(&plan, "replicate") + packs(&plan, "interleave"), 0);
}

#[test]
fn residual_blocks_fill_their_packs_without_moving_a_slot() {
    let (mut sketch, x) = Sketch::new([3, 12, 12], 1);
    let x = sketch.conv(x, 1, 16, SAME);
    let shortcut = sketch.relu(x);
    let x = sketch.conv(shortcut, 1, 16, Slide(1, 1, 1, 0));
    let x = sketch.linear(&[(x, 1.0), (shortcut, 1.0)]);
    let x = sketch.relu(x);
    let plan = checked_plan(&sketch.finish(x), 12);
    assert_eq!([comparisons(&plan), packs(&plan, "interleave")], [2 * 12 * 16, 0]);
}

#[test]
fn a_wide_input_to_a_narrow_dense_layer_is_not_replicated() {
    let (mut sketch, x) = Sketch::new([8, 32, 32], 1);
    let x = sketch.relu(x);
    let x = sketch.dense(x, 1, 10);
    let plan = checked_plan(&sketch.finish(x), 4);
    assert_eq!([packs(&plan, "replicate"), packs(&plan, "sum slots")], [0, 3]);
}

#[test]
fn a_sparse_slice_is_packed_again_before_a_comparison() {
    let (mut sketch, x) = Sketch::new([8, 16, 16], 1);
    let x = sketch.conv(x, 1, 8, SAME);
    let x = sketch.gather(&[x], (0..256).collect(), [1, 16, 16]);
    let x = sketch.relu(x);
    assert_eq!(comparisons(&checked_plan(&sketch.finish(x), 8)), 256 / 8);
}

#[test]
fn a_very_long_chain_of_foldable_nodes_stays_off_the_stack() {
    let (mut sketch, mut x) = Sketch::new([1, 2, 2], 1);
    for _ in 0..20_000 {
        x = sketch.relu(x);
    }
    let x = sketch.max_pool(x, Slide(2, 2, 1, 0));
    assert!(packs(&default_plan(&sketch.finish(x), Suite::Fused, 4).0, "relu") >= 20_000);
}
