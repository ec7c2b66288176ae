//! Points a piece's wires at its buffers, and remembers where its values lie for later pieces.

use std::collections::HashMap;

use super::instruction::BufferId;
use super::piece::{Buffer, INPUT, Piece};
use super::schedule::{Location, Schedule};
use crate::Error;
use crate::circuit::node::{ValueId, Wire};

/// The piece that first writes a buffer, and the buffer's number there.
pub(super) type Origin = (usize, BufferId);

/// Where the values of the pieces so far lie. Any of them may yet be read, and a long program has
/// millions, so the numbers are narrow.
#[derive(Default)]
pub(super) struct Numbering {
    pieces: Vec<PieceValues>,
}

struct PieceValues {
    first_value: ValueId,
    /// For each value, its buffer and its offset there.
    locations: Vec<[u32; 2]>,
    buffer_lens: Vec<u32>,
}

impl Numbering {
    /// Gives the piece, which has no addresses yet, and the origins of the buffers that it inherits.
    pub(super) fn number(
        &mut self,
        schedule: Schedule,
    ) -> Result<(Piece, Vec<(BufferId, Origin)>), Error> {
        let Schedule { mut instructions, mut outputs, first_value, values, locations, mut buffers } =
            schedule;
        let mut inherited: HashMap<Origin, BufferId> = HashMap::new();
        let mut resolve = |wire: &mut Wire| {
            let Location { buffer, offset } = match wire.value.checked_sub(first_value) {
                Some(own) => locations[own],
                None => self.inherit(wire.value, &mut inherited, &mut buffers),
            };
            *wire = Wire { value: buffer, offset: offset + wire.offset, len: wire.len };
        };
        instructions.iter_mut().for_each(|each| each.task.for_each_wire(&mut resolve));
        outputs.iter_mut().for_each(resolve);

        let mut piece = Piece { instructions, outputs, ..Piece::default() };
        let mut numbers = vec![None; buffers.len()];
        let mut renumber = |old: BufferId| {
            *numbers[old].get_or_insert_with(|| {
                piece.buffers.push(Buffer { len: buffers[old], ..Buffer::default() });
                piece.buffers.len() - 1
            })
        };
        renumber(INPUT);
        for instruction in &mut piece.instructions {
            instruction.task.for_each_buffer(|buffer| *buffer = renumber(*buffer));
        }
        piece.outputs.iter_mut().for_each(|wire| wire.value = renumber(wire.value));
        let inherited: Vec<_> =
            inherited.into_iter().map(|(origin, buffer)| (renumber(buffer), origin)).collect();
        let narrow = |at: &Location| [renumber(at.buffer) as u32, at.offset as u32];
        let locations = locations[..values].iter().map(narrow).collect();

        inherited.iter().for_each(|&(buffer, _)| piece.buffers[buffer].is_inherited = true);
        let buffer_lens = piece.buffers.iter().map(|buffer| u32::try_from(buffer.len));
        let buffer_lens = buffer_lens.collect::<Result<_, _>>().map_err(|_| {
            Error::Plan("one of its buffers passes the limit of 2^32 words".to_owned())
        })?;
        self.pieces.push(PieceValues { first_value, locations, buffer_lens });
        Ok((piece, inherited))
    }

    /// Where a value of an earlier piece lies among `buffers`, to which its buffer is added once.
    fn inherit(
        &self,
        value: ValueId,
        inherited: &mut HashMap<Origin, BufferId>,
        buffers: &mut Vec<usize>,
    ) -> Location {
        let index = self.pieces.partition_point(|piece| piece.first_value <= value) - 1;
        let piece = &self.pieces[index];
        let [buffer, offset] = piece.locations[value - piece.first_value].map(|x| x as usize);
        if buffer == INPUT {
            return Location { buffer, offset };
        }
        let add = || {
            buffers.push(piece.buffer_lens[buffer] as usize);
            buffers.len() - 1
        };
        Location { buffer: *inherited.entry((index, buffer)).or_insert_with(add), offset }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        let bytes = |piece: &PieceValues| {
            size_of_val(&piece.locations[..]) + size_of_val(&piece.buffer_lens[..])
        };
        self.pieces.iter().map(bytes).sum()
    }
}
