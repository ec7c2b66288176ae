//! A part of a program that first makes its preprocessing, and then uses it up.

use super::instruction::{BufferId, Instruction, Task};
use crate::circuit::node::{Phase, Wire};

/// The buffer that holds the client's shares, in every piece and for the whole run.
pub(crate) const INPUT: BufferId = 0;

/// Instructions, with the buffers that they touch. A piece numbers its buffers in the order in
/// which it first touches them.
#[derive(Debug, Default)]
pub(crate) struct Piece {
    /// The offline ones first.
    pub instructions: Vec<Instruction>,
    pub buffers: Vec<Buffer>,
    /// What the client is sent. Only the last piece has any.
    pub outputs: Vec<Wire>,
    /// In order, an instruction and a buffer that nothing after it reads.
    pub frees: Vec<(u32, u32)>,
}

/// Words that a party holds from the first instruction that touches them to the last.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Buffer {
    pub len: usize,
    /// Where it lies in the arena. Two pieces know that they mean one buffer by this.
    pub address: usize,
    /// Whether an earlier piece has written it.
    pub is_inherited: bool,
    /// Whether it is read after this piece.
    pub is_kept: bool,
}

impl Piece {
    /// How many instructions come before the first that may see the input.
    pub(crate) fn offline_len(&self) -> usize {
        self.instructions.partition_point(|each| each.phase == Phase::Offline)
    }

    /// Works out [`frees`](Self::frees), which follow from the rest and so are not stored.
    pub(super) fn find_frees(&mut self) {
        let mut is_read_later: Vec<bool> = self.buffers.iter().map(|each| each.is_kept).collect();
        for (index, instruction) in self.instructions.iter_mut().enumerate().rev() {
            instruction.task.for_each_buffer(|&mut buffer| {
                if !std::mem::replace(&mut is_read_later[buffer], true) {
                    self.frees.push((index as u32, buffer as u32));
                }
            });
        }
        self.frees.reverse();
    }

    /// About how many bytes it takes in memory.
    pub(super) fn memory_bytes(&self) -> usize {
        /// What one load or dealing holds, with its lists.
        const EXCHANGED_BYTES: usize = 400;
        let lists = self.instructions.iter().map(|instruction| match &instruction.task {
            Task::Local { work, .. } => work.list_bytes(),
            Task::Deal(all) => EXCHANGED_BYTES * (all.extractions.len() + all.drawings.len()),
            Task::Trip(trip) => EXCHANGED_BYTES * trip.loads.len() + size_of_val(&trip.kings[..]),
        });
        lists.sum::<usize>()
            + size_of_val(&self.instructions[..])
            + size_of_val(&self.buffers[..])
            + size_of_val(&self.frees[..])
    }
}
