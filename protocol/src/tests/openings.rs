//! What a coalition sees of every kind of opening, with and without each mask.

use std::collections::{BTreeMap, HashSet};

use packshare_plan::Window;

use super::reference::{self, P, Span, looks_uniform};
use super::world::{Sabotage, View, World};
use crate::circuit::node::{Errand, Randomness};
use crate::shape::Shape;
use crate::{Circuit, Scheme, Shares, blocks, fused, paper};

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
const PAPER_RELU: Protocol = |c, z| vec![paper::relu(c, &z[0])];
const PAPER_TRUNCATE: Protocol = |c, z| vec![paper::truncate(c, &z[0], 13)];
const PAPER_SUM_SLOTS: Protocol = |c, z| {
    let parts = vec![z[0].clone(); c.scheme().packing()];
    vec![paper::sum_slots(c, &parts, 13)]
};

/// What is wrong with the polynomials that `kings` gathered, by errand.
///
/// An errand with under 100 packs is too rare to judge. The last test shows that each is judged.
pub fn faults(scheme: Scheme, kings: &[View]) -> Vec<(Errand, &'static str)> {
    let n = scheme.parties();
    let mut gathered: BTreeMap<Errand, Vec<Vec<u64>>> = BTreeMap::new();
    for (errand, shares) in kings.iter().flat_map(|king| &king.gathered) {
        let rows = gathered.entry(*errand).or_insert_with(|| vec![Vec::new(); n]);
        rows.iter_mut().zip(shares.chunks(shares.len() / n)).for_each(|(all, row)| all.extend(row));
    }
    let mut faults = Vec::new();
    for (errand, rows) in gathered.into_iter().filter(|(_, rows)| rows[0].len() >= 100) {
        let first =
            |count: usize| rows.iter().map(|row| &row[..count.min(row.len())]).collect::<Vec<_>>();
        let slots = reference::open(scheme, &first(3000));
        if !looks_uniform(&slots) || slots.iter().collect::<HashSet<_>>().len() < slots.len() {
            faults.push((errand, "slots"));
        }
        // The first packs are mostly offline ones, and the last online ones.
        let last: Vec<&[u64]> = rows.iter().map(|row| &row[row.len() - 100..]).collect();
        for rows in [first(100), last] {
            // A bare square has full rank too, but every one of its shares is a square.
            let squares = rows[0].iter().filter(|&&x| reference::pow(x, P / 2) == 1).count();
            if Span::of_polynomials(&rows) < n || !(15..=85).contains(&squares) {
                faults.push((errand, "polynomial"));
            }
        }
    }
    faults
}

fn observe(world: &mut World, protocol: Protocol, bound: i64) -> Vec<View> {
    let input = world.values(240, bound);
    world.observe(&[input], protocol).0
}

#[test]
fn kings_see_uniform_polynomials_for_zero_and_real_inputs() {
    for protocol in
        [FUSED_RELU, FUSED_TRUNCATE, CHECKED_MAX, PAPER_RELU, PAPER_TRUNCATE, PAPER_SUM_SLOTS]
    {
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
    for (protocol, bound) in
        [(FUSED_RELU, 0), (FUSED_RELU, 1 << 35), (PAPER_RELU, 0), (PAPER_RELU, 1 << 35)]
    {
        let passes = |without: Option<Sabotage>| {
            let mut world = World::new((7, 2));
            world.without = without;
            let input = world.values(1000, bound);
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
    let zeros: Sabotage = |r| matches!(r, Randomness::Extracted(Shape::Zero(_)));
    let randoms: Sabotage = |r| matches!(r, Randomness::Extracted(Shape::Random { .. }));
    let replicated: Sabotage = |r| r == Randomness::Extracted(Shape::Replicated);
    let dither: Sabotage = |r| matches!(r, Randomness::Dither(_));
    let whole = Errand::Open(Window { shift: 0, width: 61 });
    let reduce = Errand::Reduce { degree: 3, slots: crate::shape::Slots::All };
    for (protocol, without, fault) in [
        (FUSED_RELU, randoms, (Errand::Open(WINDOW), "slots")),
        (FUSED_RELU, dither, (Errand::Open(WINDOW), "slots")),
        (FUSED_RELU, dither, (Errand::Open(WINDOW), "polynomial")),
        (FUSED_RELU, zeros, (Errand::InverseSqrt { degree: 3 }, "polynomial")),
        (FUSED_RELU, randoms, (reduce, "slots")),
        (FUSED_RELU, replicated, (Errand::Replicate, "slots")),
        (PAPER_RELU, randoms, (whole, "slots")),
        (PAPER_RELU, zeros, (whole, "polynomial")),
        (PAPER_TRUNCATE, randoms, (Errand::Shift(13), "slots")),
        (PAPER_TRUNCATE, zeros, (Errand::Shift(13), "polynomial")),
        (PAPER_SUM_SLOTS, randoms, (Errand::SumSlots(13), "slots")),
    ] {
        let mut world = World::new((7, 2));
        world.without = Some(without);
        let views = observe(&mut world, protocol, 0);
        assert!(faults(world.scheme, &views).contains(&fault), "{fault:?} went unnoticed");
    }
}
