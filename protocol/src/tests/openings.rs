//! What a coalition sees of every kind of opening, with and without each mask.

use std::collections::{BTreeMap, HashSet};

use packshare_plan::{Rounding, Window, guard_bits};

use super::binary_reference::{BitSpan, Gf, looks_fair};
use super::reference::{self, P, Span, looks_uniform, low_bits_look_uniform};
use super::world::{Sabotage, View, World, extracted};
use crate::circuit::{Draw, KingTask, Randomness};
use crate::fused::binary::{self, Spec};
use crate::shape::{Shape, Sharing};
use crate::{Circuit, FieldKind, Scheme, Shares, blocks, fused, paper};

const WINDOW: Window = Window { shift: 20, width: 24 };

type Protocol = fn(&mut Circuit, &[Shares]) -> Vec<Shares>;

const FUSED_RELU: Protocol = |c, z| {
    let relu = fused::compare(c, &z[0], WINDOW).relu(c);
    blocks::pack_trans(c, &relu)
};
const FUSED_TRUNCATE: Protocol = |c, z| vec![fused::truncate(c, &z[0], WINDOW)];
const CHECKED_MAX: Protocol = |c, z| {
    let (mut check, mut residues) = (fused::OverflowCheck::new(c, 60), Vec::new());
    let halves = z[0].split(z[0].packs() / 2);
    let largest =
        fused::max_pool(c, &halves, WINDOW, |c, compared| residues.push(compared.residue(c)));
    check.add(c, &residues[0], 2, WINDOW);
    vec![largest, check.finish(c)]
};
const RANDOM: Spec = Spec { window: WINDOW, rounding: Rounding::Random, checked: false };
const EXACT: Spec = Spec { window: WINDOW, rounding: Rounding::Exact, checked: true };
const BINARY_RELU: Protocol = |c, z| vec![binary::relu(c, &z[0], RANDOM).value];
const BINARY_TRUNCATE: Protocol = |c, z| vec![binary::truncate(c, &z[0], RANDOM).value];
const BINARY_MAX: Protocol = |c, z| vec![binary::larger(c, &z[0], &(&z[0] * 2), RANDOM).value];
const EXACT_RELU: Protocol = |c, z| {
    let (mut check, relu) = (fused::OverflowCheck::new(c, 60), binary::relu(c, &z[0], EXACT));
    check.add_faults(c, &relu.faults, &fused::overflow::sample_runs(0..240, 4));
    vec![relu.value, check.finish(c)]
};
const EXACT_SIGN: Protocol = |c, z| vec![binary::non_negative(c, &z[0], EXACT).value];
const PARITY: KingTask =
    KingTask::Decompose { places: Some(Window { shift: 0, width: 1 }), quotient: None };
const PAPER_RELU: Protocol = |c, z| vec![paper::relu(c, &z[0])];
const PAPER_TRUNCATE: Protocol = |c, z| vec![paper::truncate(c, &z[0], 13)];
const PAPER_SUM_SLOTS: Protocol = |c, z| {
    let parts = vec![z[0].clone(); c.scheme().packing()];
    vec![paper::sum_slots(c, &parts, 13)]
};

/// What is wrong with the polynomials that `kings` gathered, by task.
///
/// An task with under 100 packs is too rare to judge. The last test shows that each is judged.
pub fn faults(scheme: Scheme, kings: &[View]) -> Vec<(KingTask, &'static str)> {
    let n = scheme.parties();
    let mut gathered: BTreeMap<KingTask, Vec<Vec<u64>>> = BTreeMap::new();
    for (task, shares) in kings.iter().flat_map(|king| &king.gathered) {
        let rows = gathered.entry(*task).or_insert_with(|| vec![Vec::new(); n]);
        rows.iter_mut().zip(shares.chunks(shares.len() / n)).for_each(|(all, row)| all.extend(row));
    }
    let mut faults = Vec::new();
    for (task, mut rows) in gathered {
        if task.field() == FieldKind::Binary {
            faults.extend(binary_faults(scheme, task, &rows).map(|fault| (task, fault)));
            continue;
        }
        // Padding to whole groups is the zero polynomial, which holds nothing.
        let is_padding: Vec<bool> = (0..rows[0].len())
            .map(|pack| task.unit(scheme) > 1 && rows.iter().all(|row| row[pack] == 0))
            .collect();
        for row in &mut rows {
            let mut is_padding = is_padding.iter();
            row.retain(|_| is_padding.next() == Some(&false));
        }
        if rows[0].len() < 100 {
            continue;
        }
        let first =
            |count: usize| rows.iter().map(|row| &row[..count.min(row.len())]).collect::<Vec<_>>();
        let slots = reference::open(scheme, &first(3000));
        // The one opening that is not uniform leaves the guard bits free.
        let bits = if task == PARITY { 61 - guard_bits(scheme.threshold()) } else { 61 };
        // A range check opens each value twice, a public number apart, and that counts as once.
        let mut independent = slots.clone();
        if matches!(
            task,
            KingTask::Decompose { places: Some(Window { shift: 0, .. }), quotient: None }
        ) {
            independent.sort_unstable();
            independent
                .dedup_by(|later, earlier| *later != *earlier && *later - *earlier < 1 << 36);
        }
        if independent.len() >= 100 && !low_bits_look_uniform(&independent, bits)
            || slots.iter().collect::<HashSet<_>>().len() < slots.len()
        {
            faults.push((task, "slots"));
        }
        // The first packs are mostly offline ones, and the last online ones.
        let last: Vec<&[u64]> = rows.iter().map(|row| &row[row.len() - 100..]).collect();
        for rows in [first(100), last] {
            // A bare square has full rank too, but every one of its shares is a square.
            let squares = rows[0].iter().filter(|&&x| reference::pow(x, P / 2) == 1).count();
            if Span::of_polynomials(&rows) < n || !(15..=85).contains(&squares) {
                faults.push((task, "polynomial"));
            }
        }
    }
    faults
}

/// A reduction must gather uniform polynomials. An opening of bits must show fair bits, on
/// polynomials that are otherwise uniform.
fn binary_faults(scheme: Scheme, task: KingTask, rows: &[Vec<u64>]) -> Option<&'static str> {
    let (field, m) = (Gf::of(scheme), scheme.binary_field().bits());
    let (n, k, groups) = (scheme.parties(), scheme.packing(), rows[0].len() / m);
    // A span is whole only with a few dozen more packs than dimensions.
    let enough = (n * m).div_ceil(64) + 1;
    if groups < enough {
        return None;
    }
    let [first, last] = [0, groups - enough]
        .map(|start| rows.iter().map(|row| &row[start * m..][..enough * m]).collect::<Vec<_>>());
    let ranks = [&first, &last].map(|rows| BitSpan::of_packs(field, rows));
    if task != KingTask::OpenBits {
        return (ranks != [n * m; 2]).then_some("polynomial");
    }
    assert!(field.open(scheme, &first).iter().all(|&slot| slot <= 1), "a slot is no bit");
    // The slots of padding are constant, so they may add nothing to the rank.
    ranks.iter().any(|&rank| rank < (n - k) * m).then_some("polynomial")
}

fn observe(world: &mut World, protocol: Protocol, bound: i64) -> Vec<View> {
    let input = world.values(240, bound);
    world.observe(&[input], protocol).0
}

#[test]
fn kings_see_uniform_polynomials_for_zero_and_real_inputs() {
    for protocol in [
        FUSED_RELU,
        FUSED_TRUNCATE,
        CHECKED_MAX,
        PAPER_RELU,
        PAPER_TRUNCATE,
        PAPER_SUM_SLOTS,
        BINARY_RELU,
        BINARY_TRUNCATE,
        BINARY_MAX,
        EXACT_RELU,
        EXACT_SIGN,
    ] {
        // The last inputs overflow every window, which must not show either.
        for (setting, bound) in [((7, 2), 0), ((7, 2), 1 << 35), ((4, 1), 0), ((6, 1), 1 << 50)] {
            let mut world = World::new(setting);
            let views = observe(&mut world, protocol, bound);
            assert_eq!(faults(world.scheme, &views), []);
        }
    }
}

#[test]
fn everything_that_a_coalition_with_a_king_receives_looks_uniform() {
    for (protocol, bound) in [
        (FUSED_RELU, 0),
        (FUSED_RELU, 1 << 35),
        (PAPER_RELU, 0),
        (PAPER_RELU, 1 << 35),
        (BINARY_RELU, 0),
        (BINARY_RELU, 1 << 35),
        (BINARY_MAX, 0),
    ] {
        let passes = |without: Option<Sabotage>| {
            let mut world = World::new((7, 2));
            world.without = without;
            let input = world.values(1024, bound);
            let (views, _) = world.observe(&[input], protocol);
            let coalition = &views[..2];
            assert!(coalition.iter().any(|view| !view.gathered.is_empty()));
            let messages = coalition.iter().flat_map(|view| &view.received);
            let words = messages.flat_map(|message| message.bytes.as_chunks::<8>().0);
            let words: Vec<u64> = words.map(|&bytes| u64::from_le_bytes(bytes)).collect();
            looks_uniform(&words) && faults(world.scheme, coalition).is_empty()
        };
        assert!(passes(None));
        assert!(!passes(Some(|_| true)));
    }
}

#[test]
fn the_test_fails_for_each_opening_without_each_of_its_masks() {
    let zeros: Sabotage = |r| matches!(extracted(r), Some(Shape::Zero(_)));
    let randoms: Sabotage = |r| matches!(extracted(r), Some(Shape::Random { .. }));
    let replicated: Sabotage = |r| extracted(r) == Some(Shape::Replicated);
    let dither: Sabotage = |r| matches!(r, Randomness::Drawn(_));
    let whole = KingTask::Open(Window { shift: 0, width: 61 });
    let reduce =
        KingTask::Reduce { field: FieldKind::Prime, degree: 3, slots: crate::shape::Slots::All };
    // Too few groups to bundle.
    let short_relu: Protocol = |c, z| BINARY_RELU(c, &[z[0].slice(0, 64)]);
    let bit_masks: Sabotage = |r| {
        matches!(
            r,
            Randomness::Extracted(Sharing {
                field: FieldKind::Binary,
                shape: Shape::Random { .. } | Shape::Bits
            })
        )
    };
    let decompose = |first, end, quotient| KingTask::Decompose {
        places: Some(Window { shift: first, width: end - first }),
        quotient,
    };
    let (quotient, sign) = (decompose(20, 44, Some(20)), decompose(20, 44, None));
    let cheap = KingTask::Decompose { places: None, quotient: Some(20) };
    let reduce_bits =
        KingTask::Reduce { field: FieldKind::Binary, degree: 3, slots: crate::shape::Slots::All };
    for (protocol, without, fault) in [
        (BINARY_RELU, dither, (quotient, "slots")),
        (BINARY_RELU, randoms, (quotient, "slots")),
        (BINARY_RELU, dither, (PARITY, "slots")),
        (short_relu, bit_masks, (reduce_bits, "polynomial")),
        (BINARY_RELU, bit_masks, (KingTask::Separate, "polynomial")),
        (BINARY_TRUNCATE, dither, (cheap, "slots")),
        (BINARY_TRUNCATE, randoms, (cheap, "slots")),
        (BINARY_MAX, dither, (sign, "slots")),
        (BINARY_MAX, dither, (sign, "polynomial")),
        (EXACT_RELU, dither, (decompose(0, 58, Some(21)), "slots")),
        (EXACT_RELU, randoms, (decompose(0, 58, Some(21)), "slots")),
        (EXACT_SIGN, dither, (decompose(0, 60, None), "slots")),
        (FUSED_RELU, randoms, (KingTask::Open(WINDOW), "slots")),
        (FUSED_RELU, dither, (KingTask::Open(WINDOW), "slots")),
        (FUSED_RELU, dither, (KingTask::Open(WINDOW), "polynomial")),
        (FUSED_RELU, zeros, (KingTask::InverseSqrt { degree: 3 }, "polynomial")),
        (FUSED_RELU, randoms, (reduce, "slots")),
        (FUSED_RELU, replicated, (KingTask::Replicate, "slots")),
        (PAPER_RELU, randoms, (whole, "slots")),
        (PAPER_RELU, zeros, (whole, "polynomial")),
        (PAPER_TRUNCATE, randoms, (KingTask::Shift(13), "slots")),
        (PAPER_TRUNCATE, zeros, (KingTask::Shift(13), "polynomial")),
        (PAPER_SUM_SLOTS, randoms, (KingTask::SumSlots(13), "slots")),
    ] {
        let mut world = World::new((7, 2));
        world.without = Some(without);
        let views = observe(&mut world, protocol, 0);
        assert!(faults(world.scheme, &views).contains(&fault), "{fault:?} went unnoticed");
    }
}

/// The bits that the kings opened, for zero inputs that fill their groups.
fn opened_bits(setting: (usize, usize), protocol: Protocol, without: Option<Sabotage>) -> Vec<u64> {
    let mut world = World::new(setting);
    world.without = without;
    let input = world.values(256, 0);
    let (scheme, views) = (world.scheme, world.observe(&[input], protocol).0);
    let opened = views
        .iter()
        .flat_map(|king| &king.gathered)
        .filter(|(task, _)| *task == KingTask::OpenBits);
    let open = |(_, shares): &(KingTask, Vec<u64>)| {
        Gf::of(scheme)
            .open(scheme, &shares.chunks(shares.len() / scheme.parties()).collect::<Vec<_>>())
    };
    opened.flat_map(open).collect()
}

#[test]
fn an_opened_bit_is_fair_unless_its_mask_is_taken_away() {
    // The mask is the XOR of two dealers' bits at threshold 1, and a random bit mod p above that.
    let dealt_bits: Sabotage = |r| matches!(r, Randomness::Drawn(Draw { random_bits: 1, .. }));
    let randoms: Sabotage = |r| matches!(extracted(r), Some(Shape::Random { .. }));
    let exact_relu: Protocol = |c, z| vec![binary::relu(c, &z[0], EXACT).value];
    for (setting, mask) in [((5, 1), dealt_bits), ((7, 2), randoms)] {
        for protocol in [EXACT_SIGN, exact_relu] {
            assert!(looks_fair(opened_bits(setting, protocol, None).into_iter()));
            assert!(!looks_fair(opened_bits(setting, protocol, Some(mask)).into_iter()));
        }
    }
}

#[test]
fn any_t_shares_of_dealt_or_scattered_bits_are_uniform_and_one_more_are_not() {
    let places = Some(Window { shift: 0, width: 2 });
    for (n, t) in [(3, 1), (6, 1), (7, 2), (8, 3)] {
        let mut world = World::new((n, t));
        let mut c = Circuit::new(world.scheme);
        // The bits are all 0, so whatever varies in the shares is the sharing's own randomness.
        let dealt = c.draw(Draw { places, ..Draw::numbers(world.scheme, 0) }, 128).bits;
        let zeros: Shares = Shares::constant(256, 0);
        let scattered = c.trip(KingTask::Decompose { places, quotient: None }, &[zeros])[0];
        c.outputs = vec![c.wire(&dealt[0]), scattered];
        let views = world.run(&crate::Program::from_circuit(c), None, vec![Vec::new(); n]);
        let (field, m) = (Gf::of(world.scheme), world.scheme.binary_field().bits());
        for coalition in (1..1u32 << n).filter(|set| set.count_ones() as usize <= t + 1) {
            for part in [0..4 * m, 4 * m..8 * m] {
                let members = (0..n).filter(|party| coalition >> party & 1 == 1);
                let shares: Vec<&[u64]> =
                    members.map(|party| &views[party].output[part.clone()]).collect();
                assert_eq!(BitSpan::of_packs(field, &shares), shares.len().min(t) * m);
            }
        }
    }
}
