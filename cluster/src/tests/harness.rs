//! Five servers in this process, which start from the golden stores.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use packshare_clear::{Model, Precision};
use packshare_kernels::Scalar;
use packshare_net::{Endpoint, Link};
use tempfile::TempDir;
use tokio::task::JoinSet;

use crate::handshake::{Purpose, dial};
use crate::{Access, Client, Cluster, Key, Owner, Reloader, Server, ServerOptions};

pub const PARTIES: usize = 5;
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Servers {
    pub cluster: Cluster,
    pub handles: Vec<Reloader>,
    _running: JoinSet<packshare_error::Result<()>>,
    folder: TempDir,
}

impl Servers {
    /// The servers hold the golden models of these `names`.
    pub async fn start(names: &[&str]) -> Self {
        Self::with_memory(names, ServerOptions::default().memory).await
    }

    pub async fn with_memory(names: &[&str], memory: u64) -> Self {
        let golden =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../packshare/tests/cluster/golden");
        let folder = tempfile::tempdir().unwrap();
        let cluster = Cluster::create_trial(&folder, PARTIES, 1, free_ports()).unwrap();
        let (mut running, mut handles) = (JoinSet::new(), Vec::new());
        for party in 1..=PARTIES {
            let store = folder.path().join(format!("store{party}"));
            fs::create_dir(&store).unwrap();
            for file in names.iter().map(|name| format!("model-{name}.shares")) {
                fs::copy(golden.join(format!("store{party}/{file}")), store.join(file)).unwrap();
            }
            let key = Key::read(folder.path().join(format!("party{party}.key"))).unwrap();
            let options = ServerOptions { pool: 1, memory, ..ServerOptions::default() };
            let server =
                Server::bind(&cluster, &key, store, Arc::new(Scalar), &options).await.unwrap();
            handles.push(server.reloader());
            running.spawn(server.run(std::future::pending::<()>()));
        }
        let servers = Self { cluster, handles, _running: running, folder };
        servers.until_pooled().await;
        servers
    }

    pub fn key(&self, role: &str) -> Key {
        Key::read(self.folder.path().join(format!("{role}.key"))).unwrap()
    }

    /// Publishes `y = max(factor · x, 0)` on `width` numbers.
    pub async fn publish_scaler(&self, name: &str, width: usize, factor: u32, access: &Access) {
        let model = Model::from_onnx(&super::scaler::scaler_onnx(width, factor)).unwrap();
        self.owner().publish_with_access(name, &model, &Precision::new(), access).await.unwrap();
    }

    pub fn client(&self) -> Client {
        Client::new(&self.cluster, &self.key("client"))
    }

    pub fn owner(&self) -> Owner {
        Owner::new(&self.cluster, &self.key("owner"))
    }

    /// A connection to each party, on which the test may say anything.
    pub async fn connect(&self, role: &str) -> Vec<Link> {
        let endpoint = Endpoint::new(&self.key(role).0, Vec::new());
        let mut links = Vec::new();
        for party in 0..PARTIES {
            links.push(
                dial(&self.cluster, &endpoint, 0, party, Purpose::Requests, PATIENCE)
                    .await
                    .unwrap(),
            );
        }
        links
    }

    /// Waits until every party is ready, and has a query preprocessed for each model.
    pub async fn until_pooled(&self) {
        let mut client = self.client();
        let pooled = async {
            while !(client.status().await.into_iter().map(Result::unwrap))
                .all(|party| party.ready && party.models.iter().all(|model| model.pooled > 0))
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(PATIENCE, pooled).await.unwrap();
    }
}

/// The first of a run of free ports, below those that the system gives to outgoing connections.
pub fn free_ports() -> u16 {
    static BLOCKS: AtomicU32 = AtomicU32::new(0);
    loop {
        let block = std::process::id().wrapping_mul(37) + BLOCKS.fetch_add(1, Ordering::Relaxed);
        let base = 30_000 + 8 * (block % 300) as u16;
        if (base..).take(PARTIES).all(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
        {
            return base;
        }
    }
}
