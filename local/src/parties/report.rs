//! What a local run cost.

use std::time::Duration;

use packshare_kernels::DeviceUsage;
use packshare_protocol::PhaseUsage;
use serde::Serialize;

use crate::backends::work::BackendWork;

/// The time and traffic of a run.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Connecting, agreeing keys and sharing the weights.
    pub setup: PhaseReport,
    /// Preprocessing, which sees no input.
    pub offline: PhaseReport,
    /// From sharing the input to opening the output.
    pub online: PhaseReport,
    /// What the busiest party sent offline and online together, over the mean.
    pub busiest_party_ratio: f64,
    /// How many groups of samples ran one after another, to fit the memory budget.
    pub batches: usize,
    /// The most that all parties together were predicted to hold.
    pub predicted_memory_bytes: u64,
    /// The most that the process has had resident, where the system tells.
    pub peak_memory_bytes: Option<u64>,
    /// Whether the parties talked over TCP. With too few open files allowed, they use memory.
    pub tcp: bool,
    /// If `auto` has a GPU: what it gave the GPU to do, and why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<String>,
    pub(crate) backend_work: BackendWork,
}

/// The time and traffic of one phase. Bytes are those that a party sends, framing included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PhaseReport {
    /// Wall time.
    pub seconds: f64,
    /// Trips to the kings and back, and all-to-all exchanges.
    pub rounds: u64,
    /// The mean over the parties.
    pub sent_bytes_mean: u64,
    /// The busiest party's.
    pub sent_bytes_max: u64,
    /// The mean over the parties, without framing.
    pub payload_bytes_mean: u64,
    /// The CPU time of all roles together, or 0 where the system does not tell.
    pub cpu_seconds: f64,
    /// The part of `seconds` spent in the backend, averaged over the cores in use.
    pub kernel_seconds: f64,
    /// The part spent drawing from the PRGs.
    pub prg_seconds: f64,
    /// The rest: sending, receiving and waiting.
    pub network_seconds: f64,
    /// What all parties together gave the backend's device to do, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<DeviceUsage>,
}

/// Wall and CPU seconds.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Time {
    pub wall: f64,
    pub cpu: f64,
}

impl Time {
    pub(super) fn add(&mut self, other: Self, fraction: f64) {
        self.wall += other.wall * fraction;
        self.cpu += other.cpu * fraction;
    }
}

impl PhaseReport {
    /// `parties` took turns on `workers` threads.
    pub(super) fn new(
        time: Time,
        parties: &[PhaseUsage],
        workers: usize,
        has_device: bool,
    ) -> Self {
        let mean = |bytes: fn(&PhaseUsage) -> u64| {
            parties.iter().map(bytes).sum::<u64>() / parties.len() as u64
        };
        let part = |spent: fn(&PhaseUsage) -> Duration| {
            parties.iter().map(spent).sum::<Duration>().as_secs_f64() / workers as f64
        };
        let prg_seconds = part(|usage| usage.prg);
        // Parties wait for a device without taking turns, so their times can add up to more.
        let kernel_seconds = part(|usage| usage.kernels).min((time.wall - prg_seconds).max(0.0));
        let mut device = DeviceUsage::default();
        parties.iter().for_each(|usage| device += usage.device);
        Self {
            seconds: time.wall,
            rounds: parties[0].rounds,
            sent_bytes_mean: mean(|usage| usage.sent_bytes),
            sent_bytes_max: parties.iter().map(|usage| usage.sent_bytes).max().unwrap_or(0),
            payload_bytes_mean: mean(|usage| usage.payload_bytes),
            cpu_seconds: time.cpu,
            kernel_seconds,
            prg_seconds,
            network_seconds: (time.wall - kernel_seconds - prg_seconds).max(0.0),
            device: has_device.then_some(device),
        }
    }
}
