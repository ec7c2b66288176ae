//! The servers of a trial cluster, all on the caller's runtime.

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::wire::Id;
use crate::{Client, Cluster, Key, Server, ServerOptions, TrialLayout, within};

/// Below the ports that systems give to outgoing connections, which could take one meanwhile.
/// There are more than the largest cluster has servers.
const PORTS: std::ops::Range<usize> = 10_000..32_000;
const ATTEMPTS: usize = 50;
const STARTUP_LIMIT: Duration = Duration::from_secs(120);

/// Real servers, with TLS and stores, in one process. Since that sees every share, they protect
/// nothing.
#[derive(Debug)]
pub struct TrialServers {
    stop: watch::Sender<()>,
    servers: JoinSet<Result<()>>,
}

impl TrialLayout {
    /// The same layout on ports that are free at this moment.
    pub fn on_free_ports(self) -> Result<Self> {
        let count = self.servers()?;
        for _ in 0..ATTEMPTS {
            let [low, high, ..] = Id::random()?.0;
            let base =
                PORTS.start + usize::from(u16::from_le_bytes([low, high])) % (PORTS.len() - count);
            let is_free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port as u16)).is_ok();
            if (base..base + count).all(is_free) {
                return Ok(Self { base_port: base as u16, ..self });
            }
        }
        let problem = format!("cannot find {count} free ports in a row on loopback");
        Err(Error::new(ErrorKind::Network, problem))
    }
}

impl TrialServers {
    /// Starts every server of the trial `cluster` in `folder`, and waits until all are ready.
    pub async fn start(
        cluster: &Cluster,
        folder: &Path,
        backend: Arc<dyn Backend>,
    ) -> Result<Self> {
        let (stop, mut servers) = (watch::Sender::new(()), JoinSet::new());
        for replica in 1..=cluster.replicas() {
            for party in 1..=cluster.parties() {
                let key = Key::read(folder.join(format!("party{party}.key")))?;
                let store = folder.join(format!("store{party}-{replica}"));
                let options = ServerOptions { replica, ..ServerOptions::default() };
                let server = Server::bind(cluster, &key, store, backend.clone(), &options).await?;
                let mut stopped = stop.subscribe();
                servers.spawn(server.run(async move { drop(stopped.changed().await) }));
            }
        }
        let mut client = Client::new(cluster, &Key::read(folder.join("client.key"))?);
        within(Some(STARTUP_LIMIT), async {
            while !client
                .status()
                .await
                .iter()
                .all(|party| party.as_ref().is_ok_and(|party| party.ready))
            {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            Ok(())
        })
        .await?;
        Ok(Self { stop, servers })
    }

    /// Returns once the ports and stores are free, with the failure of any server.
    pub async fn stop(self) -> Result<()> {
        drop(self.stop);
        self.servers.join_all().await.into_iter().collect()
    }
}
