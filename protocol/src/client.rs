//! The client, who shares the input and alone learns the output.

use std::fmt;
use std::sync::Arc;

use packshare_kernels::{Backend, field};
use packshare_plan::{NONE, Opening, Plan};

use crate::input_layout::InputLayout;
use crate::prg::fresh_key;
use crate::sharing::Sharer;
use crate::{Error, Scheme};

/// Turns samples into shares, and shares into results. It needs only the public plan, or its
/// [`ClientPlan`](packshare_plan::ClientPlan).
pub struct Client<'a> {
    plan: &'a Plan,
    layout: InputLayout,
    sharer: Sharer,
}

/// The slots of a job's output, which [`Client::decode`] turns into results.
pub struct Reconstructed {
    samples: usize,
    slots: Vec<Vec<u64>>,
}

/// What the client learns about one sample.
#[derive(Clone, PartialEq)]
pub enum Opened {
    /// The elements of each of the plan's outputs, before its tail.
    Values(Vec<Vec<f64>>),
    /// Some hidden value left its window, or the input its range, so there is no result.
    Overflow,
}

impl<'a> Client<'a> {
    /// A client of parties that guard the input, as those of a cluster always do. It checks the
    /// plan, which may have come from the parties.
    pub fn new(scheme: Scheme, plan: &'a Plan, backend: Arc<dyn Backend>) -> Result<Self, Error> {
        Self::with_guard(scheme, plan, backend, true)
    }

    /// A client of parties whose [`Options::guard_input`](crate::Options) is `guard_input`.
    pub fn with_guard(
        scheme: Scheme,
        plan: &'a Plan,
        backend: Arc<dyn Backend>,
        guard_input: bool,
    ) -> Result<Self, Error> {
        scheme.check(plan)?;
        let layout =
            if guard_input { InputLayout::dense(plan) } else { InputLayout::as_planned(plan) };
        Ok(Self { plan, layout, sharer: Sharer::new(scheme, backend, fresh_key()?) })
    }

    /// Refuses samples of the wrong size, or outside the plan's range.
    pub fn check(&self, samples: &[impl AsRef<[f64]>]) -> Result<(), Error> {
        for (sample, values) in samples.iter().enumerate() {
            self.plan.admits(values.as_ref()).map_err(|cause| Error::Sample { sample, cause })?;
        }
        Ok(())
    }

    /// Each party's words, for a program of this many samples.
    pub fn share_input(&mut self, samples: &[impl AsRef<[f64]>]) -> Result<Vec<Vec<u64>>, Error> {
        self.check(samples)?;
        let mut slots = vec![Vec::new(); self.plan.packing];
        for part in self.layout.parts() {
            for sample in samples {
                for (slot, entry) in (0..self.plan.packing).cycle().zip(part) {
                    slots[slot].push(field::from_signed(entry.encode(sample.as_ref())));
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
        let reconstructed = self.reconstruct(samples, shares)?;
        Ok(self.decode(&reconstructed).collect())
    }

    /// The first half of [`open_output`](Self::open_output). Its time depends on no result and no
    /// alarm, so a client may run it while the parties wait for its next message.
    pub fn reconstruct(
        &mut self,
        samples: usize,
        shares: &[Vec<u64>],
    ) -> Result<Reconstructed, Error> {
        let words = self.output_words(samples);
        let slots = self.sharer.open(shares, words)?;
        // Shares of one run agree on each alarm in every slot, and end in a pack of ones.
        let alarms = words - 1 - samples..words - 1;
        let agree = |slot: &Vec<u64>| {
            slot[words - 1] == 1 && slot[alarms.clone()] == slots[0][alarms.clone()]
        };
        if !slots.iter().all(agree) {
            return Err(Error::InconsistentOutput);
        }
        Ok(Reconstructed { samples, slots })
    }

    /// The second half, which is quicker for a sample that overflowed. It gives one sample at a time,
    /// since a short plan can make an opening very long.
    pub fn decode(
        &self,
        &Reconstructed { samples, ref slots }: &Reconstructed,
    ) -> impl Iterator<Item = Opened> {
        let (k, first_alarm) = (self.plan.packing, self.output_words(samples) - 1 - samples);
        let open = move |sample: usize| {
            if slots[0][first_alarm + sample] != 0 {
                return Opened::Overflow;
            }
            let mut start = 0;
            let values = self.plan.openings.iter().map(|output| {
                let first = start + sample * self.packs(output);
                start += samples * self.packs(output);
                let scale = 2f64.powi(-output.fraction_bits);
                let element = |place: u32| match place as usize {
                    _ if place == NONE => 0.0,
                    place => field::to_signed(slots[place % k][first + place / k]) as f64 * scale,
                };
                output.slots.iter().map(element).collect()
            });
            Opened::Values(values.collect())
        };
        (0..samples).map(open)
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

impl fmt::Debug for Reconstructed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reconstructed({} samples)", self.samples)
    }
}
