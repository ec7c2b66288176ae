//! What a party says about itself.

use serde::{Deserialize, Serialize};

/// One party's state.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartyStatus {
    /// Whether it is working together with all the others.
    pub ready: bool,
    /// The parties that it cannot reach, numbered from 1.
    pub missing: Vec<usize>,
    /// Its release of packshare.
    pub release: String,
    /// The backend that it computes on.
    pub backend: String,
    /// The jobs for which it holds shares, and that have not started.
    pub waiting: usize,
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
    /// Why the party cannot serve it.
    pub problem: Option<String>,
}
