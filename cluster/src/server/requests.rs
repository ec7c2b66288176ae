//! A party's side of its conversation with an owner or client.

use std::sync::Arc;
use std::time::Duration;

use packshare_net::{Link, NetError, PublicKey};
use tokio::time::timeout;
use tracing::{debug, warn};

use super::job_request;
use super::jobs::Proposal;
use super::shared::{ReadySession, Shared};
use crate::name::Name;
use crate::wire::{HEARTBEAT, Offer, Publication, Refusal, Reply, Request, Route};
use crate::{ModelStatus, PartyStatus};

/// How long a caller may be silent, between requests or within one.
const CALLER_DEADLINE: Duration = Duration::from_secs(30);
/// The longest is a publication that is limited to the most clients.
const MAX_REQUEST: usize = 40 << 10;

/// Why a job ends without a result.
pub(super) enum End {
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

/// Answers the requests of `caller` until it leaves, or a job of its fails.
pub(super) async fn serve(
    shared: &Arc<Shared>,
    caller: PublicKey,
    mut link: Link,
) -> Result<(), NetError> {
    link.set_deadline(CALLER_DEADLINE);
    loop {
        let request = link.receive(MAX_REQUEST).await?;
        if let Err(refusal) = shared.check_listed(&caller) {
            return refuse(shared, &mut link, refusal).await;
        }
        let reply = match request {
            Request::Status => {
                // Parties that have just been started are not worth reporting as apart.
                drop(
                    timeout(HEARTBEAT, shared.session.subscribe().wait_for(Option::is_some)).await,
                );
                Ok(Reply::Status(status(shared)))
            }
            Request::RouteQuery(name) => route_query(shared, caller, &name).map(Reply::Route),
            Request::RouteChange(name) => route_change(shared, caller, &name).map(Reply::Route),
            Request::Plan(publication) => plan(shared, caller, &publication).map(Reply::Plan),
            Request::Job { id, parties, job } => {
                match job_request::serve(shared, &mut link, Proposal { id, caller, parties, job })
                    .await
                {
                    Ok(()) => continue,
                    Err(End::Broken(error)) => return Err(error),
                    Err(End::Refused(refusal)) => return refuse(shared, &mut link, refusal).await,
                }
            }
        };
        match reply {
            Ok(reply) => link.send(&reply).await?,
            Err(refusal) => refuse(shared, &mut link, refusal).await?,
        }
    }
}

/// Answers the first request of a caller for whom there is no room.
pub(super) async fn refuse_as_busy(shared: &Shared, mut link: Link) -> Result<(), NetError> {
    link.receive::<Request>(MAX_REQUEST).await?;
    let message =
        format!("{} is busy: it has too many connections; try again later", shared.name());
    refuse(shared, &mut link, Refusal::Busy(message)).await
}

async fn refuse(shared: &Shared, link: &mut Link, refusal: Refusal) -> Result<(), NetError> {
    match &refusal {
        Refusal::Forbidden(why) | Refusal::Store(why) => warn!("refused: {why}"),
        routine => debug!("refused: {routine:?}"),
    }
    shared.metrics.record_refusal(&refusal);
    link.send(&Reply::Refused(refusal)).await
}

pub(super) fn ready_session(shared: &Shared) -> Result<Arc<ReadySession>, Refusal> {
    shared.ready_session().ok_or_else(|| Refusal::Unavailable(shared.peers.missing()))
}

fn load(shared: &Shared) -> usize {
    shared.jobs.count() + shared.activity.running()
}

fn route_query(shared: &Shared, caller: PublicKey, name: &Name) -> Result<Route, Refusal> {
    shared.check_client(&caller)?;
    let session = ready_session(shared)?;
    let model = shared.registry.current(name)?;
    let entry = session.catalog.get(name).ok_or(Refusal::Replaced)?;
    if entry.publication.as_ref() != Some(&model.publication) {
        // A holder has only just promoted a newer version, and the catalog is about to follow.
        return Err(if entry.holders.contains(&shared.me) {
            Refusal::Replaced
        } else {
            Refusal::Model(format!(
                "{} holds another version or plan of the model; publish it again",
                shared.name()
            ))
        });
    }
    shared.check_may_query(&caller, &model)?;
    let offer = Offer {
        publication: model.publication.clone(),
        batch: entry.sizes.ok_or(Refusal::Replaced)?.batch(),
        pooled: shared.pool_sizes.of(&model.publication),
        allowance: model.allowance(caller),
    };
    Ok(Route {
        parties: entry.holders.clone(),
        load: load(shared),
        offer: Some(offer),
        policy: None,
    })
}

fn route_change(shared: &Shared, caller: PublicKey, name: &Name) -> Result<Route, Refusal> {
    shared.check_may_change(&caller, name, &Default::default())?;
    let session = ready_session(shared)?;
    shared.check_may_change(&caller, name, &session.catalog)?;
    let current = session
        .catalog
        .get(name)
        .and_then(|entry| shared.registry.find(entry.publication.as_ref()?).ok());
    let policy = current.map(|model| model.policy.clone());
    Ok(Route { parties: session.members.clone(), load: load(shared), offer: None, policy })
}

fn plan(shared: &Shared, caller: PublicKey, publication: &Publication) -> Result<Vec<u8>, Refusal> {
    shared.check_client(&caller)?;
    let model = shared.registry.find(publication)?;
    shared.check_may_query(&caller, &model)?;
    Ok(model.encoded_plan.clone())
}

pub(super) fn status(shared: &Shared) -> PartyStatus {
    let (session, cluster) = (shared.ready_session(), shared.cluster());
    let models = shared.registry.all().into_iter().map(|(name, stored)| {
        let publication = stored.publication.as_ref();
        let entry = session.as_ref().and_then(|session| session.catalog.get(&name));
        let is_stale = entry.is_some_and(|entry| entry.publication.as_ref() != publication);
        let stale = "holds another version, and sits out until the model is published again";
        ModelStatus {
            name: name.as_str().into(),
            version: publication.map(|publication| publication.version.to_string()),
            pooled: publication.map_or(0, |publication| shared.pool_sizes.of(publication)),
            owner: publication
                .and_then(|publication| publication.owner)
                .map(|owner| cluster.describe(&owner)),
            servable: !is_stale
                && entry.is_some_and(|entry| entry.first_group(shared.group_size).is_some()),
            problem: stored
                .model
                .err()
                .map(|problem| problem.to_string())
                .or(is_stale.then(|| stale.into())),
        }
    });
    PartyStatus {
        ready: session.is_some(),
        missing: shared.peers.missing().into_iter().map(|peer| peer + 1).collect(),
        release: env!("CARGO_PKG_VERSION").into(),
        backend: shared.backend.name().into(),
        waiting: shared.jobs.count(),
        running: shared.activity.running(),
        leader: session.as_ref().map(|session| session.leader + 1),
        models: models.collect(),
    }
}
