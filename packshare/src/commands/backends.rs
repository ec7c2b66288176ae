//! `packshare backends`.

use packshare_backend_cpu::InstructionSet;
use packshare_backend_gpu::{Adapter, Speed};
use packshare_local::backends::card::{self, Cache, Measurement};
use packshare_local::backends::{BackendChoice, auto};
use serde::Serialize;

use crate::Result;
use crate::output::{Column, Table, terminal};

const EXAMPLES: &str = "\
Examples:
  packshare backends
  packshare backends --measure
  packshare demo --backend gpu:0";

/// List the backends that this machine offers, and what `auto` picks
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Measure each GPU again, and replace the cached figures that `auto` goes by
    #[arg(long)]
    measure: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Entry {
    name: String,
    available: bool,
    /// Whether it is a GPU adapter that runs on the CPU.
    software: bool,
    detail: String,
    /// The seconds that each kind of work takes on a GPU, and on one core.
    #[serde(skip_serializing_if = "Option::is_none")]
    measured: Option<Measurement>,
}

impl Entry {
    fn new(name: impl ToString, outcome: Result<String, String>) -> Self {
        let available = outcome.is_ok();
        let (Ok(detail) | Err(detail)) = outcome;
        Self { name: name.to_string(), available, software: false, detail, measured: None }
    }

    fn vector(set: InstructionSet) -> Self {
        let cpu = set.requirement();
        let present = set.is_available().then(|| format!("vector kernels for {cpu}"));
        Self::new(set, present.ok_or_else(|| format!("needs {cpu}")))
    }

    /// Opens the adapter, so that a driver that would be refused shows here.
    fn gpu(index: usize, adapter: &Adapter, measure_again: bool) -> Self {
        let open = if measure_again { card::measure } else { card::open };
        let measured = open(adapter, &Cache::of_user()).map(|(_, measurement)| measurement);
        let outcome = measured.as_ref().map_err(ToString::to_string).map(|measurement| {
            format!("{adapter}, {}-bit arithmetic", if measurement.int64 { 64 } else { 32 })
        });
        Self {
            software: adapter.is_software(),
            measured: measured.ok(),
            ..Self::new(BackendChoice::GpuAdapter(index), outcome)
        }
    }

    /// What was measured of a GPU, in a sentence.
    fn speeds(&self) -> Option<String> {
        let Measurement { cpu, gpu: Speed { exchange, word, multiply_add, .. }, .. } =
            self.measured?;
        Some(format!(
            "{}{} measured {:.2} billion multiply-adds a second on large products, beside {:.2} for one \
             core. A round trip to it took {:.0} µs, and copies ran at {:.1} GB/s.",
            self.name,
            if self.software { ", which is software," } else { "" },
            1e-9 / multiply_add,
            1e-9 / cpu.multiply_add,
            exchange * 1e6,
            8e-9 / word,
        ))
    }
}

fn entries(measure_again: bool) -> Vec<Entry> {
    let scalar =
        Entry::new(BackendChoice::Scalar, Ok("the plain reference, for any CPU".to_owned()));
    let mut entries = vec![scalar];
    entries.extend(InstructionSet::ALL.iter().copied().map(Entry::vector));
    let adapters = packshare_backend_gpu::adapters();
    entries.extend(
        adapters
            .iter()
            .enumerate()
            .map(|(index, adapter)| Entry::gpu(index, adapter, measure_again)),
    );
    if adapters.is_empty() {
        entries.push(Entry::new(
            BackendChoice::Gpu,
            Err("needs a Vulkan, Metal or DX12 driver".to_owned()),
        ));
    }
    entries
}

pub fn run(args: Args) -> Result<()> {
    let (entries, auto) = (entries(args.measure), auto::decide(0)?);
    let (picked, reason) = (auto.backend.name(), auto.reason);
    if args.json {
        let auto = serde_json::json!({ "backend": picked, "reason": reason });
        return terminal::print_json(&serde_json::json!({ "backends": entries, "auto": auto }));
    }
    let speeds: String = entries.iter().filter_map(Entry::speeds).map(|line| line + "\n").collect();
    let mut table = Table::new(["backend", "available", "detail"].map(Column::text));
    for Entry { name, available, detail, .. } in entries {
        table.row([name, if available { "yes" } else { "no" }.to_owned(), detail]);
    }
    terminal::print(format_args!("{table}\n\n{speeds}auto picks {picked}.\n{reason}"))
}
