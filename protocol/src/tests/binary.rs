//! The binary gadget, against integer arithmetic.

use std::collections::HashSet;

use packshare_plan::{Gadget, Rounding, Window};

use super::reference::{self, P, looks_uniform};
use super::world::{SETTINGS, Sabotage, World, extracted};
use crate::blocks::{pack_trans, zero};
use crate::circuit::Draw;
use crate::fused::OverflowCheck;
use crate::fused::binary::{Checked, Spec, larger, non_negative, relu, truncate};
use crate::fused::overflow::sample_runs;
use crate::shape::Shape;
use crate::{Circuit, Shares};

const DEFAULT: Window = Window { shift: 20, width: 24 };

type Protocol = fn(&mut Circuit, &Shares, Spec) -> Checked;

const POSITIVE_PART: Protocol = |c, z, spec| larger(c, z, &Shares::constant(z.packs(), 0), spec);
const ALL: [Protocol; 4] = [truncate, relu, POSITIVE_PART, non_negative];

/// The largest `z` that no rounding can push out of the window.
fn edge(world: &World, window: Window) -> i64 {
    ((1 << window.width) - (world.scheme.threshold() as i64 + 2)) << (window.shift - 1)
}

/// Runs all four protocols on a top-degree `z` that holds edges, ties and small numbers.
fn check_values(world: &mut World, spec: Spec, packs: usize) {
    let Window { shift, .. } = spec.window;
    let (edge, unit) = (edge(world, spec.window), 1i64 << shift);
    let mut z = world.values(packs, edge);
    let special =
        [edge, -edge, 0, 1, -1, unit, -unit, unit / 2, unit / 2 - 1, -unit / 2, -unit / 2 - 1];
    z[..special.len()].copy_from_slice(&special);
    z[special.len()..].iter_mut().step_by(2).for_each(|z| *z %= 4 * unit);
    let results = world.compute(std::slice::from_ref(&z), |c, z| {
        let z = &z[0] + zero(c, z[0].packs());
        ALL.map(|protocol| protocol(c, &z, spec).value).into()
    });
    let noise = (world.scheme.threshold() as u64 + 2) << (shift - 1);
    for (i, &z) in z.iter().enumerate() {
        let [truncated, relu, positive, sign] = [0, 1, 2, 3].map(|protocol| results[protocol][i]);
        let context = format!("{z} gave {truncated}, {relu}, {positive} and {sign} with {spec:?}");
        assert_eq!(sign, i64::from(z >= 0), "{context}");
        if spec.rounding == Rounding::Exact {
            let nearest = (z + unit / 2).div_euclid(unit);
            assert_eq!(
                [truncated, relu, positive],
                [nearest, nearest.max(0), z.max(0)],
                "{context}"
            );
        } else {
            assert!((truncated * unit).abs_diff(z) <= noise, "{context}");
            assert!(relu >= 0 && (relu * unit).abs_diff(z.max(0)) <= noise, "{context}");
            assert!(
                [0, z].contains(&positive) && positive.abs_diff(z.max(0)) <= noise,
                "{context}"
            );
        }
    }
}

fn specs(window: Window) -> impl Iterator<Item = Spec> {
    [
        (Rounding::Random, false),
        (Rounding::Random, true),
        (Rounding::Exact, false),
        (Rounding::Exact, true),
    ]
    .into_iter()
    .map(move |(rounding, checked)| Spec { window, rounding, checked })
}

#[test]
fn edges_ties_and_both_signs_come_out_right() {
    for mut world in World::each() {
        // More than one group, and not a whole number of them.
        specs(DEFAULT).for_each(|spec| check_values(&mut world, spec, 150));
    }
}

#[test]
fn masks_at_their_least_give_the_right_values_too() {
    for mut world in World::each() {
        world.without = Some(|_| true);
        specs(DEFAULT).for_each(|spec| check_values(&mut world, spec, 16));
    }
}

#[test]
fn each_dealer_draws_a_uniform_number_of_its_own() {
    let numbers =
        World::new((7, 2)).compute(&[], |c, _| c.draw(Draw::numbers(c.scheme(), P), 200).numbers);
    let words =
        |numbers: &[i64]| numbers.iter().map(|&x| reference::element(x)).collect::<Vec<_>>();
    assert!(numbers.len() == 3 && numbers.iter().all(|one| looks_uniform(&words(one))));
    assert_eq!(numbers.concat().into_iter().collect::<HashSet<_>>().len(), 3 * 400);
}

#[test]
fn every_count_of_guard_bits_works() {
    for setting in [(7, 3), (9, 4), (15, 7), (21, 8), (31, 3), (33, 15), (35, 16), (63, 2)] {
        for spec in specs(DEFAULT).step_by(3) {
            check_values(&mut World::new(setting), spec, 11);
        }
    }
}

#[test]
fn the_two_largest_fields_work() {
    for (parties, bits) in [(87, 8), (172, 9)] {
        let mut world = World::new((parties, 1));
        assert_eq!(world.scheme.binary_field().bits(), bits);
        let (z, spec) = (world.values(1, 3), specs(Window { shift: 0, width: 3 }).next().unwrap());
        let signs = world
            .compute(std::slice::from_ref(&z), |c, z| vec![non_negative(c, &z[0], spec).value]);
        assert!(signs[0].iter().zip(z).all(|(&sign, z)| sign == i64::from(z >= 0)));
    }
}

#[test]
fn every_width_and_the_extreme_shifts_work() {
    for (width, setting) in (4..=52).zip(SETTINGS.into_iter().cycle()) {
        for shift in [1, 53 - width] {
            let spec = specs(Window { shift, width }).nth(width as usize % 4).unwrap();
            check_values(&mut World::new(setting), spec, 16);
        }
    }
}

#[test]
fn random_rounding_is_unbiased_with_the_stated_deviation() {
    for (setting, shift) in [((3, 1), 1), ((7, 2), 12), ((11, 3), 20), ((16, 6), 2), ((31, 15), 9)]
    {
        let spec = specs(Window { shift, width: 8 }).next().unwrap();
        let z = vec![7 << (shift - 1); 2400];
        let x =
            World::new(setting).compute(&[z], |c, z| vec![truncate(c, &z[0], spec).value]).concat();
        let moment = |power| x.iter().map(|&x| (x as f64 - 3.5).powi(power)).sum::<f64>() / 2400.0;
        let variance = (setting.1 + 2) as f64 / 12.0;
        let half_the_last_bit = 0.5 / f64::from(1 << shift);
        assert!(
            moment(1).abs() < half_the_last_bit + 4.5 * (variance / 2400.0).sqrt(),
            "bias {}",
            moment(1)
        );
        assert!((moment(2) / variance - 1.0).abs() < 0.2, "variance {}", moment(2));
    }
}

#[test]
fn a_relu_takes_seven_online_rounds_with_its_reduction() {
    let spec = specs(DEFAULT).next().unwrap();
    let (program, _) = World::new((11, 3)).program([100], |c, z| {
        let relu = relu(c, &z[0], spec).value;
        pack_trans(c, &relu)
    });
    assert_eq!((program.cost().offline.rounds, program.cost().online.rounds), (11, 7));
}

/// Each sample's alarm, where a sample has `packs` packs of `z`.
fn alarms(
    world: &mut World,
    z: Vec<i64>,
    packs: usize,
    protocol: Protocol,
    spec: Spec,
) -> Vec<i64> {
    let k = world.scheme.packing();
    let alarms = world.compute(&[z], |c, z| {
        let mut check = OverflowCheck::new(c, z[0].packs() / packs);
        let faults = protocol(c, &z[0], spec).faults;
        check.add_faults(c, &faults, &sample_runs(0..z[0].packs(), packs));
        vec![check.finish(c)]
    });
    assert!(alarms[0].chunks(k).all(|slots| slots == vec![slots[0]; k]));
    alarms[0].iter().copied().step_by(k).collect()
}

#[test]
fn the_check_flags_exactly_the_samples_that_overflow() {
    // The narrow window has more rows of faults than one key serves.
    let windows = [DEFAULT, Window { shift: 3, width: 13 }].into_iter().cycle();
    for (mut world, window) in World::each().zip(windows) {
        for spec in specs(window).filter(|spec| spec.checked) {
            let (t, k) = (world.scheme.threshold(), world.scheme.packing());
            let (edge, end) = (edge(&world, window), window.shift + window.width);
            let just_outside = (1 << end) - edge;
            let farthest = Gadget::Binary.operand_limit(window, t, spec.rounding) as i64 - 1;
            let visible = Gadget::Binary.visible_bits(t, spec.rounding);
            let mut outliers =
                vec![edge, -edge, 0, just_outside, -just_outside, farthest, -farthest];
            outliers.extend((end..visible).step_by(3).flat_map(|bit| [1 << bit, -1 << bit]));
            for protocol in ALL {
                let mut z = world.values(outliers.len() * 5, edge);
                for (sample, &outlier) in z.chunks_mut(5 * k).zip(&outliers) {
                    sample[world.rng.usize(..5 * k)] = outlier;
                }
                let alarms = alarms(&mut world, z, 5, protocol, spec);
                assert!(alarms[..3] == [0; 3] && !alarms[3..].contains(&0), "{alarms:?} {spec:?}");
            }
        }
    }
}

#[test]
fn equal_overflows_do_not_cancel() {
    const PACKS: usize = 24;
    let spec = Spec { window: DEFAULT, rounding: Rounding::Exact, checked: true };
    let pairs: Vec<_> = (0..PACKS).flat_map(|i| (0..i).map(move |j| (i, j))).collect();
    let mut z = vec![0; pairs.len() * PACKS];
    for (sample, &(i, j)) in z.chunks_mut(PACKS).zip(&pairs) {
        (sample[i], sample[j]) = (1 << 50, 1 << 50);
    }
    assert!(!alarms(&mut World::new((3, 1)), z, PACKS, truncate, spec).contains(&0));
}

#[test]
fn equal_faults_of_two_calls_do_not_cancel() {
    let spec = Spec { window: DEFAULT, rounding: Rounding::Exact, checked: true };
    let alarm = World::new((21, 9)).compute(&[vec![1 << 50; 2]], |c, z| {
        let (mut check, faults) = (OverflowCheck::new(c, 1), truncate(c, &z[0], spec).faults);
        (0..2).for_each(|_| check.add_faults(c, &faults, &sample_runs(0..1, 1)));
        vec![check.finish(c)]
    });
    assert_ne!(alarm[0][0], 0);
}

#[test]
fn an_alarm_shows_neither_how_many_values_overflowed_nor_how_far() {
    let is_uniform = |without: Option<Sabotage>, overflows: usize, size: i64| {
        let mut world = World::new((5, 1));
        world.without = without;
        let sample: Vec<i64> = (0..8).map(|i| if i < overflows { size << 44 } else { 0 }).collect();
        let spec = Spec { window: DEFAULT, rounding: Rounding::Random, checked: true };
        let alarms = alarms(&mut world, sample.repeat(200), 4, relu, spec);
        looks_uniform(&alarms.iter().map(|x| x.rem_euclid(P as i64) as u64).collect::<Vec<_>>())
    };
    for (overflows, size) in [(1, 1), (1, -300), (8, 1)] {
        assert!(is_uniform(None, overflows, size));
    }
    assert!(!is_uniform(Some(|r| matches!(extracted(r), Some(Shape::Random { .. }))), 1, 1));
}
