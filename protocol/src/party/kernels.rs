//! A party's backend, with its prepared matrices and the time spent in it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packshare_kernels::{Backend, BackendError, Prepared, Term, Write};

use crate::shape::{Shape, Slots};
use crate::{Error, Scheme, lagrange};

/// A public matrix that a party applies again and again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Map {
    /// From the seeded shares and the values to the other shares, with this party as dealer.
    Deal(Shape),
    /// From all shares to the slots.
    Open(Slots),
    /// From all shares to the sum of the slots.
    SlotSum,
    /// From `t` rows to this many more.
    Cauchy(usize),
}

pub(crate) struct Kernels {
    scheme: Scheme,
    me: usize,
    pub backend: Arc<dyn Backend>,
    maps: HashMap<Map, Prepared>,
    pub spent: Duration,
}

impl Kernels {
    pub(crate) fn new(scheme: Scheme, me: usize, backend: Arc<dyn Backend>) -> Self {
        Self { scheme, me, backend, maps: HashMap::new(), spent: Duration::ZERO }
    }

    pub(crate) fn call(
        &mut self,
        kernel: impl FnOnce(&dyn Backend) -> Result<(), BackendError>,
    ) -> Result<(), Error> {
        let start = Instant::now();
        let result = kernel(&*self.backend);
        self.spent += start.elapsed();
        Ok(result?)
    }

    pub(crate) fn combine(
        &mut self,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), Error> {
        self.call(|backend| backend.combine(terms, output, write))
    }

    pub(crate) fn apply(
        &mut self,
        map: Map,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), Error> {
        let start = Instant::now();
        if !self.maps.contains_key(&map) {
            let rows = self.rows(map);
            let prepared = self.backend.prepare(rows.len(), rows[0].len(), rows.concat())?;
            self.maps.insert(map, prepared);
        }
        let result = self.backend.transform(&self.maps[&map], inputs, outputs, write);
        self.spent += start.elapsed();
        Ok(result?)
    }

    fn rows(&self, map: Map) -> Vec<Vec<u64>> {
        let scheme = self.scheme;
        match map {
            Map::Deal(shape) => shape.matrix(scheme, self.me),
            Map::Open(slots) => {
                lagrange::interpolation(&scheme.party_points(), &slots.points(scheme))
            }
            Map::SlotSum => vec![lagrange::slot_sum(scheme)],
            Map::Cauchy(rows) => lagrange::cauchy(rows, scheme.threshold()),
        }
    }
}
