//! The traffic, rounds and memory of a program, worked out without running it.

use super::instruction::{Attribution, Dealing, Load, Work};
use super::schedule::Schedule;
use crate::Scheme;
use crate::circuit::node::{Phase, Randomness, Reply};

const WORD: usize = size_of::<u64>();

/// What a program will take from one party. Bytes are payload sent, to peers and to the client.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Cost {
    /// The work that needs no input.
    pub offline: PhaseCost,
    /// The rest.
    pub online: PhaseCost,
    /// The most that a party holds at once, weight shares included.
    pub memory_bytes: u64,
    /// The weight shares.
    pub weight_bytes: u64,
    /// What [`Party::preprocess`](crate::Party::preprocess) returns.
    pub preprocessed_bytes: u64,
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

pub(super) fn predict(
    scheme: Scheme,
    schedule: &Schedule,
    layer_names: Vec<String>,
    weight_words: usize,
) -> Cost {
    let n = scheme.parties();
    let layers = layer_names.into_iter().map(|name| LayerCost { name, ..Default::default() });
    let weight_bytes = (weight_words * WORD) as u64;
    let mut cost = Cost { weight_bytes, layers: layers.collect(), ..Default::default() };
    let mut sent = [vec![0; n], vec![0; n]];
    let mut allocated = vec![false; schedule.buffers.len()];
    allocated[0] = true;
    let mut held = schedule.buffers[0];
    let mut previous = Phase::Offline;

    for instruction in &schedule.instructions {
        let phase = instruction.phase;
        if (previous, phase) == (Phase::Offline, Phase::Online) {
            if cost.pieces == 0 {
                cost.preprocessed_bytes = ((held - schedule.buffers[0]) * WORD) as u64;
            }
            cost.pieces += 1;
        }
        previous = phase;
        for buffer in instruction.work.buffers(&schedule.places) {
            if !std::mem::replace(&mut allocated[buffer], true) {
                held += schedule.buffers[buffer];
            }
        }

        let exchange = exchange(scheme, &instruction.work);
        let mut main_layer = match instruction.work {
            Work::Local { layer, .. } => (layer, 0.0),
            _ => (0, 0.0),
        };
        for group in &exchange {
            let total: f64 = group.layers.iter().map(|(_, packs)| packs).sum();
            let mean = (group.sent.iter().sum::<usize>() * WORD) as f64 / n as f64;
            for &(layer, packs) in group.layers {
                let bytes = mean * packs / total;
                match phase {
                    Phase::Offline => cost.layers[layer].offline_bytes += bytes,
                    Phase::Online => cost.layers[layer].online_bytes += bytes,
                }
                if bytes > main_layer.1 {
                    main_layer = (layer, bytes);
                }
            }
            sent[phase as usize].iter_mut().zip(&group.sent).for_each(|(sum, words)| *sum += words);
        }
        let layer = &mut cost.layers[main_layer.0];
        match phase {
            _ if exchange.is_empty() => {}
            Phase::Offline => cost.offline.rounds += 1,
            Phase::Online => {
                cost.online.rounds += 1;
                layer.online_rounds += 1;
            }
        }
        let scratch: usize = exchange.iter().map(|group| group.scratch).sum();
        let memory = weight_bytes + ((held + scratch) * WORD) as u64;
        layer.memory_bytes = layer.memory_bytes.max(memory);
        cost.memory_bytes = cost.memory_bytes.max(memory);
        held -= instruction.frees.iter().map(|&buffer| schedule.buffers[buffer]).sum::<usize>();
    }
    for output in &schedule.outputs {
        sent[Phase::Online as usize].iter_mut().for_each(|words| *words += output.len);
        let last = cost.layers.len() - 1;
        cost.layers[last].online_bytes += (output.len * WORD) as f64;
    }
    for (phase, sent) in [&mut cost.offline, &mut cost.online].into_iter().zip(sent) {
        phase.bytes_mean = (sent.iter().sum::<usize>() * WORD) as f64 / n as f64;
        phase.bytes_max = (sent.into_iter().max().unwrap_or(0) * WORD) as u64;
    }
    cost
}

/// One kind of data in an exchange, in words.
struct Group<'a> {
    /// By party.
    sent: Vec<usize>,
    /// The most that a party holds for it, besides the program's buffers.
    scratch: usize,
    layers: &'a Attribution,
}

fn exchange(scheme: Scheme, work: &Work) -> Vec<Group<'_>> {
    match work {
        Work::Local { .. } => Vec::new(),
        Work::Deal(dealings) => dealings.iter().map(|dealing| dealt(scheme, dealing)).collect(),
        Work::Trip(trip) => {
            trip.loads.iter().map(|load| carried(scheme, load, &trip.kings)).collect()
        }
    }
}

fn dealt(scheme: Scheme, dealing: &Dealing) -> Group<'_> {
    let each = dealing.randomness.dealt_each(scheme, dealing.packs);
    let shape = dealing.randomness.shape(scheme);
    let spare_rows = match dealing.randomness {
        Randomness::Extracted(_) => scheme.threshold(),
        Randomness::Dither(_) => scheme.parties(),
    };
    Group {
        sent: vec![shape.sent(scheme) * each; scheme.parties()],
        scratch: (shape.sent(scheme) + shape.values(scheme) + spare_rows) * each,
        layers: &dealing.layers,
    }
}

fn carried<'a>(scheme: Scheme, load: &'a Load, kings: &[usize]) -> Group<'a> {
    let (n, errand) = (scheme.parties(), load.errand);
    let inputs = errand.inputs(scheme);
    let mut sent = vec![inputs * load.packs; n];
    for (rank, &king) in kings.iter().enumerate() {
        let packs = load.range(rank).len();
        sent[king] = inputs * (load.packs - packs) + errand.king_words(scheme, packs);
    }
    let reply_rows = match errand.reply(scheme) {
        Reply::Scatter(shape) => shape.sent(scheme) + 1,
        Reply::Broadcast { .. } => load.kings(),
    };
    let gathered = (n * inputs + scheme.packing()) * load.width;
    let scratch = gathered + reply_rows * errand.reply_words(scheme, load.width);
    Group { sent, scratch, layers: &load.layers }
}
