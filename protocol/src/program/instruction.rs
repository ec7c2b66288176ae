//! What every party does, in order.

use std::ops::Range;

use crate::Scheme;
use crate::circuit::node::{Local, Phase, Wire};
use crate::circuit::{Draw, KingTask};
use crate::shape::Sharing;

/// Names a buffer within one piece.
pub(crate) type BufferId = usize;

#[derive(Debug)]
pub(crate) struct Instruction {
    pub phase: Phase,
    pub task: Task,
    /// The layer that has most in it, for reports.
    pub layer: usize,
    /// About the most words that a party holds for it, besides the program's buffers.
    pub temporary_words: usize,
}

#[derive(Debug)]
pub(crate) enum Task {
    Local {
        work: Local,
        output: Wire,
    },
    /// One all-to-all exchange.
    Deal(Dealings),
    /// One trip to the kings and back.
    Trip(Trip),
}

/// How much of some traffic is for each layer, in any one unit. Only reports use it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Attribution(pub Vec<(usize, f64)>);

/// All the randomness that is dealt in one exchange.
#[derive(Debug, Default)]
pub(crate) struct Dealings {
    pub extractions: Vec<Extraction>,
    pub drawings: Vec<Drawing>,
}

/// Every party deals a row of `words_each` words, and the `n` rows give the `n − t` of the output.
#[derive(Debug)]
pub(crate) struct Extraction {
    pub sharing: Sharing,
    pub words_each: usize,
    pub output: BufferId,
    pub layers: Attribution,
}

/// A [`Draw`] with its dealers. The packs are cut into runs of `width`, and each run has `t + 1`
/// dealers of its own.
#[derive(Debug)]
pub(crate) struct Drawing {
    pub draw: Draw,
    pub packs: usize,
    pub width: usize,
    /// The dealers of the first run, then those of the second, and so on. All are different.
    pub dealers: Vec<usize>,
    /// One for each form.
    pub outputs: Vec<BufferId>,
    pub layers: Attribution,
}

#[derive(Debug)]
pub(crate) struct Trip {
    pub kings: Vec<usize>,
    pub loads: Vec<Load>,
}

/// All that a trip carries for one task. King `i` of the trip takes the `i`-th run of `width` units.
#[derive(Debug)]
pub(crate) struct Load {
    pub task: KingTask,
    pub units: usize,
    pub width: usize,
    /// Holds the task's inputs one after another, a `stride` apart.
    pub operands: BufferId,
    /// The same for the outputs of each reply.
    pub results: Vec<BufferId>,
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

/// Run `index` of `len` items that are cut into runs of `width`.
fn run(index: usize, width: usize, len: usize) -> Range<usize> {
    (index * width).min(len)..((index + 1) * width).min(len)
}

impl Drawing {
    /// The packs that `dealers[job]` draws numbers for.
    pub(crate) fn packs_of(&self, scheme: Scheme, job: usize) -> Range<usize> {
        run(job / (scheme.threshold() + 1), self.width, self.packs)
    }

    /// The words that `dealers[job]` sends.
    pub(crate) fn sent_words(&self, scheme: Scheme, job: usize) -> usize {
        let packs = self.packs_of(scheme, job).len();
        let forms = self.draw.forms();
        forms.map(|f| f.sharing().shape.sent(scheme) * f.vectors() * f.words(scheme, packs)).sum()
    }
}

impl Load {
    /// How many kings have work.
    pub(crate) fn kings(&self) -> usize {
        self.units.div_ceil(self.width)
    }

    pub(crate) fn stride(&self) -> usize {
        self.kings() * self.width
    }

    /// The units of the trip's `rank`-th king.
    pub(crate) fn range(&self, rank: usize) -> Range<usize> {
        run(rank, self.width, self.units)
    }
}

impl Task {
    /// Shows `visit` each wire that the task reads or writes, which `visit` may redirect.
    pub(super) fn for_each_wire(&mut self, mut visit: impl FnMut(&mut Wire)) {
        match self {
            Self::Local { work, output } => {
                work.for_each_read(&mut visit);
                visit(output);
            }
            Self::Deal(_) => {}
            Self::Trip(trip) => {
                let masks = trip.loads.iter_mut().filter_map(|load| load.masks.as_mut());
                masks
                    .flat_map(|masks| masks.random.iter_mut().chain([&mut masks.zero]))
                    .for_each(visit);
            }
        }
    }

    /// The same for each buffer, once the wires name buffers. A local task's output comes last.
    pub(crate) fn for_each_buffer(&mut self, mut visit: impl FnMut(&mut BufferId)) {
        self.for_each_wire(|wire| visit(&mut wire.value));
        match self {
            Self::Local { .. } => {}
            Self::Deal(Dealings { extractions, drawings }) => {
                extractions.iter_mut().for_each(|each| visit(&mut each.output));
                drawings.iter_mut().flat_map(|drawing| &mut drawing.outputs).for_each(visit);
            }
            Self::Trip(trip) => {
                for load in &mut trip.loads {
                    visit(&mut load.operands);
                    load.results.iter_mut().for_each(&mut visit);
                }
            }
        }
    }
}
