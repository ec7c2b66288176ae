//! `packshare cluster init`.

use std::path::PathBuf;

use packshare_error::printable_path;
use packshare_frontend::TrialSize;
use packshare_frontend::reports::trust;

use crate::Result;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  packshare cluster init --parties 3 --dir trial
  packshare cluster init --parties 11 --threshold 3 --dir trial --base-port 9000
  packshare cluster init --parties 7 --spare 2 --replicas 2 --dir trial";

/// Set up a cluster
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Write a trial cluster on loopback: cluster.toml, party1.key and so on, owner.key, client.key
    ///
    /// All keys are in one place, so it protects nothing. In a real cluster each operator runs
    /// `keygen`.
    #[command(after_help = EXAMPLES)]
    Init {
        #[command(flatten)]
        size: SizeArgs,
        /// The folder to write into; no file in it is replaced
        #[arg(long, value_name = "FOLDER")]
        dir: PathBuf,
        /// The port of party 1; the other parties follow it, and then the other replicas
        #[arg(long, value_name = "PORT", default_value_t = 7401)]
        base_port: u16,
    },
}

#[derive(Debug, clap::Args)]
struct SizeArgs {
    /// The number of parties, at least 3
    #[arg(long, value_name = "N", default_value_t = TrialSize::default().parties)]
    parties: usize,
    /// How many parties may collude [default: (N−S−1)/3, at least 1]
    #[arg(long, value_name = "T")]
    threshold: Option<usize>,
    /// How many parties may be missing while the others answer; fewer than half
    #[arg(long, value_name = "S", default_value_t = TrialSize::default().spare)]
    spare: usize,
    /// How many servers each party runs
    #[arg(long, value_name = "R", default_value_t = TrialSize::default().replicas)]
    replicas: usize,
}

pub fn run(args: Args) -> Result<()> {
    let Action::Init { size, dir, base_port } = args.action;
    let SizeArgs { parties, threshold, spare, replicas } = size;
    let cluster =
        TrialSize { parties, threshold, spare, replicas }.layout(base_port).create(&dir)?;
    let (servers, store) = match replicas {
        1 => (String::new(), "storeN"),
        _ => (format!(", in each replica R from 1 to {replicas},"), "storeN-R --replica R"),
    };
    terminal::print(format_args!(
        "wrote a trial cluster of {}, to {}\n\
         In that folder, start each party N from 1 to {parties}{servers} with\n  \
         packshare serve --cluster cluster.toml --key partyN.key --store {store}",
        trust(&cluster),
        printable_path(&dir),
    ))
}
