//! One session: parties that all reach each other, carrying out their leader's orders in turn.
//!
//! Every member gets every order, also for a job that it has no part in. So all keep the same
//! catalog, the same list of pool entries and the same lanes.

use std::convert::Infallible;
use std::sync::Arc;

use packshare_error::Result;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};
use tracing::info;

use super::commit;
use super::control::{Control, Membership};
use super::lane::POOL_LANE;
use super::lanes::{Lanes, LinkInboxes};
use super::limits::Limits;
use super::pool::Pool;
use super::task::{Query, QueryTask, Task};
use crate::name::Name;
use crate::server::models::catalog::Catalog;
use crate::server::models::sizes::JobSizes;
use crate::server::state::audit::{self, Action};
use crate::server::state::jobs::{Payload, Proposal};
use crate::server::state::server_state::{ReadySession, ServerState};
use crate::server::state::signals::{Notice, Signal};
use crate::server::store::decisions::Decision;
use crate::wire::{HEARTBEAT, Id, Job, Listing, Publication, Refusal};

/// The most names with a decision that an absent party has yet to hear of.
const MAX_OPEN_DECISIONS: usize = 2000;

#[derive(Serialize, Deserialize)]
pub(crate) enum Order {
    Query {
        proposal: Proposal,
        lane: usize,
    },
    /// A publication or a removal.
    Change(Proposal),
    Refuse(Proposal, Refusal),
    /// Preprocess one more single query of this model.
    Refill(Name),
    /// The queue, the next job first.
    Places(Vec<Id>),
    Reconcile,
    /// Nothing has run for a while. Close these lanes.
    ReleaseMemory(Vec<usize>),
}

pub(crate) struct Session {
    server: Arc<ServerState>,
    pub control: Control,
    pub limits: Limits,
    pub catalog: Catalog,
    pub lanes: Lanes,
    pub pool: Pool,
    /// Fails while a prepared file may or may not have been decided on, and so must be kept.
    decided: Result<(), Refusal>,
    open_decisions: usize,
}

impl Session {
    /// Agrees with the other members on the limits and the catalog, and is then ready for jobs.
    pub async fn join(
        server: Arc<ServerState>,
        mut control: Control,
        links: LinkInboxes,
    ) -> Result<Self> {
        let limits = Limits::agree(&server, &mut control).await?;
        server.registry.rescan();
        let mut session = Self {
            limits,
            lanes: Lanes::new(Arc::clone(&server), control.session.clone(), links),
            pool: Pool::new(server.group_size, limits),
            server: Arc::clone(&server),
            control,
            catalog: Catalog::new(),
            decided: Ok(()),
            open_decisions: 0,
        };
        drop(session.reconcile(None).await?);
        server.metrics.sessions.inc();
        let (Membership { leader, members, .. }, parties) =
            (&session.control.session, server.scheme.parties());
        info!(leader = leader + 1, "ready: {} of {parties} parties are together", members.len());
        Ok(session)
    }

    /// Carries out the leader's orders.
    pub async fn follow(&mut self) -> Result<Infallible> {
        let mut next_tick = Instant::now() + HEARTBEAT;
        loop {
            if let Ok(order) = timeout_at(next_tick, self.control.listen()).await {
                self.carry_out(order?).await?;
            }
            if Instant::now() >= next_tick {
                self.look_for_restored_files();
                next_tick = Instant::now() + HEARTBEAT;
            }
        }
    }

    /// The leader gives an order, and carries it out like any member.
    pub async fn issue(&mut self, order: Order) -> Result<()> {
        self.control.announce(&order)?;
        self.carry_out(order).await
    }

    pub fn look_for_restored_files(&self) {
        if self.server.registry.rescan() {
            let Membership { id, leader, .. } = self.control.session;
            self.server.peers.send(leader, id, Signal::Notice(Notice::StoreChanged));
        }
    }

    /// The sizes of the jobs of `publication`, if it is current.
    pub fn sizes(&self, publication: &Publication) -> Option<JobSizes> {
        let entry = self.catalog.get(&publication.name)?;
        entry.sizes.filter(|_| entry.publication.as_ref() == Some(publication))
    }

    async fn carry_out(&mut self, order: Order) -> Result<()> {
        match order {
            Order::Query { proposal, lane } => self.start_query(proposal, lane)?,
            Order::Change(proposal) => self.change(proposal).await?,
            Order::Refuse(proposal, refusal) => {
                // A caller who has left is not missed.
                drop(self.server.jobs.claim(&proposal).map(|job| job.outcome.send(Err(refusal))));
            }
            Order::Refill(name) => self.refill(&name)?,
            Order::Places(queue) => self.server.jobs.set_places(&queue),
            Order::Reconcile => drop(self.reconcile(None).await?),
            Order::ReleaseMemory(lanes) => {
                lanes.into_iter().for_each(|lane| self.lanes.close(lane));
                self.server.registry.loader.programs.trim();
                self.server.became_idle.notify_one();
            }
        }
        Ok(())
    }

    fn start_query(&mut self, proposal: Proposal, lane: usize) -> Result<()> {
        let (server, Proposal { caller, parties, job, .. }) = (&self.server, &proposal);
        let Job::Query { listing: Listing { publication, .. }, samples } = job else {
            return Ok(());
        };
        let pooled = if *samples == 1 { self.pool.take(publication, parties) } else { None };
        self.pool.note_use(&publication.name, &self.catalog);
        let sizes = self.sizes(publication);
        let task = parties.contains(&server.me).then(|| {
            let (payload, outcome) =
                server.jobs.claim(&proposal).map(|job| (job.payload, job.outcome)).unzip();
            let check = || {
                let Some(Payload::Query { input }) = payload else {
                    return Err(Refusal::Interrupted);
                };
                // The plan and the weights are looked up together, and now, when every member has
                // carried out the same orders. The caller chose when each party got its upload.
                let sizes = sizes.ok_or(Refusal::Replaced)?;
                let model = server.registry.find(publication)?;
                server.check_may_query(caller, &model)?;
                Ok(Query { model, sizes, caller: *caller, samples: *samples, input })
            };
            let bytes = sizes.map_or(0, |sizes| sizes.bytes(*samples));
            let running = server.activity.begin(self.control.session.id, bytes);
            Task::Query(Box::new(QueryTask { query: check(), outcome, pooled, running }))
        });
        self.lanes.assign(lane, parties, task)
    }

    fn refill(&mut self, name: &Name) -> Result<()> {
        let Some((publication, group, sizes, shares)) = self.pool.add(name, &self.catalog) else {
            return Ok(());
        };
        let task = group.contains(&self.server.me).then(|| Task::Preprocess {
            model: self.server.registry.find(&publication).ok(),
            sizes,
            shares,
        });
        self.lanes.assign(POOL_LANE, &group, task)
    }

    /// Publishes or removes a model, if all the job's parties vote for that.
    async fn change(&mut self, proposal: Proposal) -> Result<()> {
        let (server, by) = (Arc::clone(&self.server), proposal.caller);
        if self.decided.is_err() {
            drop(self.reconcile(None).await?);
        }
        let (name, decision) = match &proposal.job {
            Job::Publish { listing: Listing { publication, .. }, .. } => {
                (&publication.name, Decision::Published(publication.clone()))
            }
            Job::Remove { name } => (name, Decision::Removed { by }),
            Job::Query { .. } => return Ok(()),
        };
        let (payload, caller) =
            server.jobs.claim(&proposal).map(|job| (job.payload, job.outcome)).unzip();
        let vote = if proposal.parties.contains(&server.me) {
            self.prepare(&proposal, name, payload)
        } else {
            Ok(())
        };
        let verdict = self
            .control
            .agree(vote, |votes| votes.into_iter().try_for_each(|(_, vote)| vote))
            .await?;
        let change = verdict.is_ok().then(|| (name.clone(), decision));
        let mut outcome = verdict.clone().and(self.reconcile(change).await?);
        self.pool.note_use(name, &self.catalog);
        // A full disk must not stop the removal that would free it. With every party here, nobody
        // needs a record to learn of the removal from.
        let is_complete = self.control.session.members.len() == server.scheme.parties();
        if verdict.is_ok()
            && self.decided.is_err()
            && is_complete
            && matches!(proposal.job, Job::Remove { .. })
        {
            outcome =
                commit::remove(&server, name, by).map_err(|error| server.registry.refusal(&error));
            drop(self.reconcile(None).await?);
        }
        drop(caller.map(|caller| caller.send(outcome.map(|()| Vec::new()))));
        Ok(())
    }

    /// This party's vote on a change. For a publication, it promises to keep the shares.
    fn prepare(
        &self,
        proposal: &Proposal,
        name: &Name,
        payload: Option<Payload>,
    ) -> Result<(), Refusal> {
        let (server, registry) = (&self.server, &self.server.registry);
        server.check_may_change(&proposal.caller, name, &self.catalog)?;
        match payload {
            Some(Payload::Remove) if self.catalog.contains_key(name) => Ok(()),
            Some(Payload::Remove) => Err(registry.unknown(name)),
            Some(Payload::Publish { .. }) if self.open_decisions >= MAX_OPEN_DECISIONS => {
                Err(Refusal::Busy(format!(
                    "{MAX_OPEN_DECISIONS} models have changed while a party was away; bring all parties together first"
                )))
            }
            Some(Payload::Publish { model, file }) => {
                self.decided.clone()?;
                let publication = model.publication().clone();
                registry.prepare(model, file).map_err(|error| registry.refusal(&error))?;
                audit::log_publication(&server.cluster(), Action::Prepared, &publication);
                Ok(())
            }
            Some(Payload::Query { .. }) | None => Err(Refusal::Interrupted),
        }
    }

    /// Decides `change`, if any, and renews the catalog. The inner error is for the change's caller.
    async fn reconcile(&mut self, change: Option<(Name, Decision)>) -> Result<Result<(), Refusal>> {
        let reconciled = commit::reconcile(&self.server, &mut self.control, change).await?;
        (self.catalog, self.decided, self.open_decisions) =
            (reconciled.catalog, reconciled.decided, reconciled.open_decisions);
        self.pool.keep_current(&self.catalog);
        let Membership { id, leader, members } = self.control.session.clone();
        let ready = ReadySession { id, leader, members, catalog: self.catalog.clone() };
        self.server.session.send_replace(Some(Arc::new(ready)));
        Ok(self.decided.clone().and(reconciled.applied))
    }
}
