//! The stable choices for a run on this machine.

use std::sync::Arc;

use packshare_clear::{Precision, Protocol};
use packshare_kernels::Backend;

use crate::RunOptions;

/// How [`infer`](crate::infer) runs a model. It is `infer` that refuses impossible settings.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Settings(pub(crate) RunOptions);

impl Settings {
    /// 11 parties, the fused protocol with its overflow check and input guard, and the fastest backend.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the number n of computing parties, which is at least 3.
    pub fn parties(self, parties: usize) -> Self {
        Self(RunOptions { parties, ..self.0 })
    }

    /// Sets how many parties may collude, from 1 to ⌊(n−1)/2⌋. The default is ⌊(n−1)/3⌋, or 1.
    /// A lower threshold packs more values into each share, which is faster.
    pub fn threshold(self, threshold: usize) -> Self {
        Self(RunOptions { threshold: Some(threshold), ..self.0 })
    }

    /// Sets the protocol.
    pub fn protocol(self, protocol: Protocol) -> Self {
        Self(RunOptions { protocol, ..self.0 })
    }

    /// Sets the fixed-point formats.
    pub fn precision(self, precision: Precision) -> Self {
        Self(RunOptions { precision, ..self.0 })
    }

    /// Sets the backend that all parties share: one from [`backends::open`](crate::backends::open), or your own.
    pub fn backend(self, backend: Arc<dyn Backend>) -> Self {
        Self(RunOptions { backend: Some(backend), ..self.0 })
    }

    /// Limits the bytes that all parties together hold. Work is cut into pieces that fit, and a
    /// run that cannot fit is refused beforehand.
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self(RunOptions { memory_budget: Some(bytes), ..self.0 })
    }
}
