//! Many inferences of one model, with every role in this process.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fmt, thread};

use packshare_plan::{ElementType, Plan, Simulator, Weights};
use packshare_protocol::{Client, Opened};
use rayon::prelude::*;

use crate::backends::Backend;
use crate::inference::Job;
use crate::local::{Parties, Watcher};
use crate::{Error, ErrorKind, Inference, Input, Model, Output, Report, Result, Settings};

/// The difference that is accepted, as a share of the largest reference value, or of 1.
pub(crate) const TOLERANCE: f64 = 0.005;
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// Like [`infer`](crate::infer) for one input after another. Only the first run plans the model and
/// shares its weights. Every run has fresh preprocessing.
///
/// Unless the settings fix the precision, it suits the first input. If a later one is out of range,
/// overflows or comes out inaccurate, the model is planned for that one, and shared again.
///
/// ```
/// use packshare::{Input, Model, Session, Settings};
///
/// let model = Model::open("assets/minionn-mnist.onnx")?;
/// let input = Input::read("assets/digit.png", model.input_shape())?;
/// let mut session = Session::new(model, Settings::new().parties(3))?;
/// assert!(session.run(&input)?.report().setup.seconds > 0.0);
/// let again = session.run(&input)?;
/// assert_eq!((again.output().classes(), again.report().setup.seconds), (vec![3], 0.0));
/// # Ok::<(), packshare::Error>(())
/// ```
pub struct Session {
    model: Model,
    settings: Settings,
    backend: Arc<dyn Backend>,
    simulates: bool,
    planned: Option<Planned>,
}

struct Planned {
    plan: Arc<Plan>,
    engine: Engine,
    /// The [`deviation`] on the input that it was planned for, once that has run.
    deviation: Option<f64>,
}

enum Engine {
    Shared(Box<Parties>),
    Clear(Weights),
}

impl Session {
    /// A session under secret sharing. It refuses impossible parties, and starts nothing yet.
    pub fn new(model: Model, settings: Settings) -> Result<Self> {
        settings.scheme()?;
        let backend = settings.backend_or_fastest()?;
        Ok(Self { model, settings, backend, simulates: false, planned: None })
    }

    /// A session that computes the same fixed-point numbers in the clear, and much faster. Nothing
    /// is shared, so it protects nothing, and its reports are all zeros.
    pub fn simulated(model: Model, settings: Settings) -> Result<Self> {
        Ok(Self { simulates: true, ..Self::new(model, settings)? })
    }

    /// The model that it runs.
    pub fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Runs the model on `input`. It fails as [`infer`](crate::infer) does, and can be used again
    /// after any error.
    pub fn run(&mut self, input: &Input) -> Result<Inference> {
        self.run_with_progress(input, |_, _| ControlFlow::Continue(()))
    }

    /// Like [`run`](Self::run). Several times a second, `progress` hears the fraction done and what
    /// is being done. If it breaks, the run fails with [`ErrorKind::Interrupted`] once the parties
    /// reach an exchange, or work in the clear reaches the end of a sample.
    pub fn run_with_progress(
        &mut self,
        input: &Input,
        progress: impl Fn(f64, &str) -> ControlFlow<()> + Sync,
    ) -> Result<Inference> {
        Ok(self.run_with_reference(input, &progress)?.0)
    }

    /// Also gives the result in floating point.
    pub(crate) fn run_with_reference(
        &mut self,
        input: &Input,
        watcher: &Watcher<'_>,
    ) -> Result<(Inference, Output)> {
        let name = self.backend.name().to_owned();
        match self.attempt(input, watcher) {
            // `auto` takes its CPU backend's name when its GPU fails, and the shares there are gone.
            Err(_) if self.backend.name() != name => {
                self.planned = None;
                self.attempt(input, watcher)
            }
            outcome => outcome,
        }
    }

    fn attempt(&mut self, input: &Input, watcher: &Watcher<'_>) -> Result<(Inference, Output)> {
        let samples = input.samples_for(&self.model.graph.signature)?;
        let may_replan = !self.settings.precision.is_fixed();
        let is_stopped = || watcher(1.0, "comparing with the float reference").is_break();
        let evaluate = || self.model.evaluate_until(input, is_stopped);
        // A plan whose first run failed has proved nothing.
        self.planned.take_if(|planned| planned.deviation.is_none() || planned.is_lost());
        if let Some(planned) = &mut self.planned {
            match planned.run(input, &samples, &self.settings, &self.backend, watcher) {
                Ok(inference) => {
                    let reference = evaluate()?;
                    // Planning again would not help a model that is never more accurate.
                    let allowed = TOLERANCE.max(2.0 * planned.deviation.unwrap_or(0.0));
                    if !may_replan || deviation(inference.output(), &reference) <= allowed {
                        return Ok((inference, reference));
                    }
                }
                Err(error)
                    if may_replan
                        && matches!(error.kind(), ErrorKind::Input | ErrorKind::Overflow) => {}
                Err(error) => return Err(error),
            }
        }

        // The old shares go first, so that two sets are never held.
        self.planned = None;
        let Job { plan, weights, note, reference, .. } = watch_planning(watcher, |stop| {
            Job::tuned_until(&self.model, input, &self.settings, stop)
        })?;
        let (plan, setup) = (Arc::new(plan), self.settings.setup()?);
        let engine = match self.simulates {
            true => Engine::Clear(weights),
            false => Engine::Shared(
                Parties::new(plan.clone(), weights, setup, self.backend.clone()).into(),
            ),
        };
        let planned = self.planned.insert(Planned { plan, engine, deviation: None });
        let mut inference = planned.run(input, &samples, &self.settings, &self.backend, watcher)?;
        let reference = reference.map_or_else(evaluate, Ok)?;
        planned.deviation = Some(deviation(inference.output(), &reference));
        inference.note = note;
        Ok((inference, reference))
    }
}

impl Planned {
    fn is_lost(&self) -> bool {
        matches!(&self.engine, Engine::Shared(parties) if parties.are_lost())
    }

    fn run(
        &mut self,
        input: &Input,
        samples: &[Vec<f64>],
        settings: &Settings,
        backend: &Arc<dyn Backend>,
        watcher: &Watcher<'_>,
    ) -> Result<Inference> {
        Inference::of(&self.plan, input, &**backend, || match &mut self.engine {
            Engine::Shared(parties) => parties.run(samples, watcher),
            Engine::Clear(weights) => {
                Client::new(settings.scheme()?, &self.plan, backend.clone())?.check(samples)?;
                Ok((
                    simulate(&self.plan, weights, samples, &**backend, watcher)?,
                    Report::default(),
                ))
            }
        })
    }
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

fn simulate(
    plan: &Plan,
    weights: &Weights,
    samples: &[Vec<f64>],
    backend: &dyn Backend,
    watcher: &Watcher<'_>,
) -> Result<Vec<Opened>> {
    let (simulator, done) =
        (Simulator::new(plan, weights, &plan.openings, backend)?, AtomicUsize::new(0));
    let run = |(index, sample): (usize, &Vec<f64>)| {
        let fraction = done.load(Ordering::Relaxed) as f64 / samples.len() as f64;
        if watcher(fraction, "simulating").is_break() {
            return Err(Error::interrupted());
        }
        let simulation = simulator.run(sample, index as u64)?;
        done.fetch_add(1, Ordering::Relaxed);
        Ok(simulation.overflow.map_or(Opened::Values(simulation.outputs), |_| Opened::Overflow))
    };
    samples.par_iter().enumerate().map(run).collect()
}

/// How far the worst output is from its reference: for real numbers, as a share of the largest one
/// or of 1, and for whole numbers such as labels, as the share that differ.
fn deviation(output: &Output, reference: &Output) -> f64 {
    let of_each = output.arrays().iter().zip(reference.arrays()).map(|(array, expected)| {
        let pairs = array.values().iter().zip(expected.values());
        if array.element != ElementType::Real {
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

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("settings", &self.settings)
            .field("simulates", &self.simulates)
            .finish_non_exhaustive()
    }
}
