//! One trip to the kings and back.

use packshare_kernels::{Term, Write};
use packshare_net::Leg;

use super::kernels::Map;
use super::memory::Memory;
use super::messages::Messages;
use super::streams::{Purpose, Stream};
use super::{Party, bit_packing};
use crate::Error;
use crate::circuit::KingTask;
use crate::circuit::king_task::{Delivery, Reply};
use crate::error::check_canonical;
use crate::field::FieldKind;
use crate::program::instruction::{BufferId, Load, Trip};

/// One reply to one load, on its way back from the kings.
struct Answer<'a> {
    load: &'a Load,
    reply: Reply,
    /// What this party answered as a king, if it is one.
    own: Vec<u64>,
    /// Every king's broadcast, as it arrives.
    broadcasts: Vec<Vec<u64>>,
    results: Vec<u64>,
    buffer: BufferId,
}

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

        let mut answers = Vec::new();
        for (load, shares) in trip.loads.iter().zip(gathered) {
            let served =
                if shares.is_empty() { Vec::new() } else { self.serve(load.task, &shares)? };
            let mut served = served.into_iter();
            for (reply, &buffer) in load.task.replies(self.scheme).into_iter().zip(&load.results) {
                let (own, results) = (served.next().unwrap_or_default(), memory.take(buffer));
                answers.push(Answer { load, reply, own, broadcasts: Vec::new(), results, buffer });
            }
        }
        let mut messages = Messages::new(self.scheme);
        answers.iter_mut().for_each(|answer| self.address_answer(trip, answer, &mut messages));
        self.exchange(Leg::FromKings, messages).await?;
        answers.into_iter().try_for_each(|answer| self.finish_answer(answer, memory))
    }

    fn mask(&mut self, load: &Load, memory: &Memory<'_>, operand: &mut [u64]) -> Result<(), Error> {
        let Some(masks) = &load.masks else { return Ok(()) };
        let mut terms = vec![Term::Scaled(1, memory.read(masks.zero))];
        for (output, &mask) in masks.random.iter().enumerate() {
            let weight = match load.task {
                KingTask::Replicate => self.unit_vector[output],
                KingTask::Separate => 1 << output,
                _ => 1,
            };
            terms.push(Term::Scaled(weight, memory.read(mask)));
        }
        self.add_masks(&terms, load, operand)
    }

    /// Adds masks to every king's part of `target`. The sum of `terms` is the masks of the first
    /// `t` kings, and a Cauchy matrix extends them to the others.
    fn add_masks(
        &mut self,
        terms: &[Term<'_>],
        load: &Load,
        target: &mut [u64],
    ) -> Result<(), Error> {
        let field = load.task.field();
        let words_a_king = load.width * self.scheme.unit(field);
        let covered = self.scheme.threshold() * words_a_king;
        if target.len() <= covered {
            return self.kernels.combine(field, terms, target, Write::Add);
        }
        let (first, others) = target.split_at_mut(covered);
        self.scratch.resize(self.scratch.len().max(covered), 0);
        let masks = &mut self.scratch[..covered];
        self.kernels.combine(field, terms, masks, Write::Replace)?;
        self.kernels.combine(field, &[Term::Scaled(1, masks)], first, Write::Add)?;
        let inputs: Vec<&[u64]> = masks.chunks(words_a_king).collect();
        let mut outputs: Vec<&mut [u64]> = others.chunks_mut(words_a_king).collect();
        self.kernels.apply(Map::Cauchy(field, outputs.len()), &inputs, &mut outputs, Write::Add)
    }

    /// For each load, every party's shares of the packs that this party is king of.
    async fn gather(&mut self, trip: &Trip, operands: &[Vec<u64>]) -> Result<Vec<Vec<u64>>, Error> {
        let (scheme, me) = (self.scheme, self.me);
        let own_rank = trip.kings.iter().position(|&king| king == me);
        let row_len = |load: &Load| {
            let units = own_rank.map_or(0, |rank| load.range(rank).len());
            units * load.task.unit(scheme) * load.task.inputs(scheme)
        };
        let mut gathered: Vec<Vec<u64>> =
            trip.loads.iter().map(|load| vec![0; scheme.parties() * row_len(load)]).collect();
        let mut messages = Messages::new(scheme);
        for ((load, operands), gathered) in trip.loads.iter().zip(operands).zip(&mut gathered) {
            let unit = load.task.unit(scheme);
            let parts = |rank| {
                let range = load.range(rank);
                let rows = operands.chunks(load.stride() * unit);
                rows.map(move |row| &row[range.start * unit..range.end * unit])
            };
            for (rank, &king) in trip.kings.iter().enumerate().filter(|&(_, &king)| king != me) {
                parts(rank).for_each(|part| messages.send(king, part));
            }
            let Some(rank) = own_rank.filter(|_| !gathered.is_empty()) else { continue };
            for (peer, row) in gathered.chunks_mut(row_len(load)).enumerate() {
                if peer == me {
                    let own = row.chunks_mut(load.range(rank).len() * unit);
                    own.zip(parts(rank)).for_each(|(own, part)| own.copy_from_slice(part));
                } else {
                    messages.receive(peer, row);
                }
            }
        }
        self.exchange(Leg::ToKings, messages).await?;
        Ok(gathered)
    }

    /// Adds one reply of every king to `messages`, and fills the parts that need no message.
    fn address_answer<'a>(
        &mut self,
        trip: &Trip,
        answer: &'a mut Answer<'_>,
        messages: &mut Messages<'a>,
    ) {
        let Answer { load, reply, own, broadcasts, results, .. } = answer;
        let (scheme, me, kings) = (self.scheme, self.me, &trip.kings[..load.kings()]);
        let Delivery::Scatter(sharing) = reply.delivery else {
            (0..scheme.parties())
                .filter(|&peer| peer != me)
                .for_each(|peer| messages.send(peer, own));
            let words = |rank| reply.words(load.range(rank).len());
            broadcasts.extend((0..kings.len()).map(|rank| vec![0; words(rank)]));
            for (&king, words) in kings.iter().zip(broadcasts) {
                if king == me { words.copy_from_slice(own) } else { messages.receive(king, words) }
            }
            return;
        };
        let sent = sharing.shape.sent(scheme);
        let (outgoing, own_shares) = own.split_at(own.len() / (sent + 1) * sent);
        messages.scatter(me, sent, outgoing);
        let mut seeded = Vec::new();
        for (output, rank, part) in parts(load, *reply, results) {
            match kings[rank] {
                king if king == me => {
                    part.copy_from_slice(&own_shares[output * part.len()..][..part.len()]);
                }
                king if self.is_sent_by(king, sharing) => messages.receive(king, part),
                king => seeded.push((Stream::From(king, Purpose::Scatter), part)),
            }
        }
        self.streams.fill(sharing.field, seeded);
    }

    /// Checks and unpacks what has arrived, and takes the masks off it.
    fn finish_answer(&mut self, answer: Answer<'_>, memory: &mut Memory<'_>) -> Result<(), Error> {
        let Answer { load, reply, broadcasts, mut results, buffer, .. } = answer;
        let field = match reply.delivery {
            Delivery::Scatter(sharing) => sharing.field,
            Delivery::Broadcast { bits } => {
                for (slot, rank, part) in parts(load, reply, &mut results) {
                    bit_packing::unpack(&broadcasts[rank], bits, slot * part.len(), part);
                }
                load.task.field()
            }
        };
        if field == FieldKind::Prime {
            check_canonical(&results)?;
        }
        let random = load.masks.iter().flat_map(|masks| &masks.random);
        let masks: Vec<&[u64]> = random.map(|&mask| memory.read(mask)).collect();
        if load.task == KingTask::Separate {
            self.unmask_bits(&masks, load, &mut results)?;
        } else {
            for (mask, result) in masks.iter().zip(results.chunks_mut(load.stride() * reply.unit)) {
                self.add_masks(&[Term::Scaled(field.integer(-1), mask)], load, result)?;
            }
        }
        memory.buffers[buffer] = results;
        Ok(())
    }

    /// Takes the m `masks` off the m outputs of a [`KingTask::Separate`]. They were the bits of one
    /// mask when it was extended to the other kings, so they are extended together.
    fn unmask_bits(
        &mut self,
        masks: &[&[u64]],
        load: &Load,
        results: &mut [u64],
    ) -> Result<(), Error> {
        let (t, words_a_king) = (self.scheme.threshold(), load.width * masks.len());
        let mut others = Vec::new();
        for (mask, result) in masks.iter().zip(results.chunks_mut(load.kings() * words_a_king)) {
            let (first, rest) = result.split_at_mut(mask.len());
            self.kernels.combine(FieldKind::Binary, &[Term::Scaled(1, mask)], first, Write::Add)?;
            others.push(rest.chunks_mut(words_a_king));
        }
        if load.kings() <= t {
            return Ok(());
        }
        // Both lists go king by king, and within a king bit by bit.
        let of_king =
            |king| masks.iter().map(move |mask| &mask[king * words_a_king..][..words_a_king]);
        let inputs: Vec<&[u64]> = (0..t).flat_map(of_king).collect();
        let mut outputs = Vec::new();
        for _ in t..load.kings() {
            outputs.extend(others.iter_mut().filter_map(Iterator::next));
        }
        self.kernels.apply(Map::CauchyOnBits(load.kings() - t), &inputs, &mut outputs, Write::Add)
    }
}

/// Each output's part of `results` from each king: the output, the king's rank, and the words.
fn parts<'a>(
    load: &Load,
    reply: Reply,
    results: &'a mut [u64],
) -> impl Iterator<Item = (usize, usize, &'a mut [u64])> + use<'a> {
    let [stride, len, width] = [load.stride(), load.units, load.width].map(|n| n * reply.unit);
    results.chunks_mut(stride).enumerate().flat_map(move |(output, row)| {
        let parts = row[..len].chunks_mut(width);
        parts.enumerate().map(move |(rank, part)| (output, rank, part))
    })
}
