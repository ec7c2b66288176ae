//! Gives every buffer an address in the arena, such that no two that are held at once overlap.
//!
//! It goes through the program backwards, since only the later pieces show which buffers outlive a
//! piece. A buffer takes its address at its last use, and gives it back at its first.

use std::collections::HashMap;

use packshare_kernels::workspace::{Addresses, ArenaSize, BUFFER_ALIGNMENT};

use super::Cost;
use super::instruction::BufferId;
use super::numbering::Origin;
use super::piece::{Buffer, INPUT, Piece};

pub(super) struct Placer {
    input_words: usize,
    addresses: Addresses,
    /// The addresses of the buffers that the pieces already placed inherit from earlier ones.
    inherited: HashMap<Origin, usize>,
    held_words: usize,
    pub size: ArenaSize,
}

fn aligned(len: usize) -> usize {
    len.next_multiple_of(BUFFER_ALIGNMENT)
}

impl Placer {
    pub(super) fn new(input_words: usize) -> Self {
        let (addresses, inherited, size) = Default::default();
        let mut placer = Self { input_words, addresses, inherited, held_words: 0, size };
        placer.take(&mut Buffer { len: input_words, ..Buffer::default() });
        placer
    }

    /// Places the buffers of piece number `index`, and notes in `cost` what each layer holds.
    pub(super) fn place(
        &mut self,
        index: usize,
        piece: &mut Piece,
        inherited: &[(BufferId, Origin)],
        cost: &mut Cost,
    ) {
        let offline_len = piece.offline_len();
        let Piece { instructions, buffers, outputs, .. } = piece;
        buffers[INPUT] = Buffer { len: self.input_words, is_kept: true, ..Buffer::default() };
        let own = (INPUT + 1..buffers.len()).map(|buffer| (buffer, (index, buffer)));
        for (buffer, origin) in own.chain(inherited.iter().copied()) {
            if let Some(address) = self.inherited.remove(&origin) {
                buffers[buffer] = Buffer { address, is_kept: true, ..buffers[buffer] };
            }
        }
        for output in outputs {
            if !std::mem::replace(&mut buffers[output.value].is_kept, true) {
                self.take(&mut buffers[output.value]);
            }
        }

        // Buffers are numbered by first touch, so each instruction brings in the next few.
        let mut known = INPUT + 1;
        let mut firsts = Vec::with_capacity(instructions.len());
        for instruction in instructions.iter_mut() {
            let before = known;
            instruction.task.for_each_buffer(|buffer| known = known.max(*buffer + 1));
            firsts.push(before..known);
        }
        let mut is_placed: Vec<bool> = buffers.iter().map(|buffer| buffer.is_kept).collect();
        for (position, instruction) in instructions.iter_mut().enumerate().rev() {
            if index == 0 && position + 1 == offline_len {
                cost.preprocessed_bytes = 8 * (self.held_words - aligned(self.input_words)) as u64;
            }
            instruction.task.for_each_buffer(|&mut buffer| {
                if !std::mem::replace(&mut is_placed[buffer], true) {
                    self.take(&mut buffers[buffer]);
                }
            });
            self.size.temporary = self.size.temporary.max(instruction.temporary_words);
            let held = 8 * (self.held_words + instruction.temporary_words) as u64;
            let layer = &mut cost.layers[instruction.layer].memory_bytes;
            *layer = (cost.weight_bytes + held).max(*layer);
            let first_written = buffers[firsts[position].clone()].iter();
            first_written
                .filter(|buffer| !buffer.is_inherited)
                .for_each(|each| self.give_back(each));
        }
        let passed_on = inherited.iter().map(|&(buffer, origin)| (origin, buffers[buffer].address));
        self.inherited.extend(passed_on);
    }

    fn take(&mut self, buffer: &mut Buffer) {
        buffer.address = self.addresses.take(aligned(buffer.len));
        self.held_words += aligned(buffer.len);
        self.size.placed = self.size.placed.max(buffer.address + aligned(buffer.len));
    }

    fn give_back(&mut self, buffer: &Buffer) {
        self.addresses.give_back(buffer.address..buffer.address + aligned(buffer.len));
        self.held_words -= aligned(buffer.len);
    }
}
