//! Dealing sharings, and making randomness from everyone's.

use packshare_kernels::Write;
use packshare_net::Leg;

use super::Party;
use super::kernels::Map;
use super::memory::Memory;
use super::messages::Messages;
use super::streams::{Purpose, Stream};
use crate::Error;
#[cfg(test)]
use crate::circuit::Randomness;
use crate::circuit::randomness::Form;
use crate::error::check_canonical;
use crate::field::FieldKind;
use crate::program::instruction::{Dealings, Drawing, Extraction};
use crate::shape::Sharing;

/// One kind of sharing on its way from its dealers.
struct Delivery {
    sharing: Sharing,
    /// The shares that this party dealt: a row for each peer that is sent one, in ring order.
    outgoing: Vec<u64>,
    /// This party's shares from the dealers, in the buffer that will hold the result.
    incoming: Vec<u64>,
    /// For an extraction, its shares from the last `t` dealers, which are mixed into the others.
    extra: Vec<u64>,
}

/// A dealer, and a part of what it deals to this party.
type Part<'a> = (usize, &'a mut [u64]);

impl Party {
    pub(super) async fn deal(
        &mut self,
        dealings: &Dealings,
        memory: &mut Memory<'_>,
    ) -> Result<(), Error> {
        let (mut extracted, mut drawn) = (Vec::new(), Vec::new());
        for extraction in &dealings.extractions {
            extracted.push(self.deal_for_extraction(extraction, memory)?);
        }
        for drawing in &dealings.drawings {
            drawn.extend(self.deal_drawn(drawing, memory)?);
        }
        let forms = || {
            dealings.drawings.iter().flat_map(|drawing| {
                let forms = drawing.draw.forms().zip(&drawing.outputs);
                forms.map(move |(form, &output)| (drawing, form, output))
            })
        };

        let mut messages = Messages::new(self.scheme);
        for Delivery { sharing, outgoing, incoming, extra } in &mut extracted {
            let parts = extraction_parts(incoming, extra, self.scheme.parties());
            self.address(*sharing, outgoing, parts, &mut messages);
        }
        for (delivery, (drawing, form, _)) in drawn.iter_mut().zip(forms()) {
            let parts = self.drawn_parts(drawing, form, &mut delivery.incoming);
            self.address(delivery.sharing, &delivery.outgoing, parts, &mut messages);
        }
        self.exchange(Leg::AllToAll, messages).await?;

        for (delivery, extraction) in extracted.into_iter().zip(&dealings.extractions) {
            memory.buffers[extraction.output] = self.extract(delivery)?;
            #[cfg(test)]
            self.probe.sabotage(
                Randomness::Extracted(extraction.sharing),
                &mut memory.buffers[extraction.output],
            );
        }
        for (mut delivery, (drawing, form, output)) in drawn.into_iter().zip(forms()) {
            let parts = self.drawn_parts(drawing, form, &mut delivery.incoming);
            self.check_received(delivery.sharing, parts)?;
            #[cfg(test)]
            self.probe.sabotage(Randomness::Drawn(drawing.draw), &mut delivery.incoming);
            memory.buffers[output] = delivery.incoming;
        }
        Ok(())
    }

    fn deal_for_extraction(
        &mut self,
        extraction: &Extraction,
        memory: &mut Memory<'_>,
    ) -> Result<Delivery, Error> {
        let (scheme, sharing) = (self.scheme, extraction.sharing);
        let each = extraction.words_each;
        let row_of_values = each / scheme.unit(sharing.field) * sharing.value_unit(scheme);
        let mut values = vec![0; sharing.shape.values(scheme) * row_of_values];
        self.streams.fill(sharing.field, [(Stream::Own, &mut values[..])]);
        let mut incoming = memory.take(extraction.output);
        let mut extra = vec![0; scheme.threshold() * each];
        let mut outgoing = vec![0; sharing.shape.sent(scheme) * each];
        let own = incoming.chunks_mut(each).chain(extra.chunks_mut(each)).nth(self.me);
        self.share(
            Purpose::Deal,
            sharing,
            &values,
            outgoing.chunks_mut(each).chain(own).collect(),
        )?;
        Ok(Delivery { sharing, outgoing, incoming, extra })
    }

    /// Multiplies the `n` dealers' rows by `[I | C]`, for a Cauchy matrix `C`.
    fn extract(&mut self, delivery: Delivery) -> Result<Vec<u64>, Error> {
        let Delivery { sharing, mut incoming, mut extra, .. } = delivery;
        let parts = extraction_parts(&mut incoming, &mut extra, self.scheme.parties());
        self.check_received(sharing, parts)?;
        let (t, rows) = (self.scheme.threshold(), self.scheme.parties() - self.scheme.threshold());
        let (map, row_len) = match sharing {
            Sharing::BITS => {
                (Map::CauchyOnBits(rows), extra.len() / t / self.scheme.unit(sharing.field))
            }
            _ => (Map::Cauchy(sharing.field, rows), extra.len() / t),
        };
        let inputs: Vec<&[u64]> = extra.chunks(row_len).collect();
        let mut outputs: Vec<&mut [u64]> = incoming.chunks_mut(row_len).collect();
        self.kernels.apply(map, &inputs, &mut outputs, Write::Add)?;
        Ok(incoming)
    }

    /// Draws this party's numbers, if it is one of the dealers, and shares them in every form.
    fn deal_drawn(
        &mut self,
        drawing: &Drawing,
        memory: &mut Memory<'_>,
    ) -> Result<Vec<Delivery>, Error> {
        let (scheme, me) = (self.scheme, self.me);
        let own_job = drawing.dealers.iter().position(|&dealer| dealer == me);
        let packs = own_job.map_or(0, |job| drawing.packs_of(scheme, job).len());
        let mut numbers = vec![0; scheme.packing() * packs];
        self.streams.fill(FieldKind::Prime, [(Stream::Own, &mut numbers[..])]);
        numbers.iter_mut().for_each(|number| *number &= drawing.draw.random_bits);

        let mut deliveries = Vec::new();
        for (form, &output) in drawing.draw.forms().zip(&drawing.outputs) {
            let (sharing, mut incoming) = (form.sharing(), memory.take(output));
            let mut outgoing = Vec::new();
            if packs > 0 {
                outgoing = match form {
                    Form::Number { shift, .. } => {
                        self.share_shifted(Purpose::Deal, sharing, &numbers, shift)?
                    }
                    Form::Bits(places) => self.share_bits(Purpose::Deal, &numbers, places)?,
                };
                let words = form.words(scheme, packs);
                let own_start = outgoing.len() - form.vectors() * words;
                let parts = self.drawn_parts(drawing, form, &mut incoming).into_iter();
                let own_parts = parts.filter(|&(dealer, _)| dealer == me);
                for ((_, part), own) in own_parts.zip(outgoing[own_start..].chunks(words)) {
                    part.copy_from_slice(own);
                }
                outgoing.truncate(own_start);
            }
            deliveries.push(Delivery { sharing, outgoing, incoming, extra: Vec::new() });
        }
        Ok(deliveries)
    }

    /// Cuts up a drawing's output, which has each vector of each of the `t + 1` numbers in turn.
    fn drawn_parts<'a>(&self, drawing: &Drawing, form: Form, all: &'a mut [u64]) -> Vec<Part<'a>> {
        let (scheme, mut parts) = (self.scheme, Vec::new());
        for (index, vector) in all.chunks_mut(form.words(scheme, drawing.packs)).enumerate() {
            let number = index / form.vectors();
            let dealers = drawing.dealers[number..].iter().step_by(scheme.threshold() + 1);
            parts
                .extend(dealers.copied().zip(vector.chunks_mut(form.words(scheme, drawing.width))));
        }
        parts
    }

    /// Adds the dealt shares to `messages`, and fills the parts that come from a PRG.
    fn address<'a>(
        &mut self,
        sharing: Sharing,
        outgoing: &'a [u64],
        parts: Vec<Part<'a>>,
        messages: &mut Messages<'a>,
    ) {
        let (scheme, me) = (self.scheme, self.me);
        messages.scatter(me, sharing.shape.sent(scheme), outgoing);
        let mut seeded = Vec::new();
        for (dealer, part) in parts.into_iter().filter(|&(dealer, _)| dealer != me) {
            if self.is_sent_by(dealer, sharing) {
                messages.receive(dealer, part);
            } else {
                seeded.push((Stream::From(dealer, Purpose::Deal), part));
            }
        }
        self.streams.fill(sharing.field, seeded);
    }

    /// Whether this party's share is sent by `dealer`, rather than drawn from their common PRG.
    pub(super) fn is_sent_by(&self, dealer: usize, sharing: Sharing) -> bool {
        dealer != self.me
            && self.scheme.distance(dealer, self.me) > sharing.shape.seeded(self.scheme)
    }

    /// Refuses words that are no elements mod p. In the binary field every word is valid.
    fn check_received(&self, sharing: Sharing, parts: Vec<Part<'_>>) -> Result<(), Error> {
        let is_checked = |&(dealer, _): &Part<'_>| {
            sharing.field == FieldKind::Prime && self.is_sent_by(dealer, sharing)
        };
        parts.into_iter().filter(is_checked).try_for_each(|(_, part)| check_canonical(part))
    }
}

/// Every party's row of an extraction.
fn extraction_parts<'a>(
    incoming: &'a mut [u64],
    extra: &'a mut [u64],
    parties: usize,
) -> Vec<Part<'a>> {
    let each = (incoming.len() + extra.len()) / parties;
    incoming.chunks_mut(each).chain(extra.chunks_mut(each)).enumerate().collect()
}
