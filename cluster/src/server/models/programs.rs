//! Compiling within the memory for programs, and the server's one cache of them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::thread::sleep;
use std::time::{Duration, Instant};

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_plan::Plan;
use packshare_protocol::{Error as ProtocolError, Options, Program, Scheme};
use packshare_units as units;

use crate::lock;
use crate::server::memory::{Budget, Reservation};

/// How many programs are kept besides those that a job or a pool entry is using.
const MAX_UNUSED: usize = 32;
/// How long a compilation waits for jobs to let go of their programs. It cannot wait for good: such
/// a job may be waiting for a party whose own memory is held by the job that is waiting here.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long it waits in all, while one slow compilation after another holds the memory.
const LONGEST_WAIT: Duration = Duration::from_secs(120);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// All that shapes a program besides its plan. Every party of a group must use the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ProgramTerms {
    pub group: Scheme,
    pub samples: usize,
    /// The most for the job's buffers.
    pub arena_budget: u64,
    /// The most for the program, while it is compiled and afterwards.
    pub program_budget: u64,
}

pub(crate) struct CompiledProgram {
    pub program: Program,
    /// Parties compare it before they run the program.
    pub digest: [u8; 32],
    /// Weak, so that a removed model's plan is freed.
    plan: Weak<Plan>,
    pub terms: ProgramTerms,
    _memory: Reservation,
}

pub(crate) struct Programs {
    memory: Budget,
    /// The most recently used last. One that is in use stays listed.
    cached: Mutex<Vec<Arc<CompiledProgram>>>,
    compiling: AtomicUsize,
}

/// Counts as a compilation under way until it is dropped.
struct Compilation<'a>(&'a AtomicUsize);

impl Programs {
    pub fn new(bytes: u64) -> Self {
        Self { memory: Budget::new(bytes), cached: Mutex::default(), compiling: 0.into() }
    }

    /// The program of a valid `plan`. If it passes the budget in `terms`, it gets `largest_budget`
    /// instead. This blocks while it is compiled, or waits for memory.
    pub fn get_within(
        &self,
        plan: &Arc<Plan>,
        terms: ProgramTerms,
        largest_budget: u64,
    ) -> Result<Arc<CompiledProgram>> {
        let mut program = self.get(plan, terms)?;
        if program.is_none() && terms.program_budget < largest_budget {
            program = self.get(plan, ProgramTerms { program_budget: largest_budget, ..terms })?;
        }
        program.ok_or_else(|| {
            let problem = format!(
                "the model's program needs more than the {} that a server has for one; use a \
                 smaller model, or raise `serve --memory`",
                units::bytes(largest_budget)
            );
            Error::new(ErrorKind::Memory, problem)
        })
    }

    /// Gives `None` if the program passes its budget.
    fn get(&self, plan: &Arc<Plan>, terms: ProgramTerms) -> Result<Option<Arc<CompiledProgram>>> {
        let start = Instant::now();
        let mut waiting_since = start;
        let mut reserved = loop {
            // Another lane may have compiled it meanwhile.
            if let Some(program) = find(&mut lock(&self.cached), plan, terms) {
                return Ok(Some(program));
            }
            if let Some(reserved) = self.reserve(terms.program_budget) {
                break reserved;
            }
            // A compilation waits for nobody, so it is safe to wait for one.
            if self.compiling.load(Ordering::Relaxed) > 0 {
                waiting_since = Instant::now();
            }
            if waiting_since.elapsed() > PATIENCE || start.elapsed() > LONGEST_WAIT {
                let problem = "busy: other jobs hold the memory for programs; try again later";
                return Err(Error::new(ErrorKind::Busy, problem));
            }
            sleep(RETRY_INTERVAL);
        };
        let _compilation = Compilation::begin(&self.compiling);
        let Some(program) = compile(plan, terms)? else { return Ok(None) };
        let compiled = Arc::new(CompiledProgram {
            digest: program.digest(),
            _memory: reserved.split_off(program.cost().program_bytes),
            program,
            plan: Arc::downgrade(plan),
            terms,
        });
        let mut cached = lock(&self.cached);
        if let Some(earlier) = find(&mut cached, plan, terms) {
            return Ok(Some(earlier));
        }
        cached.push(Arc::clone(&compiled));
        while cached.iter().filter(|program| is_unused(program)).count() > MAX_UNUSED {
            evict_oldest(&mut cached);
        }
        Ok(Some(compiled))
    }

    /// Drops the programs of batches and of removed models, unless they are in use.
    pub fn trim(&self) {
        let is_worth_keeping = |program: &CompiledProgram| {
            program.terms.samples == 1 && program.plan.strong_count() > 0
        };
        lock(&self.cached).retain(|program| is_worth_keeping(program) || !is_unused(program));
    }

    fn reserve(&self, bytes: u64) -> Option<Reservation> {
        let mut cached = lock(&self.cached);
        let unused = cached.iter().filter(|program| is_unused(program));
        // The cache is not emptied for nothing.
        if self.memory.free() + unused.map(|program| program.bytes()).sum::<u64>() < bytes {
            return None;
        }
        while self.memory.free() < bytes && evict_oldest(&mut cached) {}
        self.memory.reserve(bytes)
    }
}

fn is_unused(program: &Arc<CompiledProgram>) -> bool {
    Arc::strong_count(program) == 1
}

/// Tells whether there was an unused program to drop.
fn evict_oldest(cached: &mut Vec<Arc<CompiledProgram>>) -> bool {
    cached.iter().position(is_unused).map(|oldest| cached.remove(oldest)).is_some()
}

/// Looks a program up, and marks it as the most recently used.
fn find(
    cached: &mut [Arc<CompiledProgram>],
    plan: &Arc<Plan>,
    terms: ProgramTerms,
) -> Option<Arc<CompiledProgram>> {
    // A weak pointer keeps its address taken, so no later plan can pass for a removed one.
    let position = (cached.iter())
        .position(|program| program.plan.as_ptr() == Arc::as_ptr(plan) && program.terms == terms)?;
    cached[position..].rotate_left(1);
    cached.last().cloned()
}

/// Gives `None` if the program passes its budget.
fn compile(plan: &Plan, terms: ProgramTerms) -> Result<Option<Program>> {
    let weights = 8 * plan.weight_words() as u64;
    let options = Options {
        check_overflow: true,
        guard_input: true,
        memory_budget: weights + terms.arena_budget,
        program_budget: terms.program_budget,
    };
    match Program::compile(plan, terms.group, terms.samples, options) {
        Ok(program) => Ok(Some(program)),
        Err(ProtocolError::ProgramMemory { .. }) => Ok(None),
        Err(ProtocolError::Memory { needed, .. }) => {
            let needed = units::bytes(needed.saturating_sub(weights).saturating_mul(4));
            let problem = format!("a query needs `serve --memory` of {needed} or more");
            Err(Error::new(ErrorKind::Memory, problem))
        }
        // One sample compiled when the model was loaded, so the batch is too large.
        Err(other) if terms.samples > 1 => Err(Error::from_cause(ErrorKind::Memory, other)),
        Err(other) => Err(other.into()),
    }
}

impl CompiledProgram {
    /// What the program itself holds.
    pub fn bytes(&self) -> u64 {
        self.program.cost().program_bytes
    }

    /// What a party's buffers take, from preprocessing to the end of the run.
    pub fn arena_bytes(&self) -> u64 {
        self.program.cost().memory_bytes - self.program.cost().weight_bytes
    }
}

impl<'a> Compilation<'a> {
    fn begin(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Ordering::Relaxed);
        Self(count)
    }
}

impl Drop for Compilation<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
