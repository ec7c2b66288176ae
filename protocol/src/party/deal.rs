//! Dealing sharings, and making randomness from everyone's.

use packshare_kernels::{Term, Write};
use packshare_net::Leg;

use super::Party;
use super::kernels::Map;
use super::memory::Memory;
use super::post::Post;
use super::streams::{Purpose, Stream};
use crate::Error;
use crate::circuit::node::Randomness;
use crate::error::check_canonical;
use crate::program::instruction::Dealing;
use crate::shape::Shape;

/// One kind of randomness on its way.
struct Table {
    shape: Shape,
    /// The sharings from each dealer.
    each: usize,
    /// This party's shares from the first dealers, in the buffer that will hold the result.
    kept: Vec<u64>,
    /// Its shares from the other dealers.
    spare: Vec<u64>,
    /// The shares that it sends, in ring order.
    outgoing: Vec<u64>,
}

impl Party {
    pub(super) async fn deal(
        &mut self,
        dealings: &[Dealing],
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (scheme, me) = (self.scheme, self.me);
        let mut tables = Vec::new();
        for dealing in dealings {
            tables.push(self.deal_own(dealing, memory)?);
        }
        let mut post = Post::new(scheme);
        for Table { shape, each, kept, spare, outgoing } in &mut tables {
            let seeded = shape.seeded(scheme);
            for (shares, distance) in outgoing.chunks(*each).zip(seeded + 1..) {
                post.send((me + distance) % scheme.parties(), shares);
            }
            let mut drawn = Vec::new();
            for (dealer, row) in kept.chunks_mut(*each).chain(spare.chunks_mut(*each)).enumerate() {
                if scheme.distance(dealer, me) <= seeded {
                    drawn.push((Stream::From(dealer, Purpose::Deal), row));
                } else if dealer != me {
                    post.receive(dealer, row);
                }
            }
            self.streams.fill(drawn);
        }
        self.exchange(Leg::AllToAll, post).await?;
        for (dealing, table) in dealings.iter().zip(tables) {
            memory.buffers[dealing.output] = self.mix(dealing, table, memory)?;
            #[cfg(test)]
            self.probe.sabotage(dealing.randomness, &mut memory.buffers[dealing.output]);
        }
        Ok(())
    }

    fn deal_own(&mut self, dealing: &Dealing, memory: &mut Memory<'_>) -> Result<Table, Error> {
        let scheme = self.scheme;
        let shape = dealing.randomness.shape(scheme);
        let each = dealing.randomness.dealt_each(scheme, dealing.packs);
        let mut values = vec![0; shape.values(scheme) * each];
        self.streams.fill([(Stream::Own, &mut values[..])]);
        let mut kept = match dealing.randomness {
            Randomness::Extracted(_) => memory.take(dealing.output),
            Randomness::Dither(window) => {
                let outside = !(((1 << window.width) - 1) << window.shift);
                values.iter_mut().for_each(|value| *value &= outside);
                Vec::new()
            }
        };
        let mut spare = vec![0; scheme.parties() * each - kept.len()];
        let mut outgoing = vec![0; shape.sent(scheme) * each];
        let own = kept.chunks_mut(each).chain(spare.chunks_mut(each)).nth(self.me);
        let shares = outgoing.chunks_mut(each).chain(own).collect();
        self.share(Purpose::Deal, shape, &values, shares)?;
        Ok(Table { shape, each, kept, spare, outgoing })
    }

    fn mix(
        &mut self,
        dealing: &Dealing,
        Table { shape, each, mut kept, spare, .. }: Table,
        memory: &mut Memory<'_>,
    ) -> Result<Vec<u64>, Error> {
        for (dealer, row) in kept.chunks(each).chain(spare.chunks(each)).enumerate() {
            if self.scheme.distance(dealer, self.me) > shape.seeded(self.scheme) {
                check_canonical(row)?;
            }
        }
        if let Randomness::Dither(_) = dealing.randomness {
            let layers = spare.chunks(dealing.packs).take(self.scheme.threshold() + 1);
            let terms: Vec<Term<'_>> = layers.map(|layer| Term::Scaled(1, layer)).collect();
            kept = memory.take(dealing.output);
            self.kernels.combine(&terms, &mut kept, Write::Replace)?;
        } else {
            let inputs: Vec<&[u64]> = spare.chunks(each).collect();
            let mut outputs: Vec<&mut [u64]> = kept.chunks_mut(each).collect();
            self.kernels.apply(Map::Cauchy(outputs.len()), &inputs, &mut outputs, Write::Add)?;
        }
        Ok(kept)
    }

    /// Deals sharings of `values`, a row for each that `shape` takes. `shares` gets a row for each
    /// peer that does not draw its own, in ring order, and then this party's.
    pub(super) fn share(
        &mut self,
        purpose: Purpose,
        shape: Shape,
        values: &[u64],
        mut shares: Vec<&mut [u64]>,
    ) -> Result<(), Error> {
        let (scheme, me) = (self.scheme, self.me);
        let (len, seeded) = (shares[0].len(), shape.seeded(scheme));
        // The peers' shares are drawn a block at a time, and used while they are in the cache.
        let block = self.kernels.backend.preferred_batch() / (seeded + shape.values(scheme));
        let block = block.max(1).next_multiple_of(256).min(len);
        self.scratch.resize(self.scratch.len().max(seeded * block), 0);
        for start in (0..len).step_by(block) {
            let width = block.min(len - start);
            let drawn = &mut self.scratch[..seeded * width];
            let streams = (1..).map(|step| Stream::To((me + step) % scheme.parties(), purpose));
            self.streams.fill(streams.zip(drawn.chunks_mut(width)));
            let values = values.chunks(len).map(|row| &row[start..][..width]);
            let inputs: Vec<&[u64]> = drawn.chunks(width).chain(values).collect();
            let mut outputs: Vec<_> =
                shares.iter_mut().map(|row| &mut row[start..][..width]).collect();
            self.kernels.apply(Map::Deal(shape), &inputs, &mut outputs, Write::Replace)?;
        }
        Ok(())
    }
}
