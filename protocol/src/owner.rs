//! The model owner, who shares the weights and takes no further part.

use std::fmt;
use std::sync::Arc;

use packshare_kernels::Backend;
use packshare_plan::{Plan, Weights};

use crate::error::{check_canonical, check_length};
use crate::prg::fresh_key;
use crate::sharing::Sharer;
use crate::{Error, Scheme};

/// Yields the weight shares in order, a little at a time, since all of them are `n / k` times the
/// size of the model.
pub struct Owner {
    sharer: Sharer,
    packing: usize,
    matrices: Vec<Vec<u64>>,
    matrix: usize,
    offset: usize,
}

/// The next packs of one weight matrix.
pub struct WeightPiece {
    /// The matrix's index in the plan.
    pub matrix: usize,
    /// Each party's shares: at most [`Owner::PIECE_WORDS`].
    pub shares: Vec<Vec<u64>>,
}

impl Owner {
    /// The most words that a piece has for one party.
    pub const PIECE_WORDS: usize = 1 << 15;

    /// Prepares to share `weights` with fresh randomness.
    pub fn new(
        scheme: Scheme,
        plan: &Plan,
        weights: Weights,
        backend: Arc<dyn Backend>,
    ) -> Result<Self, Error> {
        scheme.check(plan)?;
        check_length("weight matrices", plan.weights.len(), weights.matrices.len())?;
        for ([rows, columns], values) in plan.weights.iter().zip(&weights.matrices) {
            check_length("weights", plan.packing * rows * columns, values.len())?;
            check_canonical(values)?;
        }
        let sharer = Sharer::new(scheme, backend, fresh_key()?);
        Ok(Self { sharer, packing: plan.packing, matrices: weights.matrices, matrix: 0, offset: 0 })
    }
}

impl Iterator for Owner {
    type Item = Result<WeightPiece, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.offset * self.packing == self.matrices.get(self.matrix)?.len() {
            self.matrices[self.matrix] = Vec::new();
            (self.matrix, self.offset) = (self.matrix + 1, 0);
        }
        let values = &self.matrices[self.matrix];
        let packs = values.len() / self.packing;
        let range = self.offset..packs.min(self.offset + Self::PIECE_WORDS);
        self.offset = range.end;
        let slots: Vec<&[u64]> = values.chunks(packs).map(|slot| &slot[range.clone()]).collect();
        Some(self.sharer.share(&slots).map(|shares| WeightPiece { matrix: self.matrix, shares }))
    }
}

impl fmt::Debug for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Owner({} matrices)", self.matrices.len())
    }
}

impl fmt::Debug for WeightPiece {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WeightPiece(matrix {})", self.matrix)
    }
}
