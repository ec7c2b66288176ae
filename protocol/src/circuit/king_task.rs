//! What a king does with the packs that it gathers, and what it sends back.

use packshare_plan::Window;

use crate::Scheme;
use crate::field::{FieldKind, GROUP};
use crate::shape::{Shape, Sharing, Slots};

/// What a king does with the packs that it gathers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum KingTask {
    /// Shares them again at a lower degree.
    Reduce { field: FieldKind, degree: usize, slots: Slots },
    /// Shares each of the m bits of each slot in a binary pack of its own, at degree `d`.
    ///
    /// The scheduler uses this in place of a large binary `Reduce`. An element of GF(2^m) has room
    /// for m bits, so m packs of bits are gathered for the price of one.
    Separate,
    /// Shares each slot in all slots of a pack of its own.
    Replicate,
    /// Shares the inverse square root of each slot.
    InverseSqrt { degree: usize },
    /// Shares each slot without its low bits.
    Shift(u32),
    /// Shares the slot sums of `k` packs in one, without their low bits.
    SumSlots(u32),
    /// Tells everyone these bits of each slot.
    Open(Window),
    /// Shares each of the bits in `places` on binary shares. With a `quotient`, it then shares mod p
    /// each slot without that many low bits, and the slot's top bit.
    Decompose { places: Option<Window>, quotient: Option<u32> },
    /// Tells everyone the bit in each slot of binary packs.
    OpenBits,
}

/// One part of a king's answer.
#[derive(Clone, Copy)]
pub(crate) struct Reply {
    /// How many vectors it has.
    pub outputs: usize,
    /// The words of each vector that answer one unit of the operand.
    pub unit: usize,
    pub delivery: Delivery,
}

#[derive(Clone, Copy)]
pub(crate) enum Delivery {
    /// Each party gets its own share.
    Scatter(Sharing),
    /// Every party gets the same words, cut down to their low `bits`.
    Broadcast { bits: u32 },
}

/// The masks that the scheduler supplies for a task. Other tasks are masked by their protocol.
pub(crate) struct Masking {
    /// Added to the operand so that the king sees only the slots.
    pub zero: Sharing,
    /// Added to hide the slots, and taken off again: one for each output.
    pub random: Option<Sharing>,
}

impl KingTask {
    /// The field of the operands.
    pub(crate) fn field(self) -> FieldKind {
        match self {
            Self::Reduce { field, .. } => field,
            Self::Separate | Self::OpenBits => FieldKind::Binary,
            _ => FieldKind::Prime,
        }
    }

    /// The words of an operand that must go to one king together.
    pub(crate) fn unit(self, scheme: Scheme) -> usize {
        match self {
            Self::Decompose { places: Some(_), .. } => GROUP,
            _ => scheme.unit(self.field()),
        }
    }

    pub(crate) fn inputs(self, scheme: Scheme) -> usize {
        if matches!(self, Self::SumSlots(_)) { scheme.packing() } else { 1 }
    }

    pub(crate) fn replies(self, scheme: Scheme) -> Vec<Reply> {
        let (k, unit) = (scheme.packing(), self.unit(scheme));
        let scatter = |outputs, shape| Reply {
            outputs,
            unit,
            delivery: Delivery::Scatter(Sharing { field: self.field(), shape }),
        };
        let given = |degree| scatter(1, Shape::Given { degree, slots: Slots::All });
        let broadcast =
            |bits| Reply { outputs: k, unit: 1, delivery: Delivery::Broadcast { bits } };
        match self {
            Self::Reduce { degree, slots, .. } => vec![scatter(1, Shape::Given { degree, slots })],
            Self::Separate => vec![scatter(unit, Shape::Bits)],
            Self::Replicate => vec![scatter(k, Shape::Replicated)],
            Self::InverseSqrt { degree } => vec![given(degree)],
            Self::Shift(_) | Self::SumSlots(_) => vec![given(scheme.degree())],
            Self::Open(window) => vec![broadcast(window.width)],
            Self::OpenBits => vec![broadcast(u64::BITS)],
            Self::Decompose { places, quotient } => {
                let bits = places.map(|places| Reply {
                    outputs: places.width as usize,
                    unit: scheme.unit(FieldKind::Binary),
                    delivery: Delivery::Scatter(Sharing::BITS),
                });
                // The quotient is only added to, so it takes the top degree, which sends least.
                let numbers =
                    quotient.map(|_| [given(scheme.top_degree()), given(scheme.degree())]);
                bits.into_iter().chain(numbers.into_iter().flatten()).collect()
            }
        }
    }

    /// All the words that a king sends about `units` units.
    pub(crate) fn king_words(self, scheme: Scheme, units: usize) -> usize {
        let sent = |reply: Reply| reply.receivers(scheme) * reply.words(units);
        self.replies(scheme).into_iter().map(sent).sum()
    }

    pub(crate) fn masking(self) -> Option<Masking> {
        let (slots, random) = match self {
            Self::Reduce { degree, slots, .. } => (slots, Some(Shape::Random { degree })),
            Self::Separate => (Slots::All, Some(Shape::Bits)),
            Self::Replicate => (Slots::All, Some(Shape::Replicated)),
            Self::InverseSqrt { .. } | Self::OpenBits => (Slots::All, None),
            Self::Shift(_) | Self::SumSlots(_) | Self::Open(_) | Self::Decompose { .. } => {
                return None;
            }
        };
        let sharing = |shape| Sharing { field: self.field(), shape };
        Some(Masking { zero: sharing(Shape::Zero(slots)), random: random.map(sharing) })
    }
}

impl Reply {
    /// The words in a king's message to one peer about `units` units.
    pub(crate) fn words(self, units: usize) -> usize {
        let words = self.outputs * units * self.unit;
        match self.delivery {
            Delivery::Scatter(_) => words,
            Delivery::Broadcast { bits } => (words * bits as usize).div_ceil(64),
        }
    }

    /// How many peers are sent that message. The others take their share from a PRG.
    pub(crate) fn receivers(self, scheme: Scheme) -> usize {
        match self.delivery {
            Delivery::Scatter(sharing) => sharing.shape.sent(scheme),
            Delivery::Broadcast { .. } => scheme.parties() - 1,
        }
    }
}
