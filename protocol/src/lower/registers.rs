//! A plan's registers for a whole batch, each laid out sample by sample.

use packshare_plan::{IndexMap, Register};

use crate::blocks::degree_trans;
use crate::{Circuit, Error, Shares};

/// The most that an entry takes while an index map is made entry by entry.
pub(super) const BYTES_TO_COLLECT: usize = 20;

enum Contents {
    /// Cut at the same places in every register, so that equally long ones line up.
    Chunks(Vec<Shares>),
    /// In one run of words, which many steps may each read a little of.
    Whole(Shares),
    /// A selection that is not made yet, since the next step often selects again.
    View { source: Shares, map: IndexMap },
}

pub(super) struct Registers {
    contents: Vec<Contents>,
    chunk: usize,
}

impl Registers {
    pub(super) fn new(chunk: usize) -> Self {
        Self { contents: Vec::new(), chunk }
    }

    /// The register that is pushed next.
    pub(super) fn next(&self) -> Register {
        self.contents.len() as Register
    }

    pub(super) fn push_chunks(&mut self, chunks: Vec<Shares>) {
        self.contents.push(Contents::Chunks(chunks));
    }

    pub(super) fn push_whole(&mut self, whole: &Shares) {
        self.push_chunks(self.cut(whole));
    }

    pub(super) fn push_view(&mut self, source: Shares, map: IndexMap) {
        self.contents.push(Contents::View { source, map });
    }

    /// Pushes the packs of `register` that `map` names.
    pub(super) fn push_selection(
        &mut self,
        c: &mut Circuit,
        register: Register,
        map: IndexMap,
    ) -> Result<(), Error> {
        if let Contents::View { source, map: inner } = &self.contents[register as usize]
            && c.has_room_for(BYTES_TO_COLLECT * map.len().max(inner.len()))
        {
            let (source, map) = (source.clone(), inner.pick(&map));
            c.charge(map.memory_bytes())?;
            self.push_view(source, map);
        } else {
            let source = self.whole(c, register);
            self.push_view(source, map);
        }
        Ok(())
    }

    /// Lets go of a register that no later step reads.
    pub(super) fn forget(&mut self, register: Register) {
        self.contents[register as usize] = Contents::Chunks(Vec::new());
    }

    pub(super) fn cut(&self, whole: &Shares) -> Vec<Shares> {
        whole.split(self.chunk)
    }

    pub(super) fn chunks(&mut self, c: &mut Circuit, register: Register) -> Vec<Shares> {
        let chunks = match &mut self.contents[register as usize] {
            Contents::Chunks(chunks) => return chunks.clone(),
            Contents::Whole(whole) => return whole.split(self.chunk),
            Contents::View { source, map } => c.select(source, map.clone()),
        };
        self.replace(register, self.cut(&chunks))
    }

    pub(super) fn whole(&mut self, c: &mut Circuit, register: Register) -> Shares {
        if let Contents::Whole(whole) = &self.contents[register as usize] {
            return whole.clone();
        }
        let chunks = self.chunks(c, register);
        let whole = c.join(&chunks);
        self.contents[register as usize] = Contents::Whole(whole.clone());
        whole
    }

    /// Brings `register` to degree `d`, for this reader and all later ones.
    pub(super) fn reduce(&mut self, c: &mut Circuit, register: Register) -> Vec<Shares> {
        // A broadcast is cheaper to reduce before it is made.
        if let Contents::View { source, map } = &mut self.contents[register as usize]
            && source.degree > c.scheme().degree()
            && 2 * source.len <= map.len()
        {
            let parts: Vec<Shares> =
                source.split(self.chunk).iter().map(|part| degree_trans(c, part)).collect();
            *source = c.join(&parts);
        }
        let chunks = self.chunks(c, register);
        let reduced = chunks.iter().map(|chunk| {
            c.checkpoint();
            degree_trans(c, chunk)
        });
        self.replace(register, reduced.collect())
    }

    fn replace(&mut self, register: Register, chunks: Vec<Shares>) -> Vec<Shares> {
        self.contents[register as usize] = Contents::Chunks(chunks.clone());
        chunks
    }
}
