//! `packshare backends`.

use packshare_backend_cpu::InstructionSet;
use packshare_backend_gpu::{Adapter, Arithmetic, GpuBackend};
use serde::Serialize;

use crate::Result;
use crate::backends::{BackendChoice, auto};
use crate::output::{Column, Table, terminal};

const EXAMPLES: &str = "\
Examples:
  packshare backends
  packshare demo --backend gpu:0";

/// List the backends that this machine offers, and what `auto` picks
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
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
}

impl Entry {
    fn new(name: impl ToString, outcome: Result<String, String>) -> Self {
        let available = outcome.is_ok();
        let (Ok(detail) | Err(detail)) = outcome;
        Self { name: name.to_string(), available, software: false, detail }
    }

    fn vector(set: InstructionSet) -> Self {
        let cpu = set.requirement();
        let present = set.is_available().then(|| format!("vector kernels for {cpu}"));
        Self::new(set, present.ok_or_else(|| format!("needs {cpu}")))
    }

    /// Opens the adapter, so that a driver that would be refused shows here.
    fn gpu(index: usize, adapter: &Adapter) -> Self {
        let outcome = GpuBackend::open(adapter).map_err(|error| error.to_string()).map(|gpu| {
            let bits = if gpu.arithmetic() == Arithmetic::Int64 { 64 } else { 32 };
            format!("{adapter}, {bits}-bit arithmetic")
        });
        Self {
            software: adapter.is_software(),
            ..Self::new(BackendChoice::GpuAdapter(index), outcome)
        }
    }
}

fn entries() -> Vec<Entry> {
    let scalar =
        Entry::new(BackendChoice::Scalar, Ok("the plain reference, for any CPU".to_owned()));
    let mut entries = vec![scalar];
    entries.extend(InstructionSet::ALL.iter().copied().map(Entry::vector));
    let adapters = packshare_backend_gpu::adapters();
    entries.extend(adapters.iter().enumerate().map(|(index, adapter)| Entry::gpu(index, adapter)));
    if adapters.is_empty() {
        entries.push(Entry::new(
            BackendChoice::Gpu,
            Err("needs a Vulkan, Metal or DX12 driver".to_owned()),
        ));
    }
    entries
}

pub fn run(args: Args) -> Result<()> {
    let (entries, auto) = (entries(), auto::decide(0)?);
    let (picked, reason) = (auto.backend.name(), auto.reason);
    if args.json {
        let auto = serde_json::json!({ "backend": picked, "reason": reason });
        return terminal::print_json(&serde_json::json!({ "backends": entries, "auto": auto }));
    }
    let mut table = Table::new(["backend", "available", "detail"].map(Column::text));
    for Entry { name, available, detail, .. } in entries {
        table.row([name, if available { "yes" } else { "no" }.to_owned(), detail]);
    }
    terminal::print(format_args!("{table}\n\nauto picks {picked}.\n{reason}"))
}
