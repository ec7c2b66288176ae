//! `cluster init` in a temporary folder, and `serve` for each of its servers.

use std::path::Path;

use packshare_cluster::TrialServers;
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::parse;
use crate::backends::{self, BackendChoice};
use crate::commands::cluster::init::SizeArgs;
use crate::{Error, ErrorKind, Result, local};

/// Another program may take a port between the search for it and its use.
const ATTEMPTS: usize = 3;

#[derive(clap::Args)]
struct TrialArgs {
    #[command(flatten)]
    size: SizeArgs,
    #[arg(long, default_value_t)]
    backend: BackendChoice,
}

/// A running trial cluster. Its drop stops the servers and deletes the folder.
#[derive(Debug)]
pub struct Trial {
    servers: Option<TrialServers>,
    runtime: Runtime,
    folder: TempDir,
}

impl Trial {
    /// Returns once every server is ready.
    pub fn start(flags: &[String]) -> Result<Self> {
        let args: TrialArgs = parse(flags)?;
        let is_port_taken = |error: &Error| {
            let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
            cause.map(std::io::Error::kind) == Some(std::io::ErrorKind::AddrInUse)
        };
        for _ in 1..ATTEMPTS {
            match Self::attempt(&args) {
                Err(error) if is_port_taken(&error) => {}
                outcome => return outcome,
            }
        }
        Self::attempt(&args)
    }

    fn attempt(args: &TrialArgs) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("packshare-trial-").tempdir();
        let folder = folder
            .map_err(|cause| Error::file("create a folder in", &std::env::temp_dir(), cause))?;
        let cluster = args.size.layout(0).on_free_ports()?.create(folder.path())?;
        let threads = local::backend_threads(cluster.servers_on_loopback());
        let backend = backends::open(args.backend, threads)?;
        let runtime = Runtime::new().map_err(|cause| {
            Error::new(ErrorKind::Network, format!("cannot start the servers' threads: {cause}"))
        })?;
        let servers = runtime.block_on(TrialServers::start(&cluster, folder.path(), backend))?;
        Ok(Self { servers: Some(servers), runtime, folder })
    }

    /// Where `cluster.toml`, the keys and the stores are.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        // A server's failure has shown in the calls that needed it.
        drop(self.servers.take().map(|servers| self.runtime.block_on(servers.stop())));
    }
}
