//! Exact privacy of the linear protocols, for every coalition of `t` parties.
//!
//! A coalition's view is a linear function of the input shares and of uniform randomness. So it is
//! independent of the honest parties' shares exactly if they move it only within the span that the
//! randomness alone covers. The views come from the real executor, PRG draws included.

use super::binary_reference::BitSpan;
use super::reference::{P, Span};
use super::world::{Sabotage, View, World, extracted};
use crate::blocks::{degree_trans, pack_trans, zero};
use crate::circuit::KingTask;
use crate::program::instruction::Task;
use crate::shape::{Shape, Slots};
use crate::{Bits, Circuit, FieldKind, Program, Scheme, Shares, paper};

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
/// To the degree that leaves room for one public factor.
const REDUCE_A_LITTLE: Protocol =
    |c, x| vec![c.lower_degree(x, c.scheme().parties() - c.scheme().packing(), Slots::All)];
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
    world.program([n], |c, x| protocol(c, &x[0].clone().with_degree(n - 1))).0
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
fn reducing_a_little_is_private() {
    assert_private(REDUCE_A_LITTLE);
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
        for instruction in &program(&World::new((7, 2)), protocol).piece(0).instructions {
            if let Task::Trip(trip) = &instruction.task {
                assert_eq!(trip.loads[0].kings(), 7);
                assert_eq!(trip.loads[0].masks.as_ref().unwrap().zero.len, 2);
            }
        }
    }
}

#[test]
fn the_test_fails_without_any_one_mask() {
    let zeros: Sabotage = |r| matches!(extracted(r), Some(Shape::Zero(_) | Shape::ZeroSum));
    let values: Sabotage =
        |r| matches!(extracted(r), Some(Shape::Random { .. } | Shape::Replicated));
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
        c.trip(KingTask::Shift(0), &[operand]);
        Vec::new()
    };
    assert!(leaking_coalitions(&mut World::new((7, 2)), slots_unhidden, 2) > 0);
}

#[test]
fn every_group_without_the_spares_is_as_private() {
    // Each run is private whatever the honest parties hold. So runs of different groups on the same
    // stored shares, finished or not, add up to nothing either: each has fresh masks. A party that
    // sits a run out gets no message of it, and only makes the coalition inside the group smaller.
    for (parties, threshold, spare) in [(4, 1, 1), (6, 1, 1), (7, 2, 2)] {
        let scheme = Scheme::with_spares(parties, threshold, spare).unwrap();
        for members in super::spares::groups(scheme) {
            let mut world = World::of(scheme.group(&members).unwrap());
            for protocol in [REDUCE, PACK_TRANS] {
                assert_eq!(leaking_coalitions(&mut world, protocol, threshold as u32), 0);
            }
        }
    }
}

type BinaryProtocol = fn(&mut Circuit, &Bits);

const REDUCE_BITS: BinaryProtocol = |c, x| {
    let once = degree_trans(c, x) + x;
    degree_trans(c, &once);
};
/// The slots are hidden by uniform elements in place of bits, which keeps the protocol linear.
const OPEN_BITS: BinaryProtocol = |c, x| {
    let mask: Bits = c.extract(Shape::Random { degree: c.scheme().degree() }, x.len);
    c.trip(KingTask::OpenBits, &[x + mask]);
};

/// A protocol, and the task of all its trips.
type BinaryCase = (BinaryProtocol, fn(Scheme) -> KingTask);

const BINARY_CASES: [BinaryCase; 3] = [
    (REDUCE_BITS, |s| KingTask::Reduce {
        field: FieldKind::Binary,
        degree: s.degree(),
        slots: Slots::All,
    }),
    (REDUCE_BITS, |_| KingTask::Separate),
    (OPEN_BITS, |_| KingTask::OpenBits),
];

/// Like `leaking_coalitions`, over GF(2). Each lane of the words is a run of its own.
fn leaking_binary_coalitions(world: &mut World, (protocol, task): BinaryCase, size: u32) -> usize {
    let (n, m) = (world.scheme.parties(), world.scheme.binary_field().bits());
    // One unit for each king. A reduction of 2m groups or more is bundled.
    let (groups, kings) = match task(world.scheme) {
        KingTask::Separate => (n * m, n),
        KingTask::OpenBits => (n, n),
        _ => (n.min(2 * m - 1), n.min(2 * m - 1)),
    };
    let len = groups * m;
    let (program, _) = world.program([len], |c, x| {
        let words = c.wire(&x[0]);
        protocol(c, &c.shares(words, n - 1));
        Vec::new()
    });
    for instruction in &program.piece(0).instructions {
        if let Task::Trip(trip) = &instruction.task {
            assert_eq!((trip.loads[0].task, trip.loads[0].kings()), (task(world.scheme), kings));
        }
    }
    let mut run = |secret: &dyn Fn(usize) -> bool| -> Vec<Vec<u64>> {
        let mut share = |party| if secret(party) { world.rng.u64(..P) } else { 0 };
        let inputs = (0..n).map(|party| (0..len).map(|_| share(party)).collect()).collect();
        world.run(&program, None, inputs).iter().map(words).collect()
    };
    let mut baseline = Vec::new();
    let mut leaks = |coalition: &u32| {
        let corrupt = |party: usize| coalition >> party & 1 == 1;
        let joint = |views: &[Vec<u64>]| -> Vec<u64> {
            (0..n).filter(|&party| corrupt(party)).flat_map(|party| views[party].clone()).collect()
        };
        let mut span = BitSpan::default();
        for index in 0.. {
            if index == baseline.len() {
                baseline.push(run(&|_| false));
            }
            // Until the span is whole, 64 random views lie in it with probability 2^-64 at most.
            if !span.add_lanes(&joint(&baseline[index])) {
                break;
            }
        }
        span.add_lanes(&joint(&run(&|party| !corrupt(party))))
    };
    (0..1u32 << n).filter(|coalition| coalition.count_ones() == size).filter(&mut leaks).count()
}

#[test]
fn reducing_and_opening_bits_are_private() {
    for (n, t) in (3..=7).flat_map(|n| (1..=(n - 1) / 2).map(move |t| (n, t))) {
        // Three parties never bundle.
        for protocol in BINARY_CASES.into_iter().step_by(if n == 3 { 2 } else { 1 }) {
            assert_eq!(leaking_binary_coalitions(&mut World::new((n, t)), protocol, t as u32), 0);
        }
    }
}

#[test]
fn the_binary_test_fails_without_any_one_mask_and_for_one_party_too_many() {
    let zeros: Sabotage = |r| matches!(extracted(r), Some(Shape::Zero(_)));
    let values: Sabotage = |r| matches!(extracted(r), Some(Shape::Random { .. } | Shape::Bits));
    for protocol in BINARY_CASES {
        for (without, size) in [(Some(zeros), 2), (Some(values), 2), (None, 3)] {
            let mut world = World::new((7, 2));
            world.without = without;
            assert!(leaking_binary_coalitions(&mut world, protocol, size) > 0);
        }
    }
}
