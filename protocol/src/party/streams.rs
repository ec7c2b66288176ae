//! A party's PRG streams: one for each peer, direction and purpose, and one of its own.

use std::time::{Duration, Instant};

use packshare_kernels::workspace::Region;
use packshare_net::{Leg, Mesh};

use super::memory::Memory;
use crate::Error;
use crate::field::FieldKind;
use crate::prg::{Key, Prg};

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// Shares of dealt randomness.
    Deal,
    /// Shares of a king's reply.
    Scatter,
}

#[derive(Clone, Copy)]
pub(super) enum Stream {
    /// Known to nobody else.
    Own,
    /// That peer's shares of what this party deals.
    To(usize, Purpose),
    /// This party's shares of what that peer deals.
    From(usize, Purpose),
}

pub(super) struct Streams {
    own: Prg,
    to: Vec<[Prg; 2]>,
    from: Vec<[Prg; 2]>,
    pub spent: Duration,
    /// Every word drawn, which is part of what a corrupt party sees.
    #[cfg(test)]
    pub drawn: Vec<u64>,
}

impl Streams {
    /// Draws the keys of the outgoing streams, and sends each to the one peer that it is for.
    pub(super) async fn agree(
        mesh: &mut Mesh,
        mut new_key: impl FnMut() -> Result<Key, Error>,
    ) -> Result<Self, Error> {
        let (me, n) = (mesh.me(), mesh.parties());
        let to: Vec<[Key; 2]> =
            (0..n).map(|_| Ok([new_key()?, new_key()?])).collect::<Result<_, Error>>()?;
        let mut from = to.clone();
        let mut sends: Vec<_> = to.iter().map(|keys| vec![keys.as_flattened()]).collect();
        let mut receives: Vec<_> =
            from.iter_mut().map(|keys| vec![keys.as_flattened_mut()]).collect();
        sends[me].clear();
        receives[me].clear();
        mesh.exchange(Leg::AllToAll, &sends, &mut receives).await?;
        let streams =
            |keys: Vec<[Key; 2]>| keys.into_iter().map(|keys| keys.map(Prg::new)).collect();
        Ok(Self {
            own: Prg::new(new_key()?),
            to: streams(to),
            from: streams(from),
            spent: Duration::ZERO,
            #[cfg(test)]
            drawn: Vec::new(),
        })
    }

    /// Fills each row from its stream, with shares in `field`.
    pub(super) fn fill(
        &mut self,
        field: FieldKind,
        rows: impl IntoIterator<Item = (Stream, Region)>,
        memory: &mut Memory<'_>,
    ) {
        let mut start = None;
        for (stream, row) in rows.into_iter().filter(|(_, row)| row.len > 0) {
            start.get_or_insert_with(Instant::now);
            self.draw(stream, field, memory.workspace.write(row));
        }
        self.spent += start.map_or(Duration::ZERO, |start| start.elapsed());
    }

    /// Fills `numbers` with secret elements mod p, of which only `random_bits` are kept.
    pub(super) fn draw_numbers(&mut self, random_bits: u64, numbers: &mut [u64]) {
        let start = Instant::now();
        self.draw(Stream::Own, FieldKind::Prime, numbers);
        numbers.iter_mut().for_each(|number| *number &= random_bits);
        self.spent += start.elapsed();
    }

    fn draw(&mut self, stream: Stream, field: FieldKind, words: &mut [u64]) {
        match stream {
            Stream::Own => &mut self.own,
            Stream::To(peer, purpose) => &mut self.to[peer][purpose as usize],
            Stream::From(peer, purpose) => &mut self.from[peer][purpose as usize],
        }
        .fill(field, words);
        #[cfg(test)]
        self.drawn.extend_from_slice(words);
    }
}
