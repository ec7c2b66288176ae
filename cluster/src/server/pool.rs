//! Preprocessing made ahead, for single samples.
//!
//! It is made on a mesh of its own, by a future that is polled only while the party is idle. A
//! query therefore waits for one step of it at most. Every party numbers the entries alike, and an
//! entry leaves the pool before its first use.

use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use packshare_core::{Error, ErrorKind, Result};
use packshare_protocol::{Party, Preprocessed, Program};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::control::STEP_DEADLINE;
use super::{Shared, lock};
use crate::wire::ModelKey;

/// What every party can afford.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Limits {
    pub pool: usize,
    pub memory: u64,
}

type Work = LocalBoxFuture<'static, Result<(Party, Preprocessed)>>;

struct Label {
    number: u64,
    version: ModelKey,
    program: Arc<Program>,
}

pub(super) struct Pool {
    shared: Arc<Shared>,
    limits: Limits,
    /// Lent to `making` while there is one.
    party: Option<Party>,
    making: Option<(Label, Work)>,
    entries: Vec<(Label, Preprocessed)>,
    started: u64,
    /// The versions that every party can serve, with their programs.
    wanted: Vec<(ModelKey, Arc<Program>)>,
}

impl Pool {
    pub fn new(shared: Arc<Shared>, limits: Limits, party: Party) -> Self {
        let (entries, wanted) = (Vec::new(), Vec::new());
        Self { shared, limits, party: Some(party), making: None, entries, started: 0, wanted }
    }

    /// From now on, holds entries for these versions only.
    pub fn want(&mut self, wanted: Vec<(ModelKey, Arc<Program>)>) {
        self.wanted = wanted;
        self.drop_unwanted();
    }

    /// The version with the fewest entries, among those for which there is room.
    pub fn next_to_refill(&self) -> Option<ModelKey> {
        let bytes = |program: &Program| program.cost().preprocessed_bytes;
        let held: u64 = self.entries.iter().map(|(label, _)| bytes(&label.program)).sum();
        (self.wanted.iter())
            .filter(|(_, program)| held + bytes(program) <= self.limits.memory / 4)
            .map(|&(version, _)| (self.count(version), version))
            .filter(|&(count, _)| count < self.limits.pool)
            .min_by_key(|&(count, _)| count)
            .map(|(_, version)| version)
    }

    /// Begins another entry, which [`finish`](Self::finish) works on.
    pub async fn start(&mut self, version: ModelKey) -> Result<()> {
        self.finish_now().await?;
        let wanted = self.wanted.iter().find(|(wanted, _)| *wanted == version);
        let ((_, program), mut party) = wanted.zip(self.party.take()).ok_or_else(out_of_step)?;
        self.started += 1;
        let label = Label { number: self.started, version, program: Arc::clone(program) };
        let program = Arc::clone(program);
        let work = async move {
            let preprocessed = party.preprocess(&program).await?;
            Ok((party, preprocessed))
        };
        self.making = Some((label, Box::pin(work)));
        Ok(())
    }

    /// Completes the entry in the making. Cancelling this only pauses the work.
    pub async fn finish(&mut self) -> Result<()> {
        let Some((_, work)) = &mut self.making else { return Ok(()) };
        let made = work.await;
        let (label, _) = self.making.take().ok_or_else(out_of_step)?;
        let (party, preprocessed) = made?;
        self.party = Some(party);
        self.entries.push((label, preprocessed));
        self.drop_unwanted();
        Ok(())
    }

    /// The mesh's own deadline must outlast any pause, so a wait that holds up a job has this one.
    async fn finish_now(&mut self) -> Result<()> {
        let stuck = |_| Error::new(ErrorKind::Network, "a party is stuck in preprocessing");
        timeout(STEP_DEADLINE, self.finish()).await.map_err(stuck)?
    }

    /// The number of the oldest entry for `version`. One in the making beats starting afresh.
    pub fn offer(&self, version: ModelKey) -> Option<u64> {
        self.wanted.iter().find(|(wanted, _)| *wanted == version)?;
        let labels = self.entries.iter().map(|(label, _)| label);
        let mut labels = labels.chain(self.making.as_ref().map(|(label, _)| label));
        labels.find(|label| label.version == version).map(|label| label.number)
    }

    pub async fn take(&mut self, number: u64) -> Result<(Arc<Program>, Preprocessed)> {
        if self.making.as_ref().is_some_and(|(label, _)| label.number == number) {
            self.finish_now().await?;
        }
        let position = self.entries.iter().position(|(label, _)| label.number == number);
        let (label, preprocessed) = self.entries.remove(position.ok_or_else(out_of_step)?);
        self.drop_unwanted();
        Ok((label.program, preprocessed))
    }

    fn count(&self, version: ModelKey) -> usize {
        self.entries.iter().filter(|(label, _)| label.version == version).count()
    }

    /// Drops the entries that are not wanted, and shows the rest to `status`.
    fn drop_unwanted(&mut self) {
        let wanted = self.wanted.iter().map(|&(version, _)| version);
        self.entries.retain(|(label, _)| wanted.clone().any(|version| version == label.version));
        *lock(&self.shared.pooled) =
            wanted.map(|version| (version.0, self.count(version))).collect();
    }
}

fn out_of_step() -> Error {
    Error::new(ErrorKind::Network, "the parties disagree about the pool")
}
