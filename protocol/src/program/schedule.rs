//! Turns a circuit into instructions: one message a peer for each round, and a location for each
//! value.

use std::collections::BTreeMap;

use super::balance::Balancer;
use super::instruction::{
    Attribution, BufferId, Dealings, Drawing, Extraction, Instruction, Location, Task,
};
use super::trips::{TripRequest, king_words};
use crate::circuit::node::{Action, Moment, Phase, ValueId, Wire};
use crate::circuit::{Draw, KingTask, Randomness};
use crate::field::GROUP;
use crate::shape::Sharing;
use crate::{Circuit, Scheme};

pub(super) struct Schedule {
    pub instructions: Vec<Instruction>,
    /// By value.
    pub locations: Vec<Location>,
    /// The length of each buffer. The first holds the input.
    pub buffers: Vec<usize>,
    pub outputs: Vec<Wire>,
}

/// A step of the circuit that needs dealers.
struct DrawRequest {
    draw: Draw,
    packs: usize,
    outputs: Vec<ValueId>,
    layer: usize,
}

/// The randomness that one exchange must deal.
#[derive(Default)]
struct Orders {
    /// By the last phase that reads it too: what is needed online lives longer, and so gets buffers
    /// of its own.
    extracted: BTreeMap<(Sharing, Phase), (Vec<ValueId>, Attribution)>,
    drawn: Vec<DrawRequest>,
}

pub(super) struct Scheduler {
    pub scheme: Scheme,
    /// The words in each value.
    lens: Vec<usize>,
    locations: Vec<Option<Location>>,
    buffers: Vec<usize>,
    orders: BTreeMap<Moment, Orders>,
    trips: BTreeMap<Moment, BTreeMap<KingTask, Vec<TripRequest>>>,
    pub timeline: BTreeMap<Moment, Vec<Task>>,
}

pub(super) fn schedule(mut circuit: Circuit) -> Schedule {
    let scheme = circuit.scheme();
    let mut scheduler = Scheduler {
        scheme,
        lens: circuit.values.iter().map(|value| value.len).collect(),
        locations: vec![None; circuit.values.len()],
        buffers: Vec::new(),
        orders: BTreeMap::new(),
        trips: BTreeMap::new(),
        timeline: BTreeMap::new(),
    };
    let input_len = circuit.inputs.iter().map(|&input| scheduler.lens[input]).sum();
    let input = scheduler.buffer(input_len);
    scheduler.lay(circuit.inputs.iter().copied(), input, 0);
    let outputs = std::mem::take(&mut circuit.outputs);
    scheduler.sort_steps(circuit);
    scheduler.add_exchanges();

    let locations = (0..scheduler.lens.len()).map(|value| scheduler.locate(value)).collect();
    let instructions = scheduler.timeline.into_iter().flat_map(|(Moment { phase, .. }, tasks)| {
        tasks.into_iter().map(move |task| Instruction { phase, task, frees: Vec::new() })
    });
    let instructions = instructions.collect();
    let mut schedule = Schedule { instructions, locations, buffers: scheduler.buffers, outputs };
    schedule.free_after_last_use();
    schedule
}

impl Schedule {
    fn free_after_last_use(&mut self) {
        let mut needed_later = vec![false; self.buffers.len()];
        for output in &self.outputs {
            needed_later[self.locations[output.value].buffer] = true;
        }
        for instruction in self.instructions.iter_mut().rev() {
            for buffer in instruction.task.buffers(&self.locations) {
                if !std::mem::replace(&mut needed_later[buffer], true) {
                    instruction.frees.push(buffer);
                }
            }
        }
    }
}

impl Scheduler {
    /// Puts the local steps on the timeline, and collects the others by round.
    fn sort_steps(&mut self, circuit: Circuit) {
        let mut last_phase = vec![Phase::Offline; circuit.values.len()];
        for node in circuit.nodes.iter().filter(|node| node.moment.phase == Phase::Online) {
            if let Action::Local { work, .. } = &node.action {
                work.reads().iter().for_each(|wire| last_phase[wire.value] = Phase::Online);
            }
        }
        for node in circuit.nodes {
            let (layer, dealing) = (node.layer, node.dealing);
            match node.action {
                Action::Local { work, output } => {
                    let tasks = self.timeline.entry(node.moment).or_default();
                    tasks.push(Task::Local { work, output, layer });
                }
                Action::Deal { randomness: Randomness::Extracted(sharing), units, outputs } => {
                    let kind = (sharing, last_phase[outputs[0]]);
                    self.order(dealing, kind, outputs[0], [(layer, units as f64)]);
                }
                Action::Deal { randomness: Randomness::Drawn(draw), units, outputs } => {
                    let request = DrawRequest { draw, packs: units, outputs, layer };
                    self.orders.entry(dealing).or_default().drawn.push(request);
                }
                Action::Trip { task, inputs, outputs } => {
                    let units = self.lens[inputs[0]] / task.unit(self.scheme);
                    let requests = self.trips.entry(node.moment).or_default();
                    let request = TripRequest { units, inputs, outputs, layer, dealing };
                    requests.entry(task).or_default().push(request);
                }
            }
        }
    }

    fn add_exchanges(&mut self) {
        let (trips, scheme) = (std::mem::take(&mut self.trips), self.scheme);
        let mut balancer = Balancer::new(scheme);
        // Dealers are chosen first, so that the kings, whose shares are smaller, even things out.
        let mut drawings = BTreeMap::new();
        let mut orders = std::mem::take(&mut self.orders);
        for (&moment, orders) in &mut orders {
            let requests = orders.drawn.drain(..);
            drawings
                .insert(moment, requests.map(|each| self.drawing(each, &mut balancer)).collect());
        }
        self.orders = orders;
        balancer.size_loads(trips.values().map(|tasks| king_words(scheme, tasks)).sum());
        for (moment, tasks) in trips {
            let trip = self.trip(moment, tasks, &mut balancer);
            self.timeline.entry(moment).or_default().push(Task::Trip(trip));
        }
        for (moment, orders) in std::mem::take(&mut self.orders) {
            let extraction =
                |((sharing, _), (values, layers))| self.extraction(sharing, values, layers);
            let extractions = orders.extracted.into_iter().map(extraction).collect();
            let drawings = drawings.remove(&moment).unwrap_or_default();
            let dealings = Dealings { extractions, drawings };
            self.timeline.entry(moment).or_default().push(Task::Deal(dealings));
        }
    }

    pub(super) fn buffer(&mut self, len: usize) -> BufferId {
        self.buffers.push(len);
        self.buffers.len() - 1
    }

    /// A new value, which the circuit does not know.
    pub(super) fn value(&mut self, len: usize) -> Wire {
        self.lens.push(len);
        self.locations.push(None);
        Wire { value: self.lens.len() - 1, offset: 0, len }
    }

    /// Places values end to end.
    pub(super) fn lay(
        &mut self,
        values: impl Iterator<Item = ValueId>,
        buffer: BufferId,
        mut offset: usize,
    ) {
        for value in values {
            self.locations[value] = Some(Location { buffer, offset });
            offset += self.lens[value];
        }
    }

    /// Gives `value` a buffer of its own, unless it has a location already.
    pub(super) fn locate(&mut self, value: ValueId) -> Location {
        let location = self.locations[value]
            .unwrap_or_else(|| Location { buffer: self.buffer(self.lens[value]), offset: 0 });
        *self.locations[value].insert(location)
    }

    pub(super) fn order(
        &mut self,
        at: Moment,
        kind: (Sharing, Phase),
        value: ValueId,
        layers: impl IntoIterator<Item = (usize, f64)>,
    ) {
        let (values, all) = self.orders.entry(at).or_default().extracted.entry(kind).or_default();
        values.push(value);
        all.0.extend(layers);
    }

    fn extraction(
        &mut self,
        sharing: Sharing,
        values: Vec<ValueId>,
        layers: Attribution,
    ) -> Extraction {
        let rows = self.scheme.parties() - self.scheme.threshold();
        let words: usize = values.iter().map(|&value| self.lens[value]).sum();
        // Sharings of bits are extracted m at a time, as the bits of one element.
        let unit = self.scheme.unit(sharing.field);
        let least = if sharing == Sharing::BITS { unit * unit } else { unit };
        let words_each = words.div_ceil(rows).next_multiple_of(least);
        let output = self.buffer(rows * words_each);
        self.lay(values.into_iter(), output, 0);
        Extraction { sharing, words_each, output, layers }
    }

    fn drawing(&mut self, request: DrawRequest, balancer: &mut Balancer) -> Drawing {
        let DrawRequest { draw, packs, outputs, layer } = request;
        let dealers_a_run = self.scheme.threshold() + 1;
        let width = packs.div_ceil(self.scheme.parties() / dealers_a_run).next_multiple_of(GROUP);
        let drawing = Drawing {
            draw,
            packs,
            width,
            dealers: balancer.least_busy(packs.div_ceil(width) * dealers_a_run),
            outputs: outputs.into_iter().map(|value| self.locate(value).buffer).collect(),
            layers: Attribution(vec![(layer, 1.0)]),
        };
        for (job, &dealer) in drawing.dealers.iter().enumerate() {
            balancer.charge(dealer, drawing.sent_words(self.scheme, job));
        }
        drawing
    }
}
