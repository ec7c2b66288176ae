//! The one path from a model and an input to a result: plan, share, run and decode.

use std::error::Error as _;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fmt, thread};

use packshare_clear::{Input, Model, Output, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::workspace::Arena;
use packshare_kernels::{Backend, BackendError, DeviceUsage};
use packshare_model::planner::{self, Tuned};
use packshare_plan::{ElementType, Plan, Weights};
use packshare_protocol::Opened;

use crate::backends::BackendChoice;
use crate::parties::Parties;
use crate::simulation::simulate;
use crate::{Inference, Report, RunOptions, Watcher};

/// The difference that is accepted, as a share of the largest reference value, or of 1.
pub const TOLERANCE: f64 = 0.005;
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// Runs one model, which every call must be given, on one input after another.
pub struct Runner {
    options: RunOptions,
    backend: Arc<dyn Backend>,
    /// The last plan, and its [`deviation`] on the input that it was made for.
    kept: Option<(Planned, f64)>,
}

/// A plan, with its weights.
struct Planned {
    plan: Arc<Plan>,
    engine: Engine,
    /// Why it was calibrated on the input, until the first run reports that.
    note: Option<String>,
}

enum Engine {
    Shared(Box<Parties>),
    Clear(Weights),
}

/// All that a run gives. It has no `Debug`, since it holds results.
pub struct RunOutcome {
    /// What the library shows of it.
    pub inference: Inference,
    /// The name of the backend.
    pub backend: String,
    /// What the backend gave its device to do, if it has one.
    pub device: Option<DeviceUsage>,
    /// For each sample, each layer's result, if those were opened.
    pub layers: Vec<Vec<Vec<f64>>>,
}

impl Runner {
    /// Refuses impossible parties, and starts nothing yet.
    pub fn new(options: RunOptions) -> Result<Self> {
        options.scheme()?;
        let fastest = || options.open_backend(BackendChoice::Auto);
        let backend = options.backend.clone().map_or_else(fastest, Ok)?;
        Ok(Self { options, backend, kept: None })
    }

    /// What it was made with.
    pub fn options(&self) -> &RunOptions {
        &self.options
    }

    /// The backend that the parties share.
    pub fn backend(&self) -> &dyn Backend {
        &*self.backend
    }

    /// Plans the model, shares its weights and runs it, and keeps nothing.
    pub fn run(&self, model: &Model, input: &Input, watcher: &Watcher<'_>) -> Result<RunOutcome> {
        self.run_in(&mut Vec::new(), model, input, watcher)
    }

    /// Like [`run`](Self::run), in the memory that an earlier call has left in `arenas`.
    pub fn run_in(
        &self,
        arenas: &mut Vec<Arena>,
        model: &Model,
        input: &Input,
        watcher: &Watcher<'_>,
    ) -> Result<RunOutcome> {
        again_if_the_device_is_lost(|| {
            let samples = parts::samples_for(input, &parts::graph(model).signature)?;
            let (mut planned, _) = self.plan(model, input, &samples, watcher)?;
            if let Engine::Shared(parties) = &mut planned.engine {
                parties.reuse(std::mem::take(arenas));
            }
            let run = self.execute(&mut planned, input, &samples, watcher);
            if let Engine::Shared(parties) = planned.engine {
                *arenas = parties.into_arenas();
            }
            run
        })
    }

    /// Like [`run`](Self::run), and also gives the result in floating point. The plan and the weight
    /// shares are kept, and serve for as long as they suit the inputs.
    pub fn run_and_compare(
        &mut self,
        model: &Model,
        input: &Input,
        watcher: &Watcher<'_>,
    ) -> Result<(RunOutcome, Output)> {
        let samples = parts::samples_for(input, &parts::graph(model).signature)?;
        let evaluate = |done| {
            let is_stopped = || watcher(done, "computing the float reference").is_break();
            parts::evaluate_until(model, input, is_stopped)
        };
        again_if_the_device_is_lost(|| {
            if let Some(compared) = self.run_kept(input, &samples, || evaluate(1.0), watcher)? {
                return Ok(compared);
            }
            let (mut planned, reference) = self.plan(model, input, &samples, watcher)?;
            // Before the run, so that its memory does not add to the parties'.
            let reference = reference.map_or_else(|| evaluate(0.0), Ok)?;
            let run = self.execute(&mut planned, input, &samples, watcher)?;
            self.kept = Some((planned, deviation(run.inference.output(), &reference)));
            Ok((run, reference))
        })
    }

    /// Gives `None` if there is no plan that suits `input`. The old shares are then gone, so that
    /// two sets are never held.
    fn run_kept(
        &mut self,
        input: &Input,
        samples: &[Vec<f64>],
        evaluate: impl Fn() -> Result<Output>,
        watcher: &Watcher<'_>,
    ) -> Result<Option<(RunOutcome, Output)>> {
        let Some((mut planned, first)) = self.kept.take() else { return Ok(None) };
        let run = self.execute(&mut planned, input, samples, watcher);
        let compared = run.and_then(|run| Ok((run, evaluate()?)));
        let another_plan_may_help = match &compared {
            // Planning again would not help a model that is never more accurate.
            Ok((run, reference)) => {
                deviation(run.inference.output(), reference) > TOLERANCE.max(2.0 * first)
            }
            Err(error) => matches!(error.kind(), ErrorKind::Input | ErrorKind::Overflow),
        };
        let RunOptions { plan_for_input, precision, .. } = &self.options;
        if another_plan_may_help && *plan_for_input && !parts::has_fixed_scales(precision) {
            return Ok(None);
        }
        if !matches!(&planned.engine, Engine::Shared(parties) if parties.are_lost()) {
            self.kept = Some((planned, first));
        }
        compared.map(Some)
    }

    /// Also gives the result in floating point, if planning has computed it.
    fn plan(
        &self,
        model: &Model,
        input: &Input,
        samples: &[Vec<f64>],
        watcher: &Watcher<'_>,
    ) -> Result<(Planned, Option<Output>)> {
        let (graph, mut options) = (parts::graph(model), self.options.plan_options(model)?);
        let calibration = parts::calibration(model, &self.options.precision)?;
        let (plan, weights, note, results) = watch_planning(watcher, |stop| {
            options.stop = stop;
            if !self.options.plan_for_input {
                let (plan, weights) = planner::plan(graph, &options, calibration.as_ref())?;
                return Ok((plan, weights, None, None));
            }
            let Tuned { plan, weights, note, reference, .. } =
                planner::plan_for_samples(graph, &options, calibration.as_ref(), samples)?;
            Ok((plan, weights, note, reference))
        })?;
        let (plan, setup) = (Arc::new(plan), self.options.party_options()?);
        let engine = match self.options.simulate {
            true => Engine::Clear(weights),
            false => Engine::Shared(
                Parties::new(plan.clone(), weights, setup, self.backend.clone()).into(),
            ),
        };
        let reference =
            results.map(|results| parts::new_output(model.signature(), input, &results));
        Ok((Planned { plan, engine, note }, reference))
    }

    fn execute(
        &self,
        Planned { plan, engine, note }: &mut Planned,
        input: &Input,
        samples: &[Vec<f64>],
        watcher: &Watcher<'_>,
    ) -> Result<RunOutcome> {
        let (scheme, backend) = (self.options.scheme()?, &self.backend);
        let before = backend.device_usage().unwrap_or_default();
        let (opened, report) = match engine {
            Engine::Shared(parties) => parties.run(samples, watcher)?,
            Engine::Clear(weights) => {
                (simulate(scheme, plan, weights, samples, backend, watcher)?, Report::default())
            }
        };
        let mut layers = values_or_overflow(opened)?;
        let results: Vec<_> = layers.iter_mut().map(|opened| plan.take_result(opened)).collect();
        let signature = parts::new_signature(&plan.signature, &plan.tail);
        let output = parts::new_output(signature, input, &results);
        Ok(RunOutcome {
            inference: Inference { output, report, note: note.take() },
            backend: backend.name().to_owned(),
            device: backend.device_usage().map(|after| after.since(before)),
            layers,
        })
    }
}

impl fmt::Debug for Runner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").field("options", &self.options).finish_non_exhaustive()
    }
}

/// The shares on a lost device are gone, and its backend goes on without it.
fn again_if_the_device_is_lost<T>(mut run: impl FnMut() -> Result<T>) -> Result<T> {
    run().or_else(|error| match error.source().and_then(|cause| cause.downcast_ref()) {
        Some(BackendError::DeviceLost(_)) => run(),
        _ => Err(error),
    })
}

/// Runs `plan` while another thread calls `watcher`, and sets the flag if that breaks.
fn watch_planning<T>(
    watcher: &Watcher<'_>,
    plan: impl FnOnce(Arc<AtomicBool>) -> Result<T>,
) -> Result<T> {
    let (stop, (planning, ended)) = (Arc::new(AtomicBool::new(false)), mpsc::channel::<()>());
    let flag = &*stop;
    let watch = move || {
        while watcher(0.0, "planning").is_continue() {
            if ended.recv_timeout(WATCH_INTERVAL) != Err(RecvTimeoutError::Timeout) {
                return;
            }
        }
        flag.store(true, Ordering::Relaxed);
    };
    let planned = thread::scope(|scope| {
        // Its drop ends the watch, after a panic too.
        let _planning = planning;
        // Without the thread, planning only cannot be stopped.
        drop(thread::Builder::new().spawn_scoped(scope, watch));
        plan(stop.clone())
    });
    if stop.load(Ordering::Relaxed) { Err(Error::interrupted()) } else { planned }
}

fn values_or_overflow(opened: Vec<Opened>) -> Result<Vec<Vec<Vec<f64>>>> {
    let total = opened.len();
    let (mut values, mut overflowed) = (Vec::new(), Vec::new());
    for (index, sample) in opened.into_iter().enumerate() {
        match sample {
            Opened::Values(outputs) => values.push(outputs),
            Opened::Overflow => overflowed.push(index),
        }
    }
    let place = match overflowed[..] {
        [] => return Ok(values),
        _ if total == 1 => String::new(),
        [first, ..] => {
            format!(" in {} of {total} samples, from sample {first} on", overflowed.len())
        }
    };
    let message = format!(
        "overflow{place}: a hidden value left its fixed-point range or a function's domain, so there is no result; \
         check that the input is scaled as the model expects, then give --calibrate samples like it, \
         or use fewer --fraction-bits or more --window-bits"
    );
    Err(Error::new(ErrorKind::Overflow, message))
}

/// How far the worst output is from its reference: for real numbers, as a share of the largest one
/// or of 1, and for whole numbers such as labels, as the share that differ.
fn deviation(output: &Output, reference: &Output) -> f64 {
    let of_each = output.arrays().iter().zip(reference.arrays()).map(|(array, expected)| {
        let pairs = array.values().iter().zip(expected.values());
        if parts::element(array) != ElementType::Real {
            return pairs.filter(|(a, b)| a != b).count() as f64 / array.values().len() as f64;
        }
        let largest = expected.values().iter().fold(1.0, |largest, y| y.abs().max(largest));
        // `max` would pass over a NaN, which `total_cmp` puts above every number.
        let errors = pairs.filter(|(a, b)| a != b).map(|(a, b)| (a - b).abs() / largest);
        errors
            .max_by(f64::total_cmp)
            .map_or(0.0, |worst| if worst.is_nan() { f64::INFINITY } else { worst })
    });
    of_each.fold(0.0, f64::max)
}
