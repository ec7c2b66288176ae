//! A model that is ready to compute with.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use packshare_core::{Error, ErrorKind, Result, units};
use packshare_kernels::Backend;
use packshare_net::PublicKey;
use packshare_plan::Plan;
use packshare_protocol::{Error as ProtocolError, Options, Program, Scheme, WeightShares};
use tokio::sync::OwnedSemaphorePermit;

use super::sizes::JobSizes;
use crate::access::{Allowance, Policy, Rate};
use crate::lock;
use crate::name::Name;
use crate::server::store::record::Record;
use crate::wire::{Id, Publication, Refusal};

/// How many programs are kept: for single samples in a few groups, and for a query's two job sizes.
const CACHED_PROGRAMS: usize = 4;

pub(crate) struct CompiledProgram {
    pub program: Program,
    /// Parties compare it before they run the program.
    pub digest: [u8; 32],
    /// The group, the samples and the memory that it was compiled for.
    key: (Scheme, usize, u64),
}

pub(crate) struct LoadedModel {
    pub publication: Publication,
    pub policy: Policy,
    pub encoded_plan: Vec<u8>,
    pub weights: WeightShares,
    /// With this server's memory.
    pub sizes: JobSizes,
    plan: Plan,
    /// The most recently used last.
    programs: Mutex<Vec<Arc<CompiledProgram>>>,
    /// What each client had left of its rate, and when.
    allowances: Mutex<HashMap<PublicKey, (Allowance, Instant)>>,
    /// Kept for as long as a query may use the weights.
    _memory: OwnedSemaphorePermit,
}

pub(crate) fn publication_of(name: &Name, record: &Record) -> Publication {
    let owner = record.ownership.as_ref().map(|ownership| PublicKey(ownership.owner));
    Publication::new(name.clone(), Id(record.version), &record.plan, owner)
}

impl LoadedModel {
    /// Checks the plan and the shares, and that a query of `group` fits in `budget` bytes.
    pub fn load(
        name: &Name,
        record: Record,
        memory: OwnedSemaphorePermit,
        group: Scheme,
        backend: &dyn Backend,
        budget: u64,
    ) -> Result<Self> {
        let publication = publication_of(name, &record);
        let Record { plan: encoded_plan, mut words, ownership, .. } = record;
        let policy = ownership.map_or_else(Policy::default, |ownership| Policy {
            clients: ownership.clients.into_iter().map(PublicKey).collect(),
            rate: Some(ownership.rate)
                .filter(|rate| *rate != [0; 2])
                .map(|[samples, seconds]| Rate { samples, seconds }),
        });
        policy.check().map_err(|why| Error::new(ErrorKind::Model, why))?;
        let plan = Plan::decode(&encoded_plan)
            .map_err(|cause| Error::from_cause(ErrorKind::Model, cause))?;
        plan.validate().map_err(|cause| Error::from_cause(ErrorKind::Model, cause))?;
        let single = compile(&plan, group, 1, budget)?;
        let cost = single.program.cost();
        if cost.weight_bytes != size_of_val(&words[..]) as u64 {
            return Err(Error::new(ErrorKind::Model, "its shares do not fit its plan"));
        }
        // Taken from the end, so that no more than one matrix is held twice.
        let cut = |[rows, columns]: &[usize; 2]| {
            let matrix = words.split_off(words.len() - rows * columns);
            words.shrink_to_fit();
            matrix
        };
        let mut matrices: Vec<_> = plan.weights.iter().rev().map(cut).collect();
        matrices.reverse();

        let peak = cost.memory_bytes - cost.weight_bytes;
        let sizes = JobSizes {
            budget,
            single: peak,
            // One sample's peak includes scratch space that a batch needs only once.
            further: if cost.pieces > 1 { peak } else { peak.min(2 * cost.preprocessed_bytes) },
            pool_entry: cost.preprocessed_bytes,
            input_words: single.program.input_words(),
        };
        Ok(Self {
            publication,
            policy,
            encoded_plan,
            weights: WeightShares::load(&plan, matrices, backend)?,
            sizes,
            plan,
            programs: vec![single].into(),
            allowances: Mutex::default(),
            _memory: memory,
        })
    }

    /// The program for `samples` in `group`, within the `sizes` that the session has agreed on.
    pub fn program(
        &self,
        group: Scheme,
        samples: usize,
        sizes: JobSizes,
    ) -> Result<Arc<CompiledProgram>> {
        let key = (group, samples, sizes.limit(samples));
        let cached = lock(&self.programs).iter().find(|program| program.key == key).cloned();
        // The lock is not held meanwhile, so a large compilation holds up no other job.
        let program = cached.map_or_else(|| compile(&self.plan, group, samples, key.2), Ok)?;
        let mut programs = lock(&self.programs);
        programs.retain(|program| program.key != key);
        if programs.len() == CACHED_PROGRAMS {
            programs.remove(0);
        }
        programs.push(Arc::clone(&program));
        Ok(program)
    }

    pub fn forget_batch_programs(&self) {
        lock(&self.programs).retain(|program| program.key.1 == 1);
    }

    /// What the owner's rate, if any, leaves to `client` now.
    pub fn allowance(&self, client: PublicKey) -> Option<Allowance> {
        self.with_allowance(client, |allowance| *allowance)
    }

    /// Takes `samples` from the client's allowance, or refuses them.
    pub fn charge(&self, client: PublicKey, samples: usize) -> Result<(), Refusal> {
        let charged = self.with_allowance(client, |allowance| {
            allowance.covers(samples).map(|()| allowance.left -= samples as f64)
        });
        charged.unwrap_or(Ok(())).map_err(|error| match error.kind() {
            ErrorKind::Busy => Refusal::Busy(error.to_string()),
            _ => Refusal::Forbidden(error.to_string()),
        })
    }

    /// Gives back a charge for a job that never began.
    pub fn refund(&self, client: PublicKey, samples: usize) {
        self.with_allowance(client, |allowance| {
            *allowance = Allowance { left: allowance.left + samples as f64, ..*allowance }
                .after(Duration::ZERO);
        });
    }

    fn with_allowance<T>(
        &self,
        client: PublicKey,
        action: impl FnOnce(&mut Allowance) -> T,
    ) -> Option<T> {
        let (full, mut allowances) = (Allowance::full(self.policy.rate?), lock(&self.allowances));
        let now = Instant::now();
        let (allowance, time) = allowances.entry(client).or_insert((full, now));
        (*allowance, *time) = (allowance.after(now - *time), now);
        Some(action(allowance))
    }
}

/// `budget` leaves out the weights. The plan has been validated.
fn compile(
    plan: &Plan,
    group: Scheme,
    samples: usize,
    budget: u64,
) -> Result<Arc<CompiledProgram>> {
    let weights: u64 = plan.weights.iter().map(|[rows, columns]| (8 * rows * columns) as u64).sum();
    let options = Options {
        check_overflow: true,
        guard_input: true,
        memory_budget: weights + budget,
        program_budget: u64::MAX,
    };
    let program = Program::compile(plan, group, samples, options).map_err(|error| match error {
        ProtocolError::Memory { needed, .. } => {
            let needed = units::bytes(needed.saturating_sub(weights).saturating_mul(4));
            Error::new(
                ErrorKind::Memory,
                format!("a query needs `serve --memory` of {needed} or more"),
            )
        }
        // One sample compiled when the model was loaded, so the batch is too large.
        other if samples > 1 => Error::from_cause(ErrorKind::Memory, other),
        other => other.into(),
    })?;
    Ok(Arc::new(CompiledProgram {
        digest: program.digest(),
        program,
        key: (group, samples, budget),
    }))
}
