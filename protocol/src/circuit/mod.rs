//! The one description of a computation, from which both its preprocessing and its run follow.

pub(crate) mod king_task;
mod local;
pub(crate) mod node;
pub(crate) mod randomness;
mod shares;

use std::sync::Arc;

pub(crate) use king_task::KingTask;
use node::{Action, Factors, Local, Moment, Node, Phase, ValueId, Wire};
pub(crate) use randomness::{Draw, Randomness};
pub use shares::{Bits, Public, Shares};

use crate::field::{Field, FieldKind};
use crate::shape::Slots;
use crate::{Scheme, blocks, lagrange};

/// The rounds from one offline batch's dealing to the next one's.
///
/// By then random bits mod p are finished and their large buffers freed. The binary adders take
/// longer but hold little, so they run on beside the next batches instead of delaying them.
const ROUNDS_BETWEEN_BATCHES: usize = 4;

/// The most steps in a circuit, which keeps the program itself within a few gigabytes.
pub(crate) const MAX_NODES: usize = 1 << 22;

/// Limits on how much is in flight at once. *Work* counts the words that are dealt or gathered.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pacing {
    /// The work whose preprocessing is held at one time.
    pub piece: usize,
    /// The work whose randomness is dealt in one exchange.
    pub batch: usize,
    /// The packs that a protocol is given at a time, which is a whole number of groups. A batch or
    /// a piece can end only between two chunks.
    pub chunk: usize,
}

pub(crate) struct Value {
    pub len: usize,
    pub ready: Moment,
}

/// A computation on shares, under construction.
///
/// Each step runs in the earliest round that its operands allow, so independent protocols share
/// their rounds. A step that does not depend on the input or the weights runs offline.
///
/// Misuse, such as operands of different lengths, is a fault in a protocol and panics.
pub struct Circuit {
    scheme: Scheme,
    pub(crate) nodes: Vec<Node>,
    pub(crate) values: Vec<Value>,
    /// The words that the client provides, and those it is sent, each laid end to end.
    pub(crate) inputs: Vec<ValueId>,
    pub(crate) outputs: Vec<Wire>,
    /// The layer that new steps are accounted to.
    pub(crate) layer: usize,
    pub(crate) unit_vectors: Arc<Vec<Vec<u64>>>,
    pacing: Pacing,
    /// The start of the current offline batch.
    dealing: Moment,
    piece_work: usize,
    batch_work: usize,
}

impl Circuit {
    /// An empty circuit.
    pub fn new(scheme: Scheme) -> Self {
        Self::paced(scheme, Pacing { piece: usize::MAX, batch: usize::MAX, chunk: 4096 })
    }

    pub(crate) fn paced(scheme: Scheme, pacing: Pacing) -> Self {
        Self {
            scheme,
            nodes: Vec::new(),
            values: Vec::new(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            layer: 0,
            unit_vectors: Arc::new(lagrange::unit_vectors(scheme, FieldKind::Prime)),
            pacing,
            dealing: Moment { piece: 0, phase: Phase::Offline, round: 0 },
            piece_work: 0,
            batch_work: 0,
        }
    }

    /// The sharing that the circuit computes on.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The next `packs` packs that the client shares.
    pub fn input(&mut self, packs: usize) -> Shares {
        let start = Moment { piece: 0, ..self.start(Phase::Online) };
        let wire = self.value(packs, start);
        self.inputs.push(wire.value);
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

    /// Whether the circuit has passed [`MAX_NODES`]. It will then be refused, so a loop that a plan
    /// can make very long stops adding to it.
    pub(crate) fn is_too_large(&self) -> bool {
        self.nodes.len() > MAX_NODES
    }

    /// Marks a point where little is unfinished, so that a new batch or piece may begin.
    pub(crate) fn checkpoint(&mut self) {
        if self.piece_work >= self.pacing.piece {
            self.dealing = Moment { piece: self.dealing.piece + 1, round: 0, ..self.dealing };
            (self.piece_work, self.batch_work) = (0, 0);
        } else if self.batch_work >= self.pacing.batch {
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
            moment = moment.max(self.values[input].ready);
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

    fn write(&mut self, work: Local, output: Wire, phase: Phase) {
        let operands = work.reads().into_iter().map(|wire| self.values[wire.value].ready);
        let moment = operands.fold(self.start(phase), |moment, ready| {
            // An online operand from an earlier piece still keeps the step online.
            moment.max(ready).max(self.start(ready.phase))
        });
        let ready = &mut self.values[output.value].ready;
        *ready = moment.max(*ready);
        self.push(Action::Local { work, output }, moment, 0);
    }

    fn start(&self, phase: Phase) -> Moment {
        match phase {
            Phase::Offline => self.dealing,
            Phase::Online => Moment { piece: self.dealing.piece, phase, round: 0 },
        }
    }

    fn value(&mut self, len: usize, ready: Moment) -> Wire {
        assert!(len > 0, "a vector must have a pack");
        self.values.push(Value { len, ready });
        Wire { value: self.values.len() - 1, offset: 0, len }
    }

    fn push(&mut self, action: Action, moment: Moment, work: usize) {
        self.piece_work += work;
        self.batch_work += work;
        self.nodes.push(Node { action, moment, dealing: self.dealing, layer: self.layer });
    }
}
