//! Freed host buffers, kept so that later ones need not be cleared or faulted in.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Contents;

/// Below this many words, clearing a buffer costs less than keeping it, and the allocator's is warmer.
const SMALLEST_KEPT: usize = 512;

/// The buffers in use and the spare ones together never pass the most that were in use at once. So
/// keeping spares does not raise a run's peak memory.
#[derive(Default)]
pub struct Spares {
    by_length: BTreeMap<usize, Vec<Vec<u64>>>,
    spare_words: usize,
    used_words: usize,
    most_used_words: usize,
}

impl Spares {
    /// A buffer of at least `len` words, and at most an eighth more.
    pub fn take(&mut self, len: usize, contents: Contents) -> Vec<u64> {
        let mut words =
            if len < SMALLEST_KEPT { vec![0; len] } else { self.take_large(len, contents) };
        if cfg!(debug_assertions) && contents == Contents::Unspecified {
            // Reading a word that was never written then gives no element mod p, and never the same
            // word twice, so that tests see it.
            static POISON: AtomicU64 = AtomicU64::new(1);
            words.fill(POISON.fetch_add(0x9e37_79b9_7f4a_7c15, Ordering::Relaxed) | 1 << 63);
        }
        words
    }

    pub fn give_back(&mut self, words: Vec<u64>) {
        if words.len() >= SMALLEST_KEPT {
            self.used_words -= words.len();
            self.spare_words += words.len();
            self.by_length.entry(words.len()).or_default().push(words);
        }
    }

    /// Frees every spare.
    pub fn release(&mut self) {
        self.by_length.clear();
        self.spare_words = 0;
    }

    fn take_large(&mut self, len: usize, contents: Contents) -> Vec<u64> {
        let fitting = self.by_length.range(len..=len + len / 8).next().map(|(&length, _)| length);
        let spare = fitting.map(|length| self.remove(length));
        self.used_words += spare.as_ref().map_or(len, Vec::len);
        self.most_used_words = self.most_used_words.max(self.used_words);
        if let Some(mut words) = spare {
            if contents == Contents::Zeros {
                words.fill(0);
            }
            return words;
        }
        while let Some(excess) =
            (self.used_words + self.spare_words).checked_sub(self.most_used_words + 1)
        {
            // The smallest spare that makes enough room, or else the largest.
            let enough = self.by_length.range(excess + 1..).next();
            let Some((&length, _)) = enough.or(self.by_length.last_key_value()) else { break };
            self.remove(length);
        }
        vec![0; len]
    }

    fn remove(&mut self, length: usize) -> Vec<u64> {
        let alike = self.by_length.entry(length).or_default();
        let words = alike.pop().unwrap_or_default();
        if alike.is_empty() {
            self.by_length.remove(&length);
        }
        self.spare_words -= words.len();
        words
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_freed_buffer_is_reused_and_spares_never_raise_the_peak() {
        let mut spares = Spares::default();
        let mut first = spares.take(1000, Contents::Unspecified);
        first.fill(7);
        let address = first.as_ptr();
        spares.give_back(first);
        let again = spares.take(990, Contents::Zeros);
        assert!(again.as_ptr() == address && again.iter().all(|&word| word == 0));

        let (mut rng, mut live, mut peak) = (fastrand::Rng::with_seed(1), vec![again], 0);
        for _ in 0..1000 {
            if live.len() > rng.usize(..20) {
                spares.give_back(live.swap_remove(rng.usize(..live.len())));
            } else {
                live.push(spares.take(rng.usize(SMALLEST_KEPT..5000), Contents::Unspecified));
            }
            let used: usize = live.iter().map(Vec::len).sum();
            peak = used.max(peak).max(1000);
            assert!(
                used + spares.by_length.values().flatten().map(Vec::len).sum::<usize>() <= peak
            );
        }
    }
}
