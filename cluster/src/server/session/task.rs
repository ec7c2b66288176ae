//! The work that a session gives to a lane.

use std::sync::Arc;

use packshare_net::PublicKey;
use tokio::sync::oneshot;

use super::pool::PooledShares;
use crate::server::models::model::LoadedModel;
use crate::server::models::sizes::JobSizes;
use crate::server::state::activity::RunningQuery;
use crate::server::state::jobs::Outcome;
use crate::wire::Refusal;

pub(crate) enum Task {
    Query(Box<QueryTask>),
    /// Makes a pool entry. A party without the model still has to tell the others so.
    Preprocess {
        model: Option<Arc<LoadedModel>>,
        sizes: JobSizes,
        shares: oneshot::Sender<PooledShares>,
    },
}

pub(crate) struct QueryTask {
    /// A party that cannot run the query still has to tell the others so.
    pub query: Result<Query, Refusal>,
    /// To the caller, if it is still there.
    pub outcome: Option<oneshot::Sender<Outcome>>,
    pub pooled: Option<oneshot::Receiver<PooledShares>>,
    pub running: RunningQuery,
}

pub(crate) struct Query {
    pub model: Arc<LoadedModel>,
    pub sizes: JobSizes,
    pub caller: PublicKey,
    pub samples: usize,
    pub input: Vec<u64>,
}
