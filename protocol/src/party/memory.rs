//! A party's buffers during one program.

use crate::Program;
use crate::circuit::node::Wire;
use crate::program::instruction::BufferId;

/// A buffer is empty until its first write and after its last read.
pub(super) struct Memory<'a> {
    pub program: &'a Program,
    pub buffers: Vec<Vec<u64>>,
}

impl Memory<'_> {
    pub(super) fn read(&self, wire: Wire) -> &[u64] {
        let location = self.program.locations[wire.value];
        &self.buffers[location.buffer][location.offset + wire.offset..][..wire.len]
    }

    /// Takes a buffer out, to be written while others are read.
    pub(super) fn take(&mut self, buffer: BufferId) -> Vec<u64> {
        let words = std::mem::take(&mut self.buffers[buffer]);
        if words.is_empty() { vec![0; self.program.buffers[buffer]] } else { words }
    }
}
