//! Exact privacy of the linear protocols, for every coalition of `t` parties.
//!
//! A coalition's view is a linear function of the input shares and of uniform randomness. So it is
//! independent of the honest parties' shares exactly if they move it only within the span that the
//! randomness alone covers. The views come from the real executor, PRG draws included.

use super::reference::{P, Span};
use super::world::{Sabotage, View, World};
use crate::blocks::{degree_trans, pack_trans, zero};
use crate::circuit::node::Randomness;
use crate::program::instruction::Work;
use crate::shape::{Shape, Slots};
use crate::{Circuit, Program, Shares, paper};

type Protocol = fn(&mut Circuit, &Shares) -> Vec<Shares>;

/// Twice, so that what the first round leaves behind is tested too.
const REDUCE: Protocol = |c, x| {
    let once = degree_trans(c, x) + x;
    vec![degree_trans(c, &once)]
};
const REDUCE_ONE_SLOT: Protocol = |c, x| {
    let slot = Slots::One(c.scheme().packing() - 1);
    vec![c.lower_degree(x, c.scheme().degree(), slot)]
};
const PACK_TRANS: Protocol = pack_trans;
const SUM_SLOTS: Protocol = |c, x| {
    let parts: Vec<_> = (0..c.scheme().packing()).map(|j| x.slice(j, 2)).collect();
    vec![paper::sum_slots(c, &parts, 0)]
};

fn words(view: &View) -> Vec<u64> {
    let received = view.received.iter().flat_map(|message| message.bytes.as_chunks::<8>().0);
    received.map(|&bytes| u64::from_le_bytes(bytes)).chain(view.drawn.iter().copied()).collect()
}

/// A program on one pack a party, whose input may be any polynomial at all.
fn program(world: &World, protocol: Protocol) -> Program {
    let n = world.scheme.parties();
    world.program([n], |c, x| protocol(c, &Shares { degree: n - 1, ..x[0].clone() })).0
}

/// How many coalitions of `size` parties learn something.
fn leaking_coalitions(world: &mut World, protocol: Protocol, size: u32) -> usize {
    let (n, program) = (world.scheme.parties(), program(world, protocol));
    let mut baseline: Vec<Vec<Vec<u64>>> = Vec::new();
    let mut leaks = |coalition: &u32| {
        let corrupt = |party: usize| coalition >> party & 1 == 1;
        let joint = |views: &[Vec<u64>]| {
            (0..n).filter(|&party| corrupt(party)).flat_map(|party| views[party].clone()).collect()
        };
        let mut span = Span::default();
        for run in 0.. {
            if run == baseline.len() {
                let views = world.run(&program, None, vec![vec![0; n]; n]);
                baseline.push(views.iter().map(words).collect());
            }
            // Until the span is whole, a random view lies in it with probability 1/p.
            if !span.add(joint(&baseline[run])) {
                break;
            }
        }
        let mut share = |party| if corrupt(party) { 0 } else { world.rng.u64(..P) };
        let secret = (0..n).map(|party| (0..n).map(|_| share(party)).collect()).collect();
        span.add(joint(&world.run(&program, None, secret).iter().map(words).collect::<Vec<_>>()))
    };
    (0..1u32 << n).filter(|coalition| coalition.count_ones() == size).filter(&mut leaks).count()
}

fn assert_private(protocol: Protocol) {
    for (n, t) in (3..=8).flat_map(|n| (1..=(n - 1) / 2).map(move |t| (n, t))) {
        assert_eq!(leaking_coalitions(&mut World::new((n, t)), protocol, t as u32), 0);
    }
}

#[test]
fn reduce_is_private() {
    assert_private(REDUCE);
}

#[test]
fn reducing_one_slot_is_private() {
    assert_private(REDUCE_ONE_SLOT);
}

#[test]
fn pack_trans_is_private() {
    assert_private(PACK_TRANS);
}

#[test]
fn summing_slots_is_private() {
    assert_private(SUM_SLOTS);
}

#[test]
fn the_tested_rounds_extend_their_masks_to_more_than_t_kings() {
    for protocol in [REDUCE, REDUCE_ONE_SLOT, PACK_TRANS] {
        for instruction in program(&World::new((7, 2)), protocol).instructions {
            if let Work::Trip(trip) = instruction.work {
                assert_eq!(trip.loads[0].kings(), 7);
                assert_eq!(trip.loads[0].masks.as_ref().unwrap().zero.len, 2);
            }
        }
    }
}

#[test]
fn the_test_fails_without_any_one_mask() {
    let zeros: Sabotage = |r| matches!(r, Randomness::Extracted(Shape::Zero(_) | Shape::ZeroSum));
    let values: Sabotage =
        |r| matches!(r, Randomness::Extracted(Shape::Random { .. } | Shape::Replicated));
    for protocol in [REDUCE, REDUCE_ONE_SLOT, PACK_TRANS, SUM_SLOTS] {
        for without in [zeros, values] {
            let mut world = World::new((7, 2));
            world.without = Some(without);
            assert!(leaking_coalitions(&mut world, protocol, 2) > 0);
        }
    }
}

#[test]
fn the_test_fails_for_one_party_too_many_and_for_an_unhidden_opening() {
    assert!(leaking_coalitions(&mut World::new((7, 2)), REDUCE, 3) > 0);
    let slots_unhidden: Protocol = |c, x| {
        let operand = x + zero(c, x.packs());
        c.trip(crate::circuit::node::Errand::Shift(0), &[operand]);
        Vec::new()
    };
    assert!(leaking_coalitions(&mut World::new((7, 2)), slots_unhidden, 2) > 0);
}
