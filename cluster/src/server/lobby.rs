//! Where jobs wait with their shares, until the coordinator calls their ticket.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};

use packshare_net::PublicKey;
use serde::{Deserialize, Serialize};
use tempfile::TempPath;
use tokio::sync::{Notify, oneshot};

use super::lock;
use super::served::Served;
use crate::name::Name;
use crate::wire::{Id, Job, Refusal};

/// A party's output shares, if the job has any.
pub(super) type Outcome = Result<Vec<u64>, Refusal>;

/// What a caller asked for. A job runs only if every party got the same from the same key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Proposal {
    pub ticket: Id,
    pub caller: PublicKey,
    pub job: Job,
}

/// This party's own part of a job.
pub(super) enum Payload {
    Query { model: Arc<Served>, samples: usize, input: Vec<u64> },
    Publish { model: Arc<Served>, file: TempPath },
    Remove { name: Name },
}

pub(super) struct Waiting {
    pub proposal: Proposal,
    pub payload: Payload,
    pub outcome: oneshot::Sender<Outcome>,
}

#[derive(Default)]
struct Seats {
    waiting: HashMap<Id, Waiting>,
    /// At the coordinator, the jobs whose callers have reached every party.
    queue: VecDeque<Id>,
}

impl Seats {
    /// An owner's job always gets in, and so does a key's only one: no key can shut the others out.
    fn check_room(&self, proposal: &Proposal, limit: usize) -> Result<(), Refusal> {
        let mut queued = self.queue.iter().filter_map(|ticket| self.waiting.get(ticket));
        let is_full = self.queue.len() >= limit
            && matches!(proposal.job, Job::Query { .. })
            && queued.any(|waiting| waiting.proposal.caller == proposal.caller);
        let busy = || format!("the cluster is busy: its queue of {limit} is full; try again later");
        if is_full { Err(Refusal::Busy(busy())) } else { Ok(()) }
    }
}

pub(super) struct Lobby {
    seats: Mutex<Seats>,
    queued: Notify,
    queue_limit: usize,
}

/// Withdraws its job when dropped, so that a caller who leaves leaves nothing behind.
pub(super) struct Place<'a> {
    lobby: &'a Lobby,
    ticket: Id,
}

impl Lobby {
    pub fn new(queue_limit: usize) -> Self {
        Self { seats: Mutex::default(), queued: Notify::new(), queue_limit: queue_limit.max(1) }
    }

    pub fn waiting(&self) -> usize {
        lock(&self.seats).waiting.len()
    }

    pub fn enter(&self, waiting: Waiting) -> Result<Place<'_>, Refusal> {
        let ticket = waiting.proposal.ticket;
        match lock(&self.seats).waiting.entry(ticket) {
            Entry::Occupied(_) => return Err(Refusal::Interrupted),
            Entry::Vacant(seat) => seat.insert(waiting),
        };
        Ok(Place { lobby: self, ticket })
    }

    /// Refuses a query if the queue is full.
    pub fn check_room(&self, proposal: &Proposal) -> Result<(), Refusal> {
        lock(&self.seats).check_room(proposal, self.queue_limit)
    }

    /// The coordinator's next job.
    pub async fn next(&self) -> Waiting {
        loop {
            let next = {
                let Seats { waiting, queue } = &mut *lock(&self.seats);
                std::iter::from_fn(|| queue.pop_front()).find_map(|ticket| waiting.remove(&ticket))
            };
            match next {
                Some(waiting) => return waiting,
                None => self.queued.notified().await,
            }
        }
    }

    /// The job that the coordinator proposes, if this party has it too.
    pub fn claim(&self, proposal: &Proposal) -> Option<Waiting> {
        match lock(&self.seats).waiting.entry(proposal.ticket) {
            Entry::Occupied(seat) if seat.get().proposal == *proposal => Some(seat.remove()),
            _ => None,
        }
    }
}

impl Place<'_> {
    pub fn enqueue(&self, proposal: &Proposal) -> Result<(), Refusal> {
        let mut seats = lock(&self.lobby.seats);
        seats.check_room(proposal, self.lobby.queue_limit)?;
        seats.queue.push_back(self.ticket);
        self.lobby.queued.notify_one();
        Ok(())
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut seats = lock(&self.lobby.seats);
        seats.waiting.remove(&self.ticket);
        seats.queue.retain(|&queued| queued != self.ticket);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Edition;

    #[test]
    fn a_full_queue_still_admits_a_key_that_has_nothing_in_it() {
        let (lobby, name) = (Lobby::new(2), Name::new("m").unwrap());
        let mut places = Vec::new();
        let admitted = [1, 1, 1, 2, 2].map(|key| {
            let edition = Edition::new(name.clone(), Id([0; 16]), &[]);
            let (ticket, job) = (Id::random().unwrap(), Job::Query { edition, samples: 1 });
            let proposal = Proposal { ticket, caller: PublicKey([key; 32]), job };
            let (payload, outcome) = (Payload::Remove { name: name.clone() }, oneshot::channel().0);
            let place =
                lobby.enter(Waiting { proposal: proposal.clone(), payload, outcome }).unwrap();
            place.enqueue(&proposal).map(|()| places.push(place)).is_ok()
        });
        assert_eq!(admitted, [true, true, false, true, false]);
        drop(places);
        assert_eq!(lobby.waiting(), 0);
    }
}
