//! The one description of a computation, from which both its preprocessing and its run follow.

pub(crate) mod king_task;
mod local;
pub(crate) mod node;
pub(crate) mod randomness;
mod section;
mod shares;

pub(crate) use king_task::KingTask;
use node::{Action, Factors, Local, Moment, Phase, Wire};
pub(crate) use randomness::{Draw, Randomness};
use section::Footprint;
pub(crate) use section::Section;
pub use shares::{Bits, Public, Shares};

use crate::field::Field;
use crate::shape::Slots;
use crate::{Scheme, blocks};

/// The rounds from one offline batch's dealing to the next one's.
///
/// By then random bits mod p are finished and their large buffers freed. The binary adders take
/// longer but hold little, so they run on beside the next batches instead of delaying them.
const ROUNDS_BETWEEN_BATCHES: usize = 4;

/// Limits on how much is in flight at once. *Work* counts the words that are dealt or gathered.
///
/// A run that would not fit in memory is cut into *pieces*. Each piece first makes its
/// preprocessing in offline rounds, and then uses it up in online rounds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pacing {
    /// The work whose preprocessing is held at one time.
    pub piece_work: usize,
    /// The work whose randomness is dealt in one exchange.
    pub batch_work: usize,
    /// The packs that a protocol is given at a time, which is a whole number of groups. A batch or
    /// a piece can end only between two chunks.
    pub chunk: usize,
    /// The bytes of steps from which a piece ends, however little its work.
    pub section_bytes: usize,
    /// The most bytes that the circuit and what is made of it may take.
    pub program_bytes: u64,
}

/// A computation on shares, under construction.
///
/// Each step runs in the earliest round that its operands allow, so independent protocols share
/// their rounds. A step that does not depend on the input or the weights runs offline.
///
/// Misuse, such as operands of different lengths, is a fault in a protocol and panics.
pub struct Circuit {
    scheme: Scheme,
    section: Section,
    ended: Vec<Section>,
    /// For each value of the sections that have ended, whether it depends on input or weights.
    earlier_phases: Vec<Phase>,
    footprint: Footprint,
    /// The words that the client is sent, laid end to end.
    pub(crate) outputs: Vec<Wire>,
    /// The layer that new steps are accounted to.
    pub(crate) layer: usize,
    pacing: Pacing,
    /// The start of the current offline batch.
    dealing: Moment,
    batch_work: usize,
}

impl Circuit {
    /// An empty circuit.
    pub fn new(scheme: Scheme) -> Self {
        let [piece_work, batch_work, section_bytes] = [usize::MAX; 3];
        Self::paced(
            scheme,
            Pacing { piece_work, batch_work, chunk: 4096, section_bytes, program_bytes: u64::MAX },
        )
    }

    pub(crate) fn paced(scheme: Scheme, pacing: Pacing) -> Self {
        Self {
            scheme,
            section: Section::default(),
            ended: Vec::new(),
            earlier_phases: Vec::new(),
            footprint: Footprint::default(),
            outputs: Vec::new(),
            layer: 0,
            pacing,
            dealing: Moment { phase: Phase::Offline, round: 0 },
            batch_work: 0,
        }
    }

    /// The sharing that the circuit computes on.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The next `packs` packs that the client shares.
    pub fn input(&mut self, packs: usize) -> Shares {
        let wire = self.value(packs, self.start(Phase::Online));
        self.section.inputs.push(wire.value);
        self.shares(wire, self.scheme.degree())
    }

    /// Sends `shares` to the client, on polynomials that show their slots and nothing else.
    pub fn output(&mut self, shares: &Shares) {
        let fresh = shares + blocks::zero(self, shares.len);
        let wire = self.evaluate(&[fresh], Phase::Online);
        self.outputs.push(wire);
    }

    /// How many packs to hand a protocol at a time, so that work can be spread over pieces.
    pub(crate) fn chunk(&self) -> usize {
        self.pacing.chunk
    }

    /// Marks a point where little is unfinished, so that a new batch or piece may begin.
    pub(crate) fn checkpoint(&mut self) {
        let Section { work, bytes, .. } = self.section;
        if self.is_too_large() {
            return;
        }
        if work >= self.pacing.piece_work || bytes >= self.pacing.section_bytes {
            self.end_section();
        } else if self.batch_work >= self.pacing.batch_work {
            self.dealing.round += ROUNDS_BETWEEN_BATCHES;
            self.batch_work = 0;
        }
    }

    /// Sends `operands` to kings, and returns what comes back. They are padded with zeros to whole
    /// units of the task, and so is the answer.
    pub(crate) fn trip<F: Field>(&mut self, task: KingTask, operands: &[Shares<F>]) -> Vec<Wire> {
        assert!(operands.len() == task.inputs(self.scheme) && task.field() == F::KIND);
        let len = operands[0].len;
        let len_a_unit = task.unit(self.scheme) / self.scheme.unit(F::KIND);
        let units = len.div_ceil(len_a_unit);
        let padding = units * len_a_unit - len;
        let mut moment = self.after_dealing();
        let mut inputs = Vec::new();
        for operand in operands {
            assert!(operand.len == len && operand.degree <= self.scheme.top_degree());
            let parts = [operand.clone(), Shares::constant(padding, 0)];
            let input = self.evaluate(&parts[..1 + usize::from(padding > 0)], Phase::Offline).value;
            moment = moment.max(self.ready(input));
            inputs.push(input);
        }
        let ready = Moment { round: moment.round + 1, ..moment };
        let mut wires = Vec::new();
        for reply in task.replies(self.scheme) {
            wires.extend((0..reply.outputs).map(|_| self.value(units * reply.unit, ready)));
        }
        let gathered = inputs.len() * units * task.unit(self.scheme);
        let work = gathered.max(wires.iter().map(|wire| wire.len).sum());
        let outputs = wires.iter().map(|wire| wire.value).collect();
        self.push(Action::Trip { task, inputs, outputs }, moment, work);
        wires
    }

    /// Lowers the degree of a sharing in `slots`, unless it is low enough already.
    pub(crate) fn lower_degree<F: Field>(
        &mut self,
        shares: &Shares<F>,
        degree: usize,
        slots: Slots,
    ) -> Shares<F> {
        if shares.degree <= degree {
            return self.keep(shares);
        }
        let task = KingTask::Reduce { field: F::KIND, degree, slots };
        let reduced = self.trip(task, std::slice::from_ref(shares))[0];
        self.shares(reduced, degree)
    }

    /// The shares that `wire` holds, on polynomials of up to this degree.
    pub(crate) fn shares<F: Field>(&self, wire: Wire, degree: usize) -> Shares<F> {
        let mut shares = Shares::constant(wire.len / self.scheme.unit(F::KIND), 0);
        shares.add_term(1, Factors::One(wire));
        shares.with_degree(degree)
    }

    /// Evaluates formulas end to end into a new value, no earlier than `phase`.
    pub(crate) fn evaluate<F: Field>(&mut self, parts: &[Shares<F>], phase: Phase) -> Wire {
        let unit = self.scheme.unit(F::KIND);
        let whole = self.value(parts.iter().map(|part| part.len * unit).sum(), self.start(phase));
        let mut offset = 0;
        for part in parts {
            let sum = Local::Combine(F::KIND, part.terms.clone());
            self.write(sum, whole.slice(offset, part.len * unit), phase);
            offset += part.len * unit;
        }
        whole
    }

    /// The shares, on polynomials of up to this degree, that `work` writes to `len` words.
    pub(crate) fn compute_shares<F: Field>(
        &mut self,
        work: Local,
        len: usize,
        degree: usize,
    ) -> Shares<F> {
        let wire = self.compute(work, len);
        self.shares(wire, degree)
    }

    pub(crate) fn compute(&mut self, work: Local, len: usize) -> Wire {
        let sees_weights = matches!(work, Local::Weights(_) | Local::Convolve { .. });
        let phase = if sees_weights { Phase::Online } else { Phase::Offline };
        let output = self.value(len, self.start(phase));
        self.write(work, output, phase);
        output
    }

    fn write(&mut self, mut work: Local, output: Wire, phase: Phase) {
        let mut moment = self.start(phase);
        work.for_each_read(|wire| moment = moment.max(self.ready(wire.value)));
        if let Some(value) = self.section.values.get_mut(output.value - self.section.first_value) {
            value.ready = value.ready.max(moment);
        }
        self.push(Action::Local { work, output }, moment, 0);
    }

    fn start(&self, phase: Phase) -> Moment {
        match phase {
            Phase::Offline => self.dealing,
            Phase::Online => Moment { phase, round: 0 },
        }
    }
}
