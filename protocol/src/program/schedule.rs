//! Turns a section of a circuit into instructions: one message a peer for each round, and a location for each
//! value.

use std::collections::BTreeMap;

use super::balance::Balancer;
use super::instruction::{Attribution, BufferId, Dealings, Drawing, Extraction, Instruction, Task};
use super::trips::{TripRequest, king_words};
use crate::Scheme;
use crate::circuit::node::{Action, Moment, Node, Phase, ValueId, Wire};
use crate::circuit::{Draw, KingTask, Randomness, Section};
use crate::field::GROUP;
use crate::shape::Sharing;

/// Where a value starts.
#[derive(Debug, Clone, Copy)]
pub(super) struct Location {
    pub buffer: BufferId,
    pub offset: usize,
}

/// A section in order. Its wires still name values.
pub(super) struct Schedule {
    pub instructions: Vec<Instruction>,
    pub outputs: Vec<Wire>,
    pub first_value: ValueId,
    /// How many values the section has. Those after them are the scheduler's own.
    pub values: usize,
    /// By value, from `first_value` on.
    pub locations: Vec<Location>,
    /// The length of each buffer. The first holds the input of this section and all earlier ones.
    pub buffers: Vec<usize>,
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
    first_value: ValueId,
    /// The words in each value, from `first_value` on.
    lens: Vec<usize>,
    locations: Vec<Option<Location>>,
    buffers: Vec<usize>,
    orders: BTreeMap<Moment, Orders>,
    trips: BTreeMap<Moment, BTreeMap<KingTask, Vec<TripRequest>>>,
    /// The instructions in any order. Those of one moment run in the order in which they were added.
    timeline: Vec<(Moment, Option<Instruction>)>,
}

/// `earlier_input` is the words that the client provides for earlier sections.
pub(super) fn schedule(
    scheme: Scheme,
    section: Section,
    earlier_input: usize,
    balancer: &mut Balancer,
) -> Schedule {
    let Section { nodes, first_value, values, inputs, outputs, .. } = section;
    let mut scheduler = Scheduler {
        scheme,
        first_value,
        locations: vec![None; values.len()],
        lens: values.into_iter().map(|value| value.len).collect(),
        buffers: Vec::new(),
        orders: BTreeMap::new(),
        trips: BTreeMap::new(),
        timeline: Vec::with_capacity(nodes.len()),
    };
    let values = scheduler.lens.len();
    let input_len: usize = inputs.iter().map(|&input| scheduler.len(input)).sum();
    let input = scheduler.buffer(earlier_input + input_len);
    scheduler.lay(inputs.into_iter(), input, earlier_input);
    scheduler.sort_steps(nodes);
    scheduler.add_exchanges(balancer);

    let all = first_value..first_value + scheduler.lens.len();
    let locations = all.map(|value| scheduler.locate(value)).collect();
    let Scheduler { mut timeline, buffers, .. } = scheduler;
    // Instructions are large, so their positions are sorted and each is moved once.
    let mut order: Vec<(Moment, usize)> = timeline.iter().map(|each| each.0).zip(0..).collect();
    order.sort_unstable();
    let take = |(_, index): (Moment, usize)| timeline[index].1.take().expect("each comes once");
    let instructions = order.into_iter().map(take).collect();
    Schedule { instructions, outputs, first_value, values, locations, buffers }
}

impl Scheduler {
    /// Puts the local steps on the timeline, and collects the others by round.
    fn sort_steps(&mut self, mut nodes: Vec<Node>) {
        let mut last_phase = vec![Phase::Offline; self.lens.len()];
        for node in nodes.iter_mut().filter(|node| node.moment.phase == Phase::Online) {
            if let Action::Local { work, .. } = &mut node.action {
                work.for_each_read(|wire| {
                    if let Some(own) = wire.value.checked_sub(self.first_value) {
                        last_phase[own] = Phase::Online;
                    }
                });
            }
        }
        for node in nodes {
            let (layer, dealing) = (node.layer, node.dealing);
            match node.action {
                Action::Local { work, output } => {
                    self.add_task(node.moment, Task::Local { work, output }, layer);
                }
                Action::Deal { randomness: Randomness::Extracted(sharing), units, outputs } => {
                    let kind = (sharing, last_phase[outputs[0] - self.first_value]);
                    self.order(dealing, kind, outputs[0], [(layer, units as f64)]);
                }
                Action::Deal { randomness: Randomness::Drawn(draw), units, outputs } => {
                    let request = DrawRequest { draw, packs: units, outputs, layer };
                    self.orders.entry(dealing).or_default().drawn.push(request);
                }
                Action::Trip { task, inputs, outputs } => {
                    let units = self.len(inputs[0]) / task.unit(self.scheme);
                    let requests = self.trips.entry(node.moment).or_default();
                    let request = TripRequest { units, inputs, outputs, layer, dealing };
                    requests.entry(task).or_default().push(request);
                }
            }
        }
    }

    fn add_exchanges(&mut self, balancer: &mut Balancer) {
        let (trips, scheme) = (std::mem::take(&mut self.trips), self.scheme);
        // Dealers are chosen first, so that the kings, whose shares are smaller, even things out.
        let mut drawings = BTreeMap::new();
        let mut orders = std::mem::take(&mut self.orders);
        for (&moment, orders) in &mut orders {
            let requests = orders.drawn.drain(..);
            drawings.insert(moment, requests.map(|each| self.drawing(each, balancer)).collect());
        }
        self.orders = orders;
        balancer.size_loads(trips.values().map(|tasks| king_words(scheme, tasks)).sum());
        for (moment, tasks) in trips {
            let trip = self.trip(moment, tasks, balancer);
            self.add_task(moment, Task::Trip(trip), 0);
        }
        for (moment, orders) in std::mem::take(&mut self.orders) {
            let extraction =
                |((sharing, _), (values, layers))| self.extraction(sharing, values, layers);
            let extractions = orders.extracted.into_iter().map(extraction).collect();
            let drawings = drawings.remove(&moment).unwrap_or_default();
            let dealings = Dealings { extractions, drawings };
            self.add_task(moment, Task::Deal(dealings), 0);
        }
    }

    /// An exchange gets its layer later, when its traffic is known.
    pub(super) fn add_task(&mut self, moment: Moment, task: Task, layer: usize) {
        let instruction = Instruction { phase: moment.phase, task, layer, temporary_words: 0 };
        self.timeline.push((moment, Some(instruction)));
    }

    fn len(&self, value: ValueId) -> usize {
        self.lens[value - self.first_value]
    }

    pub(super) fn buffer(&mut self, len: usize) -> BufferId {
        self.buffers.push(len);
        self.buffers.len() - 1
    }

    /// A new value, which the circuit does not know.
    pub(super) fn value(&mut self, len: usize) -> Wire {
        self.lens.push(len);
        self.locations.push(None);
        Wire { value: self.first_value + self.lens.len() - 1, offset: 0, len }
    }

    /// Places values end to end.
    pub(super) fn lay(
        &mut self,
        values: impl Iterator<Item = ValueId>,
        buffer: BufferId,
        mut offset: usize,
    ) {
        for value in values {
            self.locations[value - self.first_value] = Some(Location { buffer, offset });
            offset += self.len(value);
        }
    }

    /// Gives `value` a buffer of its own, unless it has a location already.
    pub(super) fn locate(&mut self, value: ValueId) -> Location {
        let location = self.locations[value - self.first_value]
            .unwrap_or_else(|| Location { buffer: self.buffer(self.len(value)), offset: 0 });
        *self.locations[value - self.first_value].insert(location)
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
        let words: usize = values.iter().map(|&value| self.len(value)).sum();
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
