//! What the client is sent.

use packshare_plan::IndexMap;

use super::CircuitBuilder;
use crate::blocks::random;
use crate::{Circuit, Error, Shares};

impl CircuitBuilder<'_> {
    pub(super) fn finish(mut self) -> Result<Circuit, Error> {
        self.c.layer = self.plan.layers.len();
        let alarms = match self.check.take() {
            Some(check) => check.finish(&mut self.c),
            None => Shares::constant(self.samples, 0),
        };
        for opening in &self.plan.openings {
            let values = self.registers.whole(&mut self.c, opening.register);
            let packs = values.len / self.samples;
            // A wrapped result would show hidden values, so an alarm covers all of its sample.
            let each_pack = IndexMap::strided(0, &[(self.samples, 1), (packs, 0)]);
            let hidden =
                self.c.select(&alarms, each_pack) + self.ones_but(&opening.slots, packs)?;
            let noise = random(&mut self.c, values.len);
            let cover = self.c.product(&hidden, &noise);
            self.c.output(&(values + cover));
        }
        self.c.output(&alarms);
        self.c.output(&Shares::constant(1, 1));
        Ok(self.c)
    }
}
