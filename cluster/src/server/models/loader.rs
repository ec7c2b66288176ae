//! Turning a stored or uploaded plan and its shares into a model, within the server's memory.

use std::sync::Arc;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_plan::Plan;
use packshare_protocol::Scheme;
use packshare_units as units;

use super::model::{CheckedPlan, LoadedModel};
use super::programs::{CompiledProgram, ProgramTerms, Programs};
use super::sizes::JobSizes;
use crate::server::memory::{Budget, MemoryLimits, Reservation};
use crate::server::store::record::Record;
use crate::wire::{Listing, Publication, decode_plan};

pub(crate) struct Loader {
    pub limits: MemoryLimits,
    /// Any one group, for which each model is compiled once to check it.
    group: Scheme,
    backend: Arc<dyn Backend>,
    memory: Budget,
    pub programs: Programs,
}

impl Loader {
    pub fn new(group: Scheme, backend: Arc<dyn Backend>, limits: MemoryLimits) -> Self {
        let (memory, programs) = (Budget::new(limits.models), Programs::new(limits.programs));
        Self { limits, group, backend, memory, programs }
    }

    /// Sets memory aside for `words` weight shares.
    pub fn reserve_weights(&self, words: usize) -> Result<Reservation> {
        self.reserve("the model", (words as u64).saturating_mul(8))
    }

    /// Sets memory aside for an arriving plan: for its message, and for the bytes taken out of that.
    pub fn reserve_upload(&self, plan_bytes: usize) -> Result<Reservation> {
        self.reserve("receiving the model's plan", (plan_bytes as u64).saturating_mul(2))
    }

    fn reserve(&self, what: &str, bytes: u64) -> Result<Reservation> {
        self.memory.reserve(bytes).ok_or_else(|| {
            let [bytes, free] = [bytes, self.memory.free()].map(units::bytes);
            let problem = format!("{what} needs {bytes}, and {free} is free");
            Error::new(ErrorKind::Memory, problem + "; remove a model, or raise `serve --memory`")
        })
    }

    /// Checks that an owner's plan is valid, and that this server can hold and run it. This blocks.
    pub fn check_uploaded(&self, publication: Publication, encoded: &[u8]) -> Result<CheckedPlan> {
        let scratch = self.reserve("reading the model's plan", Plan::decoding_bytes(encoded))?;
        self.check(publication, encoded, Some(scratch))
    }

    /// The same for a plan in the store. The bound on reading is for the worst that an owner could
    /// send, and would refuse large plans of earlier releases that fit well.
    pub fn check_stored(&self, publication: Publication, encoded: &[u8]) -> Result<CheckedPlan> {
        self.check(publication, encoded, None)
    }

    fn check(
        &self,
        publication: Publication,
        encoded: &[u8],
        scratch: Option<Reservation>,
    ) -> Result<CheckedPlan> {
        let (plan, client_part) = decode_plan(encoded)?;
        let (plan, client_plan) = (Arc::new(plan), client_part.encode());
        drop((client_part, scratch));
        let memory =
            self.reserve("the model's plan", plan.memory_bytes() + client_plan.len() as u64)?;
        let (listing, sizes) = (Listing::new(publication, &client_plan), self.job_sizes(&plan)?);
        Ok(CheckedPlan { listing, plan, client_plan, sizes, _memory: memory })
    }

    /// Compiles the program for one sample. A small budget is tried first, so that a small model
    /// never has to wait for a large one's compilation.
    fn job_sizes(&self, plan: &Arc<Plan>) -> Result<JobSizes> {
        let (group, budget) = (self.group, self.limits.queries);
        let program_budget = self.limits.small_program();
        let terms = ProgramTerms { group, samples: 1, arena_budget: budget, program_budget };
        let largest = self.limits.large_program();
        let mut compiled = self.programs.get_within(plan, terms, largest)?;
        // The small budget may be what cut it into pieces, and those cost rounds.
        if compiled.program.cost().pieces > 1 {
            drop(compiled);
            let terms = ProgramTerms { program_budget: largest, ..terms };
            compiled = self.programs.get_within(plan, terms, largest)?;
        }
        let (cost, arena) = (compiled.program.cost(), compiled.arena_bytes());
        Ok(JobSizes {
            budget,
            single: arena,
            // One sample's arena includes scratch space that a batch needs only once.
            further: if cost.pieces > 1 { arena } else { arena.min(2 * cost.preprocessed_bytes) },
            program: compiled.bytes(),
            single_program_budget: compiled.terms.program_budget,
            largest_program_budget: largest,
            input_words: compiled.program.input_words(),
        })
    }

    pub fn load(
        &self,
        plan: CheckedPlan,
        record: Record,
        weight_memory: Reservation,
    ) -> Result<Arc<LoadedModel>> {
        LoadedModel::new(plan, record, weight_memory, &*self.backend).map(Arc::new)
    }

    /// The program for `samples` in `group`, within the `sizes` that the session has agreed on.
    pub fn program(
        &self,
        model: &LoadedModel,
        group: Scheme,
        samples: usize,
        sizes: JobSizes,
    ) -> Result<Arc<CompiledProgram>> {
        let terms = sizes.program_terms(group, samples);
        self.programs.get_within(&model.checked.plan, terms, sizes.largest_program_budget)
    }
}
