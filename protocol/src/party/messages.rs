//! The messages of one exchange, as borrowed rows of words.

use crate::Scheme;

/// By peer. A peer's rows travel as one message, in the order in which they were added.
pub(crate) struct Messages<'a> {
    pub sends: Vec<Vec<&'a [u8]>>,
    pub receives: Vec<Vec<&'a mut [u8]>>,
}

impl<'a> Messages<'a> {
    pub(crate) fn new(scheme: Scheme) -> Self {
        let receives = (0..scheme.parties()).map(|_| Vec::new()).collect();
        Self { sends: vec![Vec::new(); scheme.parties()], receives }
    }

    pub(crate) fn send(&mut self, peer: usize, words: &'a [u64]) {
        if !words.is_empty() {
            self.sends[peer].push(bytemuck::cast_slice(words));
        }
    }

    /// Sends `rows` equal rows of `words` to the last `rows` peers in ring order after `me`.
    pub(crate) fn scatter(&mut self, me: usize, rows: usize, words: &'a [u64]) {
        if !words.is_empty() {
            let parties = self.sends.len();
            for (row, distance) in words.chunks(words.len() / rows).zip(parties - rows..) {
                self.send((me + distance) % parties, row);
            }
        }
    }

    pub(crate) fn receive(&mut self, peer: usize, words: &'a mut [u64]) {
        if !words.is_empty() {
            self.receives[peer].push(bytemuck::cast_slice_mut(words));
        }
    }
}
