//! Dealing sharings, and making randomness from everyone's.

use packshare_kernels::Write;
use packshare_kernels::workspace::Region;
use packshare_net::Leg;

use super::Party;
use super::maps::Map;
use super::memory::Memory;
use super::messages::Messages;
use super::streams::{Purpose, Stream};
use crate::Error;
use crate::circuit::randomness::Form;
use crate::program::instruction::{Dealings, Drawing, Extraction};
use crate::shape::Sharing;

/// A dealer, and a part of what it deals to this party.
type Part = (usize, Region);

/// What one exchange of dealt shares needs.
#[derive(Default)]
struct Round {
    messages: Messages,
    /// The temporaries that hold what this party sends.
    outgoing: Vec<Region>,
}

impl Party {
    pub(super) async fn deal(
        &mut self,
        dealings: &Dealings,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (mut round, mut extras) = (Round::default(), Vec::new());
        for extraction in &dealings.extractions {
            extras.push(self.deal_for_extraction(extraction, &mut round, memory)?);
        }
        for drawing in &dealings.drawings {
            self.deal_drawn(drawing, &mut round, memory)?;
        }
        self.exchange(Leg::AllToAll, round.messages, memory).await?;
        memory.free(round.outgoing);
        for (extraction, extra) in dealings.extractions.iter().zip(extras) {
            self.extract(extraction, extra, memory)?;
        }
        #[cfg(test)]
        for (randomness, buffer) in crate::tests::dealt(dealings) {
            if let Some(constant) = self.probe.sabotage(randomness) {
                let dealt = memory.buffer(buffer)?;
                memory.workspace.write(dealt).fill(constant);
            }
        }
        Ok(())
    }

    /// The shares from the first `n − t` dealers go straight to the buffer that will hold the result.
    /// Returns a temporary for those from the last `t`, which are then mixed into the others.
    fn deal_for_extraction(
        &mut self,
        extraction: &Extraction,
        round: &mut Round,
        memory: &mut Memory<'_>,
    ) -> Result<Region, Error> {
        let (scheme, sharing, each) = (self.scheme, extraction.sharing, extraction.words_each);
        let row_of_values = each / scheme.unit(sharing.field) * sharing.value_unit(scheme);
        let values = memory.temporary(sharing.shape.values(scheme) * row_of_values)?;
        self.streams.fill(sharing.field, [(Stream::Own, values)], memory);
        let (output, extra) =
            (memory.buffer(extraction.output)?, memory.temporary(scheme.threshold() * each)?);
        let parts: Vec<Part> = output.chunks(each).chain(extra.chunks(each)).enumerate().collect();
        let outgoing = memory.temporary(sharing.shape.sent(scheme) * each)?;
        let shares: Vec<Region> = outgoing.chunks(each).chain([parts[self.me].1]).collect();
        self.share(Purpose::Deal, sharing, values, &shares, memory)?;
        memory.free([values]);
        round.outgoing.push(outgoing);
        self.address(sharing, outgoing, &parts, &mut round.messages, memory);
        Ok(extra)
    }

    /// Multiplies the `n` dealers' rows by `[I | C]`, for a Cauchy matrix `C`.
    fn extract(
        &mut self,
        extraction: &Extraction,
        extra: Region,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (sharing, each) = (extraction.sharing, extraction.words_each);
        let rows = self.scheme.parties() - self.scheme.threshold();
        let (map, row_len) = match sharing {
            Sharing::BITS => (Map::CauchyOnBits(rows), each / self.scheme.unit(sharing.field)),
            _ => (Map::Cauchy(sharing.field, rows), each),
        };
        let inputs: Vec<Region> = extra.chunks(row_len).collect();
        let outputs: Vec<Region> = memory.buffer(extraction.output)?.chunks(row_len).collect();
        memory.apply(self.maps.get(map)?, &inputs, &outputs, Write::Add)?;
        memory.free([extra]);
        Ok(())
    }

    /// Draws this party's numbers, if it is one of the dealers, and shares them in every form.
    fn deal_drawn(
        &mut self,
        drawing: &Drawing,
        round: &mut Round,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (scheme, me) = (self.scheme, self.me);
        let own_job = drawing.dealers.iter().position(|&dealer| dealer == me);
        let packs = own_job.map_or(0, |job| drawing.packs_of(scheme, job).len());
        let numbers = memory.temporary(scheme.packing() * packs)?;
        self.streams.draw_numbers(drawing.draw.random_bits, memory.workspace.write(numbers));

        for (form, &output) in drawing.draw.forms().zip(&drawing.outputs) {
            let (sharing, parts) =
                (form.sharing(), self.drawn_parts(drawing, form, memory.buffer(output)?));
            let mut outgoing = Region::default();
            if packs > 0 {
                let shares = match form {
                    Form::Number { shift, .. } => {
                        self.share_shifted(Purpose::Deal, sharing, numbers, shift, memory)?
                    }
                    Form::Bits(places) => {
                        self.share_bits(Purpose::Deal, numbers, places, memory)?
                    }
                };
                round.outgoing.push(shares);
                let own;
                (outgoing, own) =
                    shares.split_at(shares.len - form.vectors() * form.words(scheme, packs));
                let own_parts = parts.iter().filter(|&&(dealer, _)| dealer == me);
                memory.copy_out(own, &own_parts.map(|&(_, part)| part).collect::<Vec<_>>())?;
            }
            self.address(sharing, outgoing, &parts, &mut round.messages, memory);
        }
        memory.free([numbers]);
        Ok(())
    }

    /// Cuts up a drawing's output, which has each vector of each of the `t + 1` numbers in turn.
    fn drawn_parts(&self, drawing: &Drawing, form: Form, all: Region) -> Vec<Part> {
        let (scheme, mut parts) = (self.scheme, Vec::new());
        for (index, vector) in all.chunks(form.words(scheme, drawing.packs)).enumerate() {
            let number = index / form.vectors();
            let dealers = drawing.dealers[number..].iter().step_by(scheme.threshold() + 1);
            parts.extend(dealers.copied().zip(vector.chunks(form.words(scheme, drawing.width))));
        }
        parts
    }

    /// Adds the dealt shares to `messages`, and fills the parts that come from a PRG.
    fn address(
        &mut self,
        sharing: Sharing,
        outgoing: Region,
        parts: &[Part],
        messages: &mut Messages,
        memory: &mut Memory<'_>,
    ) {
        messages.scatter(self.scheme, self.me, sharing.shape.sent(self.scheme), outgoing);
        let mut seeded = Vec::new();
        for &(dealer, part) in parts.iter().filter(|&&(dealer, _)| dealer != self.me) {
            if self.is_sent_by(dealer, sharing) {
                messages.receive(dealer, sharing.field, part);
            } else {
                seeded.push((Stream::From(dealer, Purpose::Deal), part));
            }
        }
        self.streams.fill(sharing.field, seeded, memory);
    }

    /// Whether this party's share is sent by `dealer`, rather than drawn from their common PRG.
    pub(super) fn is_sent_by(&self, dealer: usize, sharing: Sharing) -> bool {
        dealer != self.me
            && self.scheme.distance(dealer, self.me) > sharing.shape.seeded(self.scheme)
    }
}
