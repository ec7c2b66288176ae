//! The state that all parts of a server see, and the checks of who may do what.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_net::{Endpoint, Link, Peer, PublicKey};
use packshare_protocol::Scheme;
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tracing::info;

use super::activity::Activity;
use super::jobs::WaitingJobs;
use super::metrics::Metrics;
use super::peers::Peers;
use super::pool_sizes::PoolSizes;
use super::signals::Event;
use crate::handshake::{Purpose, dial};
use crate::name::Name;
use crate::server::models::catalog::Catalog;
use crate::server::models::model::LoadedModel;
use crate::server::models::registry::Registry;
use crate::server::options::ServerOptions;
use crate::wire::{Id, Refusal};
use crate::{Cluster, Key, lock};

pub(crate) struct ServerState {
    pub me: usize,
    /// Counted from 0.
    pub replica: usize,
    /// Of the whole cluster.
    pub scheme: Scheme,
    pub group_size: usize,
    pub backend: Arc<dyn Backend>,
    pub options: ServerOptions,
    pub peers: Peers,
    pub jobs: WaitingJobs,
    pub registry: Registry,
    /// The session, once it is ready for jobs.
    pub session: watch::Sender<Option<Arc<ReadySession>>>,
    pub activity: Activity,
    pub pool_sizes: PoolSizes,
    pub metrics: Metrics,
    pub became_idle: Notify,
    key: Key,
    /// The cluster file, and an endpoint that admits its keys. A reload replaces both.
    directory: Mutex<(Arc<Cluster>, Endpoint)>,
    /// Dropped last, which shows that the store is unlocked.
    _in_use: oneshot::Sender<Infallible>,
}

/// What `Server::bind` has prepared.
pub(crate) struct Resources {
    pub me: usize,
    pub backend: Arc<dyn Backend>,
    pub registry: Registry,
    pub events: mpsc::UnboundedSender<Event>,
    pub in_use: oneshot::Sender<Infallible>,
}

/// What the members of a session have agreed on.
pub(crate) struct ReadySession {
    pub id: Id,
    pub leader: usize,
    pub members: Vec<usize>,
    pub catalog: Catalog,
}

fn directory(cluster: &Cluster, key: &Key) -> (Arc<Cluster>, Endpoint) {
    let keys = cluster.entries().map(|(key, _)| key);
    (Arc::new(cluster.clone()), Endpoint::new(&key.0, keys.collect()))
}

impl ServerState {
    pub fn new(cluster: &Cluster, key: &Key, options: &ServerOptions, parts: Resources) -> Self {
        let Resources { me, backend, registry, events, in_use } = parts;
        let timeout =
            options.peer_timeout.clamp(Duration::from_millis(100), Duration::from_secs(3600));
        Self {
            me,
            replica: options.replica - 1,
            scheme: cluster.scheme(),
            group_size: cluster.group_size(),
            backend,
            options: options.clone(),
            peers: Peers::new(me, cluster.parties(), cluster.group_size(), timeout, events),
            jobs: WaitingJobs::default(),
            registry,
            session: watch::Sender::new(None),
            activity: Activity::default(),
            pool_sizes: PoolSizes::default(),
            metrics: Metrics::new(),
            became_idle: Notify::new(),
            key: key.clone(),
            directory: directory(cluster, key).into(),
            _in_use: in_use,
        }
    }

    /// This party, as messages name it.
    pub fn name(&self) -> Peer {
        Peer::Party(self.me)
    }

    pub fn cluster(&self) -> Arc<Cluster> {
        Arc::clone(&lock(&self.directory).0)
    }

    pub fn endpoint(&self) -> Endpoint {
        lock(&self.directory).1.clone()
    }

    pub fn ready_session(&self) -> Option<Arc<ReadySession>> {
        self.session.borrow().clone()
    }

    /// The session, or the refusal for a caller who needs one.
    pub fn require_session(&self) -> Result<Arc<ReadySession>, Refusal> {
        self.ready_session().ok_or_else(|| Refusal::Unavailable(self.peers.missing()))
    }

    /// Connects to another party, at the address that the cluster file has now.
    pub async fn dial(&self, peer: usize, purpose: Purpose, deadline: Duration) -> Result<Link> {
        dial(&self.cluster(), &self.endpoint(), self.replica, peer, purpose, deadline).await
    }

    pub fn reload(&self, new: &Cluster) -> Result<()> {
        let terms = |cluster: &Cluster| {
            let keys: Vec<_> = cluster.parties.iter().map(|party| party.key).collect();
            (cluster.threshold(), cluster.spare(), keys)
        };
        if terms(new) != terms(&self.cluster()) || new.replicas() <= self.replica {
            let problem = "changing the threshold, the spares or the parties' keys, or dropping \
                           this server's replica, needs a restart";
            return Err(Error::new(ErrorKind::Settings, problem));
        }
        *lock(&self.directory) = directory(new, &self.key);
        info!(owners = new.owners.len(), clients = new.clients.len(), "reloaded the cluster file");
        Ok(())
    }

    fn forbid(&self, caller: &PublicKey, action: &str, reason: impl std::fmt::Display) -> Refusal {
        let fingerprint = caller.fingerprint();
        Refusal::Forbidden(format!(
            "this key (fingerprint {fingerprint}) may not {action}: {reason}"
        ))
    }

    /// Refuses a key that a reload has dropped since it connected.
    pub fn check_listed(&self, caller: &PublicKey) -> Result<(), Refusal> {
        if self.cluster().entries().any(|(key, _)| key == *caller) {
            return Ok(());
        }
        Err(self.forbid(
            caller,
            "connect",
            format_args!("the cluster file of {} no longer lists it", self.name()),
        ))
    }

    pub fn check_client(&self, caller: &PublicKey) -> Result<(), Refusal> {
        if self.cluster().is_client(caller) {
            return Ok(());
        }
        let party = self.name();
        Err(self.forbid(
            caller,
            "query",
            format_args!("the cluster file of {party} does not list it under [[client]]"),
        ))
    }

    pub fn check_may_query(&self, caller: &PublicKey, model: &LoadedModel) -> Result<(), Refusal> {
        self.check_client(caller)?;
        if model.policy.admits(caller) {
            return Ok(());
        }
        let action = format!("query {}", model.publication().name);
        Err(self.forbid(caller, &action, "its owner admits only other clients"))
    }

    /// A model belongs to the owner who published it, for as long as the cluster file lists that owner.
    pub fn check_may_change(
        &self,
        caller: &PublicKey,
        name: &Name,
        catalog: &Catalog,
    ) -> Result<(), Refusal> {
        let (cluster, party) = (self.cluster(), self.name());
        if !cluster.is_owner(caller) {
            let reason =
                format_args!("the cluster file of {party} does not list it under [[owner]]");
            return Err(self.forbid(caller, "publish or remove a model", reason));
        }
        let owner = catalog.get(name).and_then(|entry| entry.publication.as_ref()?.owner);
        match owner.filter(|owner| owner != caller && cluster.is_owner(owner)) {
            None => Ok(()),
            Some(owner) => {
                let reason = format!("it belongs to the owner {}", cluster.describe(&owner));
                Err(self.forbid(caller, &format!("replace or remove {name}"), reason))
            }
        }
    }
}
