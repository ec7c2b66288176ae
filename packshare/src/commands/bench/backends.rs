//! `packshare bench backends`.

use std::time::Duration;

use packshare_clear::parts;
use packshare_error::{BuildError, printable_path};
use packshare_frontend::reports::Distance;
use packshare_local::{DEFAULT_PARTIES, RunOptions, Runner, Watcher, machine, parties};
use packshare_model::networks::Network;
use serde::Serialize;

use super::destinations::Destinations;
use super::kernel_cases::{Case, METHODS, cases};
use super::kernels::{self, Contender};
use super::models::workload;
use crate::backends::BackendChoice;
use crate::commands::options::one_of;
use crate::output::{Chart, Column, Progress, Table, terminal, units};
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  packshare bench backends
  packshare bench backends --network minionn --backend avx2,gpu --chart mine.svg";

/// The version of the JSON document.
const FORMAT: u32 = 1;

/// Run kernels and whole networks on every backend, and write packshare-backends.csv and .svg
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The backends [default: every one that this machine has, and auto]
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    backend: Vec<BackendChoice>,
    /// The networks
    #[arg(
        long,
        ignore_case = true,
        value_delimiter = ',',
        value_name = "LIST",
        default_value = "minionn,vgg16"
    )]
    #[arg(value_parser = one_of(Network::ALL.map(|network| (network.name(), network))))]
    network: Vec<Network>,
    /// The number of parties that run each network
    #[arg(long, default_value_t = DEFAULT_PARTIES)]
    parties: usize,
    #[command(flatten)]
    destinations: Destinations,
}

/// One piece of work, with its milliseconds on each backend.
#[derive(Serialize)]
struct Row {
    kind: &'static str,
    name: String,
    milliseconds: Vec<f64>,
}

/// The call with the most work of each method.
fn largest_calls() -> Result<Vec<Case>> {
    let largest =
        |method| Ok(cases(&[method])?.into_iter().max_by_key(|case| case.workload.multiply_adds()));
    METHODS.into_iter().map(largest).filter_map(Result::transpose).collect()
}

fn time_call(case: &Case, contenders: &[Contender]) -> Result<Row> {
    let speeds = kernels::measure(case, contenders, Duration::from_millis(20))?;
    let milliseconds =
        speeds.iter().map(|speed| case.workload.multiply_adds() as f64 / speed / 1e6);
    let name = format!("{} {}", case.workload.method(), case.shape_label());
    Ok(Row { kind: "call", name, milliseconds: milliseconds.collect() })
}

/// Also adds to `notes` what `auto` chose.
fn time_network(
    network: Network,
    options: &RunOptions,
    contenders: &[Contender],
    progress: &Watcher<'_>,
    notes: &mut Vec<String>,
) -> Result<Row> {
    let model = parts::new_model(network.graph());
    let (input, reference) = workload(network.name(), &model, 1)?;
    let mut milliseconds = Vec::new();
    for (index, contender) in contenders.iter().enumerate() {
        let case = format!("{network} on {}", contender.name);
        let options = RunOptions { backend: Some(contender.backend.clone()), ..options.clone() };
        let progress =
            |done: f64, _: &str| progress((index as f64 + done) / contenders.len() as f64, &case);
        let run = Runner::new(options)?.run(&model, &input, &progress);
        let inference =
            run.map_err(|error| Error::new(error.kind(), format!("{case}: {error}")))?.inference;
        if let Some(excess) = Distance::between(inference.output(), &reference).excess() {
            let message = format!("{case}: {excess}; do not use that backend on this machine");
            return Err(Error::new(ErrorKind::Mismatch, message));
        }
        let report = inference.report();
        notes.extend(report.placement.iter().map(|why| format!("For {case}, {why}.")));
        milliseconds.push((report.offline.seconds + report.online.seconds) * 1e3);
    }
    Ok(Row { kind: "network", name: network.to_string(), milliseconds })
}

pub fn run(mut args: Args) -> Result<()> {
    let [csv, svg] = args.destinations.name_files("packshare-backends");
    args.destinations.check()?;
    let options =
        RunOptions { parties: args.parties, plan_for_input: false, ..RunOptions::default() };
    let scheme = options.scheme()?;
    if args.backend.is_empty() {
        args.backend = [kernels::available()?, vec![BackendChoice::Auto]].concat();
    }
    let threads = std::num::NonZero::new(parties::backend_threads(args.parties));
    let contenders = kernels::contenders(&args.backend, threads.as_slice())?;
    let cores = machine::cores();
    let mut notes = vec![
        format!(
            "packshare {} on {} {} with {cores} cores.",
            env!("CARGO_PKG_VERSION"),
            std::env::consts::OS,
            std::env::consts::ARCH,
        ),
        "A call goes from host memory to host memory, and equals the scalar backend's bit for bit."
            .to_owned(),
        format!(
            "A network is one run, offline and online, of {} parties at threshold {} on this machine. \
             Each result is within tolerance of the float model's.",
            scheme.parties(),
            scheme.threshold(),
        ),
    ];
    notes.extend(contenders.iter().filter_map(Contender::note));

    let (progress, mut rows) = (Progress::start(), Vec::new());
    let parts = (1 + args.network.len()) as f64;
    for (index, case) in largest_calls()?.iter().enumerate() {
        progress.update(index as f64 / METHODS.len() as f64 / parts, case.workload.method());
        rows.push(time_call(case, &contenders)?);
    }
    for (index, &network) in (1..).zip(&args.network) {
        let update =
            |done: f64, case: &str| progress.watch((f64::from(index) + done) / parts, case);
        rows.push(time_network(network, &options, &contenders, &update, &mut notes)?);
    }
    drop(progress);

    let labels: Vec<_> = contenders.iter().map(Contender::label).collect();
    let headings = ["kind", "work"].map(Column::text).into_iter();
    let mut table = Table::new(
        headings.chain(labels.iter().map(|label| Column::number(format!("{label}, ms")))),
    );
    let mut chart = Chart::new("packshare on each backend");
    for Row { kind, name, milliseconds } in &rows {
        table.row(
            [kind.to_string(), name.clone()]
                .into_iter()
                .chain(milliseconds.iter().copied().map(units::number)),
        );
        let fastest = milliseconds.iter().copied().fold(f64::INFINITY, f64::min);
        let panel = format!("Each {kind}: speed as a percentage of the fastest backend's");
        labels
            .iter()
            .zip(milliseconds)
            .for_each(|(label, time)| chart.bar(&panel, name, label, 100.0 * fastest / time));
    }
    notes.iter().for_each(|note| chart.note(note));
    args.destinations.write_files(&table, &chart)?;
    if args.destinations.json {
        let document = serde_json::json!({ "format": FORMAT, "backends": labels, "results": rows, "notes": notes });
        return terminal::print_json(&document);
    }
    let written = format!("Wrote {} and {}.", printable_path(&csv), printable_path(&svg));
    terminal::print(format_args!("{table}\n\n{}\n{written}", notes.join("\n")))
}
