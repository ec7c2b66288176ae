//! The log lines that say who did what to which model. Their target is `audit`.

use packshare_net::PublicKey;
use tracing::info;

use crate::Cluster;
use crate::name::Name;
use crate::wire::{Id, Publication};

/// What this party has done.
#[derive(Clone, Copy)]
pub(crate) enum Action {
    /// It has stored new shares beside the old, and the decision is open.
    Prepared,
    Published,
    /// It has deleted prepared shares, since the publication failed.
    Abandoned,
    Removed,
    /// It has begun to compute this many samples.
    Queried(usize),
}

pub(crate) fn log(
    cluster: &Cluster,
    action: Action,
    name: &Name,
    version: Option<Id>,
    caller: Option<PublicKey>,
) {
    let (event, samples) = match action {
        Action::Prepared => ("prepared", None),
        Action::Published => ("published", None),
        Action::Abandoned => ("abandoned", None),
        Action::Removed => ("removed", None),
        Action::Queried(samples) => ("queried", Some(samples)),
    };
    // Names go in fields of their own, which a subscriber quotes, and never in the message.
    info!(
        target: "audit",
        model = name.as_str(),
        version = version.map(|version| version.to_string()),
        key = caller.map(|key| key.fingerprint()),
        caller = caller.and_then(|key| cluster.name_of(&key)),
        samples,
        "{event}"
    );
}

/// Logs an action of the publication's owner.
pub(crate) fn log_publication(cluster: &Cluster, action: Action, publication: &Publication) {
    log(cluster, action, &publication.name, Some(publication.version), publication.owner);
}
