//! Finding out, under sharing, whether every value of a sample was in its range.

use std::ops::Range;

use packshare_kernels::{IndexMap, Run};
use packshare_plan::Window;

use super::binary::ConvertedBit;
use super::prime::residues::ResidueSums;
use crate::blocks::{multiply, open, pack_trans, random};
use crate::circuit::node::{CoinValues, Coins, Local, Phase, Wire};
use crate::field::{FieldKind, GROUP};
use crate::{Bits, Circuit, Shares};

/// How many random sums must all miss a fault for it to go unseen. Each does so half the time.
pub(crate) const SUMS: usize = 40;

/// The rows of faults that one word of key serves. Row `l` takes its coefficients for the sums from
/// bits `l` to `l + SUMS − 1` of the key. That is a random Toeplitz matrix, which takes any fixed
/// non-zero vector of faults to uniform sums.
const ROWS_A_KEY: usize = 64 - SUMS + 1;

/// Collects the evidence of overflows, and turns it into one alarm for each sample.
#[derive(Debug)]
pub struct OverflowCheck {
    samples: usize,
    pub(crate) coins: CoinSource,
    residues: ResidueSums,
    /// A group for each sample, whose packs are random sums of the sample's faults.
    fault_sums: Option<Bits>,
}

/// Public randomness that nobody knew before the input was fixed.
#[derive(Debug)]
pub(crate) struct CoinSource(Coins);

impl CoinSource {
    fn next_stream(&mut self) -> Coins {
        self.0.nonce += 1;
        self.0
    }

    pub(crate) fn numbers(&mut self, c: &mut Circuit, values: CoinValues, len: usize) -> Wire {
        c.compute(Local::Coins(self.next_stream(), values), len)
    }
}

impl OverflowCheck {
    /// Starts a check that tells `samples` samples apart.
    pub fn new(c: &mut Circuit, samples: usize) -> Self {
        // The seed is opened online, so that no input can be chosen to suit the coefficients.
        let seed = random(c, 1);
        let online = c.evaluate(&[seed], Phase::Online);
        let seed = open(c, &c.shares(online, c.scheme().degree())).slots[0];
        let coins = CoinSource(Coins { seed, nonce: 0 });
        Self { samples, coins, residues: ResidueSums::new(samples), fault_sums: None }
    }

    /// Takes vectors of the prime gadget's residues, end to end. Each has `packs` packs for every
    /// sample in turn.
    ///
    /// The window must hold at least one residue times a coefficient, as those of valid plans do.
    pub fn add(&mut self, c: &mut Circuit, residues: &Shares, packs: usize, window: Window) {
        self.residues.add(c, &mut self.coins, residues, packs, window);
    }

    /// Takes vectors of bits that must all be 0. `runs` says which sample each pack is for.
    pub fn add_faults(&mut self, c: &mut Circuit, faults: &[Bits], runs: &[Run]) {
        for rows in faults.chunks(ROWS_A_KEY) {
            let rows = c.join(rows);
            let keys = self.coins.next_stream();
            let work = Local::Hash { rows: c.wire(&rows), runs: runs.to_vec(), keys };
            let len = self.samples * c.scheme().unit(FieldKind::Binary);
            let sums: Bits = c.compute_shares(work, len, rows.degree);
            self.fault_sums = Some(c.keep(&self.fault_sums.take().into_iter().chain([sums]).sum()));
        }
    }

    /// The alarm, one pack for each sample with the same value in every slot: 0 if nothing
    /// overflowed, and otherwise uniform, so that it shows neither where nor how often.
    pub fn finish(self, c: &mut Circuit) -> Shares {
        let mut alarms = self.residues.finish(c);
        alarms.extend(self.fault_sums.map(|sums| uniform_unless_zero(c, &sums)));
        if alarms.is_empty() {
            return Shares::constant(self.samples, 0);
        }
        let alarms = c.join(&alarms);
        let count = alarms.len / self.samples;
        let by_sample = IndexMap::strided(0, &[(self.samples, 1), (count, self.samples as isize)]);
        let rows = c.select(&alarms, by_sample);
        let each_slot = c.sum_runs(&rows, count);
        let alarm = pack_trans(c, &each_slot).into_iter().sum();
        c.keep(&alarm)
    }
}

/// A pack for each group, whose slot is 0 if that slot is 0 all through the group, and else uniform.
fn uniform_unless_zero(c: &mut Circuit, groups: &Bits) -> Shares {
    let mut counts = Vec::new();
    for chunk in groups.split(c.chunk() / GROUP) {
        c.checkpoint();
        let bits = ConvertedBit::open(c, &chunk, chunk.len * GROUP).value(c);
        counts.push(c.sum_runs(&bits, GROUP));
    }
    let (counts, blind) = (c.join(&counts), random(c, groups.len));
    multiply(c, &counts, &blind)
}

/// Which sample each of `packs` belongs to, in a vector that has `packs_a_sample` for each in turn.
pub(crate) fn sample_runs(packs: Range<usize>, packs_a_sample: usize) -> Vec<Run> {
    let run = |target: usize| {
        let (start, end) = (target * packs_a_sample, (target + 1) * packs_a_sample);
        Run { elements: end.min(packs.end) - start.max(packs.start), target }
    };
    (packs.start / packs_a_sample..packs.end.div_ceil(packs_a_sample)).map(run).collect()
}
