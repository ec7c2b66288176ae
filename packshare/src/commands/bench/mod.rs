//! `packshare bench`.

mod kernel_cases;
mod kernels;

use crate::Result;

/// Measure networks, single operations and kernels
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    benchmark: Benchmark,
}

#[derive(Debug, clap::Subcommand)]
enum Benchmark {
    Kernels(kernels::Args),
}

pub fn run(args: Args) -> Result<()> {
    match args.benchmark {
        Benchmark::Kernels(args) => kernels::run(args),
    }
}
