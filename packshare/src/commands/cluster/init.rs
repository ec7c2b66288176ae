//! `packshare cluster init`.

use std::path::PathBuf;

use packshare_protocol::Scheme;

use crate::Result;
use crate::cluster::Cluster;
use crate::output::terminal;
use crate::settings::DEFAULT_PARTIES;

const EXAMPLES: &str = "\
Examples:
  packshare cluster init --parties 3 --dir trial
  packshare cluster init --parties 11 --threshold 3 --dir trial --base-port 9000";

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
        /// The number of parties, at least 3
        #[arg(long, value_name = "N", default_value_t = DEFAULT_PARTIES)]
        parties: usize,
        /// How many parties may collude [default: (N−1)/3, at least 1]
        #[arg(long, value_name = "T")]
        threshold: Option<usize>,
        /// The folder to write into; no file in it is replaced
        #[arg(long, value_name = "FOLDER")]
        dir: PathBuf,
        /// The port of party 1; the others follow it
        #[arg(long, value_name = "PORT", default_value_t = 7401)]
        base_port: u16,
    },
}

pub fn run(args: Args) -> Result<()> {
    let Action::Init { parties, threshold, dir, base_port } = args.action;
    let threshold = threshold.unwrap_or(Scheme::default_threshold(parties));
    let cluster = Cluster::create_trial(&dir, parties, threshold, base_port)?;
    terminal::print(format_args!(
        "wrote a trial cluster of {}, to {}\n\
         In that folder, start each party N from 1 to {parties} with\n  \
         packshare serve --cluster cluster.toml --key partyN.key --store storeN",
        super::trust(&cluster),
        dir.display(),
    ))
}
