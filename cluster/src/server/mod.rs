//! A party's server.
//!
//! Each module uses only those above it in this table.
//!
//! | Module | Job |
//! |---|---|
//! | `options` | The operator's settings |
//! | `memory` | The parts of `--memory` |
//! | `store` | Files |
//! | `models` | Models and programs in memory |
//! | `state` | What sessions and callers both see |
//! | `session` | Agreeing and computing with other parties |
//! | `network` | Listening, dialling, and answering owners and clients |

mod memory;
mod models;
mod network;
mod options;
mod session;
mod state;
mod store;

use std::convert::Infallible;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::{fmt, io, thread};

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_net::reserve_files;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use tracing::{error, info};

use crate::wire::HEARTBEAT;
use crate::{Cluster, Key};
use memory::MemoryLimits;
use models::loader::Loader;
use models::registry::Registry;
use network::{dialler, listener, monitoring};
pub use options::ServerOptions;
use session::engine;
use session::lane::LANES;
use state::server_state::{Resources, ServerState};
use state::signals::Event;

/// One party of a cluster.
pub struct Server {
    server: Arc<ServerState>,
    listener: TcpListener,
    metrics_listener: Option<TcpListener>,
    events: mpsc::UnboundedReceiver<Event>,
    released: oneshot::Receiver<Infallible>,
    pub(crate) on_idle: fn(),
}

/// Gives a running [`Server`] a changed cluster file.
#[derive(Clone)]
pub struct Reloader(Weak<ServerState>);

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
        let refuse = |message| Error::new(ErrorKind::Settings, message);
        let me = cluster.party_with(&key.0.public()).ok_or_else(|| {
            let problem = format!("no [[party]] in the cluster file has the key {}", key.public());
            refuse(problem + "; add its entry, or use the party's key file")
        })?;
        if !(1..=cluster.replicas()).contains(&options.replica) {
            let (replica, replicas) = (options.replica, cluster.replicas());
            return Err(refuse(format!(
                "there is no replica {replica}: the cluster file has {replicas}"
            )));
        }
        // Each peer has a control link and a link in each lane, twice over while one replaces another.
        let peer_links = 2 * (LANES + 1) * cluster.parties();
        let others = listener::MAX_HANDSHAKES + listener::MAX_CALLERS + monitoring::MAX_CONNECTIONS;
        reserve_files((peer_links + others) as u64)?;
        let (folder, scheme) = (store.as_ref().to_owned(), cluster.scheme());
        let loader = Loader::new(
            scheme.group(&Vec::from_iter(0..cluster.group_size()))?,
            Arc::clone(&backend),
            MemoryLimits::new(options.memory, &*backend),
        );
        let opening = spawn_blocking(move || Registry::open(&folder, scheme, me, loader));
        let registry =
            opening.await.map_err(|cause| Error::from_cause(ErrorKind::File, cause))??;

        let own_address = cluster.address(options.replica - 1, me);
        let listener = listen(options.listen.as_deref().unwrap_or(own_address), "--listen").await?;
        let metrics_listener = match &options.metrics {
            Some(address) => Some(listen(address, "--metrics").await?),
            None => None,
        };
        let ((sender, events), (in_use, released)) =
            (mpsc::unbounded_channel(), oneshot::channel());
        let parts = Resources { me, backend, registry, events: sender, in_use };
        let server = Arc::new(ServerState::new(cluster, key, options, parts));
        Ok(Self { server, listener, metrics_listener, events, released, on_idle: || () })
    }

    /// A handle that changes the owners, clients and addresses while the server runs.
    pub fn reloader(&self) -> Reloader {
        Reloader(Arc::downgrade(&self.server))
    }

    /// Serves until `shutdown` completes, and returns once the port and the store are free. It
    /// outlasts any fault of another party or a caller, and logs through `tracing`. It fails if its
    /// backend is lost for good.
    pub async fn run(self, shutdown: impl Future) -> Result<()> {
        let Self { server, listener, metrics_listener, events, released, on_idle } = self;
        let failed = |cause: io::Error| {
            Error::new(ErrorKind::Network, format!("cannot serve: {cause}")).with_source(cause)
        };
        info!(
            "{} of {} listens on {}, with the {} backend",
            server.name(),
            server.scheme.parties(),
            listener.local_addr().map_err(failed)?,
            server.backend.name(),
        );
        let ((stop, stopped), (report, reported)) = (oneshot::channel(), oneshot::channel());
        let for_engine = Arc::clone(&server);
        let engine = move || drop(report.send(engine::run(for_engine, events, stopped)));
        thread::Builder::new().name("engine".into()).spawn(engine).map_err(failed)?;
        let mut tasks = JoinSet::new();
        for peer in 0..server.me {
            tasks.spawn(dialler::keep_calling(Arc::clone(&server), peer));
        }
        if let Some(listener) = metrics_listener {
            tasks.spawn(monitoring::serve(Arc::clone(&server), listener));
        }
        tasks.spawn(call_when_idle(Arc::clone(&server), on_idle));
        tasks.spawn(listener::accept(Arc::clone(&server), listener));
        let outcome = tokio::select! {
            _ = shutdown => Ok(()),
            error = backend_failure(&*server.backend) => Err(error),
            ended = reported => ended.unwrap_or_else(|_| Err(io::Error::other("the engine panicked"))).map_err(failed),
            Some(Err(cause)) = tasks.join_next() => Err(failed(cause.into())),
        };
        drop(stop);
        tasks.shutdown().await;
        // This ends the running jobs.
        server.peers.disconnect_all();
        drop(server);
        drop(released.await);
        info!("stopped");
        outcome
    }
}

async fn listen(address: &str, option: &str) -> Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|cause| {
        let remedy = match cause.kind() {
            io::ErrorKind::AddrInUse => "stop what is using the port, or choose another".into(),
            _ => format!("give {option} an address of this machine, such as 0.0.0.0 with the port"),
        };
        let message = format!("cannot listen on {address}: {cause}; {remedy}");
        Error::new(ErrorKind::Network, message).with_source(cause).with_retryable(false)
    })
}

/// Completes once the backend can never work again, so that a supervisor restarts the server.
async fn backend_failure(backend: &dyn Backend) -> Error {
    loop {
        if let Some(cause) = backend.fatal_error() {
            error!("{cause}");
            return cause.into();
        }
        sleep(HEARTBEAT).await;
    }
}

async fn call_when_idle(server: Arc<ServerState>, release: fn()) -> Infallible {
    loop {
        server.became_idle.notified().await;
        // The lanes that were closed free their buffers as their threads end.
        sleep(HEARTBEAT).await;
        release();
    }
}

impl Reloader {
    /// Takes the owners, clients, names and addresses of `cluster` from now on. No connection
    /// between parties is touched. If anything else differs, it fails and nothing changes.
    pub fn reload(&self, cluster: &Cluster) -> Result<()> {
        let stopped = || Error::new(ErrorKind::Settings, "the server has stopped");
        self.0.upgrade().ok_or_else(stopped)?.reload(cluster)
    }
}

#[cfg(test)]
impl Reloader {
    /// The encoded plan in the server's file of `name`.
    pub(crate) fn stored_plan(&self, name: &crate::name::Name) -> Vec<u8> {
        self.0.upgrade().unwrap().registry.stored_plan(name)
    }

    /// How many sessions the server has been ready in.
    pub(crate) fn sessions(&self) -> u64 {
        self.0.upgrade().unwrap().metrics.sessions.get()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Server({})", self.server.name())
    }
}

impl fmt::Debug for Reloader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Reloader")
    }
}
