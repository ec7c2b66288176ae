//! The model owner, who shares the weights and takes no further part.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use packshare_kernels::Backend;
use packshare_plan::{Plan, WeightMatrix, Weights};

use crate::error::{check_canonical, check_length};
use crate::prg::fresh_key;
use crate::sharing::Sharer;
use crate::{Error, Scheme};

/// Yields the weight shares in order, a little at a time, since all of them are `n / k` times the
/// size of the model. The weights are encoded just as gradually.
pub struct Owner {
    sharer: Sharer,
    /// The matrices that are not shared to their end, each with its index in the plan.
    matrices: VecDeque<(usize, Arc<dyn WeightMatrix>)>,
    /// The packs of the first of them that are shared.
    offset: usize,
    /// The slots of one piece, in the clear.
    slots: Vec<Vec<u64>>,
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
        for ([rows, columns], matrix) in plan.weights.iter().zip(&weights.matrices) {
            check_length("weights", plan.packing * rows * columns, matrix.words())?;
        }
        let sharer = Sharer::new(scheme, backend, fresh_key()?);
        let matrices = weights.matrices.into_iter().enumerate().collect();
        Ok(Self { sharer, matrices, offset: 0, slots: vec![Vec::new(); plan.packing] })
    }
}

impl Iterator for Owner {
    type Item = Result<WeightPiece, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let packing = self.slots.len();
        while self.offset * packing == self.matrices.front()?.1.words() {
            self.matrices.pop_front();
            self.offset = 0;
        }
        let (matrix, weights) = self.matrices.front()?;
        let packs = Self::PIECE_WORDS.min(weights.words() / packing - self.offset);
        self.slots.iter_mut().for_each(|slot| slot.resize(packs, 0));
        weights
            .encode(self.offset, &mut Vec::from_iter(self.slots.iter_mut().map(Vec::as_mut_slice)));
        self.offset += packs;
        let slots: Vec<&[u64]> = self.slots.iter().map(Vec::as_slice).collect();
        let checked = slots.iter().try_for_each(|slot| check_canonical(slot));
        let shares = checked.and_then(|()| self.sharer.share(&slots));
        Some(shares.map(|shares| WeightPiece { matrix: *matrix, shares }))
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
