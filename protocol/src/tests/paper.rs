//! Each of the paper's protocols.

use packshare_kernels::Convolution;

use super::reference::{self, P, Span, element};
use super::world::{World, outputs_of};
use crate::paper::*;

const ANY: i64 = (P / 2) as i64;

fn assert_rounded(results: &[i64], exact: &[i64], shift: u32) {
    assert_eq!(results.len(), exact.len());
    for (result, exact) in results.iter().zip(exact) {
        assert!((result << shift).abs_diff(*exact) < 1 << shift, "{exact} became {result}");
    }
}

/// Checks that `sums` holds the shifted slot sums of `parts`, and that `parts` span everything.
fn check_slot_sum_mask(shift: u32, make: fn(&mut crate::Circuit, usize) -> SlotSumMask) {
    const PACKS: usize = 14;
    for mut world in World::each() {
        let (views, _) = world.observe(&[], |c, _| {
            let SlotSumMask { mut parts, sums } = make(c, PACKS);
            assert_eq!(sums.degree(), c.scheme().degree());
            parts.push(sums);
            parts
        });
        let (scheme, k) = (world.scheme, world.scheme.packing());
        let part =
            |j| outputs_of(&views).iter().map(|row| &row[j * PACKS..][..PACKS]).collect::<Vec<_>>();
        let sums = reference::open(scheme, &part(k)[..=scheme.degree()]);
        for j in 0..k {
            assert_eq!(Span::of_polynomials(&part(j)), scheme.parties());
            for (pack, slots) in reference::open(scheme, &part(j)).chunks(k).enumerate() {
                let sum = slots.iter().fold(0, |sum, slot| (sum + slot) % P);
                assert_eq!(sums[pack * k + j], sum >> shift);
            }
        }
    }
}

#[test]
fn vm_rand_tuple_sums_its_slots() {
    check_slot_sum_mask(0, vm_rand_tuple);
}

#[test]
fn trunc_triple_sums_and_shifts_its_slots() {
    check_slot_sum_mask(13, |c, packs| trunc_triple(c, packs, 13));
}

#[test]
fn sh_convert_moves_any_slot_to_any_other() {
    for mut world in World::each() {
        let (k, input) = (world.scheme.packing(), [world.values(1, ANY)]);
        let moved = world.compute(&input, |c, x| {
            (0..k * k).map(|i| sh_convert(c, &x[0], i / k, i % k)).collect()
        });
        assert!(moved.iter().enumerate().all(|(i, pack)| pack[i % k] == input[0][i / k]));
    }
}

#[test]
fn vec_mat_mult_matches_the_clear_exactly_and_in_fixed_point() {
    for mut world in World::each() {
        let k = world.scheme.packing();
        let (rows, columns) = (5, 4 * k);
        let (vector, matrix) = (world.values(rows, 1 << 16), world.values(rows * columns, 1 << 14));
        world.add_weights([rows, columns], &matrix);
        let entry = |i: usize, column: usize| matrix[(i / k * columns + column) * k + i % k];
        let column = |column| (0..rows * k).map(|i| vector[i] * entry(i, column)).sum();
        let exact: Vec<i64> = (0..columns).map(column).collect();
        let results = world.compute(std::slice::from_ref(&vector), |c, x| {
            vec![vec_mat_mult(c, &x[0], 0, columns), vec_mat_mult_fixed(c, &x[0], 0, columns, 13)]
        });
        assert_eq!(results[0], exact);
        assert_rounded(&results[1], &exact, 13);
    }
}

#[test]
fn p_mat_mult_convolves_each_slot_with_its_own_padded_filter() {
    for mut world in World::each() {
        let k = world.scheme.packing();
        let (signal, filter) = (world.values(6, 1 << 16), world.values(3, 1 << 14));
        world.add_weights([3, 1], &filter);
        let line = Convolution { input: [1, 6], output: [1, 6], ..Convolution::dense(1, 1, 1) };
        let geometry = Convolution { kernel: [1, 3], padding: [0, 1], ..line };
        let padded = [vec![0; k], signal.clone(), vec![0; k]].concat();
        let output =
            |i: usize| (0..3).map(|tap| padded[i + tap * k] * filter[tap * k + i % k]).sum();
        let exact: Vec<i64> = (0..6 * k).map(output).collect();
        let results = world.compute(&[signal], |c, x| vec![p_mat_mult(c, &x[0], 0, geometry, 13)]);
        assert_rounded(&results[0], &exact, 13);
    }
}

#[test]
fn pre_mult_gives_every_prefix_product_and_takes_zeros() {
    for mut world in World::each() {
        let factors: Vec<Vec<i64>> = (0..7).map(|_| world.values(9, 5)).collect();
        let mut running = vec![1; factors[0].len()];
        for (result, factor) in world.compute(&factors, pre_mult).iter().zip(&factors) {
            running.iter_mut().zip(factor).for_each(|(product, factor)| *product *= factor);
            assert_eq!(*result, running);
        }
    }
}

#[test]
fn pre_or_gives_every_prefix_or() {
    for mut world in World::each() {
        let bits: Vec<Vec<i64>> = (0..5).map(|_| world.bits(30)).collect();
        let mut running = vec![0; bits[0].len()];
        for (result, bit) in world.compute(&bits, pre_or).iter().zip(&bits) {
            running.iter_mut().zip(bit).for_each(|(any, bit)| *any |= bit);
            assert_eq!(*result, running);
        }
    }
}

#[test]
fn bitwise_lt_compares_every_pair_of_three_bit_numbers() {
    for mut world in World::each() {
        let k = world.scheme.packing();
        let (a, b): (Vec<i64>, Vec<i64>) = (0..64 * k as i64).map(|i| (i % 8, i / 8 % 8)).unzip();
        let bits: Vec<Vec<i64>> = (0..3).map(|i| b.iter().map(|b| b >> i & 1).collect()).collect();
        let results = world.compute(&bits, |c, bits| {
            let slot = |j| a[j..].iter().step_by(k).map(|&a| element(a)).collect();
            let a = c.public((0..k).map(slot).collect());
            vec![bitwise_lt(c, &a, bits)]
        });
        assert_eq!(results[0], a.iter().zip(&b).map(|(a, b)| i64::from(a < b)).collect::<Vec<_>>());
    }
}

fn with_edges(world: &mut World) -> Vec<i64> {
    let mut values = world.values(12, ANY);
    values[..5].copy_from_slice(&[0, 1, -1, ANY, -ANY]);
    values
}

#[test]
fn drelu_finds_the_sign_over_the_whole_field() {
    for mut world in World::each() {
        let values = with_edges(&mut world);
        let expected: Vec<i64> = values.iter().map(|&x| i64::from(x >= 0)).collect();
        assert_eq!(world.compute(&[values], |c, x| vec![drelu(c, &x[0])]), [expected]);
    }
}

#[test]
fn relu_is_exact() {
    for mut world in World::each() {
        let values = with_edges(&mut world);
        let expected: Vec<i64> = values.iter().map(|&x| x.max(0)).collect();
        assert_eq!(world.compute(&[values], |c, x| vec![relu(c, &x[0])]), [expected]);
    }
}

#[test]
fn maxpool_takes_any_window_size() {
    for (mut world, size) in World::each().zip([1, 2, 9, 4, 3, 5]) {
        let window: Vec<Vec<i64>> = (0..size).map(|_| world.values(4, 6)).collect();
        let largest = |i: usize| window.iter().map(|values| values[i]).max().unwrap();
        let expected: Vec<i64> = (0..window[0].len()).map(largest).collect();
        assert_eq!(world.compute(&window, |c, x| vec![maxpool(c, x)]), [expected]);
    }
}
