//! The settings that all members of a session must have in common.

use packshare_error::Result;
use serde::{Deserialize, Serialize};

use super::control::Control;
use crate::server::state::server_state::ServerState;

/// The least of each member's settings.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Limits {
    pub pool: usize,
    pub pool_bytes: u64,
    /// For the programs that pool entries keep in memory.
    pub pool_program_bytes: u64,
    pub queue: usize,
}

impl Limits {
    pub async fn agree(server: &ServerState, control: &mut Control) -> Result<Self> {
        let (options, memory) = (&server.options, server.registry.loader.limits);
        let own = Self {
            pool: options.pool,
            pool_bytes: memory.pool,
            pool_program_bytes: memory.pooled_programs(),
            queue: options.queue,
        };
        let least = |a: Self, (_, b): (usize, Self)| Self {
            pool: a.pool.min(b.pool),
            pool_bytes: a.pool_bytes.min(b.pool_bytes),
            pool_program_bytes: a.pool_program_bytes.min(b.pool_program_bytes),
            queue: a.queue.min(b.queue),
        };
        control.agree(own, |all| all.into_iter().fold(own, least)).await
    }
}
