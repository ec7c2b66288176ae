//! Every choice for a run on this machine.

use std::fmt;
use std::sync::Arc;

use packshare_clear::{Model, ModelOptions, Precision, Protocol, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_model::planner::{self, PlanOptions, Reveal};
use packshare_net::MeshOptions;
use packshare_plan::{Plan, Weights};
use packshare_protocol::Scheme;

use crate::backends::{self, BackendChoice};
use crate::parties::{self, PartyOptions};

/// The number of parties, unless a user gives another.
pub const DEFAULT_PARTIES: usize = 11;

/// How to run a model. [`Settings`](crate::Settings) is the stable way to set some of these.
#[derive(Clone)]
pub struct RunOptions {
    /// The number of computing parties.
    pub parties: usize,
    /// How many may collude, if not the default for that number.
    pub threshold: Option<usize>,
    /// The family of protocols.
    pub protocol: Protocol,
    /// The fixed-point formats.
    pub precision: Precision,
    /// The backend that all parties share, if not the fastest.
    pub backend: Option<Arc<dyn Backend>>,
    /// The bytes that all parties together may hold.
    pub memory_budget: Option<u64>,
    /// The emulated link, and whether to use TLS.
    pub mesh: MeshOptions,
    /// Whether the fused protocol checks for overflow.
    pub check_overflow: bool,
    /// Whether the fused protocol makes sure that the input is in range.
    pub guard_input: bool,
    /// Whether every layer's result is opened too.
    pub per_layer: bool,
    /// Whether the scales may follow the input, where the precision leaves them open. A model's
    /// owner sees no input.
    pub plan_for_input: bool,
    /// Whether to compute the same fixed-point numbers in the clear, and share nothing.
    pub simulate: bool,
}

impl Default for RunOptions {
    fn default() -> Self {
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
            per_layer: false,
            plan_for_input: true,
            simulate: false,
        }
    }
}

impl RunOptions {
    /// The parties and the threshold, unless they are impossible.
    pub fn scheme(&self) -> Result<Scheme> {
        let threshold = self.threshold.unwrap_or_else(|| Scheme::default_threshold(self.parties));
        Ok(Scheme::new(self.parties, threshold)?)
    }

    /// What the parties need of these options.
    pub fn party_options(&self) -> Result<PartyOptions> {
        Ok(PartyOptions {
            scheme: self.scheme()?,
            mesh: self.mesh.clone(),
            check_overflow: self.check_overflow && self.protocol == Protocol::Fused,
            guard_input: self.guard_input && self.protocol == Protocol::Fused,
            memory_budget: self.memory_budget,
        })
    }

    /// How to read a model for this run: by `options`, and within the run's memory.
    pub fn model_options(&self, options: ModelOptions) -> Result<ModelOptions> {
        if self.per_layer && parts::reveal(&options) == Some(Reveal::Label) {
            let problem = "--per-layer opens the scores that --reveal label hides; leave one out";
            return Err(Error::new(ErrorKind::Settings, problem));
        }
        Ok(self.memory_budget.into_iter().fold(options, ModelOptions::memory_budget))
    }

    /// What the planner needs of these options.
    pub fn plan_options(&self, model: &Model) -> Result<PlanOptions> {
        let mut options =
            parts::plan_options(model, &self.precision, self.protocol, self.scheme()?);
        options.probes = self.per_layer;
        Ok(options)
    }

    /// Plans `model` without looking at any input, as its owner must.
    pub fn plan(&self, model: &Model) -> Result<(Plan, Weights)> {
        let calibration = parts::calibration(model, &self.precision)?;
        Ok(planner::plan(parts::graph(model), &self.plan_options(model)?, calibration.as_ref())?)
    }

    /// Opens a built-in backend with the threads that suit the number of parties.
    pub fn open_backend(&self, choice: BackendChoice) -> Result<Arc<dyn Backend>> {
        Ok(backends::open(choice, parties::backend_threads(self.scheme()?.parties()))?)
    }
}

impl fmt::Debug for RunOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunOptions")
            .field("parties", &self.parties)
            .field("threshold", &self.threshold)
            .field("protocol", &self.protocol)
            .field("precision", &self.precision)
            .field("backend", &self.backend.as_ref().map(|backend| backend.name()))
            .field("memory_budget", &self.memory_budget)
            .field("simulate", &self.simulate)
            .finish_non_exhaustive()
    }
}
