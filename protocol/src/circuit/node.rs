//! The steps that a circuit is made of.

use packshare_kernels::{Convolution, IndexMap, Run};

use super::{KingTask, Randomness};
use crate::field::FieldKind;

/// Names a vector of words that each party holds.
pub(crate) type ValueId = usize;

/// A run of words in a value. In a program, `value` names the buffer that holds them instead.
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
    Combine(FieldKind, Vec<Monomial>),
    /// `Σ E_(first_slot + j) · inputs[j]`, where `E_j` has 1 in slot `j` and 0 in the others.
    Interleave {
        inputs: Vec<Wire>,
        first_slot: usize,
    },
    /// `weights[party] · input`.
    Weigh {
        input: Wire,
        weights: Vec<u64>,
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
    /// `source[map[i]]`.
    Select {
        source: Wire,
        map: IndexMap,
    },
    Convolve {
        input: Wire,
        weights: usize,
        geometry: Box<Convolution>,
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
    /// Public words, repeated until the output is full.
    Literal(Vec<u64>),
    /// Public random numbers.
    Coins(Coins, CoinValues),
}

/// A stream of public random words, which every party expands from an opened seed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Coins {
    pub seed: Wire,
    /// Tells apart the streams of one seed.
    pub nonce: u64,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum CoinValues {
    /// Odd numbers within ±127.
    Odd,
    /// 0 or 1.
    Bit,
}

impl Local {
    /// Shows `visit` each wire that it reads, which `visit` may redirect.
    pub(crate) fn for_each_read(&mut self, mut visit: impl FnMut(&mut Wire)) {
        match self {
            Self::Combine(_, terms) => terms.iter_mut().for_each(|term| match &mut term.factors {
                Factors::None => {}
                Factors::One(wire) => visit(wire),
                Factors::Two(left, right) => [left, right].into_iter().for_each(&mut visit),
            }),
            Self::Interleave { inputs: wires, .. }
            | Self::Bits { slots: wires, .. }
            | Self::EncodeBits { planes: wires, .. } => wires.iter_mut().for_each(visit),
            Self::Select { source: wire, .. }
            | Self::Weigh { input: wire, .. }
            | Self::Convolve { input: wire, .. }
            | Self::Coins(Coins { seed: wire, .. }, _) => visit(wire),
            Self::Dot { rows, matrix: other, .. }
            | Self::Hash { rows, keys: Coins { seed: other, .. }, .. } => {
                [rows, other].into_iter().for_each(visit)
            }
            Self::Weights(_) | Self::Literal(_) => {}
        }
    }

    /// About how many bytes its lists take.
    pub(crate) fn list_bytes(&self) -> usize {
        match self {
            Self::Combine(_, terms) => size_of_val(&terms[..]),
            Self::Interleave { inputs: wires, .. }
            | Self::Bits { slots: wires, .. }
            | Self::EncodeBits { planes: wires, .. } => size_of_val(&wires[..]),
            Self::Weigh { weights: words, .. } | Self::Literal(words) => size_of_val(&words[..]),
            Self::Select { map, .. } => map.memory_bytes(),
            Self::Convolve { .. } => size_of::<Convolution>(),
            Self::Hash { runs, .. } => size_of_val(&runs[..]),
            Self::Dot { .. } | Self::Weights(_) | Self::Coins(..) => 0,
        }
    }
}

/// Whether a step may see the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Offline,
    Online,
}

/// When a step runs within its piece.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment {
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

impl Action {
    /// About how many bytes its lists take.
    pub(super) fn list_bytes(&self) -> usize {
        match self {
            Self::Local { work, .. } => work.list_bytes(),
            // Each output is a value too.
            Self::Deal { outputs, .. } | Self::Trip { outputs, .. } => 64 * outputs.len(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Node {
    pub action: Action,
    pub moment: Moment,
    /// The dealing that serves this step.
    pub dealing: Moment,
    pub layer: usize,
}
