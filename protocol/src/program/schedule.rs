//! Turns a circuit into instructions: one message a peer for each round, and a location for each
//! value.

use std::collections::BTreeMap;

use super::balance::Balancer;
use super::instruction::{
    Attribution, BufferId, Dealings, Drawing, Extraction, Instruction, Load, Location, Masks, Task,
    Trip,
};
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

/// A step of the circuit that needs a king.
struct TripRequest {
    units: usize,
    inputs: Vec<ValueId>,
    outputs: Vec<ValueId>,
    layer: usize,
    dealing: Moment,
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

struct Scheduler {
    scheme: Scheme,
    /// The words in each value.
    lens: Vec<usize>,
    locations: Vec<Option<Location>>,
    buffers: Vec<usize>,
    orders: BTreeMap<Moment, Orders>,
    trips: BTreeMap<Moment, BTreeMap<KingTask, Vec<TripRequest>>>,
    timeline: BTreeMap<Moment, Vec<Task>>,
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
        let king_words = trips.values().map(|tasks| king_words(scheme, tasks)).sum();
        let mut balancer = Balancer::new(scheme, king_words);
        // Dealers are chosen first, so that the kings, whose shares are smaller, even things out.
        let mut drawings = BTreeMap::new();
        let mut orders = std::mem::take(&mut self.orders);
        for (&moment, orders) in &mut orders {
            let requests = orders.drawn.drain(..);
            drawings
                .insert(moment, requests.map(|each| self.drawing(each, &mut balancer)).collect());
        }
        self.orders = orders;
        for (moment, tasks) in trips {
            let trip = self.trip(moment.phase, tasks, &mut balancer);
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

    fn buffer(&mut self, len: usize) -> BufferId {
        self.buffers.push(len);
        self.buffers.len() - 1
    }

    /// Places values end to end.
    fn lay(&mut self, values: impl Iterator<Item = ValueId>, buffer: BufferId, mut offset: usize) {
        for value in values {
            self.locations[value] = Some(Location { buffer, offset });
            offset += self.lens[value];
        }
    }

    /// Gives `value` a buffer of its own, unless it has a location already.
    fn locate(&mut self, value: ValueId) -> Location {
        let location = self.locations[value]
            .unwrap_or_else(|| Location { buffer: self.buffer(self.lens[value]), offset: 0 });
        *self.locations[value].insert(location)
    }

    fn order(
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
        let words_each = words.div_ceil(rows).next_multiple_of(self.scheme.unit(sharing.field));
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

    fn trip(
        &mut self,
        phase: Phase,
        tasks: BTreeMap<KingTask, Vec<TripRequest>>,
        balancer: &mut Balancer,
    ) -> Trip {
        let kings = balancer.kings(king_words(self.scheme, &tasks));
        let load = |(task, all): (KingTask, Vec<_>)| self.load(phase, task, &all, kings.len());
        let loads: Vec<Load> = tasks.into_iter().map(load).collect();
        for load in &loads {
            for (rank, &king) in kings.iter().enumerate() {
                balancer.charge(king, load.task.king_words(self.scheme, load.range(rank).len()));
            }
        }
        Trip { kings, loads }
    }

    fn load(&mut self, phase: Phase, task: KingTask, all: &[TripRequest], kings: usize) -> Load {
        let (scheme, units) = (self.scheme, total_units(all));
        let width = units.div_ceil(kings);
        let stride = units.next_multiple_of(width);
        let row_len = stride * task.unit(scheme);
        let operands = self.buffer(task.inputs(scheme) * row_len);
        for i in 0..task.inputs(scheme) {
            self.lay(all.iter().map(|request| request.inputs[i]), operands, i * row_len);
        }
        let (mut results, mut outputs) = (Vec::new(), 0);
        for reply in task.replies(scheme) {
            let buffer = self.buffer(reply.outputs * stride * reply.unit);
            for i in 0..reply.outputs {
                let values = all.iter().map(|request| request.outputs[outputs + i]);
                self.lay(values, buffer, i * stride * reply.unit);
            }
            results.push(buffer);
            outputs += reply.outputs;
        }
        let layers = Attribution(all.iter().map(|each| (each.layer, each.units as f64)).collect());

        // Every request's dealing comes before the trip, and the last keeps masks for least long.
        let dealing = all[all.len() - 1].dealing;
        let mask_units = stride.min(scheme.threshold() * width);
        let mut order_mask = |sharing| {
            let (value, len) = (self.lens.len(), mask_units * task.unit(scheme));
            self.lens.push(len);
            self.locations.push(None);
            let share = |&(layer, part)| (layer, part * mask_units as f64 / units as f64);
            self.order(dealing, (sharing, phase), value, layers.0.iter().map(share));
            Wire { value, offset: 0, len }
        };
        let masks = task.masking().map(|masking| Masks {
            zero: order_mask(masking.zero),
            random: (0..outputs).filter_map(|_| masking.random.map(&mut order_mask)).collect(),
        });
        Load { task, units, width, operands, results, masks, layers }
    }
}

fn total_units(requests: &[TripRequest]) -> usize {
    requests.iter().map(|request| request.units).sum()
}

/// The words that the kings of one round send together.
fn king_words(scheme: Scheme, tasks: &BTreeMap<KingTask, Vec<TripRequest>>) -> usize {
    tasks.iter().map(|(task, all)| task.king_words(scheme, total_units(all))).sum()
}
