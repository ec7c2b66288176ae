//! A private inference with every role in this process.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use packshare_model::planner;
use packshare_plan::{Plan, Weights};
use packshare_protocol::Opened;
use packshare_readers::Tensor;

use crate::backends::{Backend, DeviceUsage};
use crate::{Error, ErrorKind, Input, Model, Output, Report, Result, Settings, Signature, local};

/// Runs `model` on `input` under secret sharing, with real preprocessing, over loopback TCP.
///
/// This process plays the parties, the model owner and the client, and blocks until they are done.
/// Unless the settings fix the precision, the model is calibrated on `input` if the default would
/// overflow or lose accuracy.
///
/// # Errors
///
/// Impossible settings, and a run that would pass the memory budget, are refused before any
/// connection is made. A hidden value that leaves its range gives [`ErrorKind::Overflow`].
pub fn infer(model: &Model, input: &Input, settings: &Settings) -> Result<Inference> {
    Job::tuned(model, input, settings)?.run(&|_, _| ())
}

/// The result of [`infer`].
#[derive(Debug, Clone)]
pub struct Inference {
    output: Output,
    report: Report,
    pub(crate) note: Option<String>,
    pub(crate) backend: String,
    pub(crate) device: Option<DeviceUsage>,
    /// For each sample, each probed layer's result.
    pub(crate) probes: Vec<Vec<Tensor>>,
}

impl Inference {
    /// What the client learned.
    pub fn output(&self) -> &Output {
        &self.output
    }

    /// The time and traffic of each phase.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// A sentence that says why the model was calibrated on the input, if it was.
    pub fn calibration_note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// Decodes what `run` opens when it runs `plan` on `input` with `backend`.
    pub(crate) fn of(
        plan: &Plan,
        input: &Input,
        backend: &dyn Backend,
        run: impl FnOnce() -> Result<(Vec<Opened>, Report)>,
    ) -> Result<Self> {
        let before = backend.device_usage().unwrap_or_default();
        let (opened, report) = run()?;
        let (mut results, mut probes) = (Vec::new(), Vec::new());
        for mut outputs in values_or_overflow(opened)? {
            results.push(plan.take_result(&mut outputs));
            probes.push(
                outputs
                    .into_iter()
                    .flat_map(|layer| Tensor::new(vec![layer.len()], layer))
                    .collect(),
            );
        }
        Ok(Self {
            output: Output::new(Signature::new(&plan.signature, &plan.tail), input, &results),
            report,
            note: None,
            backend: backend.name().to_owned(),
            device: backend.device_usage().map(|after| after.since(before)),
            probes,
        })
    }
}

/// A planned inference.
pub(crate) struct Job<'a> {
    input: &'a Input,
    samples: Cow<'a, [Vec<f64>]>,
    settings: &'a Settings,
    pub plan: Plan,
    pub weights: Weights,
    model: &'a Model,
    /// Makes this job again, since a run uses up its weights.
    replan: fn(&'a Model, &'a Input, &'a Settings) -> Result<Self>,
    pub note: Option<String>,
    /// The float result, if planning has computed it already.
    pub reference: Option<Output>,
}

impl<'a> Job<'a> {
    /// Plans with a precision that suits `input`.
    pub fn tuned(model: &'a Model, input: &'a Input, settings: &'a Settings) -> Result<Self> {
        Self::tuned_until(model, input, settings, Arc::default())
    }

    /// Like [`tuned`](Self::tuned), and gives up soon after another thread sets `stop`.
    pub fn tuned_until(
        model: &'a Model,
        input: &'a Input,
        settings: &'a Settings,
        stop: Arc<AtomicBool>,
    ) -> Result<Self> {
        let samples = input.samples_for(&model.graph.signature)?;
        let (mut options, calibration) =
            (settings.plan_options(model)?, settings.precision.calibration(model)?);
        options.stop = stop;
        let planner::Tuned { plan, weights, note, reference, .. } =
            planner::plan_for_samples(&model.graph, &options, calibration.as_ref(), &samples)?;
        let reference = reference.map(|results| Output::new(model.signature(), input, &results));
        let replan = Self::tuned;
        Ok(Self { input, samples, settings, plan, weights, model, replan, note, reference })
    }

    /// Plans without looking at `input`, as a model's owner must.
    pub fn untuned(model: &'a Model, input: &'a Input, settings: &'a Settings) -> Result<Self> {
        let samples = input.samples_for(&model.graph.signature)?;
        let (plan, weights) = settings.plan(model)?;
        let (replan, note, reference) = (Self::untuned, None, None);
        Ok(Self { input, samples, settings, plan, weights, model, replan, note, reference })
    }

    /// `progress` hears the fraction done, and what is being done.
    pub fn run(self, progress: &(dyn Fn(f64, &str) + Sync)) -> Result<Inference> {
        let Self { model, input, settings, replan, .. } = self;
        let backend = settings.backend_or_fastest()?;
        let name = backend.name().to_owned();
        match self.run_on(&backend, progress) {
            // `auto` takes its CPU backend's name when its GPU fails, and the shares there are gone.
            Err(_) if backend.name() != name => {
                replan(model, input, settings)?.run_on(&backend, progress)
            }
            outcome => outcome,
        }
    }

    fn run_on(
        self,
        backend: &Arc<dyn Backend>,
        progress: &(dyn Fn(f64, &str) + Sync),
    ) -> Result<Inference> {
        let Self { input, samples, settings, plan, weights, note, .. } = self;
        let plan = Arc::new(plan);
        let mut parties =
            local::Parties::new(plan.clone(), weights, settings.setup()?, backend.clone());
        let watcher = |fraction, activity: &str| {
            progress(fraction, activity);
            ControlFlow::Continue(())
        };
        let inference =
            Inference::of(&plan, input, &**backend, || parties.run(&samples, &watcher))?;
        Ok(Inference { note, ..inference })
    }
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
