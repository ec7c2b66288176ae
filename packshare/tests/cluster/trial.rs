//! A trial cluster of real server processes, and samples whose answers tell a model's version.
//! The deployment benchmark uses it too.

#[path = "scaler.rs"]
mod scaler;

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use packshare::cluster::{Client, Cluster, Key, Owner, PartyStatus};
use packshare::{Input, Model, Output};
use packshare_cluster::TrialLayout;
pub use scaler::scaler_onnx;
use tempfile::TempDir;

/// Servers are numbered from 1: the parties of the first replica, then those of the second.
pub struct Trial {
    pub folder: TempDir,
    program: PathBuf,
    pub layout: TrialLayout,
    /// Counted from 0.
    pub servers: Vec<Option<Child>>,
}

impl Trial {
    /// Writes a cluster for the `packshare` binary `program`, and starts nothing.
    pub fn new(program: impl AsRef<Path>, parties: usize, threshold: usize) -> Self {
        Self::with_spares(program, parties, threshold, 0, 1)
    }

    pub fn with_spares(
        program: impl AsRef<Path>,
        parties: usize,
        threshold: usize,
        spare: usize,
        replicas: usize,
    ) -> Self {
        let (folder, base_port) =
            (tempfile::tempdir().unwrap(), free_ports((parties * replicas) as u16));
        let layout = TrialLayout { parties, threshold, spare, replicas, base_port };
        layout.create(folder.path()).unwrap();
        let servers = (0..parties * replicas).map(|_| None).collect();
        Self { folder, program: program.as_ref().into(), layout, servers }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts a server, as `launcher` with the server's arguments added. It reads `clusterN.toml`
    /// if there is one with its number.
    pub fn launch(&mut self, server: usize, launcher: &mut Command, options: &[&str]) {
        let log =
            File::options().create(true).append(true).open(self.path(&format!("log{server}")));
        let (replica, party) =
            ((server - 1) / self.layout.parties + 1, (server - 1) % self.layout.parties + 1);
        let (key, store) = (format!("party{party}.key"), format!("store{server}"));
        let own = Some(format!("cluster{server}.toml")).filter(|file| self.path(file).exists());
        launcher.args(["serve", "--cluster", own.as_deref().unwrap_or("cluster.toml")]);
        launcher.args(["--key", &key, "--store", &store, "--replica", &replica.to_string()]);
        launcher.args(options).current_dir(&self.folder).stderr(log.unwrap());
        assert!(self.servers[server - 1].replace(launcher.spawn().unwrap()).is_none());
    }

    pub fn start(&mut self, server: usize, options: &[&str]) {
        self.launch(server, &mut Command::new(&self.program), options);
    }

    /// Starts every server, the last first, and waits until they are together.
    pub async fn start_all(&mut self, options: &[&str]) {
        (1..=self.servers.len()).rev().for_each(|server| self.start(server, options));
        self.until_together().await;
    }

    pub fn kill(&mut self, server: usize) {
        if let Some(mut server) = self.servers[server - 1].take() {
            server.kill().unwrap();
            server.wait().unwrap();
        }
    }

    pub fn signal(&self, server: usize, signal: &str) {
        let id = self.servers[server - 1].as_ref().unwrap().id().to_string();
        let kill = Command::new("sh").args(["-c", "kill -s $0 $1", signal, &id]).status();
        assert!(kill.unwrap().success());
    }

    /// Waits until every server that has been started is ready.
    pub async fn until_together(&self) {
        self.until(|party| party.ready).await;
    }

    /// Waits until every server is ready, with `entries` or more in its pool.
    pub async fn until_pooled(&self, entries: usize) {
        let pooled =
            |party: &PartyStatus| party.models.iter().map(|model| model.pooled).sum::<usize>();
        self.until(|party| party.ready && pooled(party) >= entries).await;
    }

    /// Waits until `holds` for every server that has been started.
    pub async fn until(&self, holds: impl Fn(&PartyStatus) -> bool) {
        let (mut client, start) = (self.client().deadline(Duration::from_secs(2)), Instant::now());
        loop {
            let answers = client.status().await;
            let mut started =
                answers.iter().zip(&self.servers).filter(|(_, server)| server.is_some());
            if started.all(|(answer, _)| answer.as_ref().is_ok_and(&holds)) {
                return;
            }
            assert!(start.elapsed() < Duration::from_secs(60), "it never held: {answers:#?}");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    pub fn client(&self) -> Client {
        Client::new(&self.cluster(), &Key::read(self.path("client.key")).unwrap())
    }

    pub fn owner(&self) -> Owner {
        Owner::new(&self.cluster(), &Key::read(self.path("owner.key")).unwrap())
    }

    pub fn cluster(&self) -> Cluster {
        Cluster::read(self.path("cluster.toml")).unwrap()
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        for party in 1..=self.servers.len() {
            self.kill(party);
            if std::thread::panicking() {
                let log = fs::read_to_string(self.path(&format!("log{party}"))).unwrap_or_default();
                let lines: Vec<_> = log.lines().collect();
                eprintln!("party {party}:\n{}", lines[lines.len().saturating_sub(15)..].join("\n"));
            }
        }
    }
}

/// The first of `count` free ports, below those that the system gives to outgoing connections.
pub fn free_ports(count: u16) -> u16 {
    static BLOCKS: AtomicU32 = AtomicU32::new(0);
    loop {
        let block = std::process::id().wrapping_mul(37) + BLOCKS.fetch_add(1, Ordering::Relaxed);
        let base = 10_000 + 16 * (block % 1_200) as u16;
        if (base..base + count).all(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()) {
            return base;
        }
    }
}

pub fn scaler(width: usize, factor: u32) -> Model {
    Model::from_onnx(&scaler_onnx(width, factor)).unwrap()
}

/// Seeded samples for a [`scaler`], within ±1 and starting with 1.
pub struct Probe {
    values: Vec<f64>,
    pub input: Input,
}

impl Probe {
    pub fn new(width: usize, samples: usize, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut values: Vec<f64> = (0..width * samples).map(|_| 2.0 * rng.f64() - 1.0).collect();
        values[0] = 1.0;
        Self { input: Input::from_values(values.iter().copied(), &[1, width]).unwrap(), values }
    }

    /// The factor of the scaler that gave `output`. Panics if no scaler gives it.
    pub fn factor(&self, output: &Output) -> u32 {
        let factor = output.values()[0].round();
        assert_eq!(output.values().len(), self.values.len());
        for (x, y) in self.values.iter().zip(output.values()) {
            assert!((y - (factor * x).max(0.0)).abs() < 0.002 + factor / 4096.0, "{x} gave {y}");
        }
        factor as u32
    }
}
