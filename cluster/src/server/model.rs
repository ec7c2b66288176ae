//! A model that is ready to compute with.

use std::sync::{Arc, Mutex};

use packshare_core::units;
use packshare_core::{Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_plan::Plan;
use packshare_protocol::{Error as ProtocolError, Model, Options, Program, Scheme};
use tokio::sync::OwnedSemaphorePermit;

use super::lock;
use super::record::Record;
use crate::name::Name;
use crate::wire::{Id, Publication};

/// The most samples in a job, which others must wait for.
const MAX_BATCH: usize = 32;
/// The most input shares in a job of several samples, which a party holds while the job waits.
const MAX_BATCH_WORDS: usize = 1 << 20;

/// A program, with the samples and the memory that it was compiled for.
type Compiled = Option<((usize, u64), Arc<Program>)>;

pub(super) struct LoadedModel {
    pub publication: Publication,
    pub encoded_plan: Vec<u8>,
    pub model: Model,
    /// The input shares of one sample.
    pub input_words: usize,
    /// The most samples in a job.
    pub batch: usize,
    plan: Plan,
    scheme: Scheme,
    /// The latest program for one sample, and the latest for several.
    programs: Mutex<[Compiled; 2]>,
    /// Its part of the memory for weights, which it keeps as long as a query may use it.
    _room: OwnedSemaphorePermit,
}

impl LoadedModel {
    /// Checks the plan and the shares, and that a query fits in a server of `memory` bytes.
    pub fn load(
        name: &Name,
        record: Record,
        room: OwnedSemaphorePermit,
        scheme: Scheme,
        backend: &dyn Backend,
        memory: u64,
    ) -> Result<Self> {
        let Record { version, plan: encoded_plan, mut words, .. } = record;
        let invalid = |why: &str| Error::new(ErrorKind::Model, why);
        let plan: Plan =
            Plan::decode(&encoded_plan).map_err(|cause| invalid(&cause.to_string()))?;
        let single = Arc::new(compile(&plan, scheme, 1, memory)?);
        if single.cost().weight_bytes != size_of_val(&words[..]) as u64 {
            return Err(invalid("its shares do not fit its plan"));
        }
        // Taken from the end, so that no more than one matrix is held twice.
        let cut = |[rows, columns]: &[usize; 2]| {
            let matrix = words.split_off(words.len() - rows * columns);
            words.shrink_to_fit();
            matrix
        };
        let mut matrices: Vec<_> = plan.weights.iter().rev().map(cut).collect();
        matrices.reverse();

        let (cost, input_words) = (single.cost(), single.input_words());
        let fitting = memory / 4 / (cost.memory_bytes - cost.weight_bytes).max(1);
        let batch =
            (MAX_BATCH_WORDS / input_words.max(1)).min(fitting as usize).clamp(1, MAX_BATCH);
        Ok(Self {
            publication: Publication::new(name.clone(), Id(version), &encoded_plan),
            encoded_plan,
            model: Model::load(&plan, matrices, backend)?,
            input_words,
            batch,
            plan,
            scheme,
            programs: Mutex::new([Some(((1, memory), single)), None]),
            _room: room,
        })
    }

    /// The program for `samples` among parties of which the smallest has `memory` bytes.
    pub fn program(&self, samples: usize, memory: u64) -> Result<Arc<Program>> {
        let cached = &mut lock(&self.programs)[usize::from(samples > 1)];
        if let Some((_, program)) = cached.as_ref().filter(|(key, _)| *key == (samples, memory)) {
            return Ok(Arc::clone(program));
        }
        let program = Arc::new(compile(&self.plan, self.scheme, samples, memory)?);
        *cached = Some(((samples, memory), Arc::clone(&program)));
        Ok(program)
    }
}

fn compile(plan: &Plan, scheme: Scheme, samples: usize, memory: u64) -> Result<Program> {
    plan.validate().map_err(|cause| Error::new(ErrorKind::Model, cause))?;
    let weights: u64 = plan.weights.iter().map(|[rows, columns]| (8 * rows * columns) as u64).sum();
    let options =
        Options { check_overflow: true, guard_input: true, memory_budget: weights + memory / 4 };
    Program::compile(plan, scheme, samples, options).map_err(|error| match error {
        ProtocolError::Memory { needed, .. } => {
            let needed = units::bytes(needed.saturating_sub(weights).saturating_mul(4));
            Error::new(
                ErrorKind::Memory,
                format!("a query needs `serve --memory` of {needed} or more"),
            )
        }
        other => other.into(),
    })
}
