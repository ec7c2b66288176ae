//! Deployment, with real server processes on loopback.
#![cfg(unix)]

mod access;
mod commands;
mod dropped_party;
mod faults;
mod golden;
mod library;
mod queries;
mod stores;
mod trial;

use std::process::Command;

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

    fn signal(&self, party: usize, signal: &str) {
        let id = self.servers[party - 1].as_ref().unwrap().id().to_string();
        let kill = Command::new("sh").args(["-c", "kill -s $0 $1", signal, &id]).status();
        assert!(kill.unwrap().success());
    }

    fn log(&self, party: usize) -> String {
        std::fs::read_to_string(self.path(&format!("log{party}"))).unwrap()
    }
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, Error>, kind: ErrorKind, text: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
}
