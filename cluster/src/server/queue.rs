//! Where jobs wait with their shares, until the coordinator calls their job_id.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};

use packshare_net::PublicKey;
use serde::{Deserialize, Serialize};
use tempfile::TempPath;
use tokio::sync::{Notify, oneshot};

use super::lock;
use super::model::LoadedModel;
use crate::name::Name;
use crate::wire::{Id, Job, Publication, Refusal};

/// A party's output shares, if the job has any.
pub(super) type Outcome = Result<Vec<u64>, Refusal>;

/// What a caller asked for. A job runs only if every party got the same from the same key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Proposal {
    pub job_id: Id,
    pub caller: PublicKey,
    pub job: Job,
}

/// This party's own part of a job.
pub(super) enum Payload {
    Query { publication: Publication, samples: usize, input: Vec<u64> },
    Publish { model: Arc<LoadedModel>, file: TempPath },
    Remove { name: Name },
}

pub(super) struct Waiting {
    pub proposal: Proposal,
    pub payload: Payload,
    pub outcome: oneshot::Sender<Outcome>,
}

#[derive(Default)]
struct Jobs {
    waiting: HashMap<Id, Waiting>,
    /// At the coordinator, the jobs whose callers have reached every party.
    queue: VecDeque<Id>,
}

impl Jobs {
    /// An owner's job always gets in, and so does a key's only one: no key can shut the others out.
    fn check_room(&self, proposal: &Proposal, limit: usize) -> Result<(), Refusal> {
        let mut queued = self.queue.iter().filter_map(|job_id| self.waiting.get(job_id));
        let is_full = self.queue.len() >= limit
            && matches!(proposal.job, Job::Query { .. })
            && queued.any(|waiting| waiting.proposal.caller == proposal.caller);
        let busy = || format!("the cluster is busy: its queue of {limit} is full; try again later");
        if is_full { Err(Refusal::Busy(busy())) } else { Ok(()) }
    }
}

pub(super) struct JobQueue {
    state: Mutex<Jobs>,
    queued: Notify,
    queue_limit: usize,
}

/// Withdraws its job when dropped, so that a caller who leaves leaves nothing behind.
pub(super) struct JobGuard<'a> {
    jobs: &'a JobQueue,
    job_id: Id,
}

impl JobQueue {
    pub fn new(queue_limit: usize) -> Self {
        Self { state: Mutex::default(), queued: Notify::new(), queue_limit: queue_limit.max(1) }
    }

    pub fn waiting(&self) -> usize {
        lock(&self.state).waiting.len()
    }

    pub fn enter(&self, waiting: Waiting) -> Result<JobGuard<'_>, Refusal> {
        let job_id = waiting.proposal.job_id;
        match lock(&self.state).waiting.entry(job_id) {
            Entry::Occupied(_) => return Err(Refusal::Interrupted),
            Entry::Vacant(holder) => holder.insert(waiting),
        };
        Ok(JobGuard { jobs: self, job_id })
    }

    /// Refuses a query if the queue is full.
    pub fn check_room(&self, proposal: &Proposal) -> Result<(), Refusal> {
        lock(&self.state).check_room(proposal, self.queue_limit)
    }

    /// The coordinator's next job.
    pub async fn next(&self) -> Waiting {
        loop {
            let next = {
                let Jobs { waiting, queue } = &mut *lock(&self.state);
                std::iter::from_fn(|| queue.pop_front()).find_map(|job_id| waiting.remove(&job_id))
            };
            match next {
                Some(waiting) => return waiting,
                None => self.queued.notified().await,
            }
        }
    }

    /// The job that the coordinator proposes, if this party has it too.
    pub fn claim(&self, proposal: &Proposal) -> Option<Waiting> {
        match lock(&self.state).waiting.entry(proposal.job_id) {
            Entry::Occupied(holder) if holder.get().proposal == *proposal => Some(holder.remove()),
            _ => None,
        }
    }
}

impl JobGuard<'_> {
    pub fn enqueue(&self, proposal: &Proposal) -> Result<(), Refusal> {
        let mut state = lock(&self.jobs.state);
        state.check_room(proposal, self.jobs.queue_limit)?;
        state.queue.push_back(self.job_id);
        self.jobs.queued.notify_one();
        Ok(())
    }
}

impl Drop for JobGuard<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.jobs.state);
        state.waiting.remove(&self.job_id);
        state.queue.retain(|&queued| queued != self.job_id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_still_admits_a_key_that_has_nothing_in_it() {
        let (jobs, name) = (JobQueue::new(2), Name::new("m").unwrap());
        let mut places = Vec::new();
        let admitted = [1, 1, 1, 2, 2].map(|key| {
            let publication = Publication::new(name.clone(), Id([0; 16]), &[]);
            let (job_id, job) = (Id::random().unwrap(), Job::Query { publication, samples: 1 });
            let proposal = Proposal { job_id, caller: PublicKey([key; 32]), job };
            let (payload, outcome) = (Payload::Remove { name: name.clone() }, oneshot::channel().0);
            let place =
                jobs.enter(Waiting { proposal: proposal.clone(), payload, outcome }).unwrap();
            place.enqueue(&proposal).map(|()| places.push(place)).is_ok()
        });
        assert_eq!(admitted, [true, true, false, true, false]);
        drop(places);
        assert_eq!(jobs.waiting(), 0);
    }
}
