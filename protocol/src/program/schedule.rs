//! Turns a circuit into instructions: one message a peer for each round, and a place for each value.

use std::collections::BTreeMap;

use super::instruction::{
    Attribution, BufferId, Dealing, Instruction, Load, Masks, Place, Trip, Work,
};
use super::kings::Rota;
use crate::circuit::node::{Action, Errand, Moment, Phase, Randomness, ValueId, Wire};
use crate::{Circuit, Scheme};

pub(super) struct Schedule {
    pub instructions: Vec<Instruction>,
    /// By value.
    pub places: Vec<Place>,
    /// The length of each buffer. The first holds the input.
    pub buffers: Vec<usize>,
    pub outputs: Vec<Wire>,
}

/// A trip node.
struct Passenger {
    inputs: Vec<ValueId>,
    outputs: Vec<ValueId>,
    layer: usize,
    dealing: Moment,
}

/// Randomness that is needed online is dealt into buffers of its own, since those live longer.
type Orders = BTreeMap<(Randomness, Phase), Vec<(ValueId, Attribution)>>;

struct Scheduler {
    scheme: Scheme,
    lens: Vec<usize>,
    places: Vec<Option<Place>>,
    buffers: Vec<usize>,
    orders: BTreeMap<Moment, Orders>,
}

pub(super) fn schedule(circuit: Circuit) -> Schedule {
    let scheme = circuit.scheme();
    let mut scheduler = Scheduler {
        scheme,
        lens: circuit.values.iter().map(|value| value.len).collect(),
        places: vec![None; circuit.values.len()],
        buffers: Vec::new(),
        orders: BTreeMap::new(),
    };
    let input_len = circuit.inputs.iter().map(|&input| scheduler.lens[input]).sum();
    let input = scheduler.buffer(input_len);
    scheduler.lay(circuit.inputs.iter().copied(), input, 0);

    let mut last_phase = vec![Phase::Offline; circuit.values.len()];
    for node in circuit.nodes.iter().filter(|node| node.moment.phase == Phase::Online) {
        if let Action::Local { work, .. } = &node.action {
            work.reads().iter().for_each(|wire| last_phase[wire.value] = Phase::Online);
        }
    }

    let mut timeline: BTreeMap<Moment, Vec<Work>> = BTreeMap::new();
    let mut trips: BTreeMap<Moment, BTreeMap<Errand, Vec<Passenger>>> = BTreeMap::new();
    let mut king_words = 0;
    for node in circuit.nodes {
        let (layer, dealing) = (node.layer, node.dealing);
        match node.action {
            Action::Local { work, output } => {
                timeline.entry(node.moment).or_default().push(Work::Local { work, output, layer });
            }
            Action::Deal { randomness, output } => {
                let layers = vec![(layer, scheduler.lens[output] as f64)];
                scheduler.order(dealing, (randomness, last_phase[output]), output, layers);
            }
            Action::Trip { errand, inputs, outputs } => {
                king_words += errand.king_words(scheme, scheduler.lens[inputs[0]]);
                let passengers = trips.entry(node.moment).or_default().entry(errand).or_default();
                passengers.push(Passenger { inputs, outputs, layer, dealing });
            }
        }
    }
    let mut rota = Rota::new(scheme, king_words);
    for (moment, errands) in trips {
        let trip = scheduler.trip(moment.phase, errands, &mut rota);
        timeline.entry(moment).or_default().push(Work::Trip(trip));
    }
    for (moment, orders) in std::mem::take(&mut scheduler.orders) {
        timeline.entry(moment).or_default().push(Work::Deal(scheduler.dealings(orders)));
    }

    let values = 0..scheduler.lens.len();
    let own_buffer = |value: ValueId| {
        let placed = scheduler.places[value];
        placed
            .unwrap_or_else(|| Place { buffer: scheduler.buffer(scheduler.lens[value]), offset: 0 })
    };
    let places = values.map(own_buffer).collect();
    let instructions = timeline.into_iter().flat_map(|(Moment { phase, .. }, works)| {
        works.into_iter().map(move |work| Instruction { phase, work, frees: Vec::new() })
    });
    let mut schedule = Schedule {
        instructions: instructions.collect(),
        places,
        buffers: scheduler.buffers,
        outputs: circuit.outputs,
    };
    schedule.free_after_last_use();
    schedule
}

impl Schedule {
    fn free_after_last_use(&mut self) {
        let mut needed_later = vec![false; self.buffers.len()];
        for output in &self.outputs {
            needed_later[self.places[output.value].buffer] = true;
        }
        for instruction in self.instructions.iter_mut().rev() {
            for buffer in instruction.work.buffers(&self.places) {
                if !std::mem::replace(&mut needed_later[buffer], true) {
                    instruction.frees.push(buffer);
                }
            }
        }
    }
}

impl Scheduler {
    fn buffer(&mut self, len: usize) -> BufferId {
        self.buffers.push(len);
        self.buffers.len() - 1
    }

    /// Places values end to end.
    fn lay(&mut self, values: impl Iterator<Item = ValueId>, buffer: BufferId, mut offset: usize) {
        for value in values {
            self.places[value] = Some(Place { buffer, offset });
            offset += self.lens[value];
        }
    }

    fn order(
        &mut self,
        at: Moment,
        kind: (Randomness, Phase),
        value: ValueId,
        layers: Attribution,
    ) {
        self.orders.entry(at).or_default().entry(kind).or_default().push((value, layers));
    }

    fn dealings(&mut self, orders: Orders) -> Vec<Dealing> {
        let mut dealings = Vec::new();
        for ((randomness, _), values) in orders {
            let packs = values.iter().map(|(value, _)| self.lens[*value]).sum();
            let made = match randomness {
                Randomness::Extracted(_) => {
                    let rows = self.scheme.parties() - self.scheme.threshold();
                    rows * randomness.dealt_each(self.scheme, packs)
                }
                Randomness::Dither(_) => packs,
            };
            let output = self.buffer(made);
            self.lay(values.iter().map(|(value, _)| *value), output, 0);
            let layers = values.into_iter().flat_map(|(_, layers)| layers).collect();
            dealings.push(Dealing { randomness, packs, output, layers });
        }
        dealings
    }

    fn trip(
        &mut self,
        phase: Phase,
        errands: BTreeMap<Errand, Vec<Passenger>>,
        rota: &mut Rota,
    ) -> Trip {
        let scheme = self.scheme;
        let words = errands.iter().map(|(errand, all)| errand.king_words(scheme, self.packs(all)));
        let kings = rota.appoint(words.sum());
        let load = |(errand, all): (Errand, Vec<_>)| self.load(phase, errand, &all, kings.len());
        let loads: Vec<Load> = errands.into_iter().map(load).collect();
        for load in &loads {
            for (rank, &king) in kings.iter().enumerate() {
                rota.charge(king, load.errand.king_words(scheme, load.range(rank).len()));
            }
        }
        Trip { kings, loads }
    }

    fn packs(&self, passengers: &[Passenger]) -> usize {
        passengers.iter().map(|passenger| self.lens[passenger.inputs[0]]).sum()
    }

    fn load(&mut self, phase: Phase, errand: Errand, all: &[Passenger], kings: usize) -> Load {
        let (inputs, outputs) = (errand.inputs(self.scheme), errand.outputs(self.scheme));
        let packs = self.packs(all);
        let width = packs.div_ceil(kings);
        let stride = packs.next_multiple_of(width);
        let (operands, results) = (self.buffer(inputs * stride), self.buffer(outputs * stride));
        for i in 0..inputs {
            self.lay(all.iter().map(|passenger| passenger.inputs[i]), operands, i * stride);
        }
        for i in 0..outputs {
            self.lay(all.iter().map(|passenger| passenger.outputs[i]), results, i * stride);
        }
        let layers: Attribution =
            all.iter().map(|each| (each.layer, self.lens[each.inputs[0]] as f64)).collect();

        let mask_len = stride.min(self.scheme.threshold() * width);
        let mut order_mask = |shape| {
            let value = self.lens.len();
            self.lens.push(mask_len);
            self.places.push(None);
            let share = |&(layer, part)| (layer, part * mask_len as f64 / packs as f64);
            let kind = (Randomness::Extracted(shape), phase);
            self.order(all[0].dealing, kind, value, layers.iter().map(share).collect());
            Wire { value, offset: 0, len: mask_len }
        };
        let masks = errand.masking().map(|masking| Masks {
            zero: order_mask(masking.zero),
            random: (0..outputs).filter_map(|_| masking.random.map(&mut order_mask)).collect(),
        });
        Load { errand, packs, width, operands, results, masks, layers }
    }
}
