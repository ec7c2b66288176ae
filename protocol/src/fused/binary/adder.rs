//! Adding numbers whose bits are on binary shares.
//!
//! A number is a vector with all the groups of its lowest bit, then all of the next, and so on.

use crate::blocks::{degree_trans, pdn};
use crate::{Bits, Circuit};

/// A sum whose low places are added up, and whose high places are still two numbers. Everything is
/// at degree `d`, lowest place first.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pub bits: Vec<Bits>,
    /// A second bit for each place. It is the constant 0 in the places that are added up.
    pub carries: Vec<Bits>,
}

/// The sum of two or more `numbers` of `width` bits at degree `d`, mod `2^width`. At least its
/// `resolved` lowest places are added up.
///
/// Testing the others against a known number needs no carry to travel, so they are spared the cost.
pub(super) fn sum(c: &mut Circuit, numbers: Vec<Bits>, width: usize, resolved: usize) -> Sum {
    let groups = numbers[0].len / width;
    if width == 1 {
        let bits = vec![c.keep(&numbers.into_iter().sum())];
        return Sum { bits, carries: vec![Bits::constant(groups, 0)] };
    }
    // Each number with the rounds that it has taken. Adding the earliest ones first saves rounds.
    let mut numbers: Vec<(usize, Bits)> = numbers.into_iter().map(|bits| (0, bits)).collect();
    while numbers.len() > 2 {
        numbers.sort_by_key(|&(rounds, _)| rounds);
        let three: Vec<(usize, Bits)> = numbers.drain(..3).collect();
        let (digits, carries) = carry_save(c, [&three[0].1, &three[1].1, &three[2].1], groups);
        numbers.extend([(three[2].0, digits), (three[2].0 + 1, carries)]);
    }
    add(c, &numbers[0].1, &numbers[1].1, groups, resolved.min(width))
}

/// Two numbers with the same sum as three, for one AND a bit and one round.
fn carry_save(c: &mut Circuit, [x, y, z]: [&Bits; 3], groups: usize) -> (Bits, Bits) {
    let below_top = |number: &Bits| number.slice(0, number.len - groups);
    let differ = c.keep(&(x + y));
    // The majority is x where x and y agree, and z where they differ.
    let majority = c.product(&below_top(&differ), &below_top(&(x + z))) + below_top(x);
    let carries = degree_trans(c, &majority);
    (c.keep(&(differ + z)), c.join(&[Bits::constant(groups, 0), carries]))
}

/// `x + y`, with its `resolved` lowest places added up.
///
/// A carry ripples through a block of places, one a round, and meanwhile jumps the whole block in a
/// single round. That takes under two ANDs a bit, and about `2·√width` rounds.
fn add(c: &mut Circuit, x: &Bits, y: &Bits, groups: usize, resolved: usize) -> Sum {
    let width = x.len / groups;
    // Above the resolved places, a row of half adders makes room for the carry out of those.
    let high = |number: &Bits| number.slice(resolved * groups, (width - 1 - resolved) * groups);
    let half_carries = (resolved + 1 < width).then(|| pdn(c, &high(x), &high(y)).split(groups));
    let (passes, x) = (c.keep(&(x + y)).split(groups), x.split(groups));
    // The carry into each place. A place passes its carry on if its bits differ, and otherwise
    // carries x: carry[i + 1] = x[i] + passes[i] · (x[i] + carry[i]).
    let mut carries = vec![Bits::constant(groups, 0)];
    for size in block_sizes(resolved.min(width - 1)) {
        let (first, last) = (carries.len() - 1, carries.len() + size - 2);
        for i in first..last {
            let carry = c.product(&passes[i], &(&x[i] + &carries[i])) + &x[i];
            carries.push(degree_trans(c, &carry));
        }
        // The same rule, multiplied out from the block's last place down to its first.
        let (mut jump, mut all_pass) = (x[last].clone(), passes[last].clone());
        for i in (first..last).rev() {
            jump = jump + c.product(&all_pass, &(&x[i + 1] + &x[i]));
            all_pass = pdn(c, &all_pass, &passes[i]);
        }
        jump = jump + c.product(&all_pass, &(&x[first] + &carries[first]));
        carries.push(degree_trans(c, &jump));
    }
    carries.extend(half_carries.into_iter().flatten());
    let mut bits = passes;
    for (bit, carry) in bits.iter_mut().zip(&mut carries).take(resolved) {
        *bit = c.keep(&(&*bit + &*carry));
        *carry = Bits::constant(groups, 0);
    }
    Sum { bits, carries }
}

/// Cuts `places` into blocks so that every carry is known after the fewest rounds.
///
/// The carry into block `b` is known after `b` rounds, and that limits the block's size `s` twice.
/// The jump needs the product of `s` bits, which takes `s − 1 ≤ b` rounds. And the carry must ripple
/// to the block's last place in time, so `b + s − 1 ≤ rounds`.
fn block_sizes(places: usize) -> Vec<usize> {
    let largest = |rounds: usize| (0..rounds).map(move |b| (b + 1).min(rounds - b + 1));
    let rounds = (1..).find(|&rounds| largest(rounds).sum::<usize>() >= places).unwrap_or(places);
    // A block of s places takes 2s − 1 ANDs, so every round gets a block, however small.
    let mut left = places.saturating_sub(rounds);
    let size = |largest: usize| {
        let extra = (largest - 1).min(left);
        left -= extra;
        1 + extra
    };
    largest(rounds).map(size).collect()
}
