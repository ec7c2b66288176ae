//! A party's buffers during one program. They belong to its backend, and may be on a device.

use std::collections::HashMap;

use packshare_kernels::Write;
use packshare_kernels::workspace::{Condition, Contents, Operation, Region, Summand, Workspace};

use super::maps::PreparedMap;
use crate::circuit::node::Wire;
use crate::field::FieldKind;
use crate::program::instruction::BufferId;
use crate::{Error, Program};

/// Nothing is cleared, so a new buffer may hold earlier shares. Every word must be written before it
/// is read or sent.
pub(super) struct Memory<'a> {
    pub program: &'a Program,
    pub workspace: Box<dyn Workspace>,
    /// Each is empty until its first write and after its last read.
    pub buffers: Vec<Region>,
    public_words: HashMap<Wire, u64>,
}

impl<'a> Memory<'a> {
    pub(super) fn new(
        program: &'a Program,
        workspace: Box<dyn Workspace>,
        buffers: Vec<Region>,
    ) -> Self {
        Self { program, workspace, buffers, public_words: HashMap::new() }
    }

    pub(super) fn read(&self, wire: Wire) -> Region {
        let location = self.program.locations[wire.value];
        self.buffers[location.buffer].slice(location.offset + wire.offset, wire.len)
    }

    /// A buffer of the program, which is made at its first use.
    pub(super) fn buffer(&mut self, buffer: BufferId) -> Result<Region, Error> {
        if self.buffers[buffer].len == 0 {
            self.buffers[buffer] = self.temporary(self.program.buffers[buffer])?;
        }
        Ok(self.buffers[buffer])
    }

    pub(super) fn release(&mut self, buffer: BufferId) {
        self.workspace.free(std::mem::take(&mut self.buffers[buffer]));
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
