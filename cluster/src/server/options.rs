//! What an operator chooses for one server.

use std::time::Duration;

/// A server's own settings. Parties may differ in them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The address and port to listen on, if not the party's own in the cluster file.
    pub listen: Option<String>,
    /// How many single queries to preprocess for each of the 100 models last used. The least among
    /// the parties counts.
    pub pool: usize,
    /// How many jobs may wait before more are told "busy". The least among the parties counts.
    pub queue: usize,
    /// The bytes that it may hold: half for weights and plans, a quarter for running queries, an
    /// eighth for the pool, and an eighth, or at least 64 MB, for programs. For all but the first,
    /// the least among the parties counts.
    pub memory: u64,
    /// Which of its party's servers this is, from 1.
    pub replica: usize,
    /// How long another party may be silent before it counts as missing: 10 s by default, and from
    /// 0.1 s to an hour.
    pub peer_timeout: Duration,
    /// The address and port at which to serve `/metrics`, `/healthz` and `/readyz`, over plain HTTP.
    pub metrics: Option<String>,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            listen: None,
            pool: 8,
            queue: 32,
            memory: 4_000_000_000,
            replica: 1,
            peer_timeout: Duration::from_secs(10),
            metrics: None,
        }
    }
}
