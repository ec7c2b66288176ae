//! Turning values that this party knows into everyone's shares, as a dealer or as a king.

use packshare_kernels::Write;
use packshare_kernels::workspace::{BitRange, Operation, Region};
use packshare_plan::Window;

use super::Party;
use super::maps::Map;
use super::memory::Memory;
use super::streams::{Purpose, Stream};
use crate::Error;
use crate::field::GROUP;
use crate::shape::Sharing;

impl Party {
    /// Like [`share_all`](Self::share_all), for `numbers` without their `shift` lowest bits.
    pub(super) fn share_shifted(
        &mut self,
        purpose: Purpose,
        sharing: Sharing,
        numbers: Region,
        shift: u32,
        memory: &mut Memory<'_>,
    ) -> Result<Region, Error> {
        if shift == 0 {
            return self.share_all(purpose, sharing, numbers, memory);
        }
        let shifted = memory.temporary(numbers.len)?;
        memory.run(Operation::ShiftRight { source: numbers, shift, output: shifted })?;
        let shares = self.share_all(purpose, sharing, shifted, memory)?;
        memory.free([shifted]);
        Ok(shares)
    }

    /// Like [`share_all`](Self::share_all), for the bits in `places` of each slot's `numbers`.
    pub(super) fn share_bits(
        &mut self,
        purpose: Purpose,
        numbers: Region,
        places: Window,
        memory: &mut Memory<'_>,
    ) -> Result<Region, Error> {
        let packs = numbers.len / self.scheme.packing();
        let words_a_slot = places.width as usize * packs.div_ceil(GROUP);
        let all_planes = memory.temporary(self.scheme.packing() * words_a_slot)?;
        let bits = BitRange { shift: places.shift, width: places.width };
        for (values, planes) in numbers.chunks(packs).zip(all_planes.chunks(words_a_slot)) {
            memory.run(Operation::SplitBits { values, bits, planes })?;
        }
        let shares = self.share_all(purpose, Sharing::BITS, all_planes, memory)?;
        memory.free([all_planes]);
        Ok(shares)
    }

    /// Like [`share`](Self::share), and returns a temporary with all the rows of shares end to end.
    fn share_all(
        &mut self,
        purpose: Purpose,
        sharing: Sharing,
        values: Region,
        memory: &mut Memory<'_>,
    ) -> Result<Region, Error> {
        let scheme = self.scheme;
        let units = values.len / sharing.shape.values(scheme) / sharing.value_unit(scheme);
        let row_len = units * scheme.unit(sharing.field);
        let shares = memory.temporary((sharing.shape.sent(scheme) + 1) * row_len)?;
        self.share(purpose, sharing, values, &shares.chunks(row_len).collect::<Vec<_>>(), memory)?;
        Ok(shares)
    }

    /// Deals sharings of `values`, a row for each that `sharing` takes. `shares` gets a row for each
    /// peer that does not draw its own, in ring order, and then this party's.
    pub(super) fn share(
        &mut self,
        purpose: Purpose,
        sharing: Sharing,
        values: Region,
        shares: &[Region],
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (scheme, me, shape) = (self.scheme, self.me, sharing.shape);
        let (unit, value_unit) = (scheme.unit(sharing.field), sharing.value_unit(scheme));
        let (units, seeded) = (shares[0].len / unit, shape.seeded(scheme));
        // The peers' shares are drawn a block at a time, and used while they are in the cache.
        let block = memory.workspace.preferred_batch() / (seeded + shape.values(scheme));
        let block = (block.max(1).next_multiple_of(256) / unit).next_multiple_of(32).min(units);
        let (scratch, map) =
            (memory.temporary(seeded * block * unit)?, self.maps.get(Map::Deal(sharing))?);
        for start in (0..units).step_by(block) {
            let width = block.min(units - start);
            let drawn = scratch.slice(0, seeded * width * unit).chunks(width * unit);
            let streams = (1..).map(|step| Stream::To((me + step) % scheme.parties(), purpose));
            self.streams.fill(sharing.field, streams.zip(drawn.clone()), memory);
            let values = values.chunks(units * value_unit);
            let values = values.map(|row| row.slice(start * value_unit, width * value_unit));
            let inputs: Vec<Region> = drawn.chain(values).collect();
            let outputs: Vec<Region> =
                shares.iter().map(|row| row.slice(start * unit, width * unit)).collect();
            memory.apply(map, &inputs, &outputs, Write::Replace)?;
        }
        memory.free([scratch]);
        Ok(())
    }
}
