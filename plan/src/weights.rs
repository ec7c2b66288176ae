//! The secret half of a planned model.

use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;

/// The words that one thread encodes at a time.
const WORDS_PER_TASK: usize = 1 << 16;

/// The secret half of a planned model. Cloning it copies no weight.
#[derive(Clone)]
pub struct Weights {
    /// One for each entry of [`Plan::weights`](crate::Plan::weights).
    pub matrices: Vec<Arc<dyn WeightMatrix>>,
}

/// A matrix of packs, which gives its field elements on demand. As such they are at least twice the
/// size of the model's own numbers, so nobody keeps them all.
pub trait WeightMatrix: Send + Sync {
    /// The number of field elements in all slots together.
    fn words(&self) -> usize;

    /// Writes the packs from number `first` on, counted row by row. `slots` has one slice for each
    /// slot of a pack, all of one length.
    ///
    /// # Panics
    /// May panic if the packing is not the matrix's own, or the packs go past its end.
    fn encode(&self, first: usize, slots: &mut [&mut [u64]]);

    /// The whole matrix, as the row-major field elements of each slot.
    fn slots(&self, packing: usize) -> Vec<Vec<u64>> {
        let (packs, task_packs) = (self.words() / packing, WORDS_PER_TASK.div_ceil(packing));
        let mut slots: Vec<Vec<u64>> = (0..packing).map(|_| vec![0; packs]).collect();
        let mut tasks: Vec<Vec<&mut [u64]>> =
            (0..packs.div_ceil(task_packs)).map(|_| Vec::new()).collect();
        for slot in &mut slots {
            tasks
                .iter_mut()
                .zip(slot.chunks_mut(task_packs))
                .for_each(|(task, part)| task.push(part));
        }
        let encode =
            |(task, mut parts): (usize, Vec<_>)| self.encode(task * task_packs, &mut parts);
        tasks.into_par_iter().enumerate().for_each(encode);
        slots
    }
}

/// Field elements in the order `[slot][row][column]`.
impl WeightMatrix for Vec<u64> {
    fn words(&self) -> usize {
        self.len()
    }

    fn encode(&self, first: usize, slots: &mut [&mut [u64]]) {
        let packs = self.len() / slots.len();
        for (slot, words) in slots.iter_mut().enumerate() {
            words.copy_from_slice(&self[slot * packs..][..packs][first..][..words.len()]);
        }
    }
}

impl FromIterator<Vec<u64>> for Weights {
    fn from_iter<I: IntoIterator<Item = Vec<u64>>>(matrices: I) -> Self {
        Self { matrices: matrices.into_iter().map(|words| Arc::new(words) as _).collect() }
    }
}

impl fmt::Debug for Weights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Weights({} matrices)", self.matrices.len())
    }
}
