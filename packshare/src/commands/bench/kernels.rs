//! `packshare bench kernels`.

use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packshare_backend_cpu::InstructionSet;
use packshare_backend_gpu::Adapter;
use packshare_error::BuildError;
use serde::Serialize;

use super::destinations::Destinations;
use super::kernel_cases::{Case, METHODS, cases};
use crate::backends::{self, Backend, BackendChoice, BackendError, Scalar};
use crate::commands::options::one_of;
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
    #[arg(value_parser = one_of(METHODS.map(|method| (method, method))))]
    kernel: Vec<&'static str>,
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
pub struct Contender {
    pub name: String,
    pub threads: usize,
    pub backend: Arc<dyn Backend>,
    pub adapter: Option<Adapter>,
}

impl Contender {
    pub fn label(&self) -> String {
        match (self.threads, self.adapter.as_ref().is_some_and(Adapter::is_software)) {
            (_, true) => format!("{} (software)", self.name),
            (1, _) => self.name.clone(),
            (threads, _) => format!("{} ×{threads}", self.name),
        }
    }

    pub fn note(&self) -> Option<String> {
        let adapter = self.adapter.as_ref()?;
        let caveat = if adapter.is_software() {
            "It runs on the CPU, and says nothing about a real GPU."
        } else {
            "The time of a call includes the copies to and from the device."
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

pub fn available() -> Result<Vec<BackendChoice>> {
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

/// Each of `choices` with each of `threads`, where that matters. No threads means 1 and all cores.
pub fn contenders(choices: &[BackendChoice], threads: &[NonZero<usize>]) -> Result<Vec<Contender>> {
    let mut counts: Vec<_> = threads.iter().map(|count| count.get()).collect();
    if counts.is_empty() {
        counts = vec![1, packshare_local::machine::cores()];
    }
    counts.dedup();
    let mut contenders = Vec::new();
    for &choice in choices {
        let adapter = packshare_local::backends::adapter(choice).transpose()?;
        let threaded = adapter.is_none() && choice != BackendChoice::Scalar;
        for &threads in if threaded { &counts[..] } else { &[1] } {
            let (name, backend) = (choice.to_string(), backends::open(choice, threads)?);
            contenders.push(Contender { name, threads, backend, adapter: adapter.clone() });
        }
    }
    Ok(contenders)
}

/// Each contender's speed in 10^9 multiply-adds a second, once its result equals the reference's.
pub fn measure(case: &Case, contenders: &[Contender], duration: Duration) -> Result<Vec<f64>> {
    let reference = case.workload.result(&Scalar)?;
    let speed = |contender: &Contender| {
        if case.workload.result(&*contender.backend)? != reference {
            let (name, kernel, shape) =
                (&contender.name, case.workload.method(), case.shape_label());
            let message = format!(
                "the {name} backend differs from scalar on {kernel} {shape}; do not use it on this machine"
            );
            return Err(Error::new(ErrorKind::Mismatch, message));
        }
        let fastest = case.workload.with_call(&*contender.backend, |call| {
            // The first call also faults in pages, and makes what a matrix keeps for later calls.
            call()?;
            let (start, mut fastest) = (Instant::now(), Duration::MAX);
            while fastest == Duration::MAX || start.elapsed() < duration {
                let before = Instant::now();
                call()?;
                fastest = fastest.min(before.elapsed());
            }
            Ok::<_, BackendError>(fastest)
        })??;
        Ok(case.workload.multiply_adds() as f64 / fastest.as_nanos().max(1) as f64)
    };
    contenders.iter().map(speed).collect()
}

pub fn run(args: Args) -> Result<()> {
    args.destinations.check()?;
    let choices = if args.backend.is_empty() { available()? } else { args.backend.clone() };
    let contenders = contenders(&choices, &args.threads)?;
    let cases = cases(if args.kernel.is_empty() { &METHODS } else { &args.kernel })?;

    let headings = ["kernel", "shape", "source"].map(Column::text).into_iter();
    let mut table =
        Table::new(headings.chain(contenders.iter().map(|one| Column::number(one.label()))));
    let mut chart = Chart::new("Kernels on each backend");
    let mut results = Vec::new();
    let progress = Progress::start();
    for (index, case) in cases.iter().enumerate() {
        let (kernel, shape, source) = (case.workload.method(), case.shape_label(), &case.source);
        progress.update(index as f64 / cases.len() as f64, format_args!("{kernel} {shape}"));
        let speeds = measure(case, &contenders, Duration::from_millis(args.milliseconds))?;
        let panel = format!("{kernel}, in 10⁹ multiply-adds a second");
        for (contender @ Contender { name, threads, .. }, &gmacs) in contenders.iter().zip(&speeds)
        {
            chart.bar(&panel, &format!("{shape}, {source}"), &contender.label(), gmacs);
            let (shape, threads) = (case.workload.shape(), *threads);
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
