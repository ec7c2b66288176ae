//! A party's server.
//!
//! The caller's runtime carries the `listener`, owners and clients (`requests`) and the
//! heartbeats (`peers`), and never computes. A thread of its own (`engine`) runs one `session` after
//! another. Jobs pass from one to the other through the `queue`.

mod control;
mod engine;
mod listener;
mod loader;
mod model;
mod peers;
mod pool;
mod queue;
mod record;
mod registry;
mod requests;
mod session;
mod store;

use std::collections::HashMap;
use std::convert::Infallible;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, io, thread};

use packshare_core::{Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_net::{Endpoint, Peer, PublicKey, reserve_files};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::Instant;
use tracing::info;

use super::wire::Id;
use super::{Cluster, Key};
use loader::Loader;
use peers::{Event, Peers};
use queue::JobQueue;
use registry::Registry;

/// A server's own settings. Parties may differ in them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The address and port to listen on, if not the party's own in the cluster file.
    pub listen: Option<String>,
    /// How many single queries to preprocess for each model. The least among the parties counts.
    pub pool: usize,
    /// How many queries may wait before more are told "busy". Party 1's counts.
    pub queue: usize,
    /// The bytes for shares: half for weights, a quarter for the pool and a quarter for the running
    /// query. For the last two, the least among the parties counts.
    pub memory: u64,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self { listen: None, pool: 8, queue: 32, memory: 4_000_000_000 }
    }
}

/// One party of a cluster.
pub struct Server {
    shared: Arc<Shared>,
    listener: TcpListener,
    events: mpsc::UnboundedReceiver<Event>,
    released: oneshot::Receiver<Infallible>,
}

/// What all parts of a server see.
struct Shared {
    cluster: Cluster,
    me: usize,
    endpoint: Endpoint,
    backend: Arc<dyn Backend>,
    options: ServerOptions,
    peers: Peers,
    jobs: JobQueue,
    registry: Registry,
    /// Since when there has been no session.
    outage: watch::Sender<Option<Instant>>,
    /// The pool's size for each version.
    pooled: Mutex<HashMap<Id, usize>>,
    /// Dropped last, which shows that the store is unlocked.
    _in_use: oneshot::Sender<Infallible>,
}

impl Shared {
    /// This party, as messages name it.
    fn name(&self) -> Peer {
        Peer::Party(self.me)
    }

    fn pooled(&self, version: Id) -> usize {
        lock(&self.pooled).get(&version).copied().unwrap_or(0)
    }
}

fn known_keys(cluster: &Cluster) -> impl Iterator<Item = PublicKey> {
    let parties = cluster.parties.iter().map(|party| &party.key);
    parties.chain(&cluster.owners).chain(&cluster.clients).copied()
}

/// No update under these locks can be left half done, so poisoning means nothing.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Server {
    /// Listens as the party whose key is `key`, and loads the models in the folder `store`, which
    /// is created if need be. A damaged model is logged and left out.
    pub async fn bind(
        cluster: &Cluster,
        key: &Key,
        store: impl AsRef<Path>,
        backend: Arc<dyn Backend>,
        options: &ServerOptions,
    ) -> Result<Self> {
        let me = cluster.party_with(&key.0.public()).ok_or_else(|| {
            let problem = format!("no [[party]] in the cluster file has the key {}", key.public());
            Error::new(
                ErrorKind::Settings,
                problem + "; add its entry, or use the party's key file",
            )
        })?;
        let connections = listener::MAX_HANDSHAKES + listener::MAX_CALLERS + 8 * cluster.parties();
        reserve_files(connections as u64)?;
        let (folder, scheme, memory) =
            (store.as_ref().to_owned(), cluster.scheme(), options.memory);
        let loader = Loader::new(scheme, Arc::clone(&backend), memory);
        let opening = spawn_blocking(move || Registry::open(&folder, scheme, me, loader));
        let registry =
            opening.await.map_err(|cause| Error::from_cause(ErrorKind::File, cause))??;

        let address = options.listen.as_deref().unwrap_or(cluster.address(me));
        let listener = TcpListener::bind(address).await.map_err(|cause| {
            let remedy = match cause.kind() {
                io::ErrorKind::AddrInUse => "stop what is using the port, or choose another",
                _ => "give --listen an address of this machine, such as 0.0.0.0 with the port",
            };
            Error::new(ErrorKind::Network, format!("cannot listen on {address}: {cause}; {remedy}"))
                .with_source(cause)
                .with_retryable(false)
        })?;
        let ((sender, events), (in_use, released)) =
            (mpsc::unbounded_channel(), oneshot::channel());
        let shared = Arc::new(Shared {
            cluster: cluster.clone(),
            me,
            endpoint: Endpoint::new(&key.0, known_keys(cluster).collect()),
            backend,
            options: options.clone(),
            peers: Peers::new(me, cluster.parties(), sender),
            jobs: JobQueue::new(options.queue),
            registry,
            outage: watch::Sender::new(Some(Instant::now())),
            pooled: Mutex::default(),
            _in_use: in_use,
        });
        Ok(Self { shared, listener, events, released })
    }

    /// Serves until `shutdown` completes, and returns once the port and the store are free. It
    /// outlasts any fault of another party or a caller, and logs through `tracing`.
    pub async fn run(self, shutdown: impl Future) -> Result<()> {
        let Self { shared, listener, events, released } = self;
        let failed = |cause: io::Error| {
            Error::new(ErrorKind::Network, format!("cannot serve: {cause}")).with_source(cause)
        };
        info!(
            "{} of {} listens on {}, with the {} backend",
            shared.name(),
            shared.cluster.parties(),
            listener.local_addr().map_err(failed)?,
            shared.backend.name(),
        );
        let ((stop, stopped), (report, reported)) = (oneshot::channel(), oneshot::channel());
        let for_engine = Arc::clone(&shared);
        let engine = move || drop(report.send(engine::run(for_engine, events, stopped)));
        thread::Builder::new().name("engine".into()).spawn(engine).map_err(failed)?;
        let mut tasks = JoinSet::new();
        for peer in 0..shared.me {
            tasks.spawn(peers::keep_calling(Arc::clone(&shared), peer));
        }
        tasks.spawn(listener::accept(shared, listener));
        let outcome = tokio::select! {
            _ = shutdown => Ok(()),
            ended = reported => ended.unwrap_or_else(|_| Err(io::Error::other("the engine panicked"))),
            Some(Err(cause)) = tasks.join_next() => Err(cause.into()),
        };
        drop(stop);
        tasks.shutdown().await;
        drop(released.await);
        info!("stopped");
        outcome.map_err(failed)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Server({})", self.shared.name())
    }
}
