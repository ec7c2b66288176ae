//! The steps that a circuit is made of.

use std::sync::Arc;

use packshare_kernels::{Convolution, Run};

use super::{KingTask, Randomness};
use crate::field::FieldKind;

/// Names a vector of words that each party holds.
pub(crate) type ValueId = usize;

/// A run of words in a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Factors {
    None,
    One(Wire),
    Two(Wire, Wire),
}

#[derive(Debug, Clone, Copy, Hash)]
pub(crate) struct Monomial {
    pub coefficient: u64,
    pub factors: Factors,
}

/// Work that a party does alone.
#[derive(Debug, Hash)]
pub(crate) enum Local {
    /// An element-wise sum.
    Combine(FieldKind, Vec<Monomial>),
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
    /// The lowest-degree sharing of public bits. Each slot has a plane: one word for each group.
    EncodeBits {
        field: FieldKind,
        planes: Vec<Wire>,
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
    /// The rows in `rows`, times a matrix that has `columns` columns.
    Dot {
        rows: Wire,
        matrix: Wire,
        columns: usize,
    },
    /// Random sums of the binary packs in `rows`, as `Backend::hash_elements` takes them.
    Hash {
        rows: Wire,
        runs: Vec<Run>,
        keys: Coins,
    },
    /// The shares of a weight matrix.
    Weights(usize),
    /// Public words.
    Literal(Vec<u64>),
    /// Public random numbers.
    Coins(Coins, CoinValues),
}

/// A stream of public random words, which every party expands from an opened seed.
#[derive(Debug, Clone, Copy, Hash)]
pub(crate) struct Coins {
    pub seed: Wire,
    /// Tells apart the streams of one seed.
    pub nonce: u64,
}

#[derive(Debug, Clone, Copy, Hash)]
pub(crate) enum CoinValues {
    /// Odd numbers within ±127.
    Odd,
    /// 0 or 1.
    Bit,
}

impl Local {
    pub(crate) fn reads(&self) -> Vec<Wire> {
        match self {
            Self::Combine(_, terms) => terms
                .iter()
                .flat_map(|term| match term.factors {
                    Factors::None => [None, None],
                    Factors::One(wire) => [Some(wire), None],
                    Factors::Two(left, right) => [Some(left), Some(right)],
                })
                .flatten()
                .collect(),
            Self::Weigh { inputs: wires, .. }
            | Self::Bits { slots: wires, .. }
            | Self::EncodeBits { planes: wires, .. } => wires.clone(),
            Self::Select { source: wire, .. }
            | Self::Convolve { input: wire, .. }
            | Self::Coins(Coins { seed: wire, .. }, _) => vec![*wire],
            Self::Dot { rows, matrix, .. } => vec![*rows, *matrix],
            Self::Hash { rows, keys, .. } => vec![*rows, keys.seed],
            Self::Weights(_) | Self::Literal(_) => Vec::new(),
        }
    }
}

/// Whether a step may see the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Phase {
    Offline,
    Online,
}

/// When a step runs.
///
/// A run whose preprocessing would not fit in memory is cut into *pieces*. Each piece first makes
/// its preprocessing in offline rounds, and then uses it up in online rounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment {
    pub piece: usize,
    pub phase: Phase,
    /// Within a round, local steps come first, then the trip to the kings, and then any dealing.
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
        /// Packs, unless binary sharings are extracted.
        units: usize,
        /// One for each form of a draw.
        outputs: Vec<ValueId>,
    },
    /// Nothing else reads the inputs, so they can be built in the message that carries them.
    Trip {
        task: KingTask,
        inputs: Vec<ValueId>,
        /// The outputs of all its replies, one reply after another.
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
