//! A model's trained numbers.

use std::fmt;
use std::sync::Arc;

use foldhash::HashMap;
use packshare_plan::IndexMap;

/// Trained numbers. They are secret, so `Debug` shows only how many there are.
#[derive(Clone, PartialEq)]
pub struct Trained(pub Arc<Vec<f64>>);

impl From<Vec<f64>> for Trained {
    fn from(values: Vec<f64>) -> Self {
        Self(Arc::new(values))
    }
}

impl std::ops::Deref for Trained {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl fmt::Debug for Trained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Trained({})", self.0.len())
    }
}

/// Trained numbers spread over a value. Which elements share a number is public.
#[derive(Debug, Clone)]
pub struct Broadcast {
    /// The numbers, as the model stores them.
    pub values: Trained,
    /// Element `i` is `values[picks[i]]`. No pick is [`NONE`](packshare_plan::NONE).
    pub picks: IndexMap,
}

impl Broadcast {
    /// Element `index`.
    pub fn at(&self, index: usize) -> f64 {
        self.values[self.picks.at(index) as usize]
    }

    /// The numbers and the picks, as [`Values::zip`](super::Values::zip) takes them.
    pub(crate) fn parts(&self) -> (&[f64], &IndexMap) {
        (&self.values, &self.picks)
    }

    /// All the elements.
    pub fn spread(&self) -> Vec<f64> {
        self.picks.gather(&self.values)
    }

    /// The given elements.
    pub(crate) fn rearranged(&self, elements: &IndexMap) -> Self {
        Self { values: self.values.clone(), picks: self.picks.pick(elements) }
    }

    /// `function` of each element's two numbers, with one value for each pair that occurs.
    pub(crate) fn combine(&self, other: &Self, function: fn(f64, f64) -> f64) -> Self {
        let mut values = Vec::new();
        let mut known = HashMap::default();
        let pick = |(a, b): (u32, u32)| {
            *known.entry((a, b)).or_insert_with(|| {
                values.push(function(self.values[a as usize], other.values[b as usize]));
                values.len() as u32 - 1
            })
        };
        let picks = self.picks.iter().zip(&other.picks).map(pick).collect();
        Self { values: values.into(), picks }
    }
}

/// The largest magnitude, or infinity if there is a NaN.
pub(crate) fn peak(values: &[f64]) -> f64 {
    // Magnitudes are in the order of their bits, with NaN last, and integers are quicker to compare.
    let largest = values.iter().map(|x| x.abs().to_bits()).fold(0, u64::max);
    f64::from_bits(largest.min(f64::INFINITY.to_bits()))
}
