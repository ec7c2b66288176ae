//! Finding out, under sharing, whether every compared value fitted its window.

use std::collections::BTreeMap;

use packshare_model::plan::{NONE, Window};

use crate::blocks::{degree_trans, open, pack_trans, pdn, random, tournament};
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
        // A residue is under (t + 2)·2^shift, and a coefficient at most 127.
        let capacity = (1usize << (window.width - 1)) / (127 * (c.scheme().threshold() + 2));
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

    /// One pack for each sample: 1 in every slot if nothing overflowed, and otherwise 0.
    ///
    /// The verdicts are multiplied, since their sum would show how many failed.
    pub fn finish(self, c: &mut Circuit) -> Shares {
        let mut margins = Vec::new();
        for (window, sums) in self.sums {
            let limit = 1 << (window.shift + window.width - 1);
            for Sum { totals, .. } in sums {
                margins.extend([totals.clone().plus(limit), (totals * -1).plus(limit)]);
            }
        }
        if margins.is_empty() {
            return Shares::constant(self.samples, 1);
        }
        let margins = c.join(&margins).split(c.chunk());
        let verdicts: Vec<Shares> = margins.iter().map(|chunk| paper::drelu(c, chunk)).collect();
        let verdicts = c.join(&verdicts).split(self.samples);
        let each_slot = tournament(c, verdicts, pdn);
        let slots = pack_trans(c, &each_slot);
        let all = tournament(c, slots, pdn);
        degree_trans(c, &all)
    }
}
