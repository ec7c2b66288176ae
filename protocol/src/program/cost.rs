//! The traffic, rounds and memory of a program, worked out without running it.

use super::instruction::{Attribution, Drawing, Extraction, Load, Task};
use super::piece::Piece;
use crate::Scheme;
use crate::circuit::king_task::{Delivery, Reply};
use crate::circuit::node::Phase;

const WORD: usize = size_of::<u64>();

/// What a program will take from one party. Bytes are payload sent, to peers and to the client.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Cost {
    /// The work that needs no input.
    pub offline: PhaseCost,
    /// The rest.
    pub online: PhaseCost,
    /// What a party holds: its weight shares, and the arena for all other shares.
    pub memory_bytes: u64,
    /// The weight shares.
    pub weight_bytes: u64,
    /// The part of the arena that [`Party::preprocess`](crate::Party::preprocess) leaves filled.
    pub preprocessed_bytes: u64,
    /// The program itself, which the parties of one process share.
    pub program_bytes: u64,
    /// How many times the run goes from preprocessing to consuming, to stay within its budget.
    pub pieces: usize,
    /// The plan's layers, and then the output with its overflow check.
    pub layers: Vec<LayerCost>,
}

/// The communication of one phase.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct PhaseCost {
    /// Trips to the kings and back, and all-to-all exchanges.
    pub rounds: u64,
    /// The mean over the parties.
    pub bytes_mean: f64,
    /// The busiest party's.
    pub bytes_max: u64,
}

/// One layer's part of the cost. A round that layers share counts for the one with most in it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LayerCost {
    /// The layer's name in the plan.
    pub name: String,
    /// The mean over the parties.
    pub offline_bytes: f64,
    /// The mean over the parties.
    pub online_bytes: f64,
    /// The online rounds.
    pub online_rounds: u64,
    /// The most that a party holds while it works on the layer.
    pub memory_bytes: u64,
}

/// Adds up the traffic and the rounds, piece by piece. The memory follows from placing the buffers.
pub(super) struct Prediction {
    scheme: Scheme,
    cost: Cost,
    /// The words that each party sends, by phase.
    sent: [Vec<usize>; 2],
}

impl Prediction {
    pub(super) fn new(scheme: Scheme, layer_names: Vec<String>, weight_words: usize) -> Self {
        let layers = layer_names.into_iter().map(|name| LayerCost { name, ..Default::default() });
        let weight_bytes = (weight_words * WORD) as u64;
        let cost = Cost { weight_bytes, layers: layers.collect(), ..Default::default() };
        Self { scheme, cost, sent: [(); 2].map(|()| vec![0; scheme.parties()]) }
    }

    /// Also gives each exchange its layer and the size of its temporaries.
    pub(super) fn add(&mut self, piece: &mut Piece) {
        let (n, cost) = (self.scheme.parties(), &mut self.cost);
        for instruction in &mut piece.instructions {
            let (phase, exchange) = (instruction.phase, exchange(self.scheme, &instruction.task));
            let mut most_bytes = 0.0;
            for traffic in &exchange {
                let total: f64 = traffic.layers.0.iter().map(|(_, packs)| packs).sum();
                let mean = (traffic.sent.iter().sum::<usize>() * WORD) as f64 / n as f64;
                for &(layer, packs) in &traffic.layers.0 {
                    let bytes = mean * packs / total;
                    match phase {
                        Phase::Offline => cost.layers[layer].offline_bytes += bytes,
                        Phase::Online => cost.layers[layer].online_bytes += bytes,
                    }
                    if bytes > most_bytes {
                        (instruction.layer, most_bytes) = (layer, bytes);
                    }
                }
                let sums = self.sent[phase as usize].iter_mut();
                sums.zip(&traffic.sent).for_each(|(sum, words)| *sum += words);
                instruction.temporary_words += traffic.scratch;
            }
            match phase {
                _ if exchange.is_empty() => {}
                Phase::Offline => cost.offline.rounds += 1,
                Phase::Online => {
                    cost.online.rounds += 1;
                    cost.layers[instruction.layer].online_rounds += 1;
                }
            }
        }
    }

    pub(super) fn finish(self, output_words: usize) -> Cost {
        let Self { scheme, mut cost, mut sent } = self;
        sent[Phase::Online as usize].iter_mut().for_each(|words| *words += output_words);
        let last = cost.layers.len() - 1;
        cost.layers[last].online_bytes += (output_words * WORD) as f64;
        for (phase, sent) in [&mut cost.offline, &mut cost.online].into_iter().zip(sent) {
            phase.bytes_mean = (sent.iter().sum::<usize>() * WORD) as f64 / scheme.parties() as f64;
            phase.bytes_max = (sent.into_iter().max().unwrap_or(0) * WORD) as u64;
        }
        cost
    }
}

/// One kind of data in an exchange, in words.
struct Traffic<'a> {
    /// By party.
    sent: Vec<usize>,
    /// The most that a party holds for it, besides the program's buffers.
    scratch: usize,
    layers: &'a Attribution,
}

fn exchange(scheme: Scheme, task: &Task) -> Vec<Traffic<'_>> {
    match task {
        Task::Local { .. } => Vec::new(),
        Task::Deal(dealings) => {
            let extractions = dealings.extractions.iter().map(|each| extracted(scheme, each));
            extractions.chain(dealings.drawings.iter().map(|each| drawn(scheme, each))).collect()
        }
        Task::Trip(trip) => {
            trip.loads.iter().map(|load| carried(scheme, load, &trip.kings)).collect()
        }
    }
}

fn extracted(scheme: Scheme, extraction: &Extraction) -> Traffic<'_> {
    let (shape, each) = (extraction.sharing.shape, extraction.words_each);
    Traffic {
        sent: vec![shape.sent(scheme) * each; scheme.parties()],
        scratch: (shape.sent(scheme) + shape.values(scheme) + scheme.threshold()) * each,
        layers: &extraction.layers,
    }
}

fn drawn(scheme: Scheme, drawing: &Drawing) -> Traffic<'_> {
    let mut sent = vec![0; scheme.parties()];
    for (job, &dealer) in drawing.dealers.iter().enumerate() {
        sent[dealer] = drawing.sent_words(scheme, job);
    }
    // Besides what it sends, a dealer holds its numbers twice, and its own shares.
    let packs = drawing.packs_of(scheme, 0).len();
    let own: usize = drawing.draw.forms().map(|f| f.vectors() * f.words(scheme, packs)).sum();
    let scratch = drawing.sent_words(scheme, 0) + own + 2 * scheme.packing() * packs;
    Traffic { sent, scratch, layers: &drawing.layers }
}

fn carried<'a>(scheme: Scheme, load: &'a Load, kings: &[usize]) -> Traffic<'a> {
    let (n, task) = (scheme.parties(), load.task);
    let words_a_unit = task.inputs(scheme) * task.unit(scheme);
    let mut sent = vec![words_a_unit * load.units; n];
    for (rank, &king) in kings.iter().enumerate() {
        let units = load.range(rank).len();
        sent[king] = words_a_unit * (load.units - units) + task.king_words(scheme, units);
    }
    let reply_words = |reply: Reply| {
        let rows = match reply.delivery {
            Delivery::Scatter(_) => reply.receivers(scheme) + 1,
            Delivery::Broadcast { .. } => load.kings(),
        };
        rows * reply.words(load.width)
    };
    let gathered = (n * words_a_unit + scheme.packing() * task.unit(scheme)) * load.width;
    let scratch = gathered + task.replies(scheme).into_iter().map(reply_words).sum::<usize>();
    Traffic { sent, scratch, layers: &load.layers }
}
