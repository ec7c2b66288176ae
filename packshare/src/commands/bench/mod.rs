//! `packshare bench`.

mod backends;
mod comparison;
mod destinations;
mod kernel_cases;
mod kernels;
mod measurement;
mod models;
mod published;

use crate::Result;

/// Measure networks, single operations and kernels
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    benchmark: Benchmark,
}

#[derive(Debug, clap::Subcommand)]
enum Benchmark {
    Net(models::NetArgs),
    Op(models::OpArgs),
    Kernels(kernels::Args),
    Backends(backends::Args),
}

pub fn run(args: Args) -> Result<()> {
    match args.benchmark {
        Benchmark::Net(args) => models::run_networks(args),
        Benchmark::Op(args) => models::run_operators(args),
        Benchmark::Kernels(args) => kernels::run(args),
        Benchmark::Backends(args) => backends::run(args),
    }
}
