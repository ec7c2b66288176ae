//! One exchange with the peers. A device does all its queued work just before it.

use std::time::Instant;

use packshare_kernels::workspace::{Exchange, Region};
use packshare_net::Leg;

use super::Party;
use super::memory::{Memory, check_conditions};
use crate::error::check_canonical;
use crate::field::FieldKind;
use crate::{Error, Scheme};

/// A peer's rows travel as one message, in the order in which they were added.
#[derive(Default)]
pub(super) struct Messages {
    outgoing: Vec<Region>,
    /// For each outgoing row, its peer, or `None` if it goes to all.
    receivers: Vec<Option<usize>>,
    incoming: Vec<Region>,
    /// For each incoming row, its peer and its field.
    senders: Vec<(usize, FieldKind)>,
}

impl Messages {
    pub(super) fn send(&mut self, peer: usize, words: Region) {
        self.push(Some(peer), words);
    }

    pub(super) fn broadcast(&mut self, words: Region) {
        self.push(None, words);
    }

    /// Sends `rows` equal rows of `words` to the last `rows` peers in ring order after `me`.
    pub(super) fn scatter(&mut self, scheme: Scheme, me: usize, rows: usize, words: Region) {
        let parties = scheme.parties();
        for (row, distance) in words.chunks(words.len / rows.max(1)).zip(parties - rows..) {
            self.send((me + distance) % parties, row);
        }
    }

    /// Words mod p are refused unless they are canonical. In the binary field every word is valid.
    pub(super) fn receive(&mut self, peer: usize, field: FieldKind, words: Region) {
        if words.len > 0 {
            self.incoming.push(words);
            self.senders.push((peer, field));
        }
    }

    fn push(&mut self, receiver: Option<usize>, words: Region) {
        if words.len > 0 {
            self.outgoing.push(words);
            self.receivers.push(receiver);
        }
    }
}

impl Party {
    pub(super) async fn exchange(
        &mut self,
        leg: Leg,
        messages: Messages,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let Exchange { outgoing, mut incoming, broken } =
            memory.workspace.exchange(&messages.outgoing, &messages.incoming).await?;
        check_conditions(broken)?;

        let start = Instant::now();
        let mut sends: Vec<Vec<&[u8]>> = vec![Vec::new(); self.scheme.parties()];
        for (words, receiver) in outgoing.into_iter().zip(messages.receivers) {
            let peers = receiver.map_or(0..sends.len(), |peer| peer..peer + 1);
            peers
                .filter(|&peer| peer != self.me)
                .for_each(|peer| sends[peer].push(bytemuck::cast_slice(words)));
        }
        let mut receives: Vec<Vec<&mut [u8]>> = sends.iter().map(|_| Vec::new()).collect();
        for (words, &(peer, _)) in incoming.iter_mut().zip(&messages.senders) {
            receives[peer].push(bytemuck::cast_slice_mut(words));
        }
        self.mesh.exchange(leg, &sends, &mut receives).await?;
        self.network += start.elapsed();

        let received = incoming.iter().zip(messages.senders);
        received
            .filter(|(_, (_, field))| *field == FieldKind::Prime)
            .try_for_each(|(words, _)| check_canonical(words))
    }
}
