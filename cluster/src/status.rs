//! What a party says about itself.

use serde::{Deserialize, Serialize};

/// One party's state.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartyStatus {
    /// Whether it is working together with enough others to answer queries.
    pub ready: bool,
    /// The parties that it cannot reach, numbered from 1.
    pub missing: Vec<usize>,
    /// Its release of packshare.
    pub release: String,
    /// The backend that it computes on.
    pub backend: String,
    /// The jobs for which it holds shares, and that have not started.
    pub waiting: usize,
    /// The jobs that it is running.
    pub running: usize,
    /// The party that orders the jobs, numbered from 1, while this one is ready.
    pub leader: Option<usize>,
    /// The models in its store, by name.
    pub models: Vec<ModelStatus>,
}

/// One model at one party.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelStatus {
    /// The name that it was published under.
    pub name: String,
    /// A random label of that publication, the same at every party. A damaged file has none.
    pub version: Option<String>,
    /// How many single queries are preprocessed.
    pub pooled: usize,
    /// The name or the key's fingerprint of its owner. A model that release 0.1.0 stored has none.
    pub owner: Option<String>,
    /// Whether this version is the current one, and enough ready parties hold it to answer queries.
    pub servable: bool,
    /// Why the party cannot serve it.
    pub problem: Option<String>,
}
