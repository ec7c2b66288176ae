//! Choosing kings and dealers so that all parties send about equally much.

use crate::Scheme;

/// The packs below which another king costs more in messages than it saves in waiting.
const PACKS_A_KING: usize = 4096;

/// The words in a message whose copying costs about as much as the system calls that carry it.
const WORDS_A_MESSAGE: usize = 512;

/// Gives each job to the parties that have sent least as kings and dealers so far.
pub(super) struct Balancer {
    sent: Vec<usize>,
    /// The most words that one king should send in one round.
    words_a_king: usize,
    /// What all kings send, in the pieces so far.
    king_words: usize,
    scheme: Scheme,
}

impl Balancer {
    pub(super) fn new(scheme: Scheme) -> Self {
        Self { sent: vec![0; scheme.parties()], words_a_king: 1, king_words: 0, scheme }
    }

    /// Sets a king's load, once the dealers are charged. `words` is what all kings send in the
    /// next piece.
    pub(super) fn size_loads(&mut self, words: usize) {
        let (n, dealt) = (
            self.scheme.parties(),
            self.sent.iter().sum::<usize>().saturating_sub(self.king_words),
        );
        self.king_words += words;
        let total = self.king_words;
        // The busiest party ends at most one load above the mean, so a load should be at most half
        // the mean. Smaller loads shorten a round on a slow link, so the dealers' words count towards
        // that mean only as far as a king's messages would otherwise be tiny.
        let for_large_messages = ((total + dealt) / (2 * n)).min(WORDS_A_MESSAGE * (n - 1));
        let load = (total / (2 * n)).max(for_large_messages);
        self.words_a_king = load.min(PACKS_A_KING * (n - self.scheme.threshold())).max(1);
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
