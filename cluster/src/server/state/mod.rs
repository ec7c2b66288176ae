//! What sessions and callers both see, gathered in `server_state`: the links to `peers` and the
//! `election` among them, the waiting `jobs`, the running ones (`activity`), and what is counted and logged.

pub(super) mod activity;
pub(super) mod audit;
pub(super) mod election;
pub(super) mod jobs;
pub(super) mod metrics;
pub(super) mod peers;
pub(super) mod pool_sizes;
pub(super) mod server_state;
pub(super) mod signals;
