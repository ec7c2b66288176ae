//! The weight matrices of a plan: the model's numbers, scaled, rounded and put in their slots.

use std::sync::Arc;

use foldhash::HashMap;
use packshare_kernels::field;
use packshare_plan::{FIELD_LIMIT, IndexMap, NONE, Op, Register, WeightMatrix};

use super::{PlanBuilder, PlanError};
use crate::values::{Broadcast, Filters};

/// From here to twice this, the `f64` are exactly the whole numbers.
const WHOLE_FROM: f64 = (1u64 << 52) as f64;

/// A matrix of filters. It has the integer nearest to `factor` times each weight.
#[derive(Clone)]
pub(crate) struct FilterMatrix {
    pub filters: Filters,
    /// The length of a row of the filters.
    pub columns: usize,
    pub factor: f64,
    pub in_slots: InSlots,
}

/// Which axis of the filters lies across the slots, with its layout. The other axis stays as it is.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum InSlots {
    Rows(IndexMap),
    Columns(IndexMap),
}

/// All that decides a [`FilterMatrix`]. It tells filters by their identity, and never by their values.
pub(super) type MatrixKey = (usize, usize, u64, InSlots);

impl FilterMatrix {
    /// Fills `elements` with those for the filters from position `start` on. `weights` is scratch space.
    fn read(&self, start: usize, elements: &mut [u64], weights: &mut Vec<f64>) {
        weights.resize(elements.len(), 0.0);
        self.filters.read(start, weights);
        let pairs = elements.iter_mut().zip(weights.iter().map(|weight| weight * self.factor));
        if (self.filters.peak() * self.factor).abs() < WHOLE_FROM / 2.0 {
            pairs.for_each(|(element, value)| *element = small_element(value));
        } else {
            pairs.for_each(|(element, value)| *element = field::from_signed(nearest(value)));
        }
    }

    fn shape(&self, packing: usize) -> [usize; 2] {
        match &self.in_slots {
            InSlots::Rows(layout) => [layout.len() / packing, self.columns],
            InSlots::Columns(layout) => [self.filters.len() / self.columns, layout.len() / packing],
        }
    }
}

impl WeightMatrix for FilterMatrix {
    fn words(&self) -> usize {
        self.shape(1).iter().product()
    }

    fn encode(&self, first: usize, slots: &mut [&mut [u64]]) {
        let (packing, len) = (slots.len(), slots[0].len());
        let width = self.shape(packing)[1];
        let (mut weights, mut elements, mut part_of_layout) = (Vec::new(), Vec::new(), Vec::new());
        let (mut done, mut expanded, mut read_columns) = (0, 0..0, 0..0);
        while done < len {
            let (row, column) = ((first + done) / width, (first + done) % width);
            let count = (width - column).min(len - done);
            let parts = slots.iter_mut().map(|slot| &mut slot[done..][..count]).enumerate();
            match &self.in_slots {
                InSlots::Rows(layout) => {
                    for (slot, words) in parts {
                        match layout.at(row * packing + slot) {
                            NONE => words.fill(0),
                            row => {
                                self.read(row as usize * self.columns + column, words, &mut weights)
                            }
                        }
                    }
                }
                InSlots::Columns(layout) => {
                    // All rows but the first and the last need the same part of the layout.
                    if expanded != (column..column + count) {
                        expanded = column..column + count;
                        part_of_layout.resize(count * packing, 0);
                        layout.expand(column * packing, &mut part_of_layout);
                        let used = part_of_layout.iter().filter(|&&column| column != NONE);
                        let end = used.clone().max().map_or(0, |&last| last as usize + 1);
                        read_columns = used.min().map_or(0, |&first| first as usize)..end;
                        elements.resize(read_columns.len(), 0);
                    }
                    self.read(row * self.columns + read_columns.start, &mut elements, &mut weights);
                    for (slot, words) in parts {
                        for (word, pack) in
                            words.iter_mut().zip(part_of_layout.chunks_exact(packing))
                        {
                            // `NONE` is past the end.
                            let index = pack[slot] as usize - read_columns.start;
                            *word = elements.get(index).copied().unwrap_or(0);
                        }
                    }
                }
            }
            done += count;
        }
    }
}

impl PlanBuilder {
    /// The nearest integer, if the field can hold it.
    pub fn integer(&self, value: f64) -> Result<i64, PlanError> {
        if value.abs() < FIELD_LIMIT { Ok(nearest(value)) } else { Err(self.weights_too_large()) }
    }

    /// Adds a matrix of filters, and returns its index.
    pub fn matrix(&mut self, matrix: FilterMatrix) -> Result<u32, PlanError> {
        let index = self.reserve_matrix(matrix.shape(self.packing))?;
        // If the largest weight fits, all do.
        self.integer(matrix.filters.peak() * matrix.factor)?;
        self.matrices.push(Arc::new(matrix));
        Ok(index)
    }

    /// Like [`matrix`](Self::matrix), but gives an earlier matrix of the same filters in the same
    /// form if there is one. So the steps of a recurrent layer share theirs.
    pub fn reusable_matrix(&mut self, matrix: FilterMatrix) -> Result<u32, PlanError> {
        let FilterMatrix { filters, columns, factor, in_slots } = &matrix;
        let key = (filters.identity(), *columns, factor.to_bits(), in_slots.clone());
        if let Some(&index) = self.reusable_matrices.get(&key) {
            return Ok(index);
        }
        let index = self.matrix(matrix)?;
        self.reusable_matrices.insert(key, index);
        Ok(index)
    }

    /// A register with `factor` times each element's constant in that element's slot of `layout`.
    pub fn constants(
        &mut self,
        constants: &Broadcast,
        layout: &IndexMap,
        factor: f64,
    ) -> Result<Register, PlanError> {
        let entry =
            |pick: u32| constants.values.get(pick as usize).map_or(0.0, |value| value * factor);
        self.integers(&self.pick(&constants.picks, layout), entry)
    }

    /// A register with the integer nearest to `entry(pick)` in the slot of each of `picks`. Packs with
    /// the same picks are stored once.
    pub fn integers(
        &mut self,
        picks: &IndexMap,
        entry: impl Fn(u32) -> f64,
    ) -> Result<Register, PlanError> {
        let packing = self.packing;
        let [distinct, packs] =
            self.memos.distinct_packs.get(picks.clone(), || distinct_packs(picks, packing));
        let columns = distinct.len() / packing;
        let weights = self.reserve_matrix([1, columns])?;
        let mut words = vec![0; distinct.len()];
        for (place, pick) in distinct.iter().enumerate() {
            words[place % packing * columns + place / packing] =
                field::from_signed(self.integer(entry(pick))?);
        }
        self.matrices.push(Arc::new(words));
        Ok(self.push(Op::Weights { weights, packs }))
    }
}

/// The distinct packs of `picks` end to end, and which of them each pack is.
fn distinct_packs(picks: &IndexMap, packing: usize) -> [IndexMap; 2] {
    let picks = picks.to_vec();
    let (mut distinct, mut known, mut next) = (Vec::new(), HashMap::default(), 0);
    let number = |pack| {
        // Packs mostly come again in the order in which they first came, which saves a hash.
        if distinct.get(next * packing..(next + 1) * packing) != Some(pack) {
            next = *known.entry(pack).or_insert_with(|| {
                distinct.extend_from_slice(pack);
                distinct.len() / packing - 1
            });
        }
        next += 1;
        next as u32 - 1
    };
    let packs = picks.chunks(packing).map(number).collect();
    [distinct.into(), packs]
}

/// `value.round()`, but without the call into the C library that it takes on x86-64.
#[inline]
fn nearest(value: f64) -> i64 {
    // Adding exactly a half would take the largest number below a half up to 1.
    (value + 0.5f64.next_down().copysign(value)) as i64
}

/// The field element of `value.round()`, for a magnitude below 2^51. It has no branch and no
/// conversion to an integer, so that a loop of it is vectorised on any x86-64.
#[inline]
fn small_element(value: f64) -> u64 {
    // The addition rounds the magnitude into the sum's low bits, and a tie to the even neighbour.
    // Taking it off again is exact, and shows where a tie went down that should have gone up.
    let sum = value.abs() + WHOLE_FROM;
    let tie_went_down = value.abs() - (sum - WHOLE_FROM) == 0.5;
    let magnitude = sum.to_bits() - WHOLE_FROM.to_bits() + u64::from(tie_went_down);
    // p has all its 61 bits set, so `p − magnitude` flips them.
    magnitude ^ (u64::from(value <= -0.5) * field::P)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_roundings_agree_with_the_standard_one() {
        let wholes = [0.0, 1.0, 2.0, 1023.0, 2f64.powi(40), 2f64.powi(51) - 2.0];
        for value in wholes.into_iter().flat_map(|whole| [whole, whole + 0.5, -whole, -whole - 0.5])
        {
            for value in [value.next_down(), value, value.next_up()] {
                assert_eq!(nearest(value), value.round() as i64, "{value}");
                assert_eq!(
                    small_element(value),
                    field::from_signed(value.round() as i64),
                    "{value}"
                );
            }
        }
    }
}
