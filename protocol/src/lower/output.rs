//! What the client is sent.

use packshare_plan::{NONE, Opening};

use super::CircuitBuilder;
use crate::blocks::random;
use crate::{Circuit, Shares};

impl CircuitBuilder<'_> {
    pub(super) fn finish(mut self) -> Circuit {
        self.c.layer = self.plan.layers.len();
        let alarms = match self.check.take() {
            Some(check) => check.finish(&mut self.c),
            None => Shares::constant(self.samples, 0),
        };
        for opening in &self.plan.openings {
            let values = self.registers.whole(&mut self.c, opening.register);
            let packs = values.len / self.samples;
            // A wrapped result would show hidden values, so an alarm covers all of its sample.
            let each_pack = (0..values.len).map(|pack| (pack / packs) as u32).collect();
            let hidden = self.c.select(&alarms, each_pack) + self.unnamed_slots(opening, packs);
            let noise = random(&mut self.c, values.len);
            let cover = self.c.product(&hidden, &noise);
            self.c.output(&(values + cover));
        }
        self.c.output(&alarms);
        self.c.output(&Shares::constant(1, 1));
        self.c
    }

    /// 1 in the slots that `opening` does not name, and 0 in those it does.
    fn unnamed_slots(&mut self, opening: &Opening, packs: usize) -> Shares {
        let k = self.plan.packing;
        let mut unnamed = vec![vec![1; packs]; k];
        for &slot in opening.slots.iter().filter(|&&slot| slot != NONE) {
            unnamed[slot as usize % k][slot as usize / k] = 0;
        }
        let unnamed = self.c.public(unnamed.iter().map(|row| row.repeat(self.samples)).collect());
        self.c.encode(&unnamed)
    }
}
