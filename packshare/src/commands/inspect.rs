//! `packshare inspect`.

use std::fmt;

use packshare_frontend::reports::{Arrangement, Ports};
use packshare_local::backends::work::BackendWork;
use packshare_local::parties;
use packshare_plan::{Gadget, Op, Plan, Step};
use packshare_protocol::{Cost, PhaseCost};
use packshare_readers::MAX_SAMPLES;
use serde::Serialize;

use super::options::{InputArgs, ModelArgs, PrecisionArgs, SchemeArgs, count_up_to};
use crate::output::{Column, Table, terminal, units};
use crate::{Protocol, Result};

const EXAMPLES: &str = "\
Examples:
  packshare inspect --model model.onnx
  packshare inspect --model model.onnx --parties 21 --threshold 3 --samples 100 --json";

/// Show a model's plan layer by layer, with its predicted traffic, rounds and memory; run nothing
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    scheme: SchemeArgs,
    /// Predict for this many samples
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = count_up_to(MAX_SAMPLES))]
    samples: usize,
    /// Predict without the overflow check and the input guard, as `bench` runs
    #[arg(long)]
    no_overflow_check: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    precision: PrecisionArgs,
    #[command(flatten)]
    reading: InputArgs,
}

/// Bytes are the payload that one party sends, and memory is one party's.
#[derive(Serialize)]
struct Prediction<'a> {
    #[serde(flatten)]
    arrangement: Arrangement,
    #[serde(flatten)]
    ports: Ports,
    offline: Phase,
    online: Phase,
    batches: usize,
    /// The parts in which a batch's preprocessing is made and consumed.
    pieces: usize,
    weight_bytes: u64,
    memory_bytes: u64,
    backend_work: BackendWork,
    layers: Vec<Layer<'a>>,
}

#[derive(Serialize)]
struct Phase {
    rounds: u64,
    payload_bytes_mean: u64,
}

#[derive(Serialize)]
struct Layer<'a> {
    name: &'a str,
    steps: Vec<&'static str>,
    /// The dropped and the compared bits of each window.
    windows: Vec<[u32; 2]>,
    /// How the fused protocol compares and truncates them.
    gadgets: Vec<&'static str>,
    offline_bytes: u64,
    online_bytes: u64,
    online_rounds: u64,
    memory_bytes: u64,
}

pub fn run(args: Args) -> Result<()> {
    let mut options = args.scheme.options()?;
    options.check_overflow = !args.no_overflow_check;
    options.guard_input = !args.no_overflow_check;
    let model = args.model.open(&options.model_options(args.model.options())?)?;
    options.precision = args.precision.read(&args.reading, &model)?;
    let (plan, _) = options.plan(&model)?;
    let batches = parties::batches(&plan, args.samples, &options.party_options()?)?;
    let costs: Vec<&Cost> = batches.iter().map(|batch| batch.program.cost()).collect();

    let phase = |pick: fn(&Cost) -> PhaseCost| Phase {
        rounds: costs.iter().map(|cost| pick(cost).rounds).sum(),
        payload_bytes_mean: costs.iter().map(|cost| pick(cost).bytes_mean).sum::<f64>() as u64,
    };
    let limits: Vec<_> = plan.input_ranges.iter().map(|range| range.limit()).collect();
    let mut steps_by_layer = vec![Vec::new(); costs[0].layers.len()];
    plan.steps.iter().for_each(|step| steps_by_layer[step.layer as usize].push(step));
    let layers =
        (0..).zip(steps_by_layer).map(|(index, steps)| layer(&plan, &steps, &costs, index));
    let prediction = Prediction {
        arrangement: Arrangement::new(&options, args.samples)?,
        ports: Ports::new(&model.signature(), &limits, plan.opened_values()),
        offline: phase(|cost| cost.offline),
        online: phase(|cost| cost.online),
        batches: costs.len(),
        pieces: costs[0].pieces,
        weight_bytes: costs[0].weight_bytes,
        memory_bytes: costs.iter().map(|cost| cost.memory_bytes).fold(0, u64::max),
        backend_work: BackendWork::of(batches.iter().map(|batch| batch.program.counts())),
        layers: layers.collect(),
    };
    if args.json { terminal::print_json(&prediction) } else { terminal::print(prediction) }
}

fn layer<'a>(plan: &Plan, own_steps: &[&Step], costs: &[&'a Cost], index: usize) -> Layer<'a> {
    let (mut steps, mut windows, mut gadgets) = (Vec::new(), Vec::new(), Vec::new());
    for step in own_steps {
        if !steps.contains(&step.op.name()) {
            steps.push(step.op.name());
        }
        if let Some(gadget) = step.op.gadget().map(Gadget::name)
            && plan.suite == Protocol::Fused
            && !gadgets.contains(&gadget)
        {
            gadgets.push(gadget);
        }
        if let Op::Truncate { window, .. } | Op::Relu { window, .. } | Op::Max { window, .. } =
            step.op
            && plan.suite == Protocol::Fused
            && !windows.contains(&[window.shift, window.width])
        {
            windows.push([window.shift, window.width]);
        }
    }
    let batches = || costs.iter().map(|cost| &cost.layers[index]);
    Layer {
        name: &costs[0].layers[index].name,
        steps,
        windows,
        gadgets,
        offline_bytes: batches().map(|layer| layer.offline_bytes).sum::<f64>() as u64,
        online_bytes: batches().map(|layer| layer.online_bytes).sum::<f64>() as u64,
        online_rounds: batches().map(|layer| layer.online_rounds).sum(),
        memory_bytes: batches().map(|layer| layer.memory_bytes).fold(0, u64::max),
    }
}

impl fmt::Display for Prediction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n{}\n", self.ports, self.arrangement)?;

        let figures = ["offline", "online", "online rounds", "memory"].map(Column::number);
        let words = ["window bits", "gadget", "steps"].map(Column::text);
        let mut table = Table::new([Column::text("layer")].into_iter().chain(figures).chain(words));
        let figures = |name: &str, offline, online, rounds: u64, memory| {
            [
                name.to_owned(),
                units::bytes(offline),
                units::bytes(online),
                rounds.to_string(),
                units::bytes(memory),
            ]
        };
        for layer in &self.layers {
            let bits =
                layer.windows.iter().map(|[shift, width]| format!("{shift}..{}", shift + width));
            let words = [
                bits.collect::<Vec<_>>().join(", "),
                layer.gadgets.join(", "),
                layer.steps.join(", "),
            ];
            let Layer { name, offline_bytes, online_bytes, online_rounds, memory_bytes, .. } =
                *layer;
            table.row(
                figures(name, offline_bytes, online_bytes, online_rounds, memory_bytes)
                    .into_iter()
                    .chain(words),
            );
        }
        let (offline, online) = (self.offline.payload_bytes_mean, self.online.payload_bytes_mean);
        table.row(figures("in all", offline, online, self.online.rounds, self.memory_bytes));

        let Arrangement { parties, samples, .. } = self.arrangement;
        writeln!(f, "{table}\n")?;
        writeln!(
            f,
            "Bytes are the mean payload that a party sends for {}, in {}. Preprocessing takes {} rounds, in {} a batch.",
            units::count(samples, "sample", "samples"),
            units::count(self.batches, "batch", "batches"),
            self.offline.rounds,
            units::count(self.pieces, "piece", "pieces"),
        )?;
        write!(
            f,
            "Memory is one party's, with {} of weight shares. All {parties} on one machine need {}.",
            units::bytes(self.weight_bytes),
            units::bytes(self.memory_bytes * parties as u64),
        )
    }
}
