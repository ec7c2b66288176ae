//! The one description of a computation, from which both its preprocessing and its run follow.

mod local;
pub(crate) mod node;
mod shares;

use std::sync::Arc;

use node::{Action, Errand, Local, Moment, Node, Phase, Randomness, ValueId, Wire};
pub use shares::{Public, Shares};

use crate::shape::{Shape, Slots};
use crate::{Scheme, blocks, lagrange};

/// The packs in a chunk, unless the budget asks for fewer. A comparison of this many stays in the
/// second-level cache.
const CHUNK: usize = 4096;

/// Roughly the work of comparing all 61 bits of one pack.
const WORK_A_PACK: usize = 512;

/// Limits, in dealt and gathered words, on how much work is in flight at once.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pacing {
    /// The work whose preprocessing is held at one time.
    pub piece: usize,
    /// The work that is preprocessed in the same rounds.
    pub batch: usize,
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
        Self::paced(scheme, Pacing { piece: usize::MAX, batch: usize::MAX })
    }

    pub(crate) fn paced(scheme: Scheme, pacing: Pacing) -> Self {
        Self {
            scheme,
            nodes: Vec::new(),
            values: Vec::new(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            layer: 0,
            unit_vectors: Arc::new(lagrange::unit_vectors(scheme)),
            pacing,
            dealing: Moment { piece: 0, phase: Phase::Offline, batch: 0, round: 0 },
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
        Shares::from_wire(wire, self.scheme.degree())
    }

    /// Sends `shares` to the client, on polynomials that show their slots and nothing else.
    pub fn output(&mut self, shares: &Shares) {
        let fresh = shares + blocks::zero(self, shares.len);
        let wire = self.evaluate(&[fresh], Phase::Online);
        self.outputs.push(wire);
    }

    /// How many packs to hand a protocol at a time, so that work can be spread over pieces.
    pub(crate) fn chunk(&self) -> usize {
        (self.pacing.piece / WORK_A_PACK).min(CHUNK)
    }

    /// Marks a point where little is unfinished, so that a new batch or piece may begin.
    pub(crate) fn checkpoint(&mut self) {
        if self.piece_work >= self.pacing.piece {
            self.dealing.piece += 1;
            self.piece_work = 0;
        } else if self.batch_work < self.pacing.batch {
            return;
        }
        self.dealing.batch += 1;
        self.batch_work = 0;
    }

    pub(crate) fn deal(&mut self, randomness: Randomness, packs: usize) -> Shares {
        let wire = self.value(packs, Moment { round: 1, ..self.dealing });
        self.push(Action::Deal { randomness, output: wire.value }, self.dealing, packs);
        Shares::from_wire(wire, randomness.shape(self.scheme).degree(self.scheme))
    }

    pub(crate) fn extract(&mut self, shape: Shape, packs: usize) -> Shares {
        self.deal(Randomness::Extracted(shape), packs)
    }

    /// Sends `operands` to kings, and returns what comes back.
    pub(crate) fn trip(&mut self, errand: Errand, operands: &[Shares]) -> Vec<Wire> {
        assert_eq!(operands.len(), errand.inputs(self.scheme));
        let packs = operands[0].len;
        let mut moment = Moment { round: 1, ..self.dealing };
        let mut inputs = Vec::new();
        for operand in operands {
            assert!(operand.len == packs && operand.degree <= self.scheme.top_degree());
            let input = self.evaluate(std::slice::from_ref(operand), Phase::Offline).value;
            moment = moment.max(self.values[input].ready);
            inputs.push(input);
        }
        let ready = Moment { round: moment.round + 1, ..moment };
        let wires: Vec<Wire> =
            (0..errand.outputs(self.scheme)).map(|_| self.value(packs, ready)).collect();
        let work = packs * inputs.len().max(wires.len());
        let outputs = wires.iter().map(|wire| wire.value).collect();
        self.push(Action::Trip { errand, inputs, outputs }, moment, work);
        wires
    }

    /// Lowers the degree of a sharing in `slots`, unless it is low enough already.
    pub(crate) fn lower_degree(&mut self, shares: &Shares, degree: usize, slots: Slots) -> Shares {
        if shares.degree <= degree {
            return self.keep(shares);
        }
        let errand = Errand::Reduce { degree, slots };
        Shares::from_wire(self.trip(errand, std::slice::from_ref(shares))[0], degree)
    }

    /// Evaluates formulas end to end into a new value, no earlier than `phase`.
    pub(crate) fn evaluate(&mut self, parts: &[Shares], phase: Phase) -> Wire {
        let whole = self.value(parts.iter().map(|part| part.len).sum(), self.start(phase));
        let mut offset = 0;
        for part in parts {
            self.write(Local::Combine(part.terms.clone()), whole.slice(offset, part.len), phase);
            offset += part.len;
        }
        whole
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
            Phase::Online => Moment { piece: self.dealing.piece, phase, batch: 0, round: 0 },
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
