//! Choosing kings and dealers so that all parties send about equally much.

use crate::Scheme;

/// The packs below which another king costs more in messages than it saves in waiting.
const PACKS_A_KING: usize = 4096;

/// Gives each job to the parties that have sent least as kings and dealers so far.
pub(super) struct Balancer {
    sent: Vec<usize>,
    /// The most words that one king should send in one round.
    words_a_king: usize,
}

impl Balancer {
    /// `total` is the words that all kings send in the whole program.
    pub(super) fn new(scheme: Scheme, total: usize) -> Self {
        let n = scheme.parties();
        // The busiest king ends at most one round's words above the mean, so that should be at
        // most half the mean.
        let half_the_mean = total / (2 * n);
        let words_a_king = half_the_mean.min(PACKS_A_KING * (n - scheme.threshold())).max(1);
        Self { sent: vec![0; n], words_a_king }
    }

    /// The kings of a round in which they send `words` together.
    pub(super) fn kings(&self, words: usize) -> Vec<usize> {
        self.least_busy(words.div_ceil(self.words_a_king).max(1))
    }

    /// `count` different parties, or all of them.
    pub(super) fn least_busy(&self, count: usize) -> Vec<usize> {
        let mut parties: Vec<usize> = (0..self.sent.len()).collect();
        parties.sort_by_key(|&party| self.sent[party]);
        parties.truncate(count);
        parties
    }

    pub(super) fn charge(&mut self, party: usize, words: usize) {
        self.sent[party] += words;
    }
}
