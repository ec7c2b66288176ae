//! The input guard: whatever a client sends is some sample in range, or raises the alarm.
//!
//! The client shares each integer once. The parties take the shares to have the top degree, at
//! which any words at all are a sharing of some slots. They check the slots' ranges, and make every
//! copy and all padding themselves.

use std::ops::RangeInclusive;

use packshare_kernels::field;
use packshare_plan::{IndexMap, NONE, Op, Plan};

use super::registers::Registers;
use super::replicate_chunks;
use crate::fused::OverflowCheck;
use crate::fused::binary::check_ranges;
use crate::input_layout::{ElementRanges, Entry, InputLayout};
use crate::{Circuit, Error, Shares};

pub(super) struct GuardedInput {
    ranges: ElementRanges,
    /// What the client shared of one sample, in order.
    entries: Vec<Entry>,
    samples: usize,
    /// Each entry of each sample in all the slots of a pack of its own, at degree `d`.
    replicas: Shares,
}

/// The most that the guard's lists take for one slot of the plan's inputs.
const BYTES_A_SLOT: usize = 96;

/// One slot of a register: an entry's index, or [`NONE`] for a 0, and a factor to multiply it by.
type ScaledEntry = (u32, i64);

impl GuardedInput {
    /// Takes the client's shares, and hands their faults to `check`.
    pub(super) fn new(
        c: &mut Circuit,
        check: &mut OverflowCheck,
        plan: &Plan,
        samples: usize,
    ) -> Result<Self, Error> {
        let inputs = plan.steps.iter().filter(|step| matches!(step.op, Op::Input { .. }));
        c.charge(BYTES_A_SLOT * plan.packing * inputs.map(|step| step.packs).sum::<usize>())?;
        let entries = InputLayout::dense(plan).parts().concat();
        let ranges = ElementRanges::new(plan);
        if entries.is_empty() {
            return Ok(Self { ranges, entries, samples, replicas: Shares::constant(1, 0) });
        }
        let packs = samples * entries.len() / plan.packing;
        let shared = c.input(packs).with_degree(c.scheme().top_degree());
        let replicas = replicate_chunks(c, &shared.split(c.chunk()));
        let input = Self { ranges, entries, samples, replicas };
        let limits: Vec<_> = input.entries.iter().map(|&entry| input.limits(entry)).collect();
        check_ranges(c, check, &shared, &limits)?;
        input.check_scales_agree(c, check)?;
        c.require_room_for(0)?;
        Ok(input)
    }

    /// The integers that an honest client can share as `entry`.
    fn limits(&self, entry: Entry) -> RangeInclusive<i64> {
        let range = self.ranges.of(entry.element);
        entry.scale(range.lowest)..=entry.scale(range.highest)
    }

    /// A plan may read one element at several scales. Each coarser integer must then be the finest
    /// one rounded, or a client could give two layers different inputs.
    fn check_scales_agree(&self, c: &mut Circuit, check: &mut OverflowCheck) -> Result<(), Error> {
        let (mut fine, mut coarse, mut limits) = (Vec::new(), Vec::new(), Vec::new());
        for scales in self.entries.chunk_by(|a, b| a.element == b.element) {
            let finest = scales[scales.len() - 1];
            // An entry that can only be 0 needs no more than its range check. Any other has a unit
            // of at most twice the finest entry's limit, so the shifts below do not overflow.
            for &entry in scales.iter().filter(|&&e| e != finest && self.limits(e) != (0..=0)) {
                let unit = 1 << (finest.fraction_bits - entry.fraction_bits);
                fine.push((self.index(finest), 1));
                coarse.push((self.index(entry), unit));
                limits.push(-unit / 2..=unit / 2);
            }
        }
        if limits.is_empty() {
            return Ok(());
        }
        let len = limits.len().next_multiple_of(c.scheme().packing());
        fine.resize(len, (NONE, 1));
        coarse.resize(len, (NONE, 1));
        limits.resize(len, 0..=0);
        let differences = self.gather(c, &fine) - self.gather(c, &coarse);
        check_ranges(c, check, &differences, &limits)
    }

    /// Adds the register of an input step.
    pub(super) fn push_register(
        &self,
        c: &mut Circuit,
        registers: &mut Registers,
        elements: &IndexMap,
        fraction_bits: i32,
    ) {
        let source = |element: u32| {
            if element == NONE {
                return (NONE, 1);
            }
            let shared = self.ranges.shared_as(Entry { element, fraction_bits });
            (self.index(shared), 1 << (fraction_bits - shared.fraction_bits))
        };
        let sources: Vec<ScaledEntry> = elements.iter().map(source).collect();
        registers.push_whole(&self.gather(c, &sources));
    }

    fn index(&self, entry: Entry) -> u32 {
        self.entries.partition_point(|&other| other < entry) as u32
    }

    /// For each sample, packs whose slots are `sources`.
    fn gather(&self, c: &mut Circuit, sources: &[ScaledEntry]) -> Shares {
        let k = c.scheme().packing();
        let mut of_slot = |slot: usize| {
            let sources: Vec<ScaledEntry> = sources[slot..].iter().step_by(k).copied().collect();
            self.replicas_of(c, &sources)
        };
        if sources.chunks(k).all(|pack| pack.iter().all(|&source| source == pack[0])) {
            return of_slot(0);
        }
        let slots: Vec<Shares> = (0..k).map(of_slot).collect();
        c.interleave(&slots)
    }

    /// For each sample, a pack for each of `sources` that has it in every slot.
    fn replicas_of(&self, c: &mut Circuit, sources: &[ScaledEntry]) -> Shares {
        let k = c.scheme().packing();
        let packs = self.entries.len() / k;
        let place = |&(entry, _): &ScaledEntry| match entry as usize {
            _ if entry == NONE => NONE,
            entry => (entry % k * self.samples * packs + entry / k) as u32,
        };
        let first_sample: IndexMap = sources.iter().map(place).collect();
        let selected =
            c.select(&self.replicas, first_sample.repeated(self.samples, packs as isize));
        if sources.iter().all(|&(_, factor)| factor == 1) {
            return selected;
        }
        let factors: Vec<u64> = sources.iter().map(|source| field::from_signed(source.1)).collect();
        let factors = c.literal(factors, self.samples);
        c.product(&selected, &c.shares(factors, 0))
    }
}
