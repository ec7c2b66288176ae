//! The public matrices that a party applies again and again, in its backend's form.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};

use packshare_kernels::{Backend, BitMatrix, Prepared, Write};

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

pub(crate) enum PreparedMap {
    Prime(Prepared),
    Binary(BitMatrix),
}

/// The maps that are the same at every party, for all parties of this process. The key has the
/// address of the backend, which whoever holds the map also keeps alive.
static COMMON: LazyLock<Mutex<HashMap<CommonKey, Weak<PreparedMap>>>> =
    LazyLock::new(Mutex::default);

type CommonKey = (usize, Scheme, Map);

pub(crate) struct Maps {
    /// First, so that the maps are dropped before the backend.
    prepared: HashMap<Map, Arc<PreparedMap>>,
    maker: Maker,
}

struct Maker {
    scheme: Scheme,
    me: usize,
    backend: Arc<dyn Backend>,
}

impl Maps {
    pub(crate) fn new(scheme: Scheme, me: usize, backend: Arc<dyn Backend>) -> Self {
        Self { prepared: HashMap::new(), maker: Maker { scheme, me, backend } }
    }

    pub(crate) fn backend(&self) -> &Arc<dyn Backend> {
        &self.maker.backend
    }

    pub(crate) fn get(&mut self, map: Map) -> Result<&PreparedMap, Error> {
        Ok(match self.prepared.entry(map) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(self.maker.find_or_prepare(map)?),
        })
    }

    /// Applies a map to rows in host memory, as an owner or a client does.
    pub(crate) fn apply(
        &mut self,
        map: Map,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), Error> {
        let backend = self.backend().clone();
        Ok(match self.get(map)? {
            PreparedMap::Prime(matrix) => backend.transform(matrix, inputs, outputs, write),
            PreparedMap::Binary(matrix) => backend.xor_transform(matrix, inputs, outputs, write),
        }?)
    }
}

impl Maker {
    fn find_or_prepare(&self, map: Map) -> Result<Arc<PreparedMap>, Error> {
        if matches!(map, Map::Deal(_) | Map::EncodeBits) {
            return Ok(Arc::new(self.prepare(map)?));
        }
        let key = (Arc::as_ptr(&self.backend).addr(), self.scheme, map);
        let common = || COMMON.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(prepared) = common().get(&key).and_then(Weak::upgrade) {
            return Ok(prepared);
        }
        let prepared = Arc::new(self.prepare(map)?);
        let mut common = common();
        common.retain(|_, other| other.strong_count() > 0);
        common.insert(key, Arc::downgrade(&prepared));
        Ok(prepared)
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
