//! Padding with a value so large that it stands for "no element here".
//!
//! No scale holds 10^9 beside ordinary values, so the operators that follow such padding in real
//! models fold it away: a max-pool skips it, a ReLU makes it 0, and a negation passes it on.

use super::prelude::*;
use super::{FarBound, MaxPool, Offset};
use crate::values::Windows;

/// `y[i]` is `value` where `is_padding[i]`, and otherwise `x[i]`.
#[derive(Debug, Clone)]
pub struct FarPadding {
    /// `x`, which is 0 wherever the padding goes.
    pub input: Value,
    /// Where the padding goes.
    pub is_padding: Vec<bool>,
    /// The padding, which is public and may be infinite.
    pub value: f64,
}

impl Operator for FarPadding {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.is_padding.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |i, x| if self.is_padding[i] { self.value } else { x })
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.map(self.input, |i, x| if self.is_padding[i] { self.value.to_bits() } else { x })
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::AfterCancelling
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        if self.value.is_infinite() {
            return Err(PlanError::InfinitePadding { layer: lowering.builder.layer() });
        }
        let picks = self.is_padding.iter().map(|&is_padding| u32::from(is_padding)).collect();
        let offsets = Broadcast { values: vec![0.0, self.value].into(), picks };
        Offset { input: self.input, offsets }.lower(lowering, node)
    }
}

impl FarPadding {
    /// Adds the max-pool of this value as one that skips the padding, if that is negative and no
    /// window holds only padding.
    pub(super) fn pooled(
        &self,
        folder: &mut Folder,
        name: &str,
        windows: &Windows,
    ) -> Option<Value> {
        let skip = |element: u32| if self.is_padding[element as usize] { NONE } else { element };
        let windows = Windows { size: windows.size, elements: windows.elements.map(skip) };
        let is_empty = |window: &[u32]| window.iter().all(|&element| element == NONE);
        if self.value > 0.0 || windows.map(is_empty).contains(&true) {
            return None;
        }
        let bounds = Broadcast {
            values: vec![self.value].into(),
            picks: IndexMap::strided(0, &[(windows.count(), 0)]),
        };
        // The zeros under the padding are now in no window, so the pool can read their source.
        let input = folder.add(name, MaxPool { input: self.input, windows });
        Some(if self.value.is_infinite() {
            input
        } else {
            folder.add(name, FarBound { input, bounds })
        })
    }
}
