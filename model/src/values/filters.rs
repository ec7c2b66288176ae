//! The weights of a product or a table, which are nearly all of a model's size.

use std::fmt;
use std::sync::{Arc, OnceLock};

use packshare_plan::IndexMap;

use super::results::{gather, in_tasks};
use super::{Broadcast, Trained, hash, peak};

/// The weights that are widened at a time, which stay in the nearest cache.
const BLOCK: usize = 2048;
/// Every read applies each scaling anew, so past this many they are multiplied out.
const MOST_SCALINGS: usize = 2;

/// Trained numbers that stay in the width they came in, and are read as `f64` a part at a time.
/// Cloning and scaling copy none of them. They are secret, so `Debug` shows only how many there are.
#[derive(Clone)]
pub struct Filters(Arc<Shared>);

struct Shared {
    stored: Stored,
    /// The factors that were folded into the weights, in the order in which they are applied.
    scalings: Vec<Broadcast>,
    peak: OnceLock<f64>,
    /// The hash of each column, for the first number of columns that was asked for.
    column_hashes: OnceLock<Vec<u64>>,
}

#[derive(Clone)]
enum Stored {
    Single(Arc<Vec<f32>>),
    Double(Trained),
}

impl Filters {
    fn new(stored: Stored, scalings: Vec<Broadcast>) -> Self {
        let (peak, column_hashes) = Default::default();
        Self(Arc::new(Shared { stored, scalings, peak, column_hashes }))
    }

    /// Weights that are kept as `f32`.
    pub fn from_f32(values: Vec<f32>) -> Self {
        Self::new(Stored::Single(Arc::new(values)), Vec::new())
    }

    /// The number of weights.
    pub fn len(&self) -> usize {
        match &self.0.stored {
            Stored::Single(values) => values.len(),
            Stored::Double(values) => values.len(),
        }
    }

    /// Whether there is no weight.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether they are kept as `f32`, with no factor to apply.
    pub fn is_f32(&self) -> bool {
        matches!(self.0.stored, Stored::Single(_)) && self.0.scalings.is_empty()
    }

    /// A number that only these filters and their clones have while they exist. It does not depend on
    /// the weights, so public decisions may follow from it.
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Fills `weights` with those from position `start` on.
    pub fn read(&self, start: usize, weights: &mut [f64]) {
        let span = start..start + weights.len();
        match &self.0.stored {
            Stored::Single(values) => {
                weights.iter_mut().zip(&values[span]).for_each(|(wide, &x)| *wide = x.into());
            }
            Stored::Double(values) => weights.copy_from_slice(&values[span]),
        }
        for Broadcast { values, picks } in &self.0.scalings {
            let mut factors = vec![0.0; weights.len()];
            picks.gather_from(start, values, &mut factors);
            weights.iter_mut().zip(factors).for_each(|(weight, factor)| *weight *= factor);
        }
    }

    /// Shows `visit` each row of this many `columns` in turn.
    pub(crate) fn for_each_row(&self, columns: usize, mut visit: impl FnMut(&[f64])) {
        self.for_each_block(BLOCK.next_multiple_of(columns), |rows| {
            rows.chunks(columns).for_each(&mut visit)
        });
    }

    /// Whether `holds` is true of every weight.
    pub fn all(&self, holds: impl Fn(f64) -> bool) -> bool {
        let mut all = true;
        self.for_each_block(BLOCK, |block| all = all && block.iter().all(|&x| holds(x)));
        all
    }

    fn for_each_block(&self, size: usize, mut visit: impl FnMut(&[f64])) {
        let mut block = Vec::new();
        for start in (0..self.len()).step_by(size) {
            block.resize(size.min(self.len() - start), 0.0);
            self.read(start, &mut block);
            visit(&block);
        }
    }

    /// All the weights as `f64`, which is a copy unless they are kept so.
    pub fn widened(&self) -> Trained {
        match &self.0.stored {
            Stored::Double(values) if self.0.scalings.is_empty() => values.clone(),
            _ => in_tasks(self.len(), |start, part| self.read(start, part)).into(),
        }
    }

    /// The given weights, in the same width.
    pub fn rearranged(&self, elements: &IndexMap) -> Self {
        match &self.0.stored {
            Stored::Single(values) if self.is_f32() => Self::from_f32(gather(values, elements)),
            _ => gather(&self.widened(), elements).into(),
        }
    }

    /// Each weight times its factor.
    pub(crate) fn scaled(&self, factors: Broadcast) -> Self {
        if self.0.scalings.len() == MOST_SCALINGS {
            return Self::new(Stored::Double(self.widened()), vec![factors]);
        }
        Self::new(self.0.stored.clone(), [&self.0.scalings[..], &[factors]].concat())
    }

    /// The largest magnitude, or infinity if there is a NaN.
    pub(crate) fn peak(&self) -> f64 {
        *self.0.peak.get_or_init(|| match &self.0.stored {
            Stored::Single(values) if self.is_f32() => {
                let bits = values.iter().map(|x| x.abs().to_bits().cast_signed()).fold(0, i32::max);
                peak(&[f32::from_bits(bits.cast_unsigned()).into()])
            }
            _ => {
                let mut largest = 0f64;
                self.for_each_block(BLOCK, |block| largest = largest.max(peak(block)));
                largest
            }
        })
    }

    /// Whether no weight is infinite or NaN.
    pub fn is_finite(&self) -> bool {
        self.peak().is_finite()
    }

    /// A hash of each column, when the weights are rows of this many `columns`.
    pub(crate) fn column_hashes(&self, columns: usize) -> Vec<u64> {
        let compute = || {
            let mut hashes = vec![0; columns];
            self.for_each_row(columns, |row| {
                hashes
                    .iter_mut()
                    .zip(row)
                    .for_each(|(state, x)| *state = hash([*state ^ x.to_bits()]));
            });
            hashes
        };
        let known = self.0.column_hashes.get_or_init(compute);
        if known.len() == columns { known.clone() } else { compute() }
    }
}

impl From<Vec<f64>> for Filters {
    fn from(values: Vec<f64>) -> Self {
        Self::new(Stored::Double(values.into()), Vec::new())
    }
}

impl fmt::Debug for Filters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Filters({})", self.len())
    }
}
