//! A party's buffers during one program. They belong to its backend, and may be on a device.

use std::collections::HashMap;
use std::sync::Arc;

use packshare_kernels::Write;
use packshare_kernels::workspace::{Condition, Contents, Operation, Region, Summand, Workspace};

use super::maps::PreparedMap;
use crate::circuit::node::Wire;
use crate::field::FieldKind;
use crate::program::instruction::BufferId;
use crate::program::piece::{Buffer, INPUT, Piece};
use crate::{Error, Program};

/// What lasts from the offline phase to the online one.
pub(super) struct HeldBuffers {
    pub workspace: Box<dyn Workspace>,
    /// By the number in the current piece. Each is empty until its first write and after its last read.
    regions: Vec<Region>,
    /// Those that only later pieces touch, by address.
    for_later: HashMap<usize, Region>,
}

/// Nothing is cleared, so a new buffer may hold earlier shares. Every word must be written before it
/// is read or sent.
pub(super) struct Memory<'a> {
    pub program: &'a Program,
    pub piece: Arc<Piece>,
    pub workspace: Box<dyn Workspace>,
    regions: Vec<Region>,
    for_later: HashMap<usize, Region>,
    public_words: HashMap<Wire, u64>,
}

impl<'a> Memory<'a> {
    /// At the start of a run.
    pub(super) fn new(program: &'a Program, workspace: Box<dyn Workspace>) -> Self {
        let regions = vec![Region::default(); program.piece(0).buffers.len()];
        Self::resume(program, HeldBuffers { workspace, regions, for_later: HashMap::new() })
    }

    /// Within the first piece.
    pub(super) fn resume(program: &'a Program, held: HeldBuffers) -> Self {
        let (HeldBuffers { workspace, regions, for_later }, piece) = (held, program.piece(0));
        Self { program, piece, workspace, regions, for_later, public_words: HashMap::new() }
    }

    pub(super) fn suspend(self) -> HeldBuffers {
        let Self { workspace, regions, for_later, .. } = self;
        HeldBuffers { workspace, regions, for_later }
    }

    /// Goes on to piece number `index`, which numbers the buffers anew.
    pub(super) fn enter(&mut self, index: usize) {
        let input = self.regions[INPUT];
        let all_but_input = self.piece.buffers.iter().zip(&self.regions).skip(INPUT + 1);
        let held = all_but_input.filter(|(buffer, _)| buffer.is_kept);
        self.for_later.extend(held.map(|(buffer, &region)| (buffer.address, region)));
        self.piece = self.program.piece(index);
        self.regions.clear();
        self.regions.extend(self.piece.buffers.iter().map(|buffer| match buffer.is_inherited {
            true => self.for_later.remove(&buffer.address).expect("an earlier piece kept it"),
            false => Region::default(),
        }));
        self.regions[INPUT] = input;
        self.public_words.clear();
    }

    pub(super) fn read(&self, wire: Wire) -> Region {
        self.regions[wire.value].slice(wire.offset, wire.len)
    }

    /// A buffer of the program, which is made at its first use.
    pub(super) fn buffer(&mut self, buffer: BufferId) -> Result<Region, Error> {
        let Buffer { address, len, .. } = self.piece.buffers[buffer];
        if self.regions[buffer].len < len {
            self.regions[buffer] = self.workspace.place(address, len)?;
        }
        Ok(self.regions[buffer])
    }

    pub(super) fn release(&mut self, buffer: BufferId) {
        self.workspace.free(std::mem::take(&mut self.regions[buffer]));
    }

    /// A buffer that the caller must [`free`](Self::free).
    pub(super) fn temporary(&mut self, words: usize) -> Result<Region, Error> {
        Ok(self.workspace.allocate(words, Contents::Unspecified)?)
    }

    pub(super) fn free(&mut self, temporaries: impl IntoIterator<Item = Region>) {
        temporaries.into_iter().for_each(|buffer| self.workspace.free(buffer));
    }

    pub(super) fn run(&mut self, operation: Operation<'_>) -> Result<(), Error> {
        Ok(self.workspace.run(operation)?)
    }

    pub(super) fn combine(
        &mut self,
        field: FieldKind,
        terms: &[Summand],
        output: Region,
        write: Write,
    ) -> Result<(), Error> {
        let field = (field == FieldKind::Binary).then(|| self.program.scheme.binary_field());
        self.run(Operation::Combine { field, terms, output, write })
    }

    pub(super) fn apply(
        &mut self,
        map: &PreparedMap,
        inputs: &[Region],
        outputs: &[Region],
        write: Write,
    ) -> Result<(), Error> {
        self.run(match map {
            PreparedMap::Prime(matrix) => Operation::Transform { matrix, inputs, outputs, write },
            PreparedMap::Binary(matrix) => {
                Operation::XorTransform { matrix, inputs, outputs, write }
            }
        })
    }

    /// Copies `source`, which is as long as all of `targets` together, to each in turn.
    pub(super) fn copy_out(&mut self, mut source: Region, targets: &[Region]) -> Result<(), Error> {
        let mut next = |target: &Region| {
            let part;
            (part, source) = source.split_at(target.len);
            part
        };
        let sources: Vec<Region> = targets.iter().map(&mut next).collect();
        self.run(Operation::Copy { sources: &sources, targets })
    }

    /// The first word of an opened value. Fetching it waits for the device, so that is done once.
    pub(super) async fn public_word(&mut self, wire: Wire) -> Result<u64, Error> {
        if !self.public_words.contains_key(&wire) {
            let word = self.fetch(&[self.read(wire).slice(0, 1)]).await?[0];
            self.public_words.insert(wire, word);
        }
        Ok(self.public_words[&wire])
    }

    /// Waits for all queued work, and gives the words of `regions` end to end.
    pub(super) async fn fetch(&mut self, regions: &[Region]) -> Result<Vec<u64>, Error> {
        let exchange = self.workspace.exchange(regions, &[]).await?;
        check_conditions(exchange.broken)?;
        Ok(exchange.outgoing.concat())
    }
}

pub(super) fn check_conditions(broken: Option<Condition>) -> Result<(), Error> {
    match broken {
        None => Ok(()),
        Some(Condition::Canonical) => Err(Error::NotCanonical),
        Some(Condition::NonZero) => Err(Error::RandomZero),
    }
}
