//! What every party does, in order.

use std::ops::Range;

use crate::circuit::node::{Errand, Local, Phase, Randomness, Wire};

/// Names one allocation of a party.
pub(crate) type BufferId = usize;

/// Where a value starts.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Place {
    pub buffer: BufferId,
    pub offset: usize,
}

#[derive(Debug)]
pub(crate) struct Instruction {
    pub phase: Phase,
    pub work: Work,
    /// The buffers that nothing later reads.
    pub frees: Vec<BufferId>,
}

#[derive(Debug)]
pub(crate) enum Work {
    Local {
        work: Local,
        output: Wire,
        layer: usize,
    },
    /// One all-to-all exchange.
    Deal(Vec<Dealing>),
    /// One trip to the kings and back.
    Trip(Trip),
}

/// How many of a group's packs are for each layer.
pub(crate) type Attribution = Vec<(usize, f64)>;

/// All the randomness of one kind in an exchange.
#[derive(Debug)]
pub(crate) struct Dealing {
    pub randomness: Randomness,
    pub packs: usize,
    pub output: BufferId,
    pub layers: Attribution,
}

#[derive(Debug)]
pub(crate) struct Trip {
    pub kings: Vec<usize>,
    pub loads: Vec<Load>,
}

/// All the packs of one errand in a trip. King `i` of the trip takes the `i`-th run of `width`.
#[derive(Debug)]
pub(crate) struct Load {
    pub errand: Errand,
    pub packs: usize,
    pub width: usize,
    /// Each holds the errand's inputs or outputs one after another, a `stride` apart.
    pub operands: BufferId,
    pub results: BufferId,
    pub masks: Option<Masks>,
    pub layers: Attribution,
}

/// The masks of the first `t` kings. A Cauchy matrix extends them to the others, so that the masks
/// of any `t` kings are independent.
#[derive(Debug)]
pub(crate) struct Masks {
    pub zero: Wire,
    pub random: Vec<Wire>,
}

impl Load {
    /// How many kings have work.
    pub(crate) fn kings(&self) -> usize {
        self.packs.div_ceil(self.width)
    }

    pub(crate) fn stride(&self) -> usize {
        self.kings() * self.width
    }

    /// The packs of the trip's `rank`-th king.
    pub(crate) fn range(&self, rank: usize) -> Range<usize> {
        (rank * self.width).min(self.packs)..((rank + 1) * self.width).min(self.packs)
    }
}

impl Work {
    /// The buffers that the work reads or writes.
    pub(crate) fn buffers(&self, places: &[Place]) -> Vec<BufferId> {
        let buffer = |wire: &Wire| places[wire.value].buffer;
        match self {
            Self::Local { work, output, .. } => {
                work.reads().iter().chain([output]).map(buffer).collect()
            }
            Self::Deal(dealings) => dealings.iter().map(|dealing| dealing.output).collect(),
            Self::Trip(trip) => {
                let masks = trip.loads.iter().filter_map(|load| load.masks.as_ref());
                let masks = masks.flat_map(|masks| masks.random.iter().chain([&masks.zero]));
                let own = trip.loads.iter().flat_map(|load| [load.operands, load.results]);
                masks.map(buffer).chain(own).collect()
            }
        }
    }
}
