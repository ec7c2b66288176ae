//! The prime gadget and its overflow check.

use packshare_plan::Window;

use super::reference::{P, looks_uniform};
use super::world::{Sabotage, World, extracted};
use crate::fused::prime::residues::{capacity, uniform_unless_noise};
use crate::fused::*;
use crate::shape::Shape;
use crate::{Circuit, Shares};

const DEFAULT: Window = Window { shift: 20, width: 24 };

/// The cheap truncation, the comparison's truncation, and the ReLU of a top-degree `z`.
fn all_three(c: &mut Circuit, z: &Shares, window: Window) -> Vec<Shares> {
    let z = z + crate::blocks::zero(c, z.packs());
    let comparison = compare(c, &z, window);
    vec![truncate(c, &z, window), comparison.truncated(c), comparison.relu(c)]
}

/// The largest `z` that no rounding can push out of the window.
fn edge(world: &World, window: Window) -> i64 {
    ((1 << window.width) - (world.scheme.threshold() as i64 + 2)) << (window.shift - 1)
}

fn check_within_bound(world: &mut World, window: Window) {
    let (edge, unit) = (edge(world, window), 1 << window.shift);
    let mut z = world.values(24, edge);
    z[..9].copy_from_slice(&[edge, -edge, edge, -edge, 0, 1, -1, unit, -unit]);
    let results = world.compute(std::slice::from_ref(&z), |c, z| all_three(c, &z[0], window));
    let bound = (world.scheme.threshold() as u64 + 2) << (window.shift - 1);
    for (i, &z) in z.iter().enumerate() {
        for truncated in [results[0][i], results[1][i]] {
            assert!(
                (truncated * unit).abs_diff(z) <= bound,
                "{z} became {truncated} in {window:?}"
            );
        }
        assert_eq!(results[2][i], results[1][i].max(0));
    }
}

#[test]
fn edges_zero_and_both_signs_stay_within_the_bound_at_every_threshold() {
    for t in 1..=31 {
        check_within_bound(&mut World::new((2 * t + 1 + t % 4, t)), DEFAULT);
    }
}

#[test]
fn every_width_and_the_extreme_shifts_work() {
    for (width, setting) in (4..=52).zip(super::world::SETTINGS.into_iter().cycle()) {
        for shift in [1, 53 - width] {
            check_within_bound(&mut World::new(setting), Window { shift, width });
        }
    }
}

#[test]
fn rounding_is_unbiased_with_the_stated_deviation() {
    for (setting, shift) in [((3, 1), 1), ((7, 2), 1), ((11, 3), 20), ((16, 6), 2), ((63, 31), 9)] {
        let (mut world, window) = (World::new(setting), Window { shift, width: 8 });
        let exact = 3.5;
        let z = vec![7 << (shift - 1); 2400];
        let x = world.compute(&[z], |c, z| vec![truncate(c, &z[0], window)]).concat();
        let moment =
            |power| x.iter().map(|&x| (x as f64 - exact).powi(power)).sum::<f64>() / 2400.0;
        let variance = (setting.1 + 2) as f64 / 12.0;
        assert!(moment(1).abs() < 4.5 * (variance / 2400.0).sqrt(), "bias {}", moment(1));
        assert!((moment(2) / variance - 1.0).abs() < 0.2, "variance {}", moment(2));
    }
}

#[test]
fn a_relu_takes_seven_rounds_with_its_reduction() {
    let (program, _) = World::new((11, 3)).program([100], |c, z| {
        let relu = compare(c, &z[0], DEFAULT).relu(c);
        crate::blocks::pack_trans(c, &relu)
    });
    assert_eq!((program.cost().offline.rounds, program.cost().online.rounds), (4, 7));
}

#[test]
fn max_pool_adds_the_rounding_of_each_level() {
    for (mut world, (size, levels)) in
        World::each().zip([(1, 0), (2, 1), (9, 4), (4, 2), (3, 2), (5, 3)])
    {
        let window: Vec<Vec<i64>> = (0..size).map(|_| world.values(20, 1 << 41)).collect();
        let results = world.compute(&window, |c, x| vec![max_pool(c, x, DEFAULT, |_, _| ())]);
        let bound = (levels * (world.scheme.threshold() as u64 + 2)) << 19;
        for (i, result) in results[0].iter().enumerate() {
            assert!(result.abs_diff(window.iter().map(|values| values[i]).max().unwrap()) <= bound);
        }
    }
}

#[test]
fn the_check_flags_exactly_the_samples_that_overflow() {
    // The narrow window needs several sums for each sample.
    for (mut world, window) in
        World::each().zip([DEFAULT, Window { shift: 3, width: 13 }].iter().cycle())
    {
        let (k, window, edge) = (world.scheme.packing(), *window, edge(&world, *window));
        let limit = 1 << (window.shift + window.width - 1);
        let just_outside = 2 * limit - edge;
        let outliers =
            [edge, just_outside, -edge, -just_outside, 0, 2 * limit, (1 << 60) - 1, -(1 << 59)];
        let mut z = world.values(outliers.len() * 25, edge);
        for (sample, outlier) in z.chunks_mut(25 * k).zip(outliers) {
            sample[world.rng.usize(..25 * k)] = outlier;
        }
        let alarms = world.compute(&[z], |c, z| {
            let mut check = OverflowCheck::new(c, outliers.len());
            let residue = compare(c, &z[0], window).residue(c);
            check.add(c, &residue, 25, window);
            vec![check.finish(c)]
        });
        assert!(alarms[0].chunks(k).all(|slots| slots == vec![slots[0]; k]));
        let raised: Vec<u8> = alarms[0].chunks(k).map(|slots| u8::from(slots[0] != 0)).collect();
        assert_eq!(raised, [0, 1, 0, 1, 0, 1, 1, 1]);
    }
}

/// Each sample's alarm for these residues, `packs` packs to a sample.
fn alarms(world: &mut World, residues: Vec<i64>, packs: usize, window: Window) -> Vec<i64> {
    let k = world.scheme.packing();
    let alarms = world.compute(&[residues], |c, residues| {
        let mut check = OverflowCheck::new(c, residues[0].packs() / packs);
        check.add(c, &residues[0], packs, window);
        vec![check.finish(c)]
    });
    alarms[0].iter().copied().step_by(k).collect()
}

#[test]
fn the_worst_noise_of_a_full_sum_leaves_room_for_a_carry_past_p() {
    for t in 1..=127 {
        for width in Window::narrowest(t)..=51 {
            // Both sides grow alike with the shift, so the least leaves the least room.
            let residues = capacity(Window { shift: 1, width }, t);
            assert!(residues > 0 && 127 * residues * (t + 2) + 64 < 1 << (width - 1));
        }
    }
}

#[test]
fn a_sum_at_the_edge_of_its_range_is_judged_right_whatever_its_mask() {
    // With 60 bits, a quarter of the masks take a sum past p.
    for window in [DEFAULT, Window { shift: 1, width: 16 }, Window { shift: 30, width: 30 }] {
        let half = 1 << (window.shift + window.width - 1);
        let quiet = [0, half / 2 - 1, -half / 2];
        let loud = [3 * half / 2, -3 * half / 2];
        let sums = [&quiet[..], &loud].concat().repeat(200);
        let faults = World::new((3, 1))
            .compute(&[sums], |c, sums| vec![uniform_unless_noise(c, &sums[0], window)]);
        for faults in faults[0].chunks(5) {
            assert!(faults[..3] == [0; 3] && !faults[3..].contains(&0), "{faults:?} in {window:?}");
        }
    }
}

#[test]
fn an_alarm_shows_neither_how_many_values_overflowed_nor_how_far() {
    let is_uniform = |without: Option<Sabotage>, overflows: usize, size: i64| {
        let mut world = World::new((7, 2));
        world.without = without;
        let sample = (0..8).map(|i| if i < overflows { size << 44 } else { 0 });
        let alarms = alarms(&mut world, sample.collect::<Vec<_>>().repeat(400), 4, DEFAULT);
        let words: Vec<u64> =
            alarms.iter().map(|alarm| alarm.rem_euclid(P as i64) as u64).collect();
        looks_uniform(&words)
    };
    for (overflows, size) in [(1, 1), (1, -300), (8, 1)] {
        assert!(is_uniform(None, overflows, size));
    }
    let randoms: Sabotage = |r| matches!(extracted(r), Some(Shape::Random { .. }));
    assert!(!is_uniform(Some(randoms), 1, 1));
}

#[test]
fn the_check_ends_three_rounds_after_its_coin() {
    let (program, _) = World::new((11, 3)).program([5000], |c, residues| {
        let mut check = OverflowCheck::new(c, 1);
        check.add(c, &residues[0], 5000, Window { shift: 20, width: 17 });
        vec![check.finish(c)]
    });
    assert_eq!(program.cost().online.rounds, 1 + 3);
}

#[test]
fn overflows_that_could_cancel_in_one_sum_are_caught() {
    // With one set of coefficients, about eight of these samples would pass.
    const PACKS: usize = 48;
    let (mut world, window) = (World::new((3, 1)), Window { shift: 1, width: 16 });
    let pairs: Vec<_> = (0..PACKS).flat_map(|i| (0..i).map(move |j| (i, j))).collect();
    let mut residues = vec![0; pairs.len() * PACKS];
    for (sample, (i, j)) in residues.chunks_mut(PACKS).zip(&pairs) {
        (sample[*i], sample[*j]) = (1 << 17, -1 << 17);
    }
    assert!(!alarms(&mut world, residues, PACKS, window).contains(&0));
}

#[test]
fn the_coefficients_are_drawn_only_after_the_input_is_fixed() {
    let (program, _) = World::new((5, 1)).program([1], |c, x| {
        OverflowCheck::new(c, 1);
        x.to_vec()
    });
    // Offline there is only the dealing, and online the opening.
    assert_eq!((program.cost().offline.rounds, program.cost().online.rounds), (1, 1));
}
