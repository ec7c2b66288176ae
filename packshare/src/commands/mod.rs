//! The command line: one module for each command, with its `Args` and its `run`.

mod backends;
mod bench;
mod cluster;
mod completions;
mod demo;
mod infer;
mod inspect;
mod options;
mod results;

use std::ffi::OsString;

use clap::{Parser, Subcommand};

use crate::Result;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  packshare demo
  packshare infer --model model.onnx --input photo.png --parties 5
  packshare inspect --model model.onnx
  packshare bench net minionn --protocol fused,paper
  packshare cluster init --parties 3 --dir trial

`packshare help COMMAND` gives each command's options and more examples.";

/// Run a neural network on a private input across many servers.
#[derive(Debug, Parser)]
#[command(name = "packshare", version, after_help = EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Infer(infer::Args),
    Inspect(inspect::Args),
    Backends(backends::Args),
    Bench(bench::Args),
    Keygen(cluster::keygen::Args),
    Cluster(cluster::init::Args),
    Serve(cluster::serve::Args),
    Publish(cluster::publish::Args),
    Query(cluster::query::Args),
    Status(cluster::status::Args),
    Remove(cluster::remove::Args),
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Infer(args) => infer::run(args),
            Self::Inspect(args) => inspect::run(args),
            Self::Backends(args) => backends::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Keygen(args) => cluster::keygen::run(args),
            Self::Cluster(args) => cluster::init::run(args),
            Self::Serve(args) => cluster::serve::run(args),
            Self::Publish(args) => cluster::publish::run(args),
            Self::Query(args) => cluster::query::run(args),
            Self::Status(args) => cluster::status::run(args),
            Self::Remove(args) => cluster::remove::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}

/// The `packshare` command: runs what `arguments` name after the program, and gives the exit status.
///
/// It is for a program that stands in for the binary, as the Python package's does. It prints to
/// this process's streams, and ends the process after `--help` or arguments that it cannot parse.
pub fn run_command_line(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    match CommandLine::parse_from(arguments).command.run() {
        Ok(()) => 0,
        Err(error) => {
            terminal::error(&error);
            1
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_options_are_consistent() {
        super::CommandLine::command().debug_assert();
    }
}
