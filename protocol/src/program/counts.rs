//! What a program asks of a party's backend, from which `auto` decides where to run it.

use packshare_kernels::Convolution;
use packshare_kernels::workspace::WorkCounts;

use super::Cost;
use super::instruction::{Instruction, Load, Task};
use crate::Scheme;
use crate::circuit::king_task::Delivery;
use crate::circuit::node::Local;
use crate::field::FieldKind;
use crate::shape::Sharing;

/// Words and multiply-adds, summed over all parties. A multiply-add of binary words takes about as
/// long as one mod p, so both count alike.
pub(super) struct Tally {
    scheme: Scheme,
    words: usize,
    multiply_adds: usize,
    operations: usize,
    exchanges: u64,
    products: Vec<Convolution>,
}

impl Tally {
    pub(super) fn new(scheme: Scheme) -> Self {
        Self {
            scheme,
            words: 0,
            multiply_adds: 0,
            operations: 0,
            exchanges: 0,
            products: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, instructions: &mut [Instruction]) {
        let (scheme, n, t) = (self.scheme, self.scheme.parties(), self.scheme.threshold());
        for instruction in instructions {
            match &mut instruction.task {
                Task::Local { work: Local::Convolve { geometry, .. }, .. } => {
                    self.products.push(**geometry)
                }
                Task::Local { work, output } => {
                    let mut read = 0;
                    work.for_each_read(|wire| read += wire.len);
                    self.multiply_adds += n * read.max(output.len);
                    self.operations += 1;
                }
                Task::Deal(dealings) => {
                    self.exchanges += 1;
                    for extraction in &dealings.extractions {
                        self.share(extraction.sharing, n * extraction.words_each);
                        self.multiply_adds += n * t * (n - t) * extraction.words_each;
                    }
                    for drawing in &dealings.drawings {
                        for form in drawing.draw.forms() {
                            self.share(
                                form.sharing(),
                                (t + 1) * form.vectors() * form.words(scheme, drawing.packs),
                            );
                        }
                    }
                }
                Task::Trip(trip) => {
                    self.exchanges += 2;
                    trip.loads.iter().for_each(|load| self.carry(load));
                }
            }
        }
    }

    /// The mean over the parties.
    pub(super) fn finish(self, cost: &Cost) -> WorkCounts {
        let n = self.scheme.parties();
        WorkCounts {
            exchanges: self.exchanges,
            operations: (self.operations + self.products.len()) as u64,
            transferred_words: (self.words / n) as u64,
            row_multiply_adds: (self.multiply_adds / n) as u64,
            products: self.products,
            peak_words: (cost.memory_bytes - cost.weight_bytes) / 8,
        }
    }

    /// Dealers make `words` words of shares for each party. Every peer's share is either sent and
    /// received, or drawn at both ends.
    fn share(&mut self, sharing: Sharing, words: usize) {
        let (scheme, shape) = (self.scheme, sharing.shape);
        self.words += 2 * (scheme.parties() - 1) * words;
        self.multiply_adds +=
            (shape.seeded(scheme) + shape.values(scheme)) * (shape.sent(scheme) + 1) * words;
        self.operations += 3;
    }

    fn carry(&mut self, load: &Load) {
        let (scheme, n) = (self.scheme, self.scheme.parties());
        let gathered = load.units * load.task.unit(scheme) * load.task.inputs(scheme);
        self.words += 2 * (n - 1) * gathered;
        self.multiply_adds += n * scheme.packing() * gathered;
        self.operations += 2;
        if let Some(masks) = &load.masks {
            let passes = 1 + masks.random.len();
            self.multiply_adds += n * passes * scheme.threshold() * gathered;
            self.operations += 3 * passes;
        }
        for reply in load.task.replies(scheme) {
            match reply.delivery {
                Delivery::Scatter(sharing) => self.share(sharing, reply.words(load.units)),
                Delivery::Broadcast { .. } => {
                    self.words += n * reply.words(load.units);
                    let unpacked = load.task.field() == FieldKind::Prime;
                    self.operations += if unpacked { reply.outputs * load.kings() } else { 1 };
                }
            }
        }
    }
}
