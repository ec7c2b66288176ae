//! Turning values that this party knows into everyone's shares, as a dealer or as a king.

use packshare_kernels::Write;
use packshare_plan::Window;

use super::Party;
use super::kernels::Map;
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
        numbers: &[u64],
        shift: u32,
    ) -> Result<Vec<u64>, Error> {
        if shift == 0 {
            return self.share_all(purpose, sharing, numbers);
        }
        let shifted: Vec<u64> = numbers.iter().map(|number| number >> shift).collect();
        self.share_all(purpose, sharing, &shifted)
    }

    /// Like [`share_all`](Self::share_all), for the bits in `places` of each slot's `numbers`.
    pub(super) fn share_bits(
        &mut self,
        purpose: Purpose,
        numbers: &[u64],
        places: Window,
    ) -> Result<Vec<u64>, Error> {
        let packs = numbers.len() / self.scheme.packing();
        let groups = packs.div_ceil(GROUP);
        let words_a_slot = places.width as usize * groups;
        let mut planes = vec![0; self.scheme.packing() * words_a_slot];
        for (slot, planes) in numbers.chunks(packs).zip(planes.chunks_mut(words_a_slot)) {
            let mut planes: Vec<&mut [u64]> = planes.chunks_mut(groups).collect();
            self.kernels.call(|backend| backend.split_bits(slot, places.shift, &mut planes))?;
        }
        self.share_all(purpose, Sharing::BITS, &planes)
    }

    /// Like [`share`](Self::share), and returns all the rows of shares end to end.
    pub(super) fn share_all(
        &mut self,
        purpose: Purpose,
        sharing: Sharing,
        values: &[u64],
    ) -> Result<Vec<u64>, Error> {
        let scheme = self.scheme;
        let units = values.len() / sharing.shape.values(scheme) / sharing.value_unit(scheme);
        let row_len = units * scheme.unit(sharing.field);
        let mut shares = vec![0; (sharing.shape.sent(scheme) + 1) * row_len];
        self.share(purpose, sharing, values, shares.chunks_mut(row_len).collect())?;
        Ok(shares)
    }

    /// Deals sharings of `values`, a row for each that `sharing` takes. `shares` gets a row for each
    /// peer that does not draw its own, in ring order, and then this party's.
    pub(super) fn share(
        &mut self,
        purpose: Purpose,
        sharing: Sharing,
        values: &[u64],
        mut shares: Vec<&mut [u64]>,
    ) -> Result<(), Error> {
        let (scheme, me, shape) = (self.scheme, self.me, sharing.shape);
        let (unit, value_unit) = (scheme.unit(sharing.field), sharing.value_unit(scheme));
        let (units, seeded) = (shares[0].len() / unit, shape.seeded(scheme));
        // The peers' shares are drawn a block at a time, and used while they are in the cache.
        let block = self.kernels.backend.preferred_batch() / (seeded + shape.values(scheme));
        let block = (block.max(1).next_multiple_of(256) / unit).next_multiple_of(32).min(units);
        self.scratch.resize(self.scratch.len().max(seeded * block * unit), 0);
        for start in (0..units).step_by(block) {
            let width = block.min(units - start);
            let drawn = &mut self.scratch[..seeded * width * unit];
            let streams = (1..).map(|step| Stream::To((me + step) % scheme.parties(), purpose));
            self.streams.fill(sharing.field, streams.zip(drawn.chunks_mut(width * unit)));
            let values = values.chunks(units * value_unit);
            let values = values.map(|row| &row[start * value_unit..][..width * value_unit]);
            let inputs: Vec<&[u64]> = drawn.chunks(width * unit).chain(values).collect();
            let mut outputs: Vec<_> =
                shares.iter_mut().map(|row| &mut row[start * unit..][..width * unit]).collect();
            self.kernels.apply(Map::Deal(sharing), &inputs, &mut outputs, Write::Replace)?;
        }
        Ok(())
    }
}
