//! `packshare serve`.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use packshare_cluster::parts;
use packshare_error::BuildError;
use packshare_frontend::values::byte_count;
use packshare_frontend::{block_on, key_warning};
use packshare_local::backends::{self, BackendChoice};
use packshare_local::machine;
use tracing::level_filters::LevelFilter;
use tracing::{error, warn};

use super::Identity;
use crate::cluster::{Cluster, Key, Reloader, Server, ServerOptions};
use crate::commands::options::{count_up_to, one_of};
use crate::output::{terminal, units};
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
/// after any fault. SIGHUP reloads the owners, clients and addresses of the cluster file.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    identity: Identity,
    /// The folder for this party's shares of the models; it is created if need be
    #[arg(long, value_name = "FOLDER")]
    store: PathBuf,
    /// Which of its party's servers this is, in the order of the party's addresses
    #[arg(long, value_name = "NUMBER", default_value_t = 1)]
    replica: usize,
    /// Listen here, instead of on this party's address in the cluster file
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// auto, scalar, avx2, avx512, neon or gpu; parties may differ
    #[arg(long, default_value_t)]
    backend: BackendChoice,
    /// The threads of a CPU backend [default: all cores, shared out among the servers on loopback]
    #[arg(long, value_name = "COUNT", value_parser = count_up_to(1024))]
    threads: Option<usize>,
    /// How many single queries to preprocess for each model; the least among the parties counts
    #[arg(long, value_name = "COUNT", default_value_t = ServerOptions::default().pool)]
    pool: usize,
    /// How many jobs may wait before more are told "busy"; the least among the parties counts
    #[arg(long, value_name = "COUNT", default_value_t = ServerOptions::default().queue,
          value_parser = count_up_to(1000))]
    queue: usize,
    /// The memory to use: half for models, a quarter for queries, an eighth each for the pool and programs [default: 4GB]
    #[arg(long, value_name = "SIZE", value_parser = byte_count)]
    memory: Option<u64>,
    /// How long another party may be silent before it counts as missing [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = peer_timeout)]
    peer_timeout: Option<Duration>,
    /// Serve /metrics, /healthz and /readyz here, over plain HTTP and to anyone
    #[arg(long, value_name = "HOST:PORT")]
    metrics: Option<String>,
    /// The form of the log: lines of text, or one JSON object a line
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// How much to log on standard error
    #[arg(long, value_name = "LEVEL", default_value = "info", value_parser = one_of(LEVELS))]
    log: LevelFilter,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

fn peer_timeout(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0.1 to 3600")
}

pub fn run(args: Args) -> Result<()> {
    let (cluster, key) = (Cluster::read(&args.identity.cluster)?, Key::read(&args.identity.key)?);
    key_warning(&args.identity.key).into_iter().for_each(terminal::note);
    let threads = args
        .threads
        .unwrap_or_else(|| (machine::cores() / parts::servers_on_loopback(&cluster).max(1)).max(1));
    start_log(args.log, args.log_format);
    let backend = backends::open(args.backend, threads)?;
    backends::caveat(args.backend).into_iter().for_each(|caveat| warn!("{caveat}"));
    let mut options = ServerOptions::default();
    (options.listen, options.pool, options.queue) = (args.listen, args.pool, args.queue);
    options.memory = args.memory.unwrap_or(options.memory);
    (options.replica, options.metrics) = (args.replica, args.metrics);
    options.peer_timeout = args.peer_timeout.unwrap_or(options.peer_timeout);
    if let Some(limit) = machine::memory_limit().filter(|&limit| limit < options.memory) {
        let [limit, memory] = [limit, options.memory].map(units::bytes);
        warn!(
            "--memory is {memory}, but this process may use only {limit}; lower it, or a large job can kill the server"
        );
    }
    block_on(async {
        let failed = |cause| Error::from_cause(ErrorKind::Settings, cause);
        // Both are set up first, since either signal would kill a server that is still loading.
        let (stop, mut hangups) = (stop_signal().map_err(failed)?, Hangups::new().map_err(failed)?);
        let server = Server::bind(&cluster, &key, &args.store, backend, &options).await?;
        let reloader = server.reloader();
        let reloading = async {
            loop {
                hangups.next().await;
                reload(&args.identity, &reloader);
            }
        };
        tokio::select! {
            outcome = parts::on_idle(server, release_memory).run(stop) => outcome,
            never = reloading => never,
        }
    })
}

fn start_log(level: LevelFilter, format: LogFormat) {
    let log = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level);
    // A log on a full disk or a closed pipe must not stop the server.
    let log = log.log_internal_errors(false);
    match format {
        LogFormat::Text => log.with_target(false).init(),
        LogFormat::Json => log.json().flatten_event(true).with_span_list(false).init(),
    }
}

fn reload(identity: &Identity, reloader: &Reloader) {
    if let Err(problem) =
        Cluster::read(&identity.cluster).and_then(|cluster| reloader.reload(&cluster))
    {
        error!("the cluster file was not reloaded, and the old one stays in force: {problem}");
    }
}

/// The allocator gives freed memory back only in the course of later allocations, and an idle server
/// makes none.
fn release_memory() {
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
}

/// SIGHUP, which only Unix has.
struct Hangups(#[cfg(unix)] tokio::signal::unix::Signal);

impl Hangups {
    fn new() -> io::Result<Self> {
        Ok(Self(
            #[cfg(unix)]
            tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?,
        ))
    }

    async fn next(&mut self) {
        #[cfg(unix)]
        if self.0.recv().await.is_some() {
            return;
        }
        std::future::pending().await
    }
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
