//! The choices for a run on this machine.

use std::fmt;
use std::sync::Arc;

use packshare_model::planner::{self, PlanOptions};
use packshare_net::MeshOptions;
use packshare_plan::{Plan, Weights};
use packshare_protocol::Scheme;

use crate::backends::{self, Backend, BackendChoice};
use crate::{Model, Precision, Protocol, Result, local};

pub(crate) const DEFAULT_PARTIES: usize = 11;

/// How [`infer`](crate::infer) runs a model. It is `infer` that refuses impossible settings.
#[derive(Clone)]
#[must_use]
pub struct Settings {
    parties: usize,
    threshold: Option<usize>,
    pub(crate) protocol: Protocol,
    pub(crate) precision: Precision,
    backend: Option<Arc<dyn Backend>>,
    memory_budget: Option<u64>,
    pub(crate) mesh: MeshOptions,
    pub(crate) check_overflow: bool,
    pub(crate) guard_input: bool,
    /// Whether every layer's result is opened too.
    pub(crate) probes: bool,
}

impl Settings {
    /// 11 parties, the fused protocol with its overflow check and input guard, and the fastest backend.
    pub fn new() -> Self {
        Self {
            parties: DEFAULT_PARTIES,
            threshold: None,
            protocol: Protocol::default(),
            precision: Precision::new(),
            backend: None,
            memory_budget: None,
            mesh: MeshOptions::default(),
            check_overflow: true,
            guard_input: true,
            probes: false,
        }
    }

    /// Sets the number n of computing parties, which is at least 3.
    pub fn parties(self, parties: usize) -> Self {
        Self { parties, ..self }
    }

    /// Sets how many parties may collude, from 1 to ⌊(n−1)/2⌋. The default is ⌊(n−1)/3⌋, or 1.
    /// A lower threshold packs more values into each share, which is faster.
    pub fn threshold(self, threshold: usize) -> Self {
        Self { threshold: Some(threshold), ..self }
    }

    /// Sets the protocol.
    pub fn protocol(self, protocol: Protocol) -> Self {
        Self { protocol, ..self }
    }

    /// Sets the fixed-point formats.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Sets the backend that all parties share: one from [`backends::open`], or your own.
    pub fn backend(self, backend: Arc<dyn Backend>) -> Self {
        Self { backend: Some(backend), ..self }
    }

    /// Limits the bytes that all parties together hold. Work is cut into pieces that fit, and a
    /// run that cannot fit is refused beforehand.
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self { memory_budget: Some(bytes), ..self }
    }

    pub(crate) fn scheme(&self) -> Result<Scheme> {
        let threshold = self.threshold.unwrap_or_else(|| Scheme::default_threshold(self.parties));
        Ok(Scheme::new(self.parties, threshold)?)
    }

    pub(crate) fn setup(&self) -> Result<local::Setup> {
        Ok(local::Setup {
            scheme: self.scheme()?,
            mesh: self.mesh.clone(),
            check_overflow: self.check_overflow && self.protocol == Protocol::Fused,
            guard_input: self.guard_input && self.protocol == Protocol::Fused,
            memory_budget: self.memory_budget,
        })
    }

    pub(crate) fn plan_options(&self, model: &Model) -> Result<PlanOptions> {
        let mut options = model.plan_options(&self.precision, self.protocol, self.scheme()?);
        options.probes = self.probes;
        Ok(options)
    }

    /// Plans `model` without looking at any input, as its owner must.
    pub(crate) fn plan(&self, model: &Model) -> Result<(Plan, Weights)> {
        let calibration = self.precision.calibration(model)?;
        Ok(planner::plan(&model.graph, &self.plan_options(model)?, calibration.as_ref())?)
    }

    /// Opens a built-in backend with the threads that suit the number of parties.
    pub(crate) fn open_backend(&self, choice: BackendChoice) -> Result<Arc<dyn Backend>> {
        Ok(backends::open(choice, local::backend_threads(self.scheme()?.parties()))?)
    }

    pub(crate) fn backend_or_fastest(&self) -> Result<Arc<dyn Backend>> {
        self.backend.clone().map_or_else(|| self.open_backend(BackendChoice::Auto), Ok)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("parties", &self.parties)
            .field("threshold", &self.threshold)
            .field("protocol", &self.protocol)
            .field("precision", &self.precision)
            .field("backend", &self.backend.as_ref().map(|backend| backend.name()))
            .field("memory_budget", &self.memory_budget)
            .finish_non_exhaustive()
    }
}
