//! The prime gadget's part of the overflow check.
//!
//! A comparison's *residue* is its operand less the rounded value that it found. That is rounding
//! noise if the operand fitted the window, and far from zero otherwise.

use std::collections::BTreeMap;

use packshare_kernels::field;
use packshare_plan::{NONE, Window};

use crate::blocks::{pdn, random};
use crate::circuit::node::CoinValues;
use crate::fused::overflow::CoinSource;
use crate::{Circuit, Shares, paper};

/// How often each sum is taken, with independent coefficients. Overflows can cancel in one of them
/// with probability 2^−7, and must cancel in all to go unseen.
const REPEATS: usize = 4;

/// Random sums of residues, which stay small unless some value overflowed.
#[derive(Debug)]
pub(crate) struct ResidueSums {
    samples: usize,
    sums: BTreeMap<Window, Vec<Sum>>,
}

#[derive(Debug)]
struct Sum {
    residues: usize,
    /// One pack for each repeat and sample.
    totals: Shares,
}

impl ResidueSums {
    pub(crate) fn new(samples: usize) -> Self {
        Self { samples, sums: BTreeMap::new() }
    }

    /// See [`OverflowCheck::add`](crate::fused::OverflowCheck::add).
    pub(crate) fn add(
        &mut self,
        c: &mut Circuit,
        coins: &mut CoinSource,
        residues: &Shares,
        packs: usize,
        window: Window,
    ) {
        let capacity = capacity(window, c.scheme().threshold());
        let (samples, count) = (self.samples, residues.len / self.samples);
        let groups = count.div_ceil(capacity);
        let size = count.div_ceil(groups);

        let pack = |sample: usize, i: usize| match i < count {
            true => ((i / packs * samples + sample) * packs + i % packs) as u32,
            false => NONE,
        };
        let of_group = |group: usize| {
            let members = group * size..(group + 1) * size;
            (0..samples).flat_map(move |sample| members.clone().map(move |i| pack(sample, i)))
        };
        let rows = c.select(residues, (0..groups).flat_map(of_group).collect());
        let repeats: [Shares; REPEATS] = std::array::from_fn(|_| {
            let coefficients = coins.numbers(c, CoinValues::Odd, size);
            c.dot(&rows, coefficients)
        });

        // Testing a sum is costly, so small layers share one. The groups of one call stay apart,
        // since they have the same coefficients.
        let sums = self.sums.entry(window).or_default();
        for group in 0..groups {
            let totals = c.join(&repeats.each_ref().map(|all| all.slice(group * samples, samples)));
            match sums.last_mut() {
                Some(sum) if group == 0 && sum.residues + size <= capacity => {
                    *sum = Sum {
                        residues: sum.residues + size,
                        totals: c.keep(&(totals + &sum.totals)),
                    };
                }
                _ => sums.push(Sum { residues: size, totals }),
            }
        }
    }

    /// Vectors whose slots are 0 unless a value overflowed, and then uniform. End to end, their
    /// packs belong to each sample in turn, over and over.
    pub(crate) fn finish(self, c: &mut Circuit) -> Vec<Shares> {
        let mut faults = Vec::new();
        for (window, sums) in self.sums {
            let totals: Vec<Shares> = sums.into_iter().map(|sum| sum.totals).collect();
            for chunk in c.join(&totals).split(c.chunk()) {
                faults.push(uniform_unless_noise(c, &chunk, window));
            }
        }
        faults
    }
}

/// How many residues one sum may hold.
pub(crate) fn capacity(window: Window, threshold: usize) -> usize {
    // A residue is at most (t + 2)/2 units, and a coefficient at most 127. Counting it as 128
    // leaves room for the few bits that carry round when a large product passes p.
    (1 << (window.width - 1)) / (128 * (threshold + 2))
}

/// 0 in each slot whose sum is within `±half / 2`, and uniform in each that is beyond `±3·half / 2`,
/// where `half` is half the window's range.
///
/// Noise stays within the first bound, and an overflow adds a multiple of `2·half`. With such a gap
/// no comparison is needed: dropping the low bits of noise leaves one of three known numbers.
pub(crate) fn uniform_unless_noise(c: &mut Circuit, sums: &Shares, window: Window) -> Shares {
    let bits = window.shift + window.width - 1;
    let high = paper::truncate(c, &sums.clone().plus(1 << (bits - 1)), bits);
    // The truncation rounds down to 0 or up to 1, unless its mask took the sum past p.
    let wrapped = 1 - (1 << (field::BITS - bits));
    let unless_rounded = pdn(c, &high, &high.clone().plus(-1));
    let blind = random(c, sums.len);
    let unless_wrapped = pdn(c, &blind, &high.plus(-wrapped));
    c.product(&unless_rounded, &unless_wrapped)
}
