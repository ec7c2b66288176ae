//! `packshare serve`.

use std::io;
use std::path::PathBuf;

use tracing::level_filters::LevelFilter;

use super::{Identity, block_on};
use crate::backends::{self, BackendChoice};
use crate::cluster::{Server, ServerOptions};
use crate::commands::options::{backend_caveat, byte_count, count_up_to, one_of};
use crate::output::terminal;
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  packshare serve --cluster cluster.toml --key party.key --store store
  packshare serve --cluster cluster.toml --key party.key --store store --listen 0.0.0.0:7401 --memory 16GB";

const LEVELS: [(&str, LevelFilter); 4] = [
    ("error", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
];

/// Run one party of a cluster, until SIGTERM or Ctrl-C
///
/// The key says which party this is. Parties may start in any order, and find each other again
/// after any fault.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    identity: Identity,
    /// The folder for this party's shares of the models; it is created if need be
    #[arg(long, value_name = "FOLDER")]
    store: PathBuf,
    /// Listen here, instead of on this party's address in the cluster file
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// auto, scalar, avx2, avx512, neon or gpu; parties may differ
    #[arg(long, default_value_t)]
    backend: BackendChoice,
    /// The threads of a CPU backend [default: all cores, shared out among the parties on loopback]
    #[arg(long, value_name = "COUNT", value_parser = count_up_to(1024))]
    threads: Option<usize>,
    /// How many single queries to preprocess for each model; the least among the parties counts
    #[arg(long, value_name = "COUNT", default_value_t = ServerOptions::default().pool)]
    pool: usize,
    /// How many queries may wait before more are told "busy"; party 1's counts
    #[arg(long, value_name = "COUNT", default_value_t = ServerOptions::default().queue,
          value_parser = count_up_to(1000))]
    queue: usize,
    /// The memory for shares: half for weights, a quarter each for the pool and a query [default: 4GB]
    #[arg(long, value_name = "SIZE", value_parser = byte_count)]
    memory: Option<u64>,
    /// How much to log on standard error
    #[arg(long, value_name = "LEVEL", default_value = "info", value_parser = one_of(LEVELS))]
    log: LevelFilter,
}

pub fn run(args: Args) -> Result<()> {
    let (cluster, key) = args.identity.read()?;
    let threads = args.threads.unwrap_or_else(|| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        (cores / cluster.parties_on_loopback().max(1)).max(1)
    });
    let backend = backends::open(args.backend, threads)?;
    backend_caveat(args.backend).into_iter().for_each(terminal::note);
    let mut options = ServerOptions::default();
    (options.listen, options.pool, options.queue) = (args.listen, args.pool, args.queue);
    options.memory = args.memory.unwrap_or(options.memory);
    let log = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(args.log);
    // A log on a full disk or a closed pipe must not stop the server.
    log.with_target(false).log_internal_errors(false).init();
    block_on(async {
        let stop = stop_signal().map_err(|cause| Error::new(ErrorKind::Settings, cause))?;
        Server::bind(&cluster, &key, &args.store, backend, &options).await?.run(stop).await
    })
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future> {
    Ok(tokio::signal::ctrl_c())
}
