//! The steps that smooth functions add, among real parties.

use packshare_model::networks::{self, Encoder};
use packshare_model::planner::{self, PlanOptions};
use packshare_plan::{Gadget, Rounding, Suite, Window, simulate};

use super::openings::faults;
use super::reference::{self, P};
use super::world::{Sabotage, World, guarded, options};
use crate::Opened;
use crate::circuit::{KingTask, Randomness};
use crate::fused::binary::{Spec, truncate_and_compare};

const WINDOW: Window = Window { shift: 12, width: 28 };
const THRESHOLDS: [i64; 5] = [1 - (1 << 27), -3, 0, 1000, (1 << 27) - 1];
const ENCODER: Encoder = Encoder { layers: 1, tokens: 5, width: 8, heads: 2, hidden: 12 };

#[test]
fn each_threshold_is_compared_with_the_truncated_value() {
    for mut world in World::each() {
        for (rounding, checked) in
            [Rounding::Random, Rounding::Exact].into_iter().flat_map(|r| [(r, false), (r, true)])
        {
            let mut z = world.values(70, (1 << 39) - (1 << 20));
            let near = [-3, 0, 1000]
                .into_iter()
                .flat_map(|threshold| (-8..8).map(move |i| (threshold << 12) + i * 1500));
            z.iter_mut().zip(near).for_each(|(z, near)| *z = near);
            let spec = Spec { window: WINDOW, rounding, checked };
            let results = world.compute(&[z], |c, z| {
                let (x, answers) = truncate_and_compare(c, &z[0], spec, &THRESHOLDS);
                [vec![x.value], answers].concat()
            });
            for (answers, threshold) in results[1..].iter().zip(THRESHOLDS) {
                assert!(
                    results[0]
                        .iter()
                        .zip(answers)
                        .all(|(&x, &answer)| answer == i64::from(x >= threshold)),
                    "{spec:?}"
                );
            }
        }
    }
}

#[test]
fn a_threshold_shows_a_king_only_the_first_opening_moved_by_a_public_number() {
    let spec = Spec { window: WINDOW, rounding: Rounding::Random, checked: true };
    let observe = |without: Option<Sabotage>, bound: i64| {
        let mut world = World::new((7, 2));
        world.without = without;
        let input = world.values(256, bound);
        let (views, _) =
            world.observe(&[input], |c, z| truncate_and_compare(c, &z[0], spec, &[1000]).1);
        (world.scheme, views)
    };
    for bound in [0, 1 << 35, 1 << 50] {
        let (scheme, views) = observe(None, bound);
        assert_eq!(faults(scheme, &views), []);
        let slots = |has_quotient: bool| {
            let gathered = views.iter().flat_map(|king| &king.gathered).filter(|(task, _)| {
                matches!(task, KingTask::Decompose { places: Some(Window { shift: 12, .. }), quotient } if quotient.is_some() == has_quotient)
            });
            let open = |(_, shares): &(KingTask, Vec<u64>)| {
                reference::open(scheme, &Vec::from_iter(shares.chunks(shares.len() / 7)))
            };
            gathered.flat_map(open).collect::<std::collections::BTreeSet<u64>>()
        };
        let moved =
            slots(true).into_iter().map(|slot| (slot + (((1 << 27) - 1000) << 12)) % P).collect();
        assert_eq!((slots(false).len(), slots(false)), (256 * scheme.packing(), moved));
    }
    let (scheme, views) = observe(Some(|randomness| matches!(randomness, Randomness::Drawn(_))), 0);
    let second =
        KingTask::Decompose { places: Some(Window { shift: 12, width: 29 }), quotient: None };
    assert!(faults(scheme, &views).contains(&(second, "slots")));
}

#[test]
fn a_transformer_matches_its_float_reference_with_either_gadget_and_any_check() {
    let graph = ENCODER.graph();
    let samples = [0, 1].map(|seed| networks::sample(&graph, seed));
    for (setting, gadget, run) in [
        ((3, 1), Gadget::Binary, guarded()),
        ((8, 2), Gadget::Binary, options(false)),
        ((7, 2), Gadget::Prime, options(true)),
    ] {
        let mut world = World::new(setting);
        let mut plan_options = PlanOptions::new(Suite::Fused, world.scheme.packing(), setting.1);
        plan_options.gadget = Some(gadget);
        let (plan, weights) = planner::plan(&graph, &plan_options, None).unwrap();
        world.share_weights(&plan, &weights);
        for (opened, sample) in world.infer(&plan, &samples, run).0.iter().zip(&samples) {
            super::plans::assert_matches(&graph, sample, opened);
        }
    }
}

#[test]
fn with_exact_rounding_the_parties_give_the_simulated_bits_and_its_alarm() {
    let (graph, mut world) = (ENCODER.graph(), World::new((6, 1)));
    let mut plan_options = PlanOptions::new(Suite::Fused, world.scheme.packing(), 1);
    plan_options.rounding = Rounding::Exact;
    let (plan, weights) = planner::plan(&graph, &plan_options, None).unwrap();
    world.share_weights(&plan, &weights);
    let ordinary = networks::sample(&graph, 0);
    let samples = [ordinary.iter().map(|x| 900.0 * x).collect(), ordinary];
    assert!(simulate(&plan, &weights, &samples[0]).overflow.is_some());
    let expected =
        [Opened::Overflow, Opened::Values(simulate(&plan, &weights, &samples[1]).outputs)];
    assert!(world.infer(&plan, &samples, options(true)).0 == expected);
}
