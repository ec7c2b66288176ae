//! A trial cluster of real server processes, and a model whose answers tell its version.
//! The deployment benchmark uses it too.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use packshare::cluster::{Client, Cluster, Key, Owner};
use packshare::{Input, Model, Output};
use tempfile::TempDir;

pub struct Trial {
    pub folder: TempDir,
    program: PathBuf,
    /// By party, counted from 0.
    pub servers: Vec<Option<Child>>,
}

impl Trial {
    /// Writes a cluster for the `packshare` binary `program`, and starts nothing.
    pub fn new(program: impl AsRef<Path>, parties: usize, threshold: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Cluster::create_trial(&folder, parties, threshold, free_ports(parties as u16)).unwrap();
        let servers = (0..parties).map(|_| None).collect();
        Self { folder, program: program.as_ref().into(), servers }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts the party numbered `party` from 1, as `launcher` with the server's arguments added.
    pub fn launch(&mut self, party: usize, launcher: &mut Command, options: &[&str]) {
        let log = File::options().create(true).append(true).open(self.path(&format!("log{party}")));
        let (key, store) = (format!("party{party}.key"), format!("store{party}"));
        launcher.args(["serve", "--cluster", "cluster.toml", "--key", &key, "--store", &store]);
        launcher.args(options).current_dir(&self.folder).stderr(log.unwrap());
        assert!(self.servers[party - 1].replace(launcher.spawn().unwrap()).is_none());
    }

    pub fn start(&mut self, party: usize, options: &[&str]) {
        self.launch(party, &mut Command::new(&self.program), options);
    }

    /// Starts every party, the last first, and waits until they are together.
    pub async fn start_all(&mut self, options: &[&str]) {
        (1..=self.servers.len()).rev().for_each(|party| self.start(party, options));
        self.until_pooled(0).await;
    }

    pub fn kill(&mut self, party: usize) {
        if let Some(mut server) = self.servers[party - 1].take() {
            server.kill().unwrap();
            server.wait().unwrap();
        }
    }

    /// Waits until every party is ready, with `entries` or more in its pool.
    pub async fn until_pooled(&self, entries: usize) {
        let (mut client, start) = (self.client(), Instant::now());
        loop {
            let answers = client.status().await;
            let filled = answers.iter().flatten().filter(|party| {
                party.ready
                    && party.models.iter().map(|model| model.pooled).sum::<usize>() >= entries
            });
            if filled.count() == self.servers.len() {
                return;
            }
            assert!(start.elapsed() < Duration::from_secs(60), "never ready: {answers:#?}");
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
fn free_ports(count: u16) -> u16 {
    static BLOCKS: AtomicU32 = AtomicU32::new(0);
    loop {
        let block = std::process::id().wrapping_mul(37) + BLOCKS.fetch_add(1, Ordering::Relaxed);
        let base = 10_000 + 16 * (block % 1_200) as u16;
        if (base..base + count).all(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()) {
            return base;
        }
    }
}

/// The ONNX file of `y = max(factor · x, 0)` on `width` numbers, as a MatMul and a Relu.
pub fn scaler_onnx(width: usize, factor: u32) -> Vec<u8> {
    fn varint(value: usize) -> Vec<u8> {
        match value {
            ..0x80 => vec![value as u8],
            _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
        }
    }
    let number = |field: usize, value| [varint(field << 3), varint(value)].concat();
    let bytes =
        |field: usize, body: &[u8]| [&varint(field << 3 | 2), &varint(body.len()), body].concat();
    let shape = [bytes(1, &number(1, 1)), bytes(1, &number(1, width))].concat();
    let floats = bytes(2, &bytes(1, &[number(1, 1), bytes(2, &shape)].concat()));
    let entry = |index: usize| if index.is_multiple_of(width + 1) { factor as f32 } else { 0.0 };
    let matrix: Vec<u8> = (0..width * width).map(entry).flat_map(f32::to_le_bytes).collect();
    let weights =
        [number(1, width), number(1, width), number(2, 1), bytes(8, b"w"), bytes(9, &matrix)];
    let graph = [
        bytes(1, &[bytes(1, b"x"), bytes(1, b"w"), bytes(2, b"z"), bytes(4, b"MatMul")].concat()),
        bytes(1, &[bytes(1, b"z"), bytes(2, b"y"), bytes(4, b"Relu")].concat()),
        bytes(5, &weights.concat()),
        bytes(11, &[bytes(1, b"x"), floats.clone()].concat()),
        bytes(12, &[bytes(1, b"y"), floats].concat()),
    ];
    [number(1, 8), bytes(7, &graph.concat()), bytes(8, &number(2, 13))].concat()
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
