//! `packshare cluster init`.

use std::path::PathBuf;

use packshare_cluster::TrialLayout;
use packshare_protocol::Scheme;

use crate::Result;
use crate::output::terminal;
use crate::settings::DEFAULT_PARTIES;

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
pub struct SizeArgs {
    /// The number of parties, at least 3
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PARTIES)]
    parties: usize,
    /// How many parties may collude [default: (N−S−1)/3, at least 1]
    #[arg(long, value_name = "T")]
    threshold: Option<usize>,
    /// How many parties may be missing while the others answer; fewer than half
    #[arg(long, value_name = "S", default_value_t = 0)]
    spare: usize,
    /// How many servers each party runs
    #[arg(long, value_name = "R", default_value_t = 1)]
    replicas: usize,
}

impl SizeArgs {
    pub fn layout(&self, base_port: u16) -> TrialLayout {
        let Self { parties, threshold, spare, replicas } = *self;
        let threshold =
            threshold.unwrap_or(Scheme::default_threshold(parties.saturating_sub(spare)));
        TrialLayout { parties, threshold, spare, replicas, base_port }
    }
}

pub fn run(args: Args) -> Result<()> {
    let Action::Init { size, dir, base_port } = args.action;
    let cluster = size.layout(base_port).create(&dir)?;
    let SizeArgs { parties, replicas, .. } = size;
    let (servers, store) = match replicas {
        1 => (String::new(), "storeN"),
        _ => (format!(", in each replica R from 1 to {replicas},"), "storeN-R --replica R"),
    };
    terminal::print(format_args!(
        "wrote a trial cluster of {}, to {}\n\
         In that folder, start each party N from 1 to {parties}{servers} with\n  \
         packshare serve --cluster cluster.toml --key partyN.key --store {store}",
        super::trust(&cluster),
        dir.display(),
    ))
}
