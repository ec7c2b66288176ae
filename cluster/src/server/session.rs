//! One session: all parties, with fresh pairwise keys, doing the coordinator's orders in turn.

use std::convert::Infallible;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use packshare_core::Result;
use packshare_protocol::{Party, Program};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};
use tracing::info;

use super::Shared;
use super::control::{Control, STEP_DEADLINE};
use super::model::LoadedModel;
use super::pool::{Limits, Pool};
use super::queue::{Outcome, Payload, Proposal, Waiting};
use super::store::Stage;
use crate::name::Name;
use crate::wire::{COORDINATOR, Job, ModelKey, Refusal};

/// How long after a job preprocessing stays paused, to let its outputs out and the next job in.
const QUIET: Duration = Duration::from_millis(25);
/// The pool's mesh is silent for as long as queries keep the parties busy.
const POOL_DEADLINE: Duration = Duration::from_secs(7 * 86_400);

#[derive(Serialize, Deserialize)]
enum Order {
    Refill(ModelKey),
    Run(Proposal),
}

/// A party's view of a proposal: whether it holds the model named, or why it cannot go ahead.
type Vote = Result<bool, Refusal>;
/// The pool entry to use, if any, or why the job is off.
type Verdict = Result<Option<u64>, Refusal>;

/// A job that this party has voted for.
enum Prepared {
    Query { model: Arc<LoadedModel>, program: Arc<Program>, input: Vec<u64> },
    Publish,
    Remove(Name),
}

struct Session {
    shared: Arc<Shared>,
    control: Control,
    limits: Limits,
    party: Party,
    pool: Pool,
    quiet_until: Instant,
}

pub(super) async fn run(shared: Arc<Shared>, mut control: Control) -> Result<Infallible> {
    shared.peers.all_present().await;
    let own = Limits { pool: shared.options.pool, memory: shared.options.memory };
    let least =
        |a: Limits, b: Limits| Limits { pool: a.pool.min(b.pool), memory: a.memory.min(b.memory) };
    let limits = control.agree(own, |all| all.into_iter().fold(own, least)).await?;
    let [for_jobs, for_pool] = control.meshes([STEP_DEADLINE, POOL_DEADLINE]).await?;
    let join = |mesh| Party::new(shared.cluster.scheme(), mesh, Arc::clone(&shared.backend));
    let (party, for_pool) = tokio::try_join!(join(for_jobs), join(for_pool))?;
    let pool = Pool::new(Arc::clone(&shared), limits, for_pool);
    let mut session = Session { shared, control, limits, party, pool, quiet_until: Instant::now() };
    session.reconcile().await?;
    session.shared.outage.send_replace(None);
    info!("ready: all {} parties are together", session.shared.cluster.parties());
    loop {
        if session.control.coordinates() { session.lead().await? } else { session.follow().await? }
    }
}

/// Works on the pool until the entry in the making is complete.
async fn idle(pool: &mut Pool, quiet_until: Instant) -> Result<()> {
    if Instant::now() < quiet_until {
        sleep_until(quiet_until).await;
    }
    pool.finish().await
}

impl Session {
    /// Gives the next order, and carries it out.
    async fn lead(&mut self) -> Result<()> {
        let refill = async {
            idle(&mut self.pool, self.quiet_until).await?;
            match self.pool.next_to_refill() {
                Some(version) => Result::<ModelKey>::Ok(version),
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            waiting = self.shared.jobs.next() => {
                let proposal = waiting.proposal.clone();
                self.control.announce(&Order::Run(proposal.clone()))?;
                self.job(&proposal.job, Some(waiting)).await
            }
            version = refill => {
                let version = version?;
                self.control.announce(&Order::Refill(version))?;
                self.pool.start(version).await
            }
        }
    }

    /// Awaits the next order, and carries it out.
    async fn follow(&mut self) -> Result<()> {
        let order = tokio::select! {
            biased;
            order = self.control.listen() => order?,
            Err(error) = idle(&mut self.pool, self.quiet_until) => return Err(error),
        };
        match order {
            Order::Refill(version) => self.pool.start(version).await,
            Order::Run(proposal) => {
                self.job(&proposal.job, self.shared.jobs.claim(&proposal)).await
            }
        }
    }

    /// Votes on a job, and runs it if all can. A job that is voted down costs nothing.
    async fn job(&mut self, job: &Job, waiting: Option<Waiting>) -> Result<()> {
        let (payload, caller) = waiting.map(|waiting| (waiting.payload, waiting.outcome)).unzip();
        let prepared =
            payload.ok_or(Refusal::Interrupted).and_then(|payload| self.prepare(payload));
        let vote: Vote = prepared.as_ref().map_err(Refusal::clone).map(|prepared| match prepared {
            Prepared::Remove(name) => self.shared.registry.has(name),
            Prepared::Query { .. } | Prepared::Publish => true,
        });
        let verdict =
            self.control.agree(vote, |votes| decide(&self.shared, &self.pool, job, votes));
        let outcome: Outcome = match verdict.await?.and_then(|entry| Ok((entry, prepared?))) {
            Err(refusal) => Err(refusal),
            Ok((entry, Prepared::Query { model, program, input })) => {
                let (program, preprocessed) = match entry {
                    Some(number) => self.pool.take(number).await?,
                    None => (Arc::clone(&program), self.party.preprocess(&program).await?),
                };
                Ok(self.party.run(&program, &model.model, preprocessed, input).await?)
            }
            Ok((_, Prepared::Publish)) => Ok(Vec::new()),
            Ok((_, Prepared::Remove(name))) => {
                let registry = &self.shared.registry;
                let removed = registry.discard(&name, Stage::Current);
                removed.map(|()| Vec::new()).map_err(|error| registry.refusal(&error))
            }
        };
        if !matches!(job, Job::Query { .. }) {
            self.reconcile().await?;
        }
        // A caller who has left is not missed.
        drop(caller.map(|caller| caller.send(outcome)));
        self.quiet_until = Instant::now() + QUIET;
        Ok(())
    }

    fn prepare(&self, payload: Payload) -> Result<Prepared, Refusal> {
        let registry = &self.shared.registry;
        let refusal = |error| registry.refusal(&error);
        Ok(match payload {
            Payload::Query { publication, samples, input } => {
                // The weights are looked up now, when every registry is in the same state. A caller
                // chooses when each party gets its upload, and could otherwise mix two models.
                let model = registry.current(&publication.name)?;
                if model.publication != publication {
                    return Err(Refusal::Replaced);
                }
                let program = model.program(samples, self.limits.memory).map_err(refusal)?;
                Prepared::Query { model, program, input }
            }
            Payload::Publish { model, file } => {
                model.program(1, self.limits.memory).map_err(refusal)?;
                registry.prepare(model, file).map_err(refusal)?;
                Prepared::Publish
            }
            Payload::Remove { name } => Prepared::Remove(name),
        })
    }

    /// Brings every store into line with the coordinator's, and the pool with what all can serve.
    async fn reconcile(&mut self) -> Result<()> {
        let registry = &self.shared.registry;
        let committed = self.control.agree((), |_| registry.catalog()).await?;
        registry.reconcile(&committed);
        let with_program = |model: Arc<LoadedModel>| {
            Some((model.publication.key(), model.program(1, self.limits.memory).ok()?))
        };
        let mut servable: Vec<_> = registry.models().into_iter().filter_map(with_program).collect();
        let versions: Vec<ModelKey> = servable.iter().map(|&(version, _)| version).collect();
        let common = |all: Vec<Vec<ModelKey>>| -> Vec<ModelKey> {
            let everywhere = |version: &ModelKey| all.iter().all(|held| held.contains(version));
            all[COORDINATOR].iter().copied().filter(everywhere).collect()
        };
        let common = self.control.agree(versions, common).await?;
        servable.retain(|(version, _)| common.contains(version));
        self.pool.want(servable);
        Ok(())
    }
}

/// The coordinator's decision on a job. For a publication, this is the moment of commitment.
fn decide(shared: &Shared, pool: &Pool, job: &Job, votes: Vec<Vote>) -> Verdict {
    let holders: Vec<bool> = votes.into_iter().collect::<Result<_, _>>()?;
    let registry = &shared.registry;
    match job {
        Job::Query { publication, samples: 1 } => Ok(pool.offer(publication.key())),
        Job::Publish { publication, .. } => registry
            .commit(&publication.name)
            .map(|()| None)
            .map_err(|error| registry.refusal(&error)),
        Job::Remove { name } if !holders.contains(&true) => Err(registry.unknown(name)),
        Job::Query { .. } | Job::Remove { .. } => Ok(None),
    }
}
