//! A trial cluster in a temporary folder, with all its servers in this process.

use std::path::Path;

use packshare_cluster::{TrialLayout, TrialServers, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_local::backends::{self, BackendChoice};
use packshare_local::{DEFAULT_PARTIES, parties};
use packshare_protocol::Scheme;
use tempfile::TempDir;
use tokio::runtime::Runtime;

/// Another program may take a port between the search for it and its use.
const ATTEMPTS: usize = 3;

/// The size of a trial cluster, as a user gives it.
#[derive(Debug, Clone, Copy)]
pub struct TrialSize {
    /// The number of parties.
    pub parties: usize,
    /// How many may collude, if not the default for the parties that are no spares.
    pub threshold: Option<usize>,
    /// How many may be missing.
    pub spare: usize,
    /// How many servers each party runs.
    pub replicas: usize,
}

impl Default for TrialSize {
    fn default() -> Self {
        Self { parties: DEFAULT_PARTIES, threshold: None, spare: 0, replicas: 1 }
    }
}

impl TrialSize {
    /// A cluster of this size, whose first server listens at `base_port`.
    pub fn layout(self, base_port: u16) -> TrialLayout {
        let Self { parties, threshold, spare, replicas } = self;
        let threshold =
            threshold.unwrap_or(Scheme::default_threshold(parties.saturating_sub(spare)));
        TrialLayout { parties, threshold, spare, replicas, base_port }
    }
}

/// A running trial cluster. Its drop stops the servers and deletes the folder.
#[derive(Debug)]
pub struct TrialCluster {
    servers: Option<TrialServers>,
    runtime: Runtime,
    folder: TempDir,
}

impl TrialCluster {
    /// Returns once every server is ready.
    pub fn start(size: TrialSize, backend: BackendChoice) -> Result<Self> {
        let is_port_taken = |error: &Error| {
            let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
            cause.map(std::io::Error::kind) == Some(std::io::ErrorKind::AddrInUse)
        };
        for _ in 1..ATTEMPTS {
            match Self::attempt(size, backend) {
                Err(error) if is_port_taken(&error) => {}
                outcome => return outcome,
            }
        }
        Self::attempt(size, backend)
    }

    fn attempt(size: TrialSize, backend: BackendChoice) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("packshare-trial-").tempdir();
        let folder = folder
            .map_err(|cause| Error::file("create a folder in", &std::env::temp_dir(), cause))?;
        let cluster = size.layout(0).on_free_ports()?.create(folder.path())?;
        let threads = parties::backend_threads(parts::servers_on_loopback(&cluster));
        let backend = backends::open(backend, threads)?;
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

impl Drop for TrialCluster {
    fn drop(&mut self) {
        // A server's failure has shown in the calls that needed it.
        drop(self.servers.take().map(|servers| self.runtime.block_on(servers.stop())));
    }
}
