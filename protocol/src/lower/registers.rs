//! A plan's registers for a whole batch, each laid out sample by sample.

use packshare_plan::{NONE, Register};

use crate::blocks::degree_trans;
use crate::{Circuit, Shares};

enum Contents {
    /// Cut at the same places in every register, so that equally long ones line up.
    Chunks(Vec<Shares>),
    /// A selection that is not made yet, since the next step often selects again.
    View { source: Shares, table: Vec<u32> },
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

    pub(super) fn push_view(&mut self, source: Shares, table: Vec<u32>) {
        self.contents.push(Contents::View { source, table });
    }

    /// Pushes the packs of `register` at the places in `table`.
    pub(super) fn push_selection(&mut self, c: &mut Circuit, register: Register, table: Vec<u32>) {
        if let Contents::View { source, table: inner } = &self.contents[register as usize] {
            let through = |&pack: &u32| inner.get(pack as usize).copied().unwrap_or(NONE);
            return self.push_view(source.clone(), table.iter().map(through).collect());
        }
        let source = self.whole(c, register);
        self.push_view(source, table);
    }

    pub(super) fn cut(&self, whole: &Shares) -> Vec<Shares> {
        whole.split(self.chunk)
    }

    pub(super) fn chunks(&mut self, c: &mut Circuit, register: Register) -> Vec<Shares> {
        let chunks = match &mut self.contents[register as usize] {
            Contents::Chunks(chunks) => return chunks.clone(),
            Contents::View { source, table } => c.select(source, std::mem::take(table)),
        };
        self.replace(register, self.cut(&chunks))
    }

    pub(super) fn whole(&mut self, c: &mut Circuit, register: Register) -> Shares {
        let chunks = self.chunks(c, register);
        let whole = c.join(&chunks);
        self.replace(register, self.cut(&whole));
        whole
    }

    /// Brings `register` to degree `d`, for this reader and all later ones.
    pub(super) fn reduce(&mut self, c: &mut Circuit, register: Register) -> Vec<Shares> {
        // A broadcast is cheaper to reduce before it is made.
        if let Contents::View { source, table } = &mut self.contents[register as usize]
            && source.degree > c.scheme().degree()
            && 2 * source.len <= table.len()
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
