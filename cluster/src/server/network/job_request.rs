//! A party's side of one job, from the caller's request to the result. The `wire` module lists the
//! steps. Nothing that the caller sends is taken to be well formed.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use packshare_kernels::field::all_canonical;
use packshare_net::{Link, NetError, Peer};
use packshare_protocol::receive_weights;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::access::Policy;
use crate::server::models::registry::Registry;
use crate::server::state::jobs::{JobGuard, Payload, Proposal};
use crate::server::state::server_state::ServerState;
use crate::server::state::signals::{Notice, Signal};
use crate::wire::{
    CallerState, HEARTBEAT, Id, Job, Listing, MAX_PLAN, Publication, Refusal, Reply,
};

/// How long a caller may take to hand in a job, however often it shows that it is alive.
const UPLOAD_DEADLINE: Duration = Duration::from_secs(300);
/// Weight shares get extra time at this rate, which is 10 kB/s.
const SLOWEST_WORDS_A_SECOND: u64 = 1250;
/// How long a job that is ready waits for a session. This party may have been left out of the next
/// one, so a query is soon handed back to try another group. A change is dearer to upload again.
const QUERY_SESSION_DEADLINE: Duration = Duration::from_millis(250);
const CHANGE_SESSION_DEADLINE: Duration = Duration::from_secs(3);
/// The most that a message of bytes adds to them.
const LENGTH_PREFIX: usize = 9;
const MAX_CALLER_STATE: usize = 8;
const MALFORMED: NetError = NetError::Malformed { peer: Peer::Caller };

/// Why a job ends without a result.
pub(crate) enum JobFailure {
    Refused(Refusal),
    Broken(NetError),
}

impl From<Refusal> for JobFailure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<NetError> for JobFailure {
    fn from(error: NetError) -> Self {
        Self::Broken(error)
    }
}

pub(crate) async fn serve(
    server: &Arc<ServerState>,
    link: &mut Link,
    proposal: Proposal,
) -> Result<(), JobFailure> {
    check_parties(server, &proposal)?;
    let is_first = proposal.parties[0] == server.me;
    let weights = if let Job::Publish { words, .. } = proposal.job { words as u64 } else { 0 };
    let waited = UPLOAD_DEADLINE + Duration::from_secs(weights / SLOWEST_WORDS_A_SECOND);
    let mut party_lost = pin!(server.peers.until_lost(&proposal.parties));
    let upload = async {
        let payload = receive(server, link, &proposal).await?;
        let waiting = server.jobs.add(&proposal, payload)?;
        if is_first {
            say_and_wait(link, Reply::Ready).await?
        } else {
            link.send(&Reply::Ready).await?
        }
        Ok::<_, JobFailure>(waiting)
    };
    let (guard, outcome) = tokio::select! {
        biased;
        uploaded = timeout(waited, upload) => uploaded.map_err(|_| NetError::Silent { peer: Peer::Caller, waited })??,
        () = &mut party_lost => return Err(Refusal::Interrupted.into()),
    };
    let result = async {
        let give_up = async {
            tokio::select! {
                () = party_lost => {}
                () = keep_queued(server, &guard, &proposal), if is_first => {}
            }
            // Once the job has begun, its lane says how it ends.
            if !guard.withdraw() {
                std::future::pending().await
            }
        };
        tokio::select! {
            outcome = outcome => outcome.unwrap_or(Err(Refusal::Interrupted)),
            () = give_up => Err(Refusal::Interrupted),
        }
    };
    let output = show_working(link, result, || guard.place()).await??;
    link.send(&Reply::Done).await?;
    Ok(link.send_words(&output).await?)
}

/// A query is for exactly one group, and a change for at least that many parties.
fn check_parties(
    server: &ServerState,
    Proposal { parties, job, .. }: &Proposal,
) -> Result<(), NetError> {
    let all = server.scheme.parties();
    let most = if let Job::Query { .. } = job { server.group_size } else { all };
    let is_valid = (server.group_size..=most).contains(&parties.len())
        && parties.is_sorted_by(|a, b| a < b)
        && parties.iter().all(|&party| party < all)
        && parties.contains(&server.me);
    if is_valid { Ok(()) } else { Err(MALFORMED) }
}

/// Checks that the caller may ask for the job, and takes this party's part of it.
async fn receive(
    server: &Arc<ServerState>,
    link: &mut Link,
    proposal: &Proposal,
) -> Result<Payload, JobFailure> {
    let caller = &proposal.caller;
    match &proposal.job {
        Job::Query { listing, samples } => {
            server.check_client(caller)?;
            let model = server.registry.find_listed(listing)?;
            server.check_may_query(caller, &model)?;
            // The model is not held meanwhile, so a slow caller cannot keep a removed one in memory.
            let sizes = { model }.checked.sizes;
            if !(1..=sizes.batch()).contains(samples) {
                let message =
                    format!("{} takes 1 to {} samples in a job", server.name(), sizes.batch());
                return Err(Refusal::Memory(message).into());
            }
            say_and_wait(link, Reply::Accepted).await?;
            let input = link.receive_words(samples * sizes.input_words).await?;
            // Found during the run, this would cost everyone the session.
            if all_canonical(&input) { Ok(Payload::Query { input }) } else { Err(MALFORMED.into()) }
        }
        Job::Publish { listing, policy, plan_bytes, words } => {
            let (session, publication) = (server.require_session()?, &listing.publication);
            server.check_may_change(caller, &publication.name, &session.catalog)?;
            if publication.owner != Some(*caller) || *plan_bytes > MAX_PLAN {
                return Err(MALFORMED.into());
            }
            if !session.catalog.contains_key(&publication.name) {
                publication.name.check_new().map_err(Refusal::Invalid)?;
            }
            policy.check().map_err(Refusal::Invalid)?;
            receive_model(server, link, listing, policy, *plan_bytes, *words).await
        }
        Job::Remove { name } => {
            server.check_may_change(caller, name, &server.require_session()?.catalog)?;
            say_and_wait(link, Reply::Accepted).await?;
            Ok(Payload::Remove)
        }
    }
}

/// Memory is set aside for each part before it arrives, and no share arrives for a plan that this
/// party cannot run.
async fn receive_model(
    server: &Arc<ServerState>,
    link: &mut Link,
    listing: &Listing,
    policy: &Policy,
    plan_bytes: usize,
    words: usize,
) -> Result<Payload, JobFailure> {
    let (registry, loader) = (&server.registry, &server.registry.loader);
    let weight_memory = loader.reserve_weights(words).map_err(|error| registry.refusal(&error))?;
    let plan_memory =
        loader.reserve_upload(plan_bytes).map_err(|error| registry.refusal(&error))?;
    say_and_wait(link, Reply::Accepted).await?;
    let plan: Vec<u8> = link.receive(plan_bytes + LENGTH_PREFIX).await?;
    let Publication { name, version, owner, .. } = listing.publication.clone();
    // The reservation goes along, since the work is not stopped if the caller leaves.
    let (checked, plan, plan_memory) = work_aside(server, link, move |registry| {
        let publication = Publication::new(name, version, &plan, owner);
        Ok((registry.loader.check_uploaded(publication, &plan)?, plan, plan_memory))
    })
    .await?;
    if checked.listing.publication != listing.publication || checked.plan.weight_words() != words {
        let problem = format!("{}: the plan is not the one announced", server.name());
        return Err(Refusal::Model(problem).into());
    }
    if checked.listing != *listing {
        return Err(registry.other_client_plan().into());
    }
    say_and_wait(link, Reply::Accepted).await?;
    let (matrices, policy) = (receive_weights(link, &checked.plan.weights).await?, policy.clone());
    let (model, file) = work_aside(server, link, move |registry| {
        let _until_stored = plan_memory;
        registry.stage(checked, &policy, plan, matrices, weight_memory)
    })
    .await?;
    Ok(Payload::Publish { model, file })
}

/// Runs blocking `work` on another thread, and keeps the caller waiting meanwhile.
async fn work_aside<T: Send + 'static>(
    server: &Arc<ServerState>,
    link: &mut Link,
    work: impl FnOnce(&Registry) -> packshare_error::Result<T> + Send + 'static,
) -> Result<T, JobFailure> {
    let server = Arc::clone(server);
    let working = spawn_blocking(move || {
        work(&server.registry).map_err(|error| server.registry.refusal(&error))
    });
    Ok(show_working(link, working, || None).await?.map_err(|_| MALFORMED)??)
}

/// Gives the job to the leader of each session in turn, until it starts. It returns only if there
/// is no session for too long.
async fn keep_queued(server: &ServerState, guard: &JobGuard<'_>, proposal: &Proposal) {
    let is_query = matches!(proposal.job, Job::Query { .. });
    let deadline = if is_query { QUERY_SESSION_DEADLINE } else { CHANGE_SESSION_DEADLINE };
    let mut sessions = server.session.subscribe();
    while guard.is_waiting() {
        let session = match timeout(deadline, sessions.wait_for(Option::is_some)).await {
            Ok(Ok(session)) => session.as_ref().map(|session| (session.leader, session.id)),
            _ => None,
        };
        let Some((leader, id)) = session else { return };
        server.peers.send(leader, id, Signal::Notice(Notice::Submit(proposal.clone().into())));
        let _queued = PlaceInQueue { server, leader, session: id, job: proposal.id };
        drop(sessions.wait_for(|now| now.as_ref().is_none_or(|now| now.id != id)).await);
    }
    std::future::pending().await
}

/// Takes a job out of the leader's queue when dropped, if it is still there.
struct PlaceInQueue<'a> {
    server: &'a ServerState,
    leader: usize,
    session: Id,
    job: Id,
}

impl Drop for PlaceInQueue<'_> {
    fn drop(&mut self) {
        self.server.peers.send(
            self.leader,
            self.session,
            Signal::Notice(Notice::Withdraw(self.job)),
        );
    }
}

/// Sends `reply`, and waits until the caller says to proceed.
async fn say_and_wait(link: &mut Link, reply: Reply) -> Result<(), NetError> {
    link.send(&reply).await?;
    while let CallerState::Waiting = link.receive(MAX_CALLER_STATE).await? {}
    Ok(())
}

/// Awaits `work`, while this party and the caller show each other that they are alive.
async fn show_working<T>(
    link: &mut Link,
    work: impl Future<Output = T>,
    place: impl Fn() -> Option<usize>,
) -> Result<T, NetError> {
    let mut work = pin!(work);
    // A caller hears early that it is queued, since many waits are over before the first heartbeat.
    if let Ok(done) = timeout(HEARTBEAT / 10, &mut work).await {
        return Ok(done);
    }
    let mut until_heartbeat = if place().is_some() { Duration::ZERO } else { HEARTBEAT / 10 * 9 };
    loop {
        if let Ok(done) = timeout(until_heartbeat, &mut work).await {
            return Ok(done);
        }
        until_heartbeat = HEARTBEAT;
        link.send(&Reply::Working { place: place() }).await?;
        link.receive::<CallerState>(MAX_CALLER_STATE).await?;
    }
}
