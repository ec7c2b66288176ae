//! A circuit laid out in rounds. It is public, and the same at every party.

mod balance;
mod builder;
mod compile;
mod cost;
mod counts;
mod encoding;
pub(crate) mod instruction;
mod numbering;
mod pacing;
pub(crate) mod piece;
mod placement;
mod schedule;
mod trips;

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

pub use compile::Options;
pub use cost::{Cost, LayerCost, PhaseCost};
use encoding::Compressed;
use packshare_kernels::workspace::{ArenaSize, WorkCounts};
use piece::Piece;
use ring::digest::{Context, SHA256};

use crate::Scheme;

/// Everything that the parties do for one batch of samples.
pub struct Program {
    /// Ties preprocessing to the program that it was made for.
    pub(crate) id: u64,
    pub(crate) scheme: Scheme,
    pub(crate) arena: ArenaSize,
    pub(crate) instruction_count: usize,
    input_words: usize,
    output_words: usize,
    /// Every piece, unless there is only one.
    compressed: Vec<Compressed>,
    /// The piece that was asked for last, with its number. The parties of one process share it.
    unpacked: Mutex<(usize, Arc<Piece>)>,
    cost: Cost,
    counts: WorkCounts,
}

impl Program {
    /// The predicted traffic, rounds and memory.
    pub fn cost(&self) -> &Cost {
        &self.cost
    }

    /// What it asks of a party's backend.
    pub fn counts(&self) -> &WorkCounts {
        &self.counts
    }

    /// The words that each party gets from the client.
    pub fn input_words(&self) -> usize {
        self.input_words
    }

    /// The words that each party sends to the client.
    pub fn output_words(&self) -> usize {
        self.output_words
    }

    /// The SHA-256 of the sharing, the instructions and their layout, on which all machines agree.
    ///
    /// It guards against accidents, such as two releases that schedule a plan differently.
    pub fn digest(&self) -> [u8; 32] {
        let mut hash = Context::new(&SHA256);
        self.scheme.describing_numbers().for_each(|number| hash.update(&number.to_le_bytes()));
        // An encoding says where it ends, so the pieces need no separator.
        match &self.compressed[..] {
            [] => hash.update(&self.piece(0).encode()),
            pieces => pieces.iter().for_each(|piece| hash.update(&piece.encoding())),
        }
        hash.finish().as_ref().try_into().expect("SHA-256 has 32 bytes")
    }

    pub(crate) fn piece(&self, index: usize) -> Arc<Piece> {
        let mut unpacked = self.unpacked.lock().unwrap_or_else(PoisonError::into_inner);
        if unpacked.0 != index {
            let mut piece = Piece::decode(&self.compressed[index].encoding());
            piece.find_frees();
            *unpacked = (index, Arc::new(piece));
        }
        unpacked.1.clone()
    }

    /// A copy of each piece, by way of its encoding.
    #[cfg(test)]
    pub(crate) fn pieces(&self) -> impl Iterator<Item = Piece> {
        (0..self.cost.pieces).map(|index| Piece::decode(&self.piece(index).encode()))
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Program({} instructions)", self.instruction_count)
    }
}
