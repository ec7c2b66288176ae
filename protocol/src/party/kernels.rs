//! A party's backend, with its prepared matrices and the time spent in it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packshare_kernels::{Backend, BackendError, BitMatrix, Prepared, Term, Write};

use crate::field::FieldKind;
use crate::shape::{Sharing, Slots};
use crate::{Error, Scheme, lagrange};

/// A public matrix that a party applies again and again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Map {
    /// From the seeded shares and the values to the other shares, with this party as dealer.
    Deal(Sharing),
    /// From all shares to the slots.
    Open(FieldKind, Slots),
    /// From all binary shares to the slots, which are known to be bits, as a plane each.
    OpenBits,
    /// From all binary shares to each of the m bits of each slot, as a plane each.
    OpenPlanes,
    /// From a plane of public bits for each slot to this party's binary share of them.
    EncodeBits,
    /// From all shares mod p to the sum of the slots.
    SlotSum,
    /// From `t` rows to this many more.
    Cauchy(FieldKind, usize),
    /// The same for sharings of bits, where the results must be sharings of bits too. Each m rows
    /// stand for one row of elements, as their m bits, and so are only ever added to each other.
    CauchyOnBits(usize),
}

enum PreparedMap {
    Prime(Prepared),
    Binary(BitMatrix),
}

pub(crate) struct Kernels {
    scheme: Scheme,
    me: usize,
    pub backend: Arc<dyn Backend>,
    maps: HashMap<Map, PreparedMap>,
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
        field: FieldKind,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), Error> {
        let binary = self.scheme.binary_field();
        self.call(|backend| match field {
            FieldKind::Prime => backend.combine(terms, output, write),
            FieldKind::Binary => backend.binary_combine(binary, terms, output, write),
        })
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
            self.maps.insert(map, self.prepare(map)?);
        }
        let result = match &self.maps[&map] {
            PreparedMap::Prime(matrix) => self.backend.transform(matrix, inputs, outputs, write),
            PreparedMap::Binary(bits) => self.backend.xor_transform(bits, inputs, outputs, write),
        };
        self.spent += start.elapsed();
        Ok(result?)
    }

    fn prepare(&self, map: Map) -> Result<PreparedMap, Error> {
        let (field, rows) = self.entries(map);
        Ok(match field {
            FieldKind::Prime => PreparedMap::Prime(self.backend.prepare(
                rows.len(),
                rows[0].len(),
                rows.concat(),
            )?),
            FieldKind::Binary => PreparedMap::Binary(self.bit_matrix(map, &rows)),
        })
    }

    fn entries(&self, map: Map) -> (FieldKind, Vec<Vec<u64>>) {
        let scheme = self.scheme;
        match map {
            Map::Deal(sharing) => (sharing.field, sharing.matrix(scheme, self.me)),
            Map::Open(field, slots) => {
                (field, lagrange::opening(scheme, field, &slots.points(scheme, field)))
            }
            Map::CauchyOnBits(rows) => self.entries(Map::Cauchy(FieldKind::Binary, rows)),
            Map::OpenBits | Map::OpenPlanes => {
                self.entries(Map::Open(FieldKind::Binary, Slots::All))
            }
            Map::EncodeBits => {
                let field = FieldKind::Binary;
                let (slots, parties) = (scheme.slot_points(field), scheme.party_points(field));
                let own_point = &parties[self.me..=self.me];
                (field, lagrange::interpolation(scheme.arithmetic(field), &slots, own_point))
            }
            Map::SlotSum => (FieldKind::Prime, vec![lagrange::slot_sum(scheme)]),
            Map::Cauchy(field, rows) => {
                (field, lagrange::cauchy(scheme.arithmetic(field), rows, scheme.threshold()))
            }
        }
    }

    /// A matrix over GF(2^m) as one over GF(2). An element is a polynomial in `x`, so the block
    /// for the entry `a` has the bits of `a · x^b` in its column `b`. A row that holds plain bits
    /// has only plane 0.
    fn bit_matrix(&self, map: Map, rows: &[Vec<u64>]) -> BitMatrix {
        let field = self.scheme.binary_field();
        let input_planes = |input: usize| match map {
            Map::Deal(sharing) if input >= sharing.shape.seeded(self.scheme) => {
                sharing.value_unit(self.scheme)
            }
            Map::EncodeBits => 1,
            _ => field.bits(),
        };
        let input_planes: Vec<usize> = (0..rows[0].len()).map(input_planes).collect();
        let output_planes = if map == Map::OpenBits { 1 } else { field.bits() };
        let columns = |row: &Vec<u64>| {
            let block = |(&a, &planes)| (0..planes).map(move |b| field.mul(a, 1 << b));
            row.iter().zip(&input_planes).flat_map(block).collect()
        };
        let columns: Vec<Vec<u64>> = rows.iter().map(columns).collect();
        let planes = |row| (0..output_planes).map(move |plane| (row, plane));
        let planes: Vec<(&Vec<u64>, usize)> = columns.iter().flat_map(planes).collect();
        // Some maps take or give each plane as a row of its own.
        let inputs = if matches!(map, Map::CauchyOnBits(_)) {
            vec![1; columns[0].len()]
        } else {
            input_planes
        };
        let outputs = match map {
            Map::CauchyOnBits(_) | Map::OpenPlanes => vec![1; planes.len()],
            _ => vec![output_planes; rows.len()],
        };
        BitMatrix::new(inputs, outputs, |output, input| {
            let (row, plane) = planes[output];
            row[input] >> plane & 1 == 1
        })
    }
}
