//! What a party says about itself.

use crate::server::state::server_state::ServerState;
use crate::{ModelStatus, PartyStatus};

pub(crate) fn status(server: &ServerState) -> PartyStatus {
    let (session, cluster) = (server.ready_session(), server.cluster());
    let models = server.registry.all().into_iter().map(|(name, stored)| {
        let publication = stored.publication.as_ref();
        let entry = session.as_ref().and_then(|session| session.catalog.get(&name));
        let is_stale = entry.is_some_and(|entry| entry.publication.as_ref() != publication);
        let stale = "holds another version, and sits out until the model is published again";
        ModelStatus {
            name: name.as_str().into(),
            version: publication.map(|publication| publication.version.to_string()),
            pooled: publication.map_or(0, |publication| server.pool_sizes.of(publication)),
            owner: publication
                .and_then(|publication| publication.owner)
                .map(|owner| cluster.describe(&owner)),
            servable: !is_stale
                && entry.is_some_and(|entry| entry.first_group(server.group_size).is_some()),
            problem: stored
                .model
                .err()
                .map(|problem| problem.to_string())
                .or(is_stale.then(|| stale.into())),
        }
    });
    PartyStatus {
        ready: session.is_some(),
        missing: server.peers.missing().into_iter().map(|peer| peer + 1).collect(),
        release: env!("CARGO_PKG_VERSION").into(),
        backend: server.backend.name().into(),
        waiting: server.jobs.count(),
        running: server.activity.running(),
        leader: session.as_ref().map(|session| session.leader + 1),
        models: models.collect(),
    }
}
