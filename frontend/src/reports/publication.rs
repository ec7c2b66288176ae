//! What an owner learns when it publishes.

use std::fmt;

use packshare_cluster::{Cluster, PublishedModel, parts};
use serde::Serialize;

use super::status::server_label;
use super::{Ports, trust};
use crate::Notes;

/// One publication of a model.
#[derive(Serialize)]
pub struct PublicationReport {
    name: String,
    version: String,
    parties: usize,
    threshold: usize,
    #[serde(flatten)]
    ports: Ports,
    precision_note: Option<String>,
    /// The only clients who may query, unless all may.
    clients: Option<Vec<String>>,
    rate: Option<RateReport>,
    missed: Vec<MissedServer>,
    #[serde(skip)]
    trust: String,
}

#[derive(Serialize)]
struct RateReport {
    samples: u64,
    seconds: u64,
}

#[derive(Serialize)]
struct MissedServer {
    replica: usize,
    party: usize,
    #[serde(skip)]
    label: String,
}

impl PublicationReport {
    pub(crate) fn new(name: &str, cluster: &Cluster, published: &PublishedModel) -> Self {
        let (clients, rate) = parts::access_limits(published);
        let missed = |&(replica, party): &(usize, usize)| MissedServer {
            replica,
            party,
            label: server_label(cluster, replica, party),
        };
        Self {
            name: name.to_owned(),
            version: published.version(),
            parties: cluster.parties(),
            threshold: cluster.threshold(),
            ports: Ports::new(
                &published.signature(),
                &parts::input_limits(published),
                parts::opened_values(published),
            ),
            precision_note: published.precision_note().map(String::from),
            clients: (!clients.is_empty()).then(|| clients.to_vec()),
            rate: rate.map(|(samples, seconds)| RateReport { samples, seconds }),
            missed: published.missed().iter().map(missed).collect(),
            trust: trust(cluster),
        }
    }

    /// What the owner should be warned of.
    pub fn notes(&self) -> Notes {
        let missed = self.missed.iter().map(|MissedServer { label, .. }| {
            format!("{label} was away, and sits out until the model is published again")
        });
        missed.chain(self.precision_note.clone()).collect()
    }
}

impl fmt::Display for PublicationReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, version, trust, ports, .. } = self;
        let clients = self.clients.as_ref().map_or("every client".into(), |all| all.join(", "));
        write!(
            f,
            "published \"{name}\", version {version}, to {trust}\n{ports}\naccess: {clients}"
        )?;
        self.rate.iter().try_for_each(|RateReport { samples, seconds }| {
            write!(f, ", up to {samples} sample(s) in {seconds} s each")
        })
    }
}
