//! Sharing and opening by someone who is not a party.

use std::sync::Arc;

use packshare_kernels::{Backend, Write};

use crate::error::{check_canonical, check_length};
use crate::field::FieldKind;
use crate::party::maps::{Map, Maps};
use crate::prg::{Key, Prg};
use crate::shape::{Shape, Sharing, Slots};
use crate::{Error, Scheme};

pub(crate) struct Sharer {
    scheme: Scheme,
    maps: Maps,
    prg: Prg,
}

impl Sharer {
    pub(crate) fn new(scheme: Scheme, backend: Arc<dyn Backend>, key: Key) -> Self {
        // The last party's ring order is the parties' own order.
        let maps = Maps::new(scheme, scheme.parties() - 1, backend);
        Self { scheme, maps, prg: Prg::new(key) }
    }

    /// Each party's shares, at degree `d`, of packs that are given slot by slot.
    pub(crate) fn share(&mut self, slots: &[&[u64]]) -> Result<Vec<Vec<u64>>, Error> {
        let mut shares = vec![vec![0; slots[0].len()]; self.scheme.parties()];
        let (drawn, computed) = shares.split_at_mut(self.scheme.threshold());
        drawn.iter_mut().for_each(|row| self.prg.fill(FieldKind::Prime, row));
        let inputs: Vec<&[u64]> =
            drawn.iter().map(Vec::as_slice).chain(slots.iter().copied()).collect();
        let mut outputs: Vec<&mut [u64]> = computed.iter_mut().map(Vec::as_mut_slice).collect();
        let map = Map::Deal(Sharing::prime(Shape::packed(self.scheme)));
        self.maps.apply(map, &inputs, &mut outputs, Write::Replace)?;
        Ok(shares)
    }

    /// The slots of `packs` packs of any degree, from every party's shares.
    pub(crate) fn open(
        &mut self,
        shares: &[Vec<u64>],
        packs: usize,
    ) -> Result<Vec<Vec<u64>>, Error> {
        check_length("parties that sent output shares", self.scheme.parties(), shares.len())?;
        for row in shares {
            check_length("output shares", packs, row.len())?;
            check_canonical(row)?;
        }
        let mut slots = vec![vec![0; packs]; self.scheme.packing()];
        let inputs: Vec<&[u64]> = shares.iter().map(Vec::as_slice).collect();
        let mut outputs: Vec<&mut [u64]> = slots.iter_mut().map(Vec::as_mut_slice).collect();
        self.maps.apply(
            Map::Open(FieldKind::Prime, Slots::All),
            &inputs,
            &mut outputs,
            Write::Replace,
        )?;
        Ok(slots)
    }
}
