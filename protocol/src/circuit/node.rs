//! The steps that a circuit is made of.

use std::sync::Arc;

use packshare_kernels::Convolution;
use packshare_plan::Window;

use crate::Scheme;
use crate::shape::{Shape, Slots};

/// Names a vector of words that each party holds.
pub(crate) type ValueId = usize;

/// A run of words in a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Wire {
    pub value: ValueId,
    pub offset: usize,
    pub len: usize,
}

impl Wire {
    pub(crate) fn slice(self, offset: usize, len: usize) -> Self {
        assert!(offset + len <= self.len, "a slice must lie within its wire");
        Self { value: self.value, offset: self.offset + offset, len }
    }
}

/// What a coefficient multiplies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Factors {
    None,
    One(Wire),
    Two(Wire, Wire),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Monomial {
    pub coefficient: u64,
    pub factors: Factors,
}

/// Work that a party does alone.
#[derive(Debug)]
pub(crate) enum Local {
    /// An element-wise sum.
    Combine(Vec<Monomial>),
    /// A sum whose coefficients, `weights[party]`, differ from party to party.
    Weigh {
        inputs: Vec<Wire>,
        weights: Arc<Vec<Vec<u64>>>,
    },
    /// For each pattern, the lowest-degree sharing of whether the public slots have all its bits.
    Bits {
        slots: Vec<Wire>,
        patterns: Vec<u64>,
    },
    /// `source[table[i]]`, or 0 for an index past the end.
    Select {
        source: Wire,
        table: Vec<u32>,
    },
    Convolve {
        input: Wire,
        weights: usize,
        geometry: Convolution,
    },
    /// Each row of `rows` times `vector`.
    Dot {
        rows: Wire,
        vector: Wire,
    },
    /// The shares of a weight matrix.
    Weights(usize),
    /// Public words.
    Literal(Vec<u64>),
    /// Public odd numbers within ±127, from an opened seed.
    Coins {
        seed: Wire,
        nonce: u64,
    },
}

impl Local {
    pub(crate) fn reads(&self) -> Vec<Wire> {
        match self {
            Self::Combine(terms) => terms
                .iter()
                .flat_map(|term| match term.factors {
                    Factors::None => [None, None],
                    Factors::One(wire) => [Some(wire), None],
                    Factors::Two(left, right) => [Some(left), Some(right)],
                })
                .flatten()
                .collect(),
            Self::Weigh { inputs: wires, .. } | Self::Bits { slots: wires, .. } => wires.clone(),
            Self::Select { source: wire, .. }
            | Self::Convolve { input: wire, .. }
            | Self::Coins { seed: wire, .. } => vec![*wire],
            Self::Dot { rows, vector } => vec![*rows, *vector],
            Self::Weights(_) | Self::Literal(_) => Vec::new(),
        }
    }
}

/// Randomness that the parties make together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Randomness {
    /// Everyone deals, and `n` dealt sharings give `n − t` that no `t` parties know.
    Extracted(Shape),
    /// The sum of `t + 1` dealers' top-degree sharings of slots that are uniform outside a window
    /// and 0 inside it.
    Dither(Window),
}

impl Randomness {
    pub(crate) fn shape(self, scheme: Scheme) -> Shape {
        match self {
            Self::Extracted(shape) => shape,
            Self::Dither(_) => Shape::Given { degree: scheme.top_degree(), slots: Slots::All },
        }
    }

    /// How many sharings each party deals, to make `len`.
    pub(crate) fn dealt_each(self, scheme: Scheme, len: usize) -> usize {
        let (n, t) = (scheme.parties(), scheme.threshold());
        match self {
            Self::Extracted(_) => len.div_ceil(n - t),
            // At most `len`, so a dealer never serves one pack twice.
            Self::Dither(_) => ((t + 1) * len).div_ceil(n),
        }
    }
}

/// What a king does with the packs that it gathers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Errand {
    /// Shares them again at a lower degree.
    Reduce { degree: usize, slots: Slots },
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
}

/// How a king answers.
#[derive(Clone, Copy)]
pub(crate) enum Reply {
    Scatter(Shape),
    Broadcast { bits: u32 },
}

/// The masks that a trip brings along. Other errands are masked by the protocol that sends them.
pub(crate) struct Masking {
    /// Added to the operand so that the king sees only the slots.
    pub zero: Shape,
    /// Added to hide the slots, and taken off again: one for each output.
    pub random: Option<Shape>,
}

impl Errand {
    pub(crate) fn inputs(self, scheme: Scheme) -> usize {
        if matches!(self, Self::SumSlots(_)) { scheme.packing() } else { 1 }
    }

    pub(crate) fn outputs(self, scheme: Scheme) -> usize {
        if matches!(self, Self::Replicate | Self::Open(_)) { scheme.packing() } else { 1 }
    }

    pub(crate) fn reply(self, scheme: Scheme) -> Reply {
        Reply::Scatter(match self {
            Self::Reduce { degree, slots } => Shape::Given { degree, slots },
            Self::InverseSqrt { degree } => Shape::Given { degree, slots: Slots::All },
            Self::Replicate => Shape::Replicated,
            Self::Shift(_) | Self::SumSlots(_) => Shape::packed(scheme),
            Self::Open(window) => return Reply::Broadcast { bits: window.width },
        })
    }

    /// The words in a king's message about `packs` packs.
    pub(crate) fn reply_words(self, scheme: Scheme, packs: usize) -> usize {
        let elements = self.outputs(scheme) * packs;
        match self.reply(scheme) {
            Reply::Scatter(_) => elements,
            Reply::Broadcast { bits } => (elements * bits as usize).div_ceil(64),
        }
    }

    /// All the words that a king sends about `packs` packs.
    pub(crate) fn king_words(self, scheme: Scheme, packs: usize) -> usize {
        let receivers = match self.reply(scheme) {
            Reply::Scatter(shape) => shape.sent(scheme),
            Reply::Broadcast { .. } => scheme.parties() - 1,
        };
        receivers * self.reply_words(scheme, packs)
    }

    pub(crate) fn masking(self) -> Option<Masking> {
        let (slots, random) = match self {
            Self::Reduce { degree, slots } => (slots, Some(Shape::Random { degree })),
            Self::Replicate => (Slots::All, Some(Shape::Replicated)),
            Self::InverseSqrt { .. } => (Slots::All, None),
            Self::Shift(_) | Self::SumSlots(_) | Self::Open(_) => return None,
        };
        Some(Masking { zero: Shape::Zero(slots), random })
    }
}

/// Whether a step may see the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Offline,
    Online,
}

/// When a step runs. A piece is its offline batches, one after another, and then its online rounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment {
    pub piece: usize,
    pub phase: Phase,
    /// Always 0 online.
    pub batch: usize,
    /// Local steps come before the round's exchange. A batch deals in round 0.
    pub round: usize,
}

#[derive(Debug)]
pub(crate) enum Action {
    Local {
        work: Local,
        output: Wire,
    },
    Deal {
        randomness: Randomness,
        output: ValueId,
    },
    /// Nothing else reads the inputs, so they can be built in the message that carries them.
    Trip {
        errand: Errand,
        inputs: Vec<ValueId>,
        outputs: Vec<ValueId>,
    },
}

#[derive(Debug)]
pub(crate) struct Node {
    pub action: Action,
    pub moment: Moment,
    /// The dealing that serves this step.
    pub dealing: Moment,
    pub layer: usize,
}
