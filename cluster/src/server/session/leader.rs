//! What only the leader of a session does: it decides what happens next, and orders it.

use std::convert::Infallible;

use packshare_error::Result;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, sleep_until};

use super::lane::{POOL_LANE, QUERY_LANES};
use super::member::{Order, Session};
use super::scheduler::{QueuedJob, Scheduler};
use crate::server::state::activity::{IDLE, QUIET};
use crate::server::state::jobs::Proposal;
use crate::server::state::signals::Notice;
use crate::wire::{HEARTBEAT, Job, Refusal};

/// A lane keeps scratch space in proportion to its largest job. From this size, giving that back is
/// worth connecting the lane anew.
const LARGE_JOB: u64 = 32 << 20;

struct Leader<'a> {
    session: &'a mut Session,
    scheduler: Scheduler,
    is_refilling: bool,
    /// When the last job ended, until memory has been given back.
    last_work: Option<Instant>,
    had_large_job: [bool; QUERY_LANES],
}

pub(crate) async fn lead(
    session: &mut Session,
    mut notices: UnboundedReceiver<Notice>,
) -> Result<Infallible> {
    let scheduler = Scheduler::new(session.limits.queue);
    let mut leader = Leader {
        session,
        scheduler,
        is_refilling: false,
        last_work: None,
        had_large_job: Default::default(),
    };
    let mut next_tick = Instant::now() + HEARTBEAT;
    loop {
        leader.start_queries().await?;
        let quiet_until =
            leader.last_work.map(|time| time + QUIET).filter(|&time| time > Instant::now());
        if quiet_until.is_none() {
            leader.refill().await?;
        }
        tokio::select! {
            Some(notice) = notices.recv() => leader.hear(notice).await?,
            () = sleep_until(quiet_until.map_or(next_tick, |time| time.min(next_tick))) => {}
        }
        if Instant::now() >= next_tick {
            leader.tick().await?;
            next_tick = Instant::now() + HEARTBEAT;
        }
    }
}

impl Leader<'_> {
    async fn hear(&mut self, notice: Notice) -> Result<()> {
        match notice {
            Notice::Submit(proposal) => match self.admit(&proposal) {
                Ok(Some(order)) => {
                    self.session.issue(order).await?;
                    self.last_work = Some(Instant::now());
                }
                Ok(None) => {}
                Err(refusal) => self.session.issue(Order::Refuse(*proposal, refusal)).await?,
            },
            Notice::Withdraw(id) => self.scheduler.withdraw(id),
            Notice::Finished(POOL_LANE) => self.is_refilling = false,
            Notice::Finished(lane) => {
                self.scheduler.finish(lane);
                self.last_work = Some(Instant::now());
            }
            Notice::StoreChanged => self.session.issue(Order::Reconcile).await?,
        }
        Ok(())
    }

    /// Queues a query, and gives the order for any other job. Those are brief, and need no lane.
    fn admit(&mut self, proposal: &Proposal) -> Result<Option<Order>, Refusal> {
        let members = &self.session.control.session.members;
        if !proposal.parties.iter().all(|party| members.contains(party)) {
            return Err(Refusal::Interrupted);
        }
        let Job::Query { listing, samples } = &proposal.job else {
            return Ok(Some(Order::Change(proposal.clone())));
        };
        let sizes = self.session.sizes(&listing.publication).ok_or(Refusal::Replaced)?;
        let job = QueuedJob {
            proposal: proposal.clone(),
            bytes: sizes.bytes(*samples),
            budget: sizes.budget,
        };
        self.scheduler.add(job).map(|()| None)
    }

    async fn start_queries(&mut self) -> Result<()> {
        loop {
            let lanes = &self.session.lanes;
            let next = self
                .scheduler
                .start_next(|lane, proposal| lanes.cost_of_using(lane, &proposal.parties));
            let Some((lane, QueuedJob { proposal, bytes, .. })) = next else { return Ok(()) };
            self.had_large_job[lane] |= bytes >= LARGE_JOB;
            self.session.issue(Order::Query { proposal, lane }).await?;
        }
    }

    async fn refill(&mut self) -> Result<()> {
        if self.scheduler.is_idle()
            && !self.is_refilling
            && let Some(name) = self.session.pool.next_to_refill(&self.session.catalog)
        {
            self.is_refilling = true;
            self.session.issue(Order::Refill(name)).await?;
        }
        Ok(())
    }

    async fn tick(&mut self) -> Result<()> {
        self.session.look_for_restored_files();
        let places = self.scheduler.places();
        if !places.is_empty() {
            self.session.issue(Order::Places(places)).await?;
        }
        if self.scheduler.is_idle()
            && self.last_work.take_if(|time| time.elapsed() > IDLE).is_some()
        {
            let had_large_job = std::mem::take(&mut self.had_large_job);
            let lanes = (0..QUERY_LANES).filter(|&lane| had_large_job[lane]).collect();
            self.session.issue(Order::ReleaseMemory(lanes)).await?;
        }
        Ok(())
    }
}
