//! Where jobs wait with their shares, until the leader orders them run.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex};

use packshare_net::PublicKey;
use serde::{Deserialize, Serialize};
use tempfile::TempPath;
use tokio::sync::oneshot;

use crate::lock;
use crate::server::models::model::LoadedModel;
use crate::wire::{Id, Job, Refusal};

/// A party's output shares, if the job has any.
pub(crate) type Outcome = Result<Vec<u64>, Refusal>;

/// What a caller asked for. A job runs only if each of its parties got the same from the same key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Proposal {
    pub id: Id,
    pub caller: PublicKey,
    pub parties: Vec<usize>,
    pub job: Job,
}

/// This party's own part of a job.
pub(crate) enum Payload {
    Query { input: Vec<u64> },
    Publish { model: Arc<LoadedModel>, file: TempPath },
    Remove,
}

pub(crate) struct WaitingJob {
    proposal: Proposal,
    /// In the leader's queue, from 1.
    place: Option<usize>,
    pub payload: Payload,
    /// Dropping it tells the caller that the job was interrupted.
    pub outcome: oneshot::Sender<Outcome>,
}

#[derive(Default)]
pub(crate) struct WaitingJobs(Mutex<HashMap<Id, WaitingJob>>);

/// Withdraws its job when dropped, so that a caller who leaves leaves nothing behind.
pub(crate) struct JobGuard<'a> {
    jobs: &'a WaitingJobs,
    proposal: Proposal,
}

impl WaitingJobs {
    pub fn count(&self) -> usize {
        lock(&self.0).len()
    }

    pub fn add(
        &self,
        proposal: &Proposal,
        payload: Payload,
    ) -> Result<(JobGuard<'_>, oneshot::Receiver<Outcome>), Refusal> {
        let (outcome, ended) = oneshot::channel();
        match lock(&self.0).entry(proposal.id) {
            Entry::Occupied(_) => return Err(Refusal::Interrupted),
            Entry::Vacant(entry) => entry.insert(WaitingJob {
                proposal: proposal.clone(),
                place: None,
                payload,
                outcome,
            }),
        };
        Ok((JobGuard { jobs: self, proposal: proposal.clone() }, ended))
    }

    /// Takes the job out, if this party has that very proposal.
    pub fn claim(&self, proposal: &Proposal) -> Option<WaitingJob> {
        match lock(&self.0).entry(proposal.id) {
            Entry::Occupied(entry) if entry.get().proposal == *proposal => Some(entry.remove()),
            _ => None,
        }
    }

    /// Notes the order of the leader's queue.
    pub fn set_places(&self, queue: &[Id]) {
        let mut jobs = lock(&self.0);
        for (place, id) in (1..).zip(queue) {
            if let Some(job) = jobs.get_mut(id) {
                job.place = Some(place);
            }
        }
    }
}

impl JobGuard<'_> {
    pub fn place(&self) -> Option<usize> {
        lock(&self.jobs.0).get(&self.proposal.id)?.place
    }

    pub fn is_waiting(&self) -> bool {
        lock(&self.jobs.0).contains_key(&self.proposal.id)
    }

    /// Takes the job back, unless it has started.
    pub fn withdraw(&self) -> bool {
        self.jobs.claim(&self.proposal).is_some()
    }
}

impl Drop for JobGuard<'_> {
    fn drop(&mut self) {
        self.withdraw();
    }
}
