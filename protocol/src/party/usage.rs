//! What a party has spent.

use std::ops::AddAssign;
use std::time::Duration;

use packshare_kernels::DeviceUsage;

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
    /// All the time, which is the sum of the next three.
    pub elapsed: Duration,
    /// In the backend, which also moves and checks the shares, or waiting for its device.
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
    /// What the party gave its backend's device to do.
    pub device: DeviceUsage,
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
        self.device += other.device;
    }
}
