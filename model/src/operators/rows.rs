//! What softmax and normalisation share: a layout with each row in one slot, so that summing a row
//! and spreading a result over it are both local.

use super::pooling::{entries_layout, results_layout};
use super::prelude::*;
use crate::lowering::Fixed;
use crate::values::Windows;

/// A longer row's sum would leave too few bits for its elements.
const LONGEST_ROW: usize = 1 << 22;

pub(super) struct Rows {
    size: usize,
    /// The packs of a register that has one number for each row.
    packs: usize,
    /// Each pack of rows takes `size` packs in turn.
    pub layout: IndexMap,
    /// For each row's place, 1 if it is empty.
    pub gaps: Option<Fixed>,
}

impl Rows {
    /// For rows of `size` neighbouring elements of `input`. They stay where they are if they can.
    pub fn new(
        lowering: &mut Lowering<'_>,
        input: &PlacedValue,
        size: usize,
    ) -> Result<Self, PlanError> {
        let windows = Windows { size, elements: IndexMap::identity(input.places.len()) };
        // Moving the rows to fill packs costs rounds here and again in the next layer. So what fuller
        // packs would save is counted low, as one comparison for eight elements.
        let of_rows = results_layout(lowering, input, &windows, size.div_ceil(8))?;
        let packing = lowering.builder.packing;
        let layout = entries_layout(&of_rows, &windows, packing);
        Ok(Self { size, packs: of_rows.len() / packing, layout, gaps: lowering.gaps(&of_rows) })
    }

    /// The packs of the elements at `position` of each row.
    pub fn column(&self, position: usize) -> IndexMap {
        IndexMap::strided(position, &[(self.packs, self.size as isize)])
    }

    /// For each pack of elements, the pack of its rows.
    pub fn owners(&self) -> IndexMap {
        IndexMap::strided(0, &[(self.packs, 1), (self.size, 0)])
    }

    /// The packs of elements, with each row's padded to a multiple of `group`.
    pub fn padded(&self, group: usize) -> IndexMap {
        IndexMap::identity(self.size).padded(group).repeated(self.packs, self.size as isize)
    }

    /// Each row's sum.
    pub fn sum(&self, lowering: &mut Lowering<'_>, x: Fixed) -> Fixed {
        let sums = lowering.builder.sum(x.register, self.size);
        lowering.proven(sums, x.quantum, x.bound * self.size as f64)
    }

    /// Each row's number, at all of its elements.
    pub fn spread(&self, lowering: &mut Lowering<'_>, x: Fixed) -> Fixed {
        lowering.select(x, self.owners())
    }

    /// Each element times its row's two `factors`, where the result is known to stay below `bound`.
    /// The second factor is at least a quarter.
    pub fn scale(
        &self,
        lowering: &mut Lowering<'_>,
        x: Fixed,
        factors: [Fixed; 2],
        bound: f64,
    ) -> Fixed {
        // The first factor is ready long before the second, so its product costs no round.
        let [first, second] = factors.map(|factor| self.spread(lowering, factor));
        let rough = lowering.bounded_product(x, first, 4.0 * bound);
        lowering.bounded_product(rough, second, bound)
    }
}

/// For each element, a hash of itself and of its whole row.
pub(super) fn fingerprint(hashes: &[u64], size: usize) -> Vec<u64> {
    let of_row = |row: &[u64]| {
        let whole = hash(row.iter().copied());
        Vec::from_iter(row.iter().map(|&x| hash([whole, x])))
    };
    hashes.chunks(size).flat_map(of_row).collect()
}

/// Refuses rows past the limit, and the paper's suite.
pub(super) fn check_length(lowering: &Lowering<'_>, size: usize) -> Result<(), PlanError> {
    lowering.require_fused_suite()?;
    if size > LONGEST_ROW {
        return Err(PlanError::RowTooLong { layer: lowering.builder.layer() });
    }
    Ok(())
}
