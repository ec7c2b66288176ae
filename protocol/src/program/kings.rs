//! Who serves as king in each round.

use crate::Scheme;

/// The packs below which another king costs more in messages than it saves in waiting.
const PACKS_A_KING: usize = 4096;

/// Hands each round to the parties that have sent least as kings so far.
pub(super) struct Rota {
    sent: Vec<usize>,
    /// The most words that one king should send in one round.
    turn: usize,
}

impl Rota {
    /// `total` is the words that all kings send in the whole program.
    pub(super) fn new(scheme: Scheme, total: usize) -> Self {
        let n = scheme.parties();
        // The busiest king ends at most one turn above the mean.
        let fair = total / (2 * n);
        Self { sent: vec![0; n], turn: fair.min(PACKS_A_KING * (n - scheme.threshold())).max(1) }
    }

    /// The kings of a round in which they send `words` together.
    pub(super) fn appoint(&self, words: usize) -> Vec<usize> {
        let mut kings: Vec<usize> = (0..self.sent.len()).collect();
        kings.sort_by_key(|&party| self.sent[party]);
        kings.truncate(words.div_ceil(self.turn));
        kings
    }

    pub(super) fn charge(&mut self, king: usize, words: usize) {
        self.sent[king] += words;
    }
}
