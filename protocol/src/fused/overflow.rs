//! Finding out, under sharing, whether every compared value fitted its window.

use std::collections::BTreeMap;

use packshare_kernels::field;
use packshare_plan::{NONE, Window};

use crate::blocks::{open, pack_trans, pdn, random};
use crate::circuit::node::{Local, Phase, Wire};
use crate::{Circuit, Shares, paper};

/// How often each sum is taken, with independent coefficients. Overflows can cancel in one of them
/// with probability 2^−7, and must cancel in all to go unseen.
const REPEATS: usize = 4;

/// Random sums of residues, which stay small unless some value overflowed.
#[derive(Debug)]
pub struct OverflowCheck {
    samples: usize,
    seed: Wire,
    nonce: u64,
    sums: BTreeMap<Window, Vec<Sum>>,
}

#[derive(Debug)]
struct Sum {
    residues: usize,
    /// One pack for each repeat and sample.
    totals: Shares,
}

impl OverflowCheck {
    /// Starts a check that tells `samples` samples apart.
    pub fn new(c: &mut Circuit, samples: usize) -> Self {
        // The seed is opened online, so that no input can be chosen to suit the coefficients.
        let seed = random(c, 1);
        let seed = Shares::from_wire(c.evaluate(&[seed], Phase::Online), c.scheme().degree());
        Self { samples, seed: open(c, &seed).slots[0], nonce: 0, sums: BTreeMap::new() }
    }

    /// Takes vectors of residues, end to end. Each has `packs` packs for every sample in turn.
    ///
    /// The window must hold at least one residue times a coefficient, as those of valid plans do.
    pub fn add(&mut self, c: &mut Circuit, residues: &Shares, packs: usize, window: Window) {
        let capacity = capacity(window, c.scheme().threshold());
        let (samples, count) = (self.samples, residues.len / self.samples);
        let groups = count.div_ceil(capacity);
        let size = count.div_ceil(groups);

        let mut table = Vec::with_capacity(groups * samples * size);
        for group in 0..groups {
            for sample in 0..samples {
                table.extend((group * size..(group + 1) * size).map(|i| {
                    let pack = (i / packs * samples + sample) * packs + i % packs;
                    if i < count { pack as u32 } else { NONE }
                }));
            }
        }
        let rows = c.select(residues, table);
        let repeats: [Shares; REPEATS] = std::array::from_fn(|_| {
            self.nonce += 1;
            let coins = c.compute(Local::Coins { seed: self.seed, nonce: self.nonce }, size);
            c.dot(&rows, coins)
        });

        // Testing a sum is dear, so small layers share one. The groups of one call stay apart,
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

    /// The alarm, one pack for each sample with the same value in every slot: 0 if nothing
    /// overflowed, and otherwise uniform, so that it shows neither where nor how often.
    pub fn finish(self, c: &mut Circuit) -> Shares {
        let mut faults = Vec::new();
        for (window, sums) in self.sums {
            let totals: Vec<Shares> = sums.into_iter().map(|sum| sum.totals).collect();
            for chunk in c.join(&totals).split(c.chunk()) {
                faults.push(uniform_unless_noise(c, &chunk, window));
            }
        }
        if faults.is_empty() {
            return Shares::constant(self.samples, 0);
        }
        let faults = c.join(&faults);
        let of_sample = |sample| (sample as u32..faults.len as u32).step_by(self.samples);
        let rows = c.select(&faults, (0..self.samples).flat_map(of_sample).collect());
        let ones = c.literal(vec![1; faults.len / self.samples]);
        let each_slot = c.dot(&rows, ones);
        let slots = pack_trans(c, &each_slot).into_iter();
        let alarm = slots.fold(Shares::constant(self.samples, 0), |sum, slot| sum + slot);
        c.keep(&alarm)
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
