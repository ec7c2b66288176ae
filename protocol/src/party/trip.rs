//! One trip to the kings and back.

use packshare_kernels::field;
use packshare_kernels::workspace::{Condition, Operation, Region};
use packshare_net::Leg;

use super::Party;
use super::memory::Memory;
use super::messages::Messages;
use super::streams::{Purpose, Stream};
use crate::Error;
use crate::circuit::king_task::{Delivery, Reply};
use crate::field::FieldKind;
use crate::program::instruction::{Load, Trip};
use crate::shape::Sharing;

/// One reply to one load, on its way back from the kings.
struct Answer<'a> {
    load: &'a Load,
    reply: Reply,
    /// What this party answered as a king, if it is one.
    own: Region,
    /// For a broadcast of narrow numbers, each king's words as they arrive.
    packed: Vec<Region>,
    results: Region,
}

impl Party {
    pub(super) async fn trip(&mut self, trip: &Trip, memory: &mut Memory<'_>) -> Result<(), Error> {
        let (mut messages, mut gathered) = (Messages::default(), Vec::new());
        for load in &trip.loads {
            let operands = memory.buffer(load.operands)?;
            self.mask(load, operands, memory)?;
            gathered.push(self.gather(&trip.kings, load, operands, &mut messages, memory)?);
        }
        self.exchange(Leg::ToKings, messages, memory).await?;
        trip.loads.iter().for_each(|load| memory.release(load.operands));

        let mut answers = Vec::new();
        for (load, shares) in trip.loads.iter().zip(gathered) {
            let (replies, mut served) = (load.task.replies(self.scheme), Vec::new());
            if shares.len > 0 {
                #[cfg(test)]
                self.probe.record(load.task, &memory.fetch(&[shares]).await?);
                served = self.serve(load.task, &replies, shares, memory)?;
                memory.free([shares]);
            }
            for (index, (reply, &buffer)) in replies.into_iter().zip(&load.results).enumerate() {
                let (own, results) =
                    (served.get(index).copied().unwrap_or_default(), memory.buffer(buffer)?);
                answers.push(Answer { load, reply, own, packed: Vec::new(), results });
            }
        }
        let mut messages = Messages::default();
        for answer in &mut answers {
            let kings = &trip.kings[..answer.load.kings()];
            match answer.reply.delivery {
                Delivery::Scatter(sharing) => {
                    self.scatter(kings, sharing, answer, &mut messages, memory)?
                }
                Delivery::Broadcast { bits } => {
                    self.broadcast(kings, bits, answer, &mut messages, memory)?
                }
            }
        }
        self.exchange(Leg::FromKings, messages, memory).await?;
        answers.into_iter().try_for_each(|answer| self.finish(answer, memory))
    }

    /// Adds each king's part of `operands` to `messages`. Returns a temporary for every party's shares
    /// of the packs that this party is king of, which is empty if there are none.
    fn gather(
        &self,
        kings: &[usize],
        load: &Load,
        operands: Region,
        messages: &mut Messages,
        memory: &mut Memory<'_>,
    ) -> Result<Region, Error> {
        let unit = load.task.unit(self.scheme);
        let mut gathered = Region::default();
        for (rank, &king) in kings[..load.kings()].iter().enumerate() {
            let range = load.range(rank);
            let len = range.len() * unit;
            let parts =
                operands.chunks(load.stride() * unit).map(|row| row.slice(range.start * unit, len));
            if king != self.me {
                parts.for_each(|part| messages.send(king, part));
                continue;
            }
            let sources: &Vec<Region> = &parts.collect();
            gathered = memory.temporary(self.scheme.parties() * sources.len() * len)?;
            for (peer, row) in gathered.chunks(sources.len() * len).enumerate() {
                if peer == self.me {
                    memory.run(Operation::Copy {
                        sources,
                        targets: &row.chunks(len).collect::<Vec<_>>(),
                    })?;
                } else {
                    messages.receive(peer, load.task.field(), row);
                }
            }
        }
        Ok(gathered)
    }

    /// Adds every king's shares of one reply to `messages`, and fills the parts that need no message.
    fn scatter(
        &mut self,
        kings: &[usize],
        sharing: Sharing,
        answer: &Answer<'_>,
        messages: &mut Messages,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let sent = sharing.shape.sent(self.scheme);
        let (outgoing, own_shares) = answer.own.split_at(answer.own.len / (sent + 1) * sent);
        messages.scatter(self.scheme, self.me, sent, outgoing);
        let (mut own_parts, mut seeded) = (Vec::new(), Vec::new());
        for (_, rank, part) in answer.parts() {
            match kings[rank] {
                king if king == self.me => own_parts.push(part),
                king if self.is_sent_by(king, sharing) => {
                    messages.receive(king, sharing.field, part)
                }
                king => seeded.push((Stream::From(king, Purpose::Scatter), part)),
            }
        }
        self.streams.fill(sharing.field, seeded, memory);
        memory.copy_out(own_shares, &own_parts)
    }

    /// Adds every king's broadcast of one reply to `messages`. Whole words arrive where they belong.
    fn broadcast(
        &self,
        kings: &[usize],
        bits: u32,
        answer: &mut Answer<'_>,
        messages: &mut Messages,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        messages.broadcast(answer.own);
        if bits == u64::BITS {
            let mut own_parts = Vec::new();
            for (_, rank, part) in answer.parts() {
                match kings[rank] {
                    king if king == self.me => own_parts.push(part),
                    king => messages.receive(king, answer.load.task.field(), part),
                }
            }
            return memory.copy_out(answer.own, &own_parts);
        }
        for (rank, &king) in kings.iter().enumerate() {
            if king == self.me {
                answer.packed.push(std::mem::take(&mut answer.own));
            } else {
                let words = memory.temporary(answer.reply.words(answer.load.range(rank).len()))?;
                // Packed words may hold anything. The numbers in them are checked when unpacked.
                messages.receive(king, FieldKind::Binary, words);
                answer.packed.push(words);
            }
        }
        Ok(())
    }

    /// Unpacks what has arrived, and takes the masks off it.
    fn finish(&mut self, answer: Answer<'_>, memory: &mut Memory<'_>) -> Result<(), Error> {
        if let Delivery::Broadcast { bits: width @ ..u64::BITS } = answer.reply.delivery {
            for (slot, rank, output) in answer.parts() {
                let (packed, first) = (answer.packed[rank], slot * output.len);
                memory.run(Operation::Unpack { packed, width, first, output })?;
                // A narrower number is always below p.
                if width >= field::BITS {
                    memory.run(Operation::Require(output, Condition::Canonical))?;
                }
            }
        }
        memory.free(answer.packed.into_iter().chain([answer.own]));
        self.unmask(answer.load, answer.results, memory)
    }
}

impl Answer<'_> {
    /// Each output's part of the results from each king: the output, the king's rank, and the words.
    fn parts(&self) -> impl Iterator<Item = (usize, usize, Region)> + use<> {
        let (load, unit) = (self.load, self.reply.unit);
        let [stride, len, width] = [load.stride(), load.units, load.width].map(|n| n * unit);
        self.results.chunks(stride).enumerate().flat_map(move |(output, row)| {
            row.slice(0, len)
                .chunks(width)
                .enumerate()
                .map(move |(rank, part)| (output, rank, part))
        })
    }
}
