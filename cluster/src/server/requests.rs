//! A party's side of its conversation with an owner or client.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use packshare_kernels::field::all_canonical;
use packshare_net::{Link, NetError, Peer, PublicKey};
use packshare_plan::Plan;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout};
use tracing::{debug, info, warn};

use super::Shared;
use super::queue::{JobGuard, Outcome, Payload, Proposal, Waiting};
use crate::name::Name;
use crate::weights::{count_words, receive_weights};
use crate::wire::{
    COORDINATOR, CallerState, Description, HEARTBEAT, Id, Job, MAX_MESSAGE, MAX_PLAN, Publication,
    Refusal, Reply, Request,
};
use crate::{ModelStatus, PartyStatus};

/// How long a caller may be silent, between requests or within one.
const CALLER_DEADLINE: Duration = Duration::from_secs(30);
/// How long a caller may take to hand in a job, however often it shows that it is alive.
const UPLOAD_DEADLINE: Duration = Duration::from_secs(300);
/// Weight shares get extra time at this rate, which is 10 kB/s.
const SLOWEST_WORDS_A_SECOND: u64 = 1250;
const MAX_REQUEST: usize = 1024;
/// How long a job waits for a missing party to come back.
const ABSENCE: Duration = Duration::from_secs(5);
/// How long it waits for a session when no party is missing.
const REGROUPING: Duration = Duration::from_secs(15);

/// Why a conversation ends.
enum End {
    Refused(Refusal),
    Broken(NetError),
}

impl From<Refusal> for End {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<NetError> for End {
    fn from(error: NetError) -> Self {
        Self::Broken(error)
    }
}

/// Answers the requests of `caller` until it leaves or is refused.
pub(super) async fn serve(
    shared: &Arc<Shared>,
    caller: PublicKey,
    mut link: Link,
) -> Result<(), NetError> {
    link.set_deadline(CALLER_DEADLINE);
    let mut conversation = Conversation { shared, caller, link };
    loop {
        match conversation.answer().await {
            Ok(()) => {}
            Err(End::Broken(error)) => return Err(error),
            Err(End::Refused(refusal)) => {
                match &refusal {
                    Refusal::Forbidden(why) | Refusal::Store(why) => warn!("refused: {why}"),
                    routine => debug!("refused: {routine:?}"),
                }
                return conversation.link.send(&Reply::Refused(refusal)).await;
            }
        }
    }
}

/// Answers the first request of a caller for whom there is no room.
pub(super) async fn refuse_as_busy(shared: &Shared, mut link: Link) -> Result<(), NetError> {
    link.receive::<Request>(MAX_REQUEST).await?;
    let message =
        format!("{} is busy: it has too many connections; try again later", shared.name());
    link.send(&Reply::Refused(Refusal::Busy(message))).await
}

struct Conversation<'a> {
    shared: &'a Arc<Shared>,
    caller: PublicKey,
    link: Link,
}

impl<'a> Conversation<'a> {
    async fn answer(&mut self) -> Result<(), End> {
        let reply = match self.link.receive(MAX_REQUEST).await? {
            Request::Status => Reply::Status(self.status().await),
            Request::Describe { name, known } => Reply::Described(self.describe(&name, known)?),
            Request::Job { job_id, job } => return self.job(job_id, job).await,
        };
        Ok(self.link.send(&reply).await?)
    }

    fn require(&self, listed: &[PublicKey], action: &str, role: &str) -> Result<(), Refusal> {
        if listed.contains(&self.caller) {
            return Ok(());
        }
        let party = self.shared.name();
        Err(Refusal::Forbidden(format!(
            "this key may not {action}: the cluster file of {party} does not list it under [[{role}]]"
        )))
    }

    async fn status(&self) -> PartyStatus {
        let shared = self.shared;
        // Parties that have just been started are not worth reporting as apart.
        let _ = timeout(HEARTBEAT, shared.outage.subscribe().wait_for(Option::is_none)).await;
        let models = shared.registry.stored().into_iter().map(|(name, held)| ModelStatus {
            name: name.as_str().into(),
            version: held.version.map(|version| version.to_string()),
            pooled: held.version.map_or(0, |version| shared.pooled(version)),
            problem: held.model.err().map(|problem| problem.to_string()),
        });
        PartyStatus {
            ready: shared.outage.borrow().is_none(),
            missing: shared.peers.missing().into_iter().map(|peer| peer + 1).collect(),
            release: env!("CARGO_PKG_VERSION").into(),
            backend: shared.backend.name().into(),
            waiting: shared.jobs.waiting(),
            models: models.collect(),
        }
    }

    fn describe(&self, name: &Name, known: Option<Id>) -> Result<Description, Refusal> {
        self.require(&self.shared.cluster.clients, "query", "client")?;
        let model = self.shared.registry.current(name)?;
        let version = model.publication.version;
        let plan = if known == Some(version) { Vec::new() } else { model.encoded_plan.clone() };
        Ok(Description { version, plan, batch: model.batch, pooled: self.shared.pooled(version) })
    }

    /// Takes the job's shares, and leaves it in the job queue.
    async fn admit(
        &mut self,
        proposal: &Proposal,
    ) -> Result<(JobGuard<'a>, oneshot::Receiver<Outcome>), End> {
        let shared = self.shared;
        let payload = match &proposal.job {
            Job::Query { publication, samples } => {
                self.require(&shared.cluster.clients, "query", "client")?;
                shared.jobs.check_room(proposal)?;
                self.receive_input(publication, *samples).await?
            }
            Job::Publish { publication, words } => {
                self.require(&shared.cluster.owners, "publish", "owner")?;
                self.receive_model(publication, *words).await?
            }
            Job::Remove { name } => {
                self.require(&shared.cluster.owners, "remove a model", "owner")?;
                self.say_and_await_go(Reply::Accepted).await?;
                Payload::Remove { name: name.clone() }
            }
        };
        let (outcome, ended) = oneshot::channel();
        let place = shared.jobs.enter(Waiting { proposal: proposal.clone(), payload, outcome })?;
        if shared.me == COORDINATOR {
            self.say_and_await_go(Reply::Ready).await?;
            place.enqueue(proposal)?;
        } else {
            self.link.send(&Reply::Ready).await?;
        }
        Ok((place, ended))
    }

    async fn job(&mut self, job_id: Id, job: Job) -> Result<(), End> {
        let (shared, start) = (self.shared, Instant::now());
        let weights = if let Job::Publish { words, .. } = job { words as u64 } else { 0 };
        let waited = UPLOAD_DEADLINE + Duration::from_secs(weights / SLOWEST_WORDS_A_SECOND);
        let proposal = Proposal { job_id, caller: self.caller, job };
        let admitted = timeout(waited, self.admit(&proposal)).await;
        let (_place, ended) =
            admitted.map_err(|_| NetError::Silent { peer: Peer::Caller, waited })??;
        let output = self.working(outcome_of(shared, ended)).await??;
        self.link.send(&Reply::Done).await?;
        self.link.send_words(&output).await?;
        match proposal.job {
            Job::Query { publication, samples } => {
                debug!(
                    "queried {} with {samples} sample(s) in {:.1?}",
                    publication.name,
                    start.elapsed()
                );
            }
            Job::Publish { publication, .. } => {
                info!("published {}, version {}", publication.name, publication.version);
            }
            Job::Remove { name } => info!("removed {name}"),
        }
        Ok(())
    }

    async fn receive_input(
        &mut self,
        publication: &Publication,
        samples: usize,
    ) -> Result<Payload, End> {
        let (model, party) = (self.shared.registry.find(publication)?, self.shared.name());
        if !(1..=model.batch).contains(&samples) {
            let message = format!("{party} takes 1 to {} samples in a job", model.batch);
            return Err(Refusal::Memory(message).into());
        }
        self.say_and_await_go(Reply::Accepted).await?;
        let input = self.link.receive_words(samples * model.input_words).await?;
        // Found during the run, this would cost everyone the session.
        if !all_canonical(&input) {
            return Err(NetError::Malformed { peer: Peer::Caller }.into());
        }
        Ok(Payload::Query { publication: publication.clone(), samples, input })
    }

    async fn receive_model(
        &mut self,
        publication: &Publication,
        count: usize,
    ) -> Result<Payload, End> {
        let registry = &self.shared.registry;
        let room = registry.loader.reserve(count).map_err(|error| registry.refusal(&error))?;
        self.say_and_await_go(Reply::Accepted).await?;
        let plan: Vec<u8> = self.link.receive(MAX_PLAN + MAX_MESSAGE).await?;
        let malformed = || NetError::Malformed { peer: Peer::Caller };
        let shapes = Plan::decode(&plan).map_err(|_| malformed())?.weights;
        if count_words(&shapes) != Some(count) {
            return Err(malformed().into());
        }
        let words = receive_weights(&mut self.link, &shapes).await?;
        let (shared, publication) = (Arc::clone(self.shared), publication.clone());
        let staging =
            spawn_blocking(move || shared.registry.stage(&publication, plan, words, room));
        let staged = self.working(staging).await?.map_err(|_| malformed())?;
        let (model, file) = staged.map_err(|error| registry.refusal(&error))?;
        Ok(Payload::Publish { model, file })
    }

    async fn say_and_await_go(&mut self, reply: Reply) -> Result<(), NetError> {
        self.link.send(&reply).await?;
        while let CallerState::Waiting = self.link.receive(MAX_REQUEST).await? {}
        Ok(())
    }

    /// Awaits `work`, while this party and the caller show each other that they are alive.
    async fn working<T>(&mut self, work: impl Future<Output = T>) -> Result<T, NetError> {
        let mut work = pin!(work);
        loop {
            if let Ok(done) = timeout(HEARTBEAT, &mut work).await {
                return Ok(done);
            }
            self.link.send(&Reply::Working).await?;
            self.link.receive::<CallerState>(MAX_REQUEST).await?;
        }
    }
}

/// The job's outcome, or why there will be none.
///
/// When a session breaks, every party sees the others hang up. Whose fault it was shows only
/// afterwards, in who stays away.
async fn outcome_of(shared: &Shared, mut ended: oneshot::Receiver<Outcome>) -> Outcome {
    const CHECK: Duration = Duration::from_millis(100);
    let (start, mut interrupted) = (Instant::now(), false);
    loop {
        if interrupted {
            tokio::time::sleep(CHECK).await;
        } else {
            match timeout(CHECK, &mut ended).await {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(_)) => interrupted = true,
                Err(_) => {}
            }
        }
        let outage = *shared.outage.borrow();
        match outage {
            None if interrupted => return Err(Refusal::Interrupted),
            None => {}
            Some(since) => {
                let missing = shared.peers.missing();
                let patience = if missing.is_empty() { REGROUPING } else { ABSENCE };
                if since.max(start).elapsed() > patience {
                    return Err(Refusal::Unavailable(missing));
                }
            }
        }
    }
}
