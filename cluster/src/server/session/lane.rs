//! A lane: one thread that computes for one group, over a mesh and pairwise keys of its own.
//!
//! The group's parties give their lanes the same tasks in the same order. A query that has begun
//! needs only its lane, so it goes on when the session changes, unless one of its parties is lost.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::{Link, Mesh, NetError, Peer};
use packshare_protocol::{Party, Scheme};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, timeout};
use tracing::{debug, error};

use super::control::{Membership, STEP_DEADLINE};
use super::pool::PooledShares;
use super::task::{Query, QueryTask, Task};
use super::vote::vote;
use crate::handshake::Purpose;
use crate::server::models::model::LoadedModel;
use crate::server::models::programs::CompiledProgram;
use crate::server::models::sizes::JobSizes;
use crate::server::state::activity::{IDLE, RunningQuery};
use crate::server::state::audit::{self, Action};
use crate::server::state::jobs::Outcome;
use crate::server::state::server_state::ServerState;
use crate::server::state::signals::{Event, Notice, Signal};
use crate::wire::Refusal;

/// How many queries can run side by side.
pub(crate) const QUERY_LANES: usize = 4;
/// The index of the lane that fills the pool.
pub(crate) const POOL_LANE: usize = QUERY_LANES;
pub(crate) const LANES: usize = QUERY_LANES + 1;

/// Incoming connections, each with its party.
pub(crate) type LinkInbox = UnboundedReceiver<(usize, Link)>;

const CONNECT_DEADLINE: Duration = Duration::from_secs(30);
/// The pool's mesh is silent for as long as queries keep one of its parties busy.
const POOL_DEADLINE: Duration = Duration::from_secs(7 * 86_400);

pub(crate) struct LaneSetup {
    pub server: Arc<ServerState>,
    pub session: Membership,
    /// Its sender is dropped when the session ends.
    pub session_alive: watch::Receiver<()>,
    pub index: usize,
    pub serial: usize,
    pub group: Vec<usize>,
}

/// Runs the lane's tasks. Any failure leaves its parties out of step, and so ends the session.
pub(crate) fn run(setup: &LaneSetup, links: LinkInbox, tasks: UnboundedReceiver<Task>) {
    let work = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(NetError::Setup)?;
        let outcome = runtime.block_on(async {
            tokio::select! {
                outcome = work(setup, links, tasks) => outcome,
                () = setup.server.peers.until_lost(&setup.group) => Ok(()),
                () = setup.session_over(), if setup.index == POOL_LANE => Ok(()),
            }
        });
        // A name look-up that hangs cannot be cancelled.
        runtime.shutdown_background();
        outcome
    };
    let cause = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(())) => return,
        Ok(Err(error)) if error.kind() == ErrorKind::Network => error.to_string(),
        Ok(Err(error)) => {
            error!("a job failed: {error}");
            error.to_string()
        }
        Err(_) => "a job panicked".to_owned(),
    };
    setup.server.peers.report(Event::Failed { session: setup.session.id, cause });
}

async fn work(
    setup: &LaneSetup,
    links: LinkInbox,
    mut tasks: UnboundedReceiver<Task>,
) -> Result<()> {
    let LaneSetup { server, session, index, group, .. } = setup;
    let scheme = server.scheme.group(group)?;
    let mesh = setup.during_session(setup.connect(links)).await??;
    let party = Party::new(scheme, mesh, Arc::clone(&server.backend)).await?;
    let mut lane = Lane { setup, scheme, party };
    while let Some(task) = lane.next_task(&mut tasks).await {
        match task {
            Task::Query(task) => {
                let QueryTask { query, outcome, pooled, running } = *task;
                let result = lane.query(query, pooled, running).await?;
                drop(outcome.map(|caller| caller.send(result)));
            }
            Task::Preprocess { model, sizes, shares } => {
                if let Some(entry) = lane.preprocess(model, sizes).await? {
                    // The pool may have dropped the entry meanwhile.
                    drop(shares.send(entry));
                }
            }
        }
        if group[0] == server.me {
            server.peers.send(session.leader, session.id, Signal::Notice(Notice::Finished(*index)));
        }
    }
    Ok(())
}

impl LaneSetup {
    async fn session_over(&self) {
        drop(self.session_alive.clone().changed().await);
    }

    /// For a step that the other parties take only if the session's order reached them.
    async fn during_session<T>(&self, step: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            done = step => Ok(done),
            () = self.session_over() => Err(Error::new(ErrorKind::Network, "the session is over")),
        }
    }

    /// Calls the earlier parties of the group, and is called by the later ones.
    async fn connect(&self, mut inbox: LinkInbox) -> Result<Mesh> {
        let rank = self.group.partition_point(|&party| party < self.server.me);
        let (earlier, later) = (&self.group[..rank], &self.group[rank + 1..]);
        let purpose = Purpose::Mesh { session: self.session.id, lane: self.serial };
        let calls = earlier.iter().map(|&peer| self.server.dial(peer, purpose, CONNECT_DEADLINE));
        let accept = async {
            let mut links: Vec<_> = later.iter().map(|_| None).collect();
            while let Some(late) = links.iter().position(Option::is_none) {
                let arrived = timeout(CONNECT_DEADLINE, inbox.recv()).await.ok().flatten();
                let silent =
                    NetError::Silent { peer: Peer::Party(later[late]), waited: CONNECT_DEADLINE };
                let (from, link) = arrived.ok_or(silent)?;
                let position = later
                    .binary_search(&from)
                    .map_err(|_| NetError::Malformed { peer: Peer::Party(from) })?;
                links[position] = Some(link.move_to_this_runtime()?);
            }
            Ok(links.into_iter().flatten())
        };
        let (mut links, accepted) = tokio::try_join!(try_join_all(calls), accept)?;
        links.extend(accepted);
        let deadline = if self.index == POOL_LANE { POOL_DEADLINE } else { STEP_DEADLINE };
        Ok(Mesh::from_links(rank, links, deadline))
    }
}

struct Lane<'a> {
    setup: &'a LaneSetup,
    scheme: Scheme,
    party: Party,
}

impl Lane<'_> {
    /// Meanwhile the last query's arena is kept for the next, unless it is wanted or long unused.
    async fn next_task(&mut self, tasks: &mut UnboundedReceiver<Task>) -> Option<Task> {
        let server = &self.setup.server;
        if self.party.kept_bytes() > 0 {
            let kept = server.activity.keep_arena(self.party.kept_bytes());
            let wanted = kept.until_wanted(server.registry.loader.limits.queries);
            tokio::select! {
                biased;
                task = tasks.recv() => return task,
                _ = timeout(IDLE, wanted) => self.party.release_memory(),
            }
        }
        tasks.recv().await
    }

    async fn query(
        &mut self,
        query: Result<Query, Refusal>,
        pooled: Option<oneshot::Receiver<PooledShares>>,
        mut running: RunningQuery,
    ) -> Result<Outcome> {
        let (server, start) = (&self.setup.server, Instant::now());
        let shares = match pooled {
            None => None,
            Some(mut entry) => match entry.try_recv() {
                Ok(shares) => Some(shares),
                Err(oneshot::error::TryRecvError::Closed) => None,
                Err(oneshot::error::TryRecvError::Empty) => {
                    let stuck =
                        |_| Error::new(ErrorKind::Network, "a party is stuck in preprocessing");
                    running.await_pool(timeout(STEP_DEADLINE, entry)).await.map_err(stuck)?.ok()
                }
            },
        };
        let (pooled_program, preprocessed) =
            shares.map(|shares| (shares.program, shares.preprocessed)).unzip();
        let compiled = query.and_then(|query| {
            let Query { model, samples, sizes, .. } = &query;
            let compile = || server.registry.loader.program(model, self.scheme, *samples, *sizes);
            let program = pooled_program
                .map_or_else(compile, Ok)
                .map_err(|error| server.registry.refusal(&error))?;
            Ok((query, program))
        });
        // A pool entry brings its own arena, and a larger job's is more than this one is counted for.
        let needed = compiled.as_ref().map_or(0, |(_, program)| program.arena_bytes());
        if preprocessed.is_some() || self.party.kept_bytes() > needed.max(running.bytes()) {
            self.party.release_memory();
        }
        if compiled.is_ok() {
            let budget = server.registry.loader.limits.queries;
            self.setup.during_session(running.until_within(budget)).await?;
        }
        let ready = compiled.and_then(|(query, program)| {
            query.model.charge(query.caller, query.samples)?;
            Ok((query, program))
        });
        let verdict = self
            .vote(ready.as_ref().ok().map(|(_, program)| &**program), preprocessed.is_some())
            .await?;
        let (Query { model, caller, samples, input, .. }, compiled) = match (ready, verdict) {
            (Ok(ready), Ok(())) => ready,
            (Err(refusal), _) => return Ok(Err(refusal)),
            (Ok((query, _)), Err(refusal)) => {
                query.model.refund(query.caller, query.samples);
                return Ok(Err(refusal));
            }
        };
        let (name, version) = (&model.publication().name, model.publication().version);
        audit::log(&server.cluster(), Action::Queried(samples), name, Some(version), Some(caller));
        let preprocessed = match preprocessed {
            Some(preprocessed) => preprocessed,
            None => self.party.preprocess(&compiled.program).await?,
        };
        let output = self.party.run(&compiled.program, &model.weights, preprocessed, input).await?;
        let usage = self.party.take_usage();
        server.metrics.sent_bytes.inc_by(usage.offline.sent_bytes + usage.online.sent_bytes);
        server.metrics.record_query(name, samples, start.elapsed());
        debug!("ran {samples} sample(s) of {name} in {:.1?}", start.elapsed());
        Ok(Ok(output))
    }

    async fn preprocess(
        &mut self,
        model: Option<Arc<LoadedModel>>,
        sizes: JobSizes,
    ) -> Result<Option<PooledShares>> {
        let server = &self.setup.server;
        let program = model
            .as_ref()
            .and_then(|model| server.registry.loader.program(model, self.scheme, 1, sizes).ok());
        let verdict = self.vote(program.as_deref(), false).await?;
        // Only the publication is kept, so that a paused entry does not hold a removed model's memory.
        let (Ok(()), Some(publication), Some(program)) =
            (verdict, model.map(|model| model.publication().clone()), program)
        else {
            return Ok(None);
        };
        let preprocessed =
            server.activity.while_idle(self.party.preprocess(&program.program)).await?;
        server.metrics.sent_bytes.inc_by(self.party.take_usage().offline.sent_bytes);
        Ok(Some(PooledShares {
            program,
            preprocessed,
            _counted: server.pool_sizes.count_one(&publication),
        }))
    }

    async fn vote(
        &mut self,
        program: Option<&CompiledProgram>,
        is_pooled: bool,
    ) -> Result<Result<(), Refusal>> {
        let digest = program.map(|program| program.digest);
        Ok(vote(self.party.mesh(), &self.setup.group, digest, is_pooled).await?)
    }
}
