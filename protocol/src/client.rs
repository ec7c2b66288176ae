//! The client, who shares the input and alone learns the output.

use std::fmt;
use std::sync::Arc;

use packshare_kernels::{Backend, field};
use packshare_plan::{NONE, Op, Opening, Plan};

use crate::prg::fresh_key;
use crate::sharing::Sharer;
use crate::{Error, Scheme};

/// Turns samples into shares, and shares into results. It needs only the public plan.
pub struct Client<'a> {
    plan: &'a Plan,
    sharer: Sharer,
}

/// What the client learns about one sample.
#[derive(Clone, PartialEq)]
pub enum Opened {
    /// The elements of each of the plan's outputs, before its tail.
    Values(Vec<Vec<f64>>),
    /// Some hidden value left its window, so there is no result.
    Overflow,
}

impl<'a> Client<'a> {
    /// Checks the plan, which may have come from the parties.
    pub fn new(scheme: Scheme, plan: &'a Plan, backend: Arc<dyn Backend>) -> Result<Self, Error> {
        scheme.check(plan)?;
        Ok(Self { plan, sharer: Sharer::new(scheme, backend, fresh_key()?) })
    }

    /// Refuses samples of the wrong size, or outside the plan's range.
    pub fn check(&self, samples: &[impl AsRef<[f64]>]) -> Result<(), Error> {
        for (sample, values) in (1..).zip(samples) {
            self.plan.admits(values.as_ref()).map_err(|cause| Error::Sample { sample, cause })?;
        }
        Ok(())
    }

    /// Each party's words, for a program of this many samples.
    pub fn share_input(&mut self, samples: &[impl AsRef<[f64]>]) -> Result<Vec<Vec<u64>>, Error> {
        self.check(samples)?;
        let mut slots = vec![Vec::new(); self.plan.packing];
        for step in &self.plan.steps {
            let Op::Input { elements, fraction_bits } = &step.op else { continue };
            let scale = 2f64.powi(*fraction_bits);
            for sample in samples {
                for (place, &element) in elements.iter().enumerate() {
                    let value =
                        if element == NONE { 0.0 } else { sample.as_ref()[element as usize] };
                    let fixed = field::from_signed((value * scale).round() as i64);
                    slots[place % self.plan.packing].push(fixed);
                }
            }
        }
        self.sharer.share(&slots.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }

    /// The words that each party sends for this many samples.
    pub fn output_words(&self, samples: usize) -> usize {
        let results: usize = self.plan.openings.iter().map(|output| self.packs(output)).sum();
        // Each sample has an alarm, and a pack of ones ends the message.
        samples * (results + 1) + 1
    }

    /// Each sample's result, from every party's words.
    pub fn open_output(
        &mut self,
        samples: usize,
        shares: &[Vec<u64>],
    ) -> Result<Vec<Opened>, Error> {
        let (k, words) = (self.plan.packing, self.output_words(samples));
        let slots = self.sharer.open(shares, words)?;
        let open = |sample: usize| {
            let (ones, alarm) = (words - 1, words - 1 - samples + sample);
            if slots.iter().any(|slot| slot[ones] != 1 || slot[alarm] != slots[0][alarm]) {
                return Err(Error::InconsistentOutput);
            }
            if slots[0][alarm] != 0 {
                return Ok(Opened::Overflow);
            }
            let mut start = 0;
            let values = self.plan.openings.iter().map(|output| {
                let first = start + sample * self.packs(output);
                start += samples * self.packs(output);
                let scale = 2f64.powi(-output.fraction_bits);
                let element = |&slot: &u32| match slot {
                    NONE => 0.0,
                    _ => {
                        field::to_signed(slots[slot as usize % k][first + slot as usize / k]) as f64
                            * scale
                    }
                };
                output.slots.iter().map(element).collect()
            });
            Ok(Opened::Values(values.collect()))
        };
        (0..samples).map(open).collect()
    }

    fn packs(&self, output: &Opening) -> usize {
        self.plan.steps[output.register as usize].packs
    }
}

impl fmt::Debug for Client<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Client")
    }
}

impl fmt::Debug for Opened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Overflow { "Overflow" } else { "Values(..)" })
    }
}
