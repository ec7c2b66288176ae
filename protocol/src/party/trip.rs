//! One trip to the kings and back.

use packshare_kernels::{Term, Write, field};
use packshare_net::Leg;

use super::kernels::Map;
use super::memory::Memory;
use super::post::Post;
use super::streams::{Purpose, Stream};
use super::{Party, bit_packing};
use crate::Error;
use crate::circuit::node::{Errand, Reply};
use crate::error::check_canonical;
use crate::program::instruction::{Load, Trip};
use crate::shape::Slots;

impl Party {
    pub(super) async fn trip(&mut self, trip: &Trip, memory: &mut Memory<'_>) -> Result<(), Error> {
        let mut operands = Vec::new();
        for load in &trip.loads {
            let mut words = memory.take(load.operands);
            self.mask(load, memory, &mut words)?;
            operands.push(words);
        }
        let gathered = self.gather(trip, &operands).await?;
        drop(operands);

        let mut replies = Vec::new();
        for (load, shares) in trip.loads.iter().zip(gathered) {
            replies.push(if shares.is_empty() {
                shares
            } else {
                self.serve(load.errand, &shares)?
            });
        }
        let mut results: Vec<_> = trip.loads.iter().map(|load| memory.take(load.results)).collect();
        self.collect_replies(trip, &replies, &mut results).await?;
        for (load, mut words) in trip.loads.iter().zip(results) {
            check_canonical(&words)?;
            let random = load.masks.iter().flat_map(|masks| &masks.random);
            for (&mask, result) in random.zip(words.chunks_mut(load.stride())) {
                self.spread(&[Term::Scaled(field::P - 1, memory.read(mask))], load, result)?;
            }
            memory.buffers[load.results] = words;
        }
        Ok(())
    }

    fn mask(&mut self, load: &Load, memory: &Memory<'_>, operand: &mut [u64]) -> Result<(), Error> {
        let Some(masks) = &load.masks else { return Ok(()) };
        let mut terms = vec![Term::Scaled(1, memory.read(masks.zero))];
        for (slot, &mask) in masks.random.iter().enumerate() {
            let weight = if load.errand == Errand::Replicate { self.unit_vector[slot] } else { 1 };
            terms.push(Term::Scaled(weight, memory.read(mask)));
        }
        self.spread(&terms, load, operand)
    }

    /// Adds the sum of `terms`, which covers the first `t` kings, to every king's part of `target`.
    fn spread(&mut self, terms: &[Term<'_>], load: &Load, target: &mut [u64]) -> Result<(), Error> {
        let covered = self.scheme.threshold() * load.width;
        if target.len() <= covered {
            return self.kernels.combine(terms, target, Write::Add);
        }
        let (first, others) = target.split_at_mut(covered);
        self.scratch.resize(self.scratch.len().max(covered), 0);
        let masks = &mut self.scratch[..covered];
        self.kernels.combine(terms, masks, Write::Replace)?;
        self.kernels.combine(&[Term::Scaled(1, masks)], first, Write::Add)?;
        let inputs: Vec<&[u64]> = masks.chunks(load.width).collect();
        let mut outputs: Vec<&mut [u64]> = others.chunks_mut(load.width).collect();
        self.kernels.apply(Map::Cauchy(outputs.len()), &inputs, &mut outputs, Write::Add)
    }

    /// For each load, every party's shares of the packs that this party is king of.
    async fn gather(&mut self, trip: &Trip, operands: &[Vec<u64>]) -> Result<Vec<Vec<u64>>, Error> {
        let (scheme, me) = (self.scheme, self.me);
        let rank = trip.kings.iter().position(|&king| king == me);
        let row_len = |load: &Load| {
            rank.map_or(0, |rank| load.range(rank).len()) * load.errand.inputs(scheme)
        };
        let mut gathered: Vec<Vec<u64>> =
            trip.loads.iter().map(|load| vec![0; scheme.parties() * row_len(load)]).collect();
        let mut post = Post::new(scheme);
        for ((load, operands), gathered) in trip.loads.iter().zip(operands).zip(&mut gathered) {
            let parts =
                |rank| operands.chunks(load.stride()).map(move |row| &row[load.range(rank)]);
            for (rank, &king) in trip.kings.iter().enumerate().filter(|&(_, &king)| king != me) {
                parts(rank).for_each(|part| post.send(king, part));
            }
            let Some(rank) = rank.filter(|_| !gathered.is_empty()) else { continue };
            for (peer, row) in gathered.chunks_mut(row_len(load)).enumerate() {
                if peer == me {
                    let own = row.chunks_mut(load.range(rank).len());
                    own.zip(parts(rank)).for_each(|(own, part)| own.copy_from_slice(part));
                } else {
                    post.receive(peer, row);
                }
            }
        }
        self.exchange(Leg::ToKings, post).await?;
        Ok(gathered)
    }

    /// The king's work: a broadcast, or the shares to send in ring order and then its own.
    fn serve(&mut self, errand: Errand, gathered: &[u64]) -> Result<Vec<u64>, Error> {
        check_canonical(gathered)?;
        #[cfg(test)]
        self.probe.record(errand, gathered);
        let scheme = self.scheme;
        let row_len = gathered.len() / scheme.parties();
        let (map, rows) = match errand {
            Errand::SumSlots(_) => (Map::SlotSum, 1),
            Errand::Reduce { slots, .. } => (Map::Open(slots), slots.count(scheme)),
            _ => (Map::Open(Slots::All), scheme.packing()),
        };
        let mut values = vec![0; rows * row_len];
        let inputs: Vec<&[u64]> = gathered.chunks(row_len).collect();
        let mut outputs: Vec<&mut [u64]> = values.chunks_mut(row_len).collect();
        self.kernels.apply(map, &inputs, &mut outputs, Write::Replace)?;

        match errand {
            Errand::Reduce { .. } | Errand::Replicate => {}
            Errand::InverseSqrt { .. } if values.contains(&0) => return Err(Error::RandomZero),
            Errand::InverseSqrt { .. } => self.kernels.call(|b| b.inverse_sqrt(&mut values))?,
            Errand::Shift(shift) | Errand::SumSlots(shift) => {
                values.iter_mut().for_each(|value| *value >>= shift);
            }
            Errand::Open(window) => return Ok(bit_packing::pack(&values, window)),
        }
        let Reply::Scatter(shape) = errand.reply(scheme) else { unreachable!("it is no opening") };
        let len = values.len() / shape.values(scheme);
        let mut shares = vec![0; (shape.sent(scheme) + 1) * len];
        self.share(Purpose::Scatter, shape, &values, shares.chunks_mut(len).collect())?;
        Ok(shares)
    }

    /// Sends this party's replies, and fills `results` from every king's.
    async fn collect_replies(
        &mut self,
        trip: &Trip,
        replies: &[Vec<u64>],
        results: &mut [Vec<u64>],
    ) -> Result<(), Error> {
        let (scheme, me, n) = (self.scheme, self.me, self.scheme.parties());
        let mut broadcasts: Vec<Vec<Vec<u64>>> = vec![Vec::new(); trip.loads.len()];
        let mut post = Post::new(scheme);
        let mut drawn = Vec::new();
        let places = results.iter_mut().zip(&mut broadcasts);
        for ((load, reply), (results, heard)) in trip.loads.iter().zip(replies).zip(places) {
            let kings = &trip.kings[..load.kings()];
            let Reply::Scatter(shape) = load.errand.reply(scheme) else {
                (0..n).filter(|&peer| peer != me).for_each(|peer| post.send(peer, reply));
                let words = |rank| load.errand.reply_words(scheme, load.range(rank).len());
                heard.extend((0..kings.len()).map(|rank| vec![0; words(rank)]));
                for (&king, words) in kings.iter().zip(heard) {
                    if king == me {
                        words.copy_from_slice(reply)
                    } else {
                        post.receive(king, words)
                    }
                }
                continue;
            };
            let seeded = shape.seeded(scheme);
            let (outgoing, own) = reply.split_at(reply.len() - reply.len() / (n - seeded));
            for (shares, distance) in outgoing.chunks(own.len().max(1)).zip(seeded + 1..) {
                post.send((me + distance) % n, shares);
            }
            for (output, rank, part) in parts(load, results) {
                match kings[rank] {
                    king if king == me => {
                        part.copy_from_slice(&own[output * part.len()..][..part.len()])
                    }
                    king if scheme.distance(king, me) > seeded => post.receive(king, part),
                    king => drawn.push((Stream::From(king, Purpose::Scatter), part)),
                }
            }
        }
        self.streams.fill(drawn);
        self.exchange(Leg::FromKings, post).await?;

        for ((load, results), heard) in trip.loads.iter().zip(results).zip(broadcasts) {
            if let Reply::Broadcast { bits } = load.errand.reply(scheme) {
                for (slot, rank, part) in parts(load, results) {
                    bit_packing::unpack(&heard[rank], bits, slot * part.len(), part);
                }
            }
        }
        Ok(())
    }
}

/// Each output's part of `results` from each king: the output, the king's rank, and the words.
fn parts<'a>(
    load: &'a Load,
    results: &'a mut [u64],
) -> impl Iterator<Item = (usize, usize, &'a mut [u64])> {
    results.chunks_mut(load.stride()).enumerate().flat_map(|(output, row)| {
        let parts = row[..load.packs].chunks_mut(load.width);
        parts.enumerate().map(move |(rank, part)| (output, rank, part))
    })
}
