//! Finding out, under sharing, whether every compared value fitted its window.

use packshare_model::plan::{NONE, Window};

use crate::blocks::{degree_trans, open, pack_trans, pdn, random, tournament};
use crate::circuit::node::{Local, Phase, Wire};
use crate::{Circuit, Error, Shares, paper};

/// Random sums of residues, which stay small unless some value overflowed.
#[derive(Debug)]
pub struct OverflowCheck {
    samples: usize,
    seed: Wire,
    /// Each has one pack for each sample, and is non-negative if all is well.
    margins: Vec<Shares>,
}

impl OverflowCheck {
    /// Starts a check that tells `samples` samples apart.
    pub fn new(c: &mut Circuit, samples: usize) -> Self {
        // The seed is opened online, so that no input can be chosen to suit the coefficients.
        let seed = random(c, 1);
        let seed = Shares::from_wire(c.evaluate(&[seed], Phase::Online), c.scheme().degree());
        Self { samples, seed: open(c, &seed).slots[0], margins: Vec::new() }
    }

    /// Takes residues of one window. Each is laid out sample by sample, and all are equally long.
    pub fn add(
        &mut self,
        c: &mut Circuit,
        residues: &[Shares],
        window: Window,
    ) -> Result<(), Error> {
        // A residue is under (t + 2)·2^shift and a coefficient under 128.
        let capacity = (1usize << (window.width - 1)) / (127 * (c.scheme().threshold() + 2));
        if capacity == 0 {
            let width = window.width;
            return Err(Error::Plan(format!("a {width}-bit window is too narrow to be checked")));
        }
        let packs = residues[0].len / self.samples;
        let count = residues.len() * packs;
        let sums = count.div_ceil(capacity);
        let per_sum = count.div_ceil(sums);

        let mut table = Vec::with_capacity(sums * self.samples * per_sum);
        for sum in 0..sums {
            for sample in 0..self.samples {
                table.extend((sum * per_sum..(sum + 1) * per_sum).map(|i| {
                    let pack = (i / packs * self.samples + sample) * packs + i % packs;
                    if i < count { pack as u32 } else { NONE }
                }));
            }
        }
        let residues = c.join(residues);
        let rows = c.select(&residues, table);
        let nonce = self.margins.len() as u64;
        let coins = c.compute(Local::Coins { seed: self.seed, nonce }, per_sum);
        let limit = 1 << (window.shift + window.width - 1);
        for sum in c.dot(&rows, coins).split(self.samples) {
            self.margins.extend([sum.clone().plus(limit), (sum * -1).plus(limit)]);
        }
        Ok(())
    }

    /// One pack for each sample: 1 in every slot if nothing overflowed, and otherwise 0.
    ///
    /// The verdicts are multiplied, since their sum would show how many failed.
    pub fn finish(self, c: &mut Circuit) -> Shares {
        if self.margins.is_empty() {
            return Shares::constant(self.samples, 1);
        }
        let margins = c.join(&self.margins).split(c.chunk());
        let verdicts: Vec<Shares> = margins.iter().map(|chunk| paper::drelu(c, chunk)).collect();
        let verdicts = c.join(&verdicts).split(self.samples);
        let each_slot = tournament(verdicts, |a, b| pdn(c, a, b));
        let slots = pack_trans(c, &each_slot);
        let all = tournament(slots, |a, b| pdn(c, a, b));
        degree_trans(c, &all)
    }
}
