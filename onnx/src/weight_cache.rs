//! A model with a dynamic batch is lowered twice, but its weights are read and transposed once.

use std::collections::HashMap;

use packshare_model::graph::Filters;
use packshare_plan::IndexMap;

use super::error::Lowered;

/// Only weights in `f32` are kept. Others are few, or were computed here.
#[derive(Default)]
pub struct WeightCache {
    mode: Mode,
    /// By the address of their record in the model.
    stored: HashMap<usize, Filters>,
    /// By the identity of the weights that were rearranged, which are kept so that it stays theirs.
    rearranged: HashMap<(usize, IndexMap), [Filters; 2]>,
}

/// The lowering that fills the cache takes nothing from it. Two layers that were given the same
/// filters could share a matrix, and a plan should not depend on whether the batch is dynamic.
#[derive(Default, PartialEq)]
enum Mode {
    #[default]
    Off,
    Filling,
    Reusing,
}

impl WeightCache {
    /// An empty cache for the first lowering to fill.
    pub fn filling() -> Self {
        Self { mode: Mode::Filling, ..Self::default() }
    }

    /// The filled cache, for the second lowering.
    pub fn reusing(self) -> Self {
        Self { mode: Mode::Reusing, ..self }
    }

    /// The weights of the record at `address`, which `read` gives.
    pub fn stored(
        &mut self,
        address: usize,
        read: impl FnOnce() -> Lowered<Filters>,
    ) -> Lowered<Filters> {
        if let (Mode::Reusing, Some(known)) = (&self.mode, self.stored.get(&address)) {
            return Ok(known.clone());
        }
        let weights = read()?;
        if self.mode == Mode::Filling && weights.is_f32() {
            self.stored.entry(address).or_insert_with(|| weights.clone());
        }
        Ok(weights)
    }

    /// The given `elements` of `weights`.
    pub fn rearranged(&mut self, weights: &Filters, elements: &IndexMap) -> Filters {
        let key = (weights.identity(), elements.clone());
        if let (Mode::Reusing, Some([_, known])) = (&self.mode, self.rearranged.get(&key)) {
            return known.clone();
        }
        let result = weights.rearranged(elements);
        if self.mode == Mode::Filling && weights.is_f32() {
            self.rearranged.entry(key).or_insert_with(|| [weights.clone(), result.clone()]);
        }
        result
    }
}
