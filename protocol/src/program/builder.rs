//! Makes a program of a circuit's sections, one at a time, so that the whole circuit is never held.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use packshare_kernels::workspace::Region;

use super::Program;
use super::balance::Balancer;
use super::cost::Prediction;
use super::counts::Tally;
use super::encoding::Compressed;
use super::instruction::BufferId;
use super::numbering::{Numbering, Origin};
use super::piece::{INPUT, Piece};
use super::placement::Placer;
use super::schedule::schedule;
use crate::circuit::Section;
use crate::{Error, Scheme};

pub(super) struct Builder {
    scheme: Scheme,
    program_budget: u64,
    balancer: Balancer,
    numbering: Numbering,
    prediction: Prediction,
    tally: Tally,
    input_words: usize,
    instructions: usize,
    /// All pieces but the latest, which stays as it is in case it is the only one.
    earlier: Vec<Compressed>,
    latest: Option<Piece>,
    /// For each piece, the buffers that it inherits.
    inherited: Vec<Vec<(BufferId, Origin)>>,
}

impl Builder {
    pub(super) fn new(
        scheme: Scheme,
        layer_names: Vec<String>,
        weight_words: usize,
        program_budget: u64,
    ) -> Self {
        Self {
            scheme,
            program_budget,
            balancer: Balancer::new(scheme),
            numbering: Numbering::default(),
            prediction: Prediction::new(scheme, layer_names, weight_words),
            tally: Tally::new(scheme),
            input_words: 0,
            instructions: 0,
            earlier: Vec::new(),
            latest: None,
            inherited: Vec::new(),
        }
    }

    /// Adds the next piece, and gives the bytes that the builder now holds.
    pub(super) fn add(&mut self, section: Section) -> Result<usize, Error> {
        let memory_is_short = self.memory_is_short();
        self.earlier
            .extend(self.latest.take().map(|piece| Compressed::new(&piece, memory_is_short)));
        let schedule = schedule(self.scheme, section, self.input_words, &mut self.balancer);
        let (mut piece, inherited) = self.numbering.number(schedule)?;
        self.input_words = piece.buffers[INPUT].len;
        self.instructions += piece.instructions.len();
        self.prediction.add(&mut piece);
        self.tally.add(&mut piece.instructions);
        self.inherited.push(inherited);
        let inherited: usize = self.inherited.iter().map(|list| size_of_val(&list[..])).sum();
        let latest = self.latest.insert(piece).memory_bytes();
        Ok(compressed_bytes(&self.earlier) + latest + inherited + self.numbering.memory_bytes())
    }

    /// An instruction is encoded in some 30 bytes, so until then they take 3% of the budget or less.
    fn memory_is_short(&self) -> bool {
        self.instructions as u64 > self.program_budget / 1024
    }

    /// The bytes that the latest piece's offline instructions leave for its online ones.
    pub(super) fn latest_preprocessed_bytes(&mut self) -> u64 {
        let Some(piece) = &mut self.latest else { return 0 };
        let offline_len = piece.offline_len();
        let (offline, online) = piece.instructions.split_at_mut(offline_len);
        let (mut is_left, mut words) = (vec![false; piece.buffers.len()], 0);
        offline
            .iter_mut()
            .for_each(|each| each.task.for_each_buffer(|buffer| is_left[*buffer] = true));
        for instruction in online {
            instruction.task.for_each_buffer(|&mut buffer| {
                if std::mem::take(&mut is_left[buffer]) {
                    words += piece.buffers[buffer].len;
                }
            });
        }
        8 * words as u64
    }

    pub(super) fn finish(mut self) -> Program {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let memory_is_short = self.memory_is_short();
        drop(self.numbering);
        let mut piece = self.latest.expect("a circuit has a section");
        let output_words = piece.outputs.iter().map(|wire| wire.len).sum();
        let mut cost = self.prediction.finish(output_words);
        cost.pieces = self.inherited.len();

        let (mut placer, mut pieces) = (Placer::new(self.input_words), Vec::new());
        let (mut most_buffers, mut largest_piece) = (0, 0);
        for (index, inherited) in self.inherited.iter().enumerate().rev() {
            placer.place(index, &mut piece, inherited, &mut cost);
            most_buffers = most_buffers.max(piece.buffers.len());
            largest_piece = largest_piece.max(piece.memory_bytes());
            pieces.extend((cost.pieces > 1).then(|| Compressed::new(&piece, memory_is_short)));
            if let Some(earlier) = self.earlier.pop() {
                drop(piece);
                piece = Piece::decode(&earlier.encoding());
            }
        }
        pieces.reverse();
        piece.find_frees();

        let arena = placer.size;
        let working = 8 * (arena.placed + arena.temporary) + most_buffers * size_of::<Region>();
        cost.memory_bytes = cost.weight_bytes + working as u64;
        // The next piece is unpacked while a slower party still runs this one.
        cost.program_bytes =
            (compressed_bytes(&pieces) + cost.pieces.min(2) * largest_piece) as u64;
        Program {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            scheme: self.scheme,
            arena,
            instruction_count: self.instructions,
            input_words: self.input_words,
            output_words,
            compressed: pieces,
            unpacked: Mutex::new((0, Arc::new(piece))),
            counts: self.tally.finish(&cost),
            cost,
        }
    }
}

fn compressed_bytes(pieces: &[Compressed]) -> usize {
    pieces.iter().map(Compressed::memory_bytes).sum()
}
