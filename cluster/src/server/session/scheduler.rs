//! The leader's queue of queries: which runs next, and beside which others.
//!
//! Keys take turns. A key that already has a job running gets another only if that leaves a lane
//! and a quarter of the memory, so a small query can start at once beside any one key's large ones.

use std::collections::HashMap;

use packshare_net::PublicKey;

use super::lane::QUERY_LANES;
use crate::server::state::jobs::Proposal;
use crate::wire::{Id, Refusal};

pub(crate) struct QueuedJob {
    pub proposal: Proposal,
    /// The memory that it takes at each of its parties.
    pub bytes: u64,
    /// What all running jobs may take while it is among them.
    pub budget: u64,
}

struct RunningJob {
    caller: PublicKey,
    bytes: u64,
    /// Whether it started ahead of a job that did not fit.
    overtook: bool,
}

pub(crate) struct Scheduler {
    limit: usize,
    /// In order of arrival.
    queue: Vec<QueuedJob>,
    lanes: [Option<RunningJob>; QUERY_LANES],
    /// For each key, the value of `started` when its last job started.
    last_turn: HashMap<PublicKey, u64>,
    started: u64,
}

impl Scheduler {
    pub fn new(limit: usize) -> Self {
        Self {
            limit: limit.max(1),
            queue: Vec::new(),
            lanes: Default::default(),
            last_turn: HashMap::new(),
            started: 0,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.running().next().is_none()
    }

    /// A key's only waiting job always gets in, so that no key can shut the others out.
    pub fn add(&mut self, job: QueuedJob) -> Result<(), Refusal> {
        let (caller, limit) = (job.proposal.caller, self.limit);
        if self.queue.len() >= limit
            && self.queue.iter().any(|other| other.proposal.caller == caller)
        {
            return Err(Refusal::Busy(format!(
                "the cluster is busy: its queue of {limit} is full; try again later"
            )));
        }
        self.queue.push(job);
        Ok(())
    }

    pub fn withdraw(&mut self, id: Id) {
        self.queue.retain(|job| job.proposal.id != id);
    }

    pub fn finish(&mut self, lane: usize) {
        self.lanes[lane] = None;
    }

    /// The waiting jobs, the next one first.
    pub fn places(&self) -> Vec<Id> {
        self.order().into_iter().map(|index| self.queue[index].proposal.id).collect()
    }

    /// Starts a job, if one fits, on the free lane for which `cost` is least.
    pub fn start_next(
        &mut self,
        cost: impl Fn(usize, &Proposal) -> u8,
    ) -> Option<(usize, QueuedJob)> {
        let order = self.order();
        let first = &self.queue[*order.first()?];
        // Jobs that overtake the first must together leave it enough memory. It then waits only for
        // the jobs that were running already, and cannot be starved by a stream of small ones.
        let overtaking: u64 = self.running().filter(|job| job.overtook).map(|job| job.bytes).sum();
        let may_overtake = |job: &QueuedJob| overtaking + job.bytes + first.bytes <= first.budget;
        let (rank, &index) = order.iter().enumerate().find(|&(rank, &index)| {
            self.fits(&self.queue[index]) && (rank == 0 || may_overtake(&self.queue[index]))
        })?;
        let free = (0..QUERY_LANES).filter(|&lane| self.lanes[lane].is_none());
        let lane = free.min_by_key(|&lane| cost(lane, &self.queue[index].proposal))?;
        let job = self.queue.remove(index);
        let caller = job.proposal.caller;
        self.lanes[lane] = Some(RunningJob { caller, bytes: job.bytes, overtook: rank > 0 });
        self.started += 1;
        self.last_turn.insert(caller, self.started);
        Some((lane, job))
    }

    fn running(&self) -> impl Iterator<Item = &RunningJob> {
        self.lanes.iter().flatten()
    }

    /// A job comes later the more jobs its key has ahead of it, and then the more recently its key
    /// had a turn.
    fn order(&self) -> Vec<usize> {
        let mut ahead = HashMap::<PublicKey, usize>::new();
        self.running().for_each(|job| *ahead.entry(job.caller).or_default() += 1);
        let mut ranks = Vec::new();
        for (index, QueuedJob { proposal: Proposal { caller, .. }, .. }) in
            self.queue.iter().enumerate()
        {
            let ahead = ahead.entry(*caller).or_default();
            ranks.push((*ahead, self.last_turn.get(caller), index));
            *ahead += 1;
        }
        ranks.sort_unstable();
        ranks.into_iter().map(|(.., index)| index).collect()
    }

    fn fits(&self, job: &QueuedJob) -> bool {
        let is_further = self.running().any(|running| running.caller == job.proposal.caller);
        let (lanes, bytes) = if is_further {
            (QUERY_LANES - 1, job.budget / 4 * 3)
        } else {
            (QUERY_LANES, job.budget)
        };
        let used: u64 = self.running().map(|running| running.bytes).sum();
        self.running().count() < lanes && used + job.bytes <= bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::name::Name;
    use crate::wire::Job;

    /// Queues a job of `key` that takes `bytes` of a budget of 80.
    fn add(scheduler: &mut Scheduler, key: u8, bytes: u64) -> bool {
        let job = Job::Remove { name: Name::new("m").unwrap() };
        let proposal =
            Proposal { id: Id([key; 16]), caller: PublicKey([key; 32]), parties: Vec::new(), job };
        scheduler.add(QueuedJob { proposal, bytes, budget: 80 }).is_ok()
    }

    /// The keys of the jobs that start now.
    fn start(scheduler: &mut Scheduler) -> Vec<u8> {
        std::iter::from_fn(|| scheduler.start_next(|_, _| 0))
            .map(|(_, job)| job.proposal.caller.0[0])
            .collect()
    }

    #[test]
    fn one_key_always_leaves_room_for_a_small_job_of_another() {
        for (bytes, side_by_side) in [(30, 2), (1, QUERY_LANES - 1)] {
            let mut scheduler = Scheduler::new(32);
            assert!((0..10).all(|_| add(&mut scheduler, 1, bytes)));
            assert_eq!(start(&mut scheduler), vec![1; side_by_side]);
            add(&mut scheduler, 2, 20);
            assert_eq!(start(&mut scheduler), [2]);
        }
    }

    #[test]
    fn keys_take_turns_whatever_their_number_of_jobs() {
        let mut scheduler = Scheduler::new(32);
        assert!([1, 1, 1, 1, 2, 2, 3].into_iter().all(|key| add(&mut scheduler, key, 80)));
        let places: Vec<_> = scheduler.places().iter().map(|id| id.0[0]).collect();
        let turns = (0..7).flat_map(|_| {
            scheduler.finish(0);
            start(&mut scheduler)
        });
        assert_eq!(turns.collect::<Vec<_>>(), [1, 2, 3, 1, 2, 1, 1]);
        assert_eq!(places, [1, 2, 3, 1, 2, 1, 1]);
    }

    #[test]
    fn small_jobs_overtake_a_large_one_only_as_far_as_they_cannot_delay_it() {
        let mut scheduler = Scheduler::new(32);
        assert!([(1, 30), (2, 60), (3, 15), (4, 15)].into_iter().all(|(key, bytes)| add(
            &mut scheduler,
            key,
            bytes
        )));
        assert_eq!(start(&mut scheduler), [1, 3]);
        scheduler.finish(0);
        assert_eq!(start(&mut scheduler), [2]);
    }

    #[test]
    fn a_full_queue_still_admits_a_key_that_has_nothing_in_it() {
        let mut scheduler = Scheduler::new(2);
        assert_eq!(
            [1, 1, 1, 2, 2].map(|key| add(&mut scheduler, key, 1)),
            [true, true, false, true, false]
        );
    }
}
