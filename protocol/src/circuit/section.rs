//! The steps of one piece, and the account of what a circuit takes in memory.

use super::Circuit;
use super::node::{Action, Moment, Node, Phase, ValueId, Wire};
use crate::Error;

/// The most steps in a circuit, which keeps the time to compile it within about a minute.
const MAX_NODES: usize = 1 << 25;

/// What a step takes besides its lists, with its value, instruction and buffer while it is scheduled.
const NODE_BYTES: usize = 512;

pub(crate) struct Value {
    pub len: usize,
    pub ready: Moment,
}

/// The steps that become one piece of a program. They may read the values of earlier sections.
#[derive(Default)]
pub(crate) struct Section {
    pub nodes: Vec<Node>,
    /// The number of the first of `values`.
    pub first_value: ValueId,
    pub values: Vec<Value>,
    /// The values that the client provides, and in the last section what it is sent.
    pub inputs: Vec<ValueId>,
    pub outputs: Vec<Wire>,
    /// The words that it deals or gathers.
    pub work: usize,
    pub(super) bytes: usize,
}

/// What counts against the budget for the program.
#[derive(Default)]
pub(super) struct Footprint {
    nodes: usize,
    /// The sections that have not been taken yet.
    section_bytes: usize,
    /// What was made of those that have.
    taken_bytes: usize,
    /// Lists that the lowering holds.
    charged_bytes: usize,
    was_too_large: bool,
}

impl Circuit {
    /// Ends the last section.
    pub(crate) fn end(&mut self) {
        self.section.outputs = std::mem::take(&mut self.outputs);
        self.end_section();
    }

    pub(super) fn end_section(&mut self) {
        let ready = self.section.values.iter().map(|value| value.ready.phase);
        self.earlier_phases.extend(ready);
        let next = Section { first_value: self.earlier_phases.len(), ..Section::default() };
        self.ended.push(std::mem::replace(&mut self.section, next));
        (self.dealing.round, self.batch_work) = (0, 0);
    }

    /// The sections that have ended since the last call.
    pub(crate) fn take_sections(&mut self) -> Vec<Section> {
        self.footprint.section_bytes = self.section.bytes;
        std::mem::take(&mut self.ended)
    }

    /// Says how many bytes have been made of the sections that were taken.
    pub(crate) fn set_taken_bytes(&mut self, bytes: usize) {
        self.footprint.taken_bytes = bytes;
    }

    /// Whether `bytes` more would be within the budget.
    pub(crate) fn has_room_for(&self, bytes: usize) -> bool {
        let Footprint { section_bytes, taken_bytes, charged_bytes, .. } = self.footprint;
        let held = section_bytes + taken_bytes + charged_bytes + self.earlier_phases.len();
        held.saturating_add(bytes) as u64 <= self.pacing.program_bytes
    }

    /// Counts `bytes` that the caller is about to allocate for good, or refuses them.
    pub(crate) fn charge(&mut self, bytes: usize) -> Result<(), Error> {
        self.require_room_for(bytes)?;
        self.footprint.charged_bytes += bytes;
        Ok(())
    }

    /// Refuses a circuit that is too large, or would be with `bytes` more.
    pub(crate) fn require_room_for(&self, bytes: usize) -> Result<(), Error> {
        if self.footprint.nodes > MAX_NODES {
            return Err(Error::Plan(format!("it takes more than {MAX_NODES} operations")));
        }
        if self.is_too_large() || !self.has_room_for(bytes) {
            return Err(Error::ProgramMemory { budget: self.pacing.program_bytes });
        }
        Ok(())
    }

    /// Whether the circuit has passed a limit, and will be refused. From then on it keeps no step,
    /// so no protocol can fill the memory. A loop that a plan can make very long should stop too.
    pub(crate) fn is_too_large(&self) -> bool {
        self.footprint.was_too_large
    }

    pub(super) fn value(&mut self, len: usize, ready: Moment) -> Wire {
        assert!(len > 0, "a vector must have a pack");
        let value = self.section.first_value + self.section.values.len();
        if !self.is_too_large() {
            self.section.values.push(Value { len, ready });
        }
        Wire { value, offset: 0, len }
    }

    /// When `value` is complete. One from an earlier section is so when its phase starts.
    pub(super) fn ready(&self, value: ValueId) -> Moment {
        let own = value.checked_sub(self.section.first_value);
        match own.and_then(|own| self.section.values.get(own)) {
            Some(value) => value.ready,
            None => self.start(self.earlier_phases.get(value).copied().unwrap_or(Phase::Online)),
        }
    }

    pub(super) fn push(&mut self, action: Action, moment: Moment, work: usize) {
        if self.is_too_large() {
            return;
        }
        let bytes = NODE_BYTES + action.list_bytes();
        self.footprint.nodes += 1;
        self.footprint.section_bytes += bytes;
        self.footprint.was_too_large = self.footprint.nodes > MAX_NODES || !self.has_room_for(0);
        self.section.bytes += bytes;
        self.section.work += work;
        self.batch_work += work;
        self.section.nodes.push(Node { action, moment, dealing: self.dealing, layer: self.layer });
    }
}
