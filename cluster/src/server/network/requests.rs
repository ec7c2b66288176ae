//! A party's side of its conversation with an owner or client.

use std::sync::Arc;
use std::time::Duration;

use packshare_net::{Link, NetError, PublicKey};
use tokio::time::timeout;
use tracing::{debug, warn};

use super::job_request::{self, JobFailure};
use super::status::status;
use crate::name::Name;
use crate::server::state::jobs::Proposal;
use crate::server::state::server_state::ServerState;
use crate::wire::{HEARTBEAT, Listing, Offer, Refusal, Reply, Request, Route};

/// How long a caller may be silent, between requests or within one.
const CALLER_DEADLINE: Duration = Duration::from_secs(30);
/// The longest is a publication that is limited to the most clients.
const MAX_REQUEST: usize = 40 << 10;

/// Answers the requests of `caller` until it leaves, or a job of its fails.
pub(crate) async fn serve(
    server: &Arc<ServerState>,
    caller: PublicKey,
    mut link: Link,
) -> Result<(), NetError> {
    link.set_deadline(CALLER_DEADLINE);
    loop {
        let request = link.receive(MAX_REQUEST).await?;
        if let Err(refusal) = server.check_listed(&caller) {
            return refuse(server, &mut link, refusal).await;
        }
        let reply = match request {
            Request::Status => {
                // Parties that have just been started are not worth reporting as apart.
                drop(
                    timeout(HEARTBEAT, server.session.subscribe().wait_for(Option::is_some)).await,
                );
                Ok(Reply::Status(status(server)))
            }
            Request::RouteQuery(name) => route_query(server, caller, &name).map(Reply::Route),
            Request::RouteChange(name) => route_change(server, caller, &name).map(Reply::Route),
            Request::ClientPlan(listing) => {
                client_plan(server, caller, &listing).map(Reply::ClientPlan)
            }
            Request::Job { id, parties, job } => {
                match job_request::serve(server, &mut link, Proposal { id, caller, parties, job })
                    .await
                {
                    Ok(()) => continue,
                    Err(JobFailure::Broken(error)) => return Err(error),
                    Err(JobFailure::Refused(refusal)) => {
                        return refuse(server, &mut link, refusal).await;
                    }
                }
            }
        };
        match reply {
            Ok(reply) => link.send(&reply).await?,
            Err(refusal) => refuse(server, &mut link, refusal).await?,
        }
    }
}

/// Answers the first request of a caller for whom there is no room.
pub(crate) async fn refuse_as_busy(server: &ServerState, mut link: Link) -> Result<(), NetError> {
    link.receive::<Request>(MAX_REQUEST).await?;
    let message =
        format!("{} is busy: it has too many connections; try again later", server.name());
    refuse(server, &mut link, Refusal::Busy(message)).await
}

async fn refuse(server: &ServerState, link: &mut Link, refusal: Refusal) -> Result<(), NetError> {
    match &refusal {
        Refusal::Forbidden(why) | Refusal::Store(why) => warn!("refused: {why}"),
        routine => debug!("refused: {routine:?}"),
    }
    server.metrics.record_refusal(&refusal);
    link.send(&Reply::Refused(refusal)).await
}

fn load(server: &ServerState) -> usize {
    server.jobs.count() + server.activity.running()
}

fn route_query(server: &ServerState, caller: PublicKey, name: &Name) -> Result<Route, Refusal> {
    server.check_client(&caller)?;
    let session = server.require_session()?;
    let model = server.registry.current(name)?;
    let entry = session.catalog.get(name).ok_or(Refusal::Replaced)?;
    if entry.publication.as_ref() != Some(model.publication()) {
        // A holder has only just promoted a newer version, and the catalog is about to follow.
        return Err(if entry.holders.contains(&server.me) {
            Refusal::Replaced
        } else {
            Refusal::Model(format!(
                "{} holds another version or plan of the model; publish it again",
                server.name()
            ))
        });
    }
    server.check_may_query(&caller, &model)?;
    let offer = Offer {
        listing: model.checked.listing.clone(),
        batch: entry.sizes.ok_or(Refusal::Replaced)?.batch(),
        pooled: server.pool_sizes.of(model.publication()),
        allowance: model.allowance(caller),
    };
    Ok(Route {
        parties: entry.holders.clone(),
        load: load(server),
        offer: Some(offer),
        policy: None,
    })
}

fn route_change(server: &ServerState, caller: PublicKey, name: &Name) -> Result<Route, Refusal> {
    server.check_may_change(&caller, name, &Default::default())?;
    let session = server.require_session()?;
    server.check_may_change(&caller, name, &session.catalog)?;
    let current = session
        .catalog
        .get(name)
        .and_then(|entry| server.registry.find(entry.publication.as_ref()?).ok());
    let policy = current.map(|model| model.policy.clone());
    Ok(Route { parties: session.members.clone(), load: load(server), offer: None, policy })
}

fn client_plan(
    server: &ServerState,
    caller: PublicKey,
    listing: &Listing,
) -> Result<Vec<u8>, Refusal> {
    server.check_client(&caller)?;
    let model = server.registry.find_listed(listing)?;
    server.check_may_query(&caller, &model)?;
    Ok(model.checked.client_plan.clone())
}
