//! `packshare bench kernels`.

use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packshare_backend_cpu::InstructionSet;
use packshare_backend_gpu::Adapter;
use serde::Serialize;

use super::destinations::Destinations;
use super::kernel_cases::{Case, cases};
use crate::backends::workload::{Kernel, Workload};
use crate::backends::{self, Backend, BackendChoice, Scalar};
use crate::output::{Chart, Column, Progress, Table, terminal, units};
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  packshare bench kernels
  packshare bench kernels --backend scalar,gpu --chart kernels.svg
  packshare bench kernels --kernel matmul --threads 1 --json";

/// Compare the backends on single calls, after checking that they agree
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The backends [default: every one that this machine has]
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    backend: Vec<BackendChoice>,
    /// The kernels [default: all]
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    kernel: Vec<Kernel>,
    /// The thread counts of the vector backends [default: 1, and one for each core]
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    threads: Vec<NonZero<usize>>,
    /// How long to repeat each call; the fastest counts
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u64).range(..=60_000))]
    milliseconds: u64,
    #[command(flatten)]
    destinations: Destinations,
}

/// One column of the table.
struct Contender {
    name: String,
    threads: usize,
    backend: Arc<dyn Backend>,
    adapter: Option<Adapter>,
}

impl Contender {
    fn label(&self) -> String {
        match (self.threads, self.adapter.as_ref().is_some_and(Adapter::is_software)) {
            (_, true) => format!("{} (software)", self.name),
            (1, _) => self.name.clone(),
            (threads, _) => format!("{} ×{threads}", self.name),
        }
    }

    fn note(&self) -> Option<String> {
        let adapter = self.adapter.as_ref()?;
        let caveat = if adapter.is_software() {
            "It runs on the CPU, and says nothing about a real GPU."
        } else {
            "Its times include the copies to and from the device."
        };
        Some(format!("{} is {adapter}. {caveat}", self.name))
    }
}

#[derive(Serialize)]
struct Measurement<'a> {
    kernel: &'static str,
    shape: [usize; 3],
    backend: &'a str,
    threads: usize,
    gmacs: f64,
    source: &'a str,
}

fn available() -> Result<Vec<BackendChoice>> {
    let mut choices = vec![BackendChoice::Scalar];
    for set in InstructionSet::ALL.iter().rev().filter(|set| set.is_available()) {
        choices.push(set.name().parse()?);
    }
    match backends::open(BackendChoice::Gpu, 1) {
        Ok(_) => choices.push(BackendChoice::Gpu),
        Err(error) => terminal::note(format_args!("gpu is left out: {error}")),
    }
    Ok(choices)
}

fn contenders(args: &Args) -> Result<Vec<Contender>> {
    let choices = if args.backend.is_empty() { available()? } else { args.backend.clone() };
    let mut counts: Vec<_> = args.threads.iter().map(|count| count.get()).collect();
    if counts.is_empty() {
        counts = vec![1, std::thread::available_parallelism().map_or(1, NonZero::get)];
    }
    counts.dedup();
    let mut contenders = Vec::new();
    for choice in choices {
        let adapter = choice.adapter().map(Adapter::numbered).transpose()?;
        let threaded = adapter.is_none() && choice != BackendChoice::Scalar;
        for &threads in if threaded { &counts[..] } else { &[1] } {
            let (name, backend) = (choice.to_string(), backends::open(choice, threads)?);
            contenders.push(Contender { name, threads, backend, adapter: adapter.clone() });
        }
    }
    Ok(contenders)
}

/// Each contender's speed in 10^9 multiply-adds a second, once its result equals the reference's.
fn measure(case: &Case, contenders: &[Contender], duration: Duration) -> Result<Vec<f64>> {
    let mut reference = Workload::new(&Scalar, case.work)?;
    reference.run()?;
    let speed = |contender: &Contender| {
        let mut workload = Workload::new(&*contender.backend, case.work)?;
        workload.run()?;
        if workload.output() != reference.output() {
            let (name, kernel, shape) =
                (&contender.name, case.work.kernel.name(), case.shape_label());
            let message = format!(
                "the {name} backend differs from scalar on {kernel} {shape}; do not use it on this machine"
            );
            return Err(Error::new(ErrorKind::Mismatch, message));
        }
        let (start, mut fastest) = (Instant::now(), workload.run()?);
        while start.elapsed() < duration {
            fastest = fastest.min(workload.run()?);
        }
        Ok(case.work.multiply_adds() as f64 / fastest.as_nanos().max(1) as f64)
    };
    contenders.iter().map(speed).collect()
}

pub fn run(args: Args) -> Result<()> {
    args.destinations.check()?;
    let contenders = contenders(&args)?;
    let kernels = if args.kernel.is_empty() { &Kernel::ALL[..] } else { &args.kernel };
    let cases = kernels.iter().map(|&kernel| cases(kernel)).collect::<Result<Vec<_>>>()?;
    let cases: Vec<_> = cases.into_iter().flatten().collect();

    let headings = ["kernel", "shape", "source"].map(Column::text).into_iter();
    let mut table =
        Table::new(headings.chain(contenders.iter().map(|one| Column::number(one.label()))));
    let mut chart = Chart::new("Kernels on each backend");
    let mut results = Vec::new();
    let progress = Progress::start();
    for (index, case) in cases.iter().enumerate() {
        let (kernel, shape, source) = (case.work.kernel.name(), case.shape_label(), &case.source);
        progress.update(index as f64 / cases.len() as f64, format_args!("{kernel} {shape}"));
        let speeds = measure(case, &contenders, Duration::from_millis(args.milliseconds))?;
        let panel = format!("{kernel}, in 10⁹ multiply-adds a second");
        for (contender @ Contender { name, threads, .. }, &gmacs) in contenders.iter().zip(&speeds)
        {
            chart.bar(&panel, &format!("{shape}, {source}"), &contender.label(), gmacs);
            let (shape, threads) = (case.work.shape(), *threads);
            results.push(Measurement { kernel, shape, backend: name, threads, gmacs, source });
        }
        let names = [kernel.to_owned(), shape, source.clone()];
        table.row(names.into_iter().chain(speeds.into_iter().map(units::number)));
    }
    drop(progress);

    let mut notes = vec![
        "Figures are 10⁹ multiply-adds a second; ×N means N threads.".to_owned(),
        "Every result equals the scalar backend's, bit for bit.".to_owned(),
    ];
    notes.extend(contenders.iter().filter_map(Contender::note));
    notes.iter().for_each(|note| chart.note(note));
    if args.destinations.json {
        terminal::print_json(&serde_json::json!({ "results": results, "notes": notes }))?;
    } else {
        terminal::print(format_args!("{table}\n\n{}", notes.join("\n")))?;
    }
    args.destinations.write_files(&table, &chart)
}
