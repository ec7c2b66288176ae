//! Deployment, with real server processes on loopback.
#![cfg(unix)]

mod access;
mod answers;
mod commands;
mod dropped_party;
mod fairness;
mod faults;
mod golden;
mod library;
mod monitoring;
mod ownership;
mod queries;
mod replicas;
mod spares;
mod stores;
mod trial;

use std::fs;
use std::time::Duration;

use packshare::cluster::Key;
use packshare::{Error, ErrorKind, Precision, Result};
use trial::{Probe, Trial, scaler};

const BINARY: &str = env!("CARGO_BIN_EXE_packshare");
const WIDTH: usize = 8;

/// A running cluster of three, whose model "m" doubles.
async fn doubling(options: &[&str]) -> Trial {
    let mut trial = Trial::new(BINARY, 3, 1);
    trial.start_all(options).await;
    trial.publish("m", 2).await.unwrap();
    trial
}

impl Trial {
    async fn publish(&self, name: &str, factor: u32) -> Result<()> {
        self.owner().publish(name, &scaler(WIDTH, factor), &Precision::new()).await.map(drop)
    }

    /// The factor that the model `name` turns out to have.
    async fn factor(&self, name: &str) -> Result<u32> {
        let probe = Probe::new(WIDTH, 1, 0);
        Ok(probe.factor(&self.client().query(name, &probe.input).await?))
    }

    /// Lists a new key `NAME.key` as an owner or client, and has the running servers reload.
    async fn enrol(&self, role: &str, name: &str) -> Key {
        let key = Key::generate().unwrap();
        key.write(self.path(&format!("{name}.key"))).unwrap();
        let entry = format!("[[{role}]]\nname = \"{name}\"\nkey = \"{}\"\n", key.public());
        self.edit_and_reload(|text| text + &entry, "reloaded the cluster file").await;
        key
    }

    /// Changes the cluster file, sends SIGHUP, and waits for one more `expected` in every log.
    async fn edit_and_reload(&self, edit: impl FnOnce(String) -> String, expected: &str) {
        let path = self.path("cluster.toml");
        fs::write(&path, edit(fs::read_to_string(&path).unwrap())).unwrap();
        for server in (1..=self.servers.len()).filter(|server| self.servers[server - 1].is_some()) {
            let before = self.log(server).matches(expected).count();
            self.signal(server, "HUP");
            eventually(async || self.log(server).matches(expected).count() > before).await;
        }
    }

    fn log(&self, party: usize) -> String {
        fs::read_to_string(self.path(&format!("log{party}"))).unwrap()
    }
}

async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting).await.unwrap();
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, Error>, kind: ErrorKind, text: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
}
