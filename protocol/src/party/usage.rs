//! What a party has spent.

use std::ops::AddAssign;
use std::time::Duration;

/// One party's time and traffic, by phase.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Usage {
    /// Agreeing keys.
    pub setup: PhaseUsage,
    /// The work that sees no input.
    pub offline: PhaseUsage,
    /// The rest.
    pub online: PhaseUsage,
}

/// One party's time and traffic in one phase.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct PhaseUsage {
    /// All the time, of which the next three are parts.
    pub elapsed: Duration,
    /// In the backend.
    pub kernels: Duration,
    /// Drawing from the PRGs.
    pub prg: Duration,
    /// Sending, receiving and waiting for peers.
    pub network: Duration,
    /// Trips to the kings and back, and all-to-all exchanges.
    pub rounds: u64,
    /// Sent to peers, without framing.
    pub payload_bytes: u64,
    /// Sent to peers, with framing.
    pub sent_bytes: u64,
}

impl AddAssign for PhaseUsage {
    fn add_assign(&mut self, other: Self) {
        self.elapsed += other.elapsed;
        self.kernels += other.kernels;
        self.prg += other.prg;
        self.network += other.network;
        self.rounds += other.rounds;
        self.payload_bytes += other.payload_bytes;
        self.sent_bytes += other.sent_bytes;
    }
}
