//! Putting masks on what goes to the kings, and taking them off what comes back.

use packshare_kernels::Write;
use packshare_kernels::workspace::{Region, Summand};

use super::Party;
use super::maps::Map;
use super::memory::Memory;
use crate::Error;
use crate::circuit::KingTask;
use crate::field::FieldKind;
use crate::program::instruction::Load;

impl Party {
    pub(super) fn mask(
        &mut self,
        load: &Load,
        operand: Region,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let Some(masks) = &load.masks else { return Ok(()) };
        let mut terms = vec![Summand::Scaled(1, memory.read(masks.zero))];
        for (output, &mask) in masks.random.iter().enumerate() {
            let weight = match load.task {
                KingTask::Replicate => self.unit_vector[output],
                KingTask::Separate => 1 << output,
                _ => 1,
            };
            terms.push(Summand::Scaled(weight, memory.read(mask)));
        }
        self.clear_padding(load, operand, memory)?;
        self.add_masks(&terms, load, operand, memory)
    }

    /// `results` has a row for each random mask.
    pub(super) fn unmask(
        &mut self,
        load: &Load,
        results: Region,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let random = load.masks.iter().flat_map(|masks| &masks.random);
        let masks: Vec<Region> = random.map(|&mask| memory.read(mask)).collect();
        if masks.is_empty() {
            return Ok(());
        }
        let mut rows = results.chunks(results.len / masks.len()).zip(&masks);
        if load.task == KingTask::Separate {
            return self.unmask_bits(&masks, load, results, memory);
        }
        let minus_one = load.task.field().integer(-1);
        rows.try_for_each(|(row, &mask)| {
            self.clear_padding(load, row, memory)?;
            self.add_masks(&[Summand::Scaled(minus_one, mask)], load, row, memory)
        })
    }

    /// The last king's part of a row may be short. The words after it are never sent or read, but
    /// masks are added to them, and mod p a kernel may only add to canonical words.
    fn clear_padding(
        &self,
        load: &Load,
        row: Region,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        if load.task.field() == FieldKind::Binary || row.len == load.units {
            return Ok(());
        }
        memory.combine(FieldKind::Prime, &[], row.split_at(load.units).1, Write::Replace)
    }

    /// Adds masks to every king's part of `target`. The sum of `terms` is the masks of the first
    /// `t` kings, and a Cauchy matrix extends them to the others.
    fn add_masks(
        &mut self,
        terms: &[Summand],
        load: &Load,
        target: Region,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let field = load.task.field();
        let words_a_king = load.width * self.scheme.unit(field);
        let covered = self.scheme.threshold() * words_a_king;
        if target.len <= covered {
            return memory.combine(field, terms, target, Write::Add);
        }
        let (first, others) = target.split_at(covered);
        let (masks, temporary) = match *terms {
            [Summand::Scaled(1, masks)] => (masks, None),
            _ => {
                let sum = memory.temporary(covered)?;
                memory.combine(field, terms, sum, Write::Replace)?;
                (sum, Some(sum))
            }
        };
        memory.combine(field, &[Summand::Scaled(1, masks)], first, Write::Add)?;
        let inputs: Vec<Region> = masks.chunks(words_a_king).collect();
        let outputs: Vec<Region> = others.chunks(words_a_king).collect();
        memory.apply(
            self.maps.get(Map::Cauchy(field, outputs.len()))?,
            &inputs,
            &outputs,
            Write::Add,
        )?;
        memory.free(temporary);
        Ok(())
    }

    /// Takes the m `masks` off the m outputs of a [`KingTask::Separate`]. They were the bits of one
    /// mask when it was extended to the other kings, so they are extended together.
    fn unmask_bits(
        &mut self,
        masks: &[Region],
        load: &Load,
        results: Region,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (t, words_a_king) = (self.scheme.threshold(), load.width * masks.len());
        let rows: Vec<Region> = results.chunks(load.kings() * words_a_king).collect();
        for (&mask, row) in masks.iter().zip(&rows) {
            memory.combine(
                FieldKind::Binary,
                &[Summand::Scaled(1, mask)],
                row.slice(0, mask.len),
                Write::Add,
            )?;
        }
        if load.kings() <= t {
            return Ok(());
        }
        // Both lists go king by king, and within a king bit by bit.
        let by_king = |kings: std::ops::Range<usize>, rows: &[Region]| -> Vec<Region> {
            let of_king =
                |king| rows.iter().map(move |row| row.slice(king * words_a_king, words_a_king));
            kings.flat_map(of_king).collect()
        };
        let map = self.maps.get(Map::CauchyOnBits(load.kings() - t))?;
        memory.apply(map, &by_king(0..t, masks), &by_king(t..load.kings(), &rows), Write::Add)
    }
}
