//! A session that takes a model's file and unread samples, and so can follow their dynamic axes.

use packshare_clear::classes::ClassRule;
use packshare_clear::{ImportOutcome, Model, ModelFile, ModelOptions, Precision, parts};
use packshare_error::{BuildError, Error, Result};
use packshare_local::backends::{self, BackendChoice};
use packshare_local::{Inference, RunOptions, Runner, Watcher};
use packshare_model::planner::Reveal;
use packshare_onnx::{Declarations, DeclaredInput};
use packshare_readers::{self as readers, InputData};

use crate::Notes;
use crate::reports::{Interface, OnnxPort, RunReport};

/// The options of a [`FileSession`].
#[derive(Debug, Clone, Default)]
pub struct SessionOptions {
    /// How the model is read.
    pub model: ModelOptions,
    /// How it runs.
    pub run: RunOptions,
    /// The backend that it runs on.
    pub backend: BackendChoice,
    /// How samples are read.
    pub reading: readers::Options,
}

/// Runs a model on one input after another, and reads it again if their dynamic axes change.
pub struct FileSession {
    options: SessionOptions,
    calibration: Vec<InputData>,
    declarations: Declarations,
    /// The file and its inputs, if each run's samples give the sizes of some axes.
    dynamic: Option<(ModelFile, Vec<DeclaredInput>)>,
    current: Option<OpenModel>,
}

struct OpenModel {
    read_with: ModelOptions,
    model: Model,
    runner: Runner,
}

/// What [`FileSession::run`] gives.
pub struct SessionRun {
    /// The result.
    pub inference: Inference,
    /// Its cost and its accuracy.
    pub report: RunReport,
    /// The model's interface, at the sizes of this run.
    pub interface: Interface,
}

/// `precision`, calibrated for `model` on the samples in `sources` if there are any.
pub fn calibrated(
    precision: Precision,
    sources: &[InputData],
    reading: &readers::Options,
    model: &Model,
    notes: &mut Notes,
) -> Result<Precision> {
    if sources.is_empty() {
        return Ok(precision);
    }
    let samples = parts::assemble_input(sources, &model.signature(), reading).map_err(|error| {
        let message = format!("in the calibration samples, {error}");
        error.with_message(message)
    })?;
    notes.extend_from_slice(samples.notes());
    Ok(precision.calibrate(samples))
}

impl FileSession {
    /// Reads the model, as far as that is possible without an input.
    pub fn open(
        file: ModelFile,
        mut options: SessionOptions,
        calibration: Vec<InputData>,
        notes: &mut Notes,
    ) -> Result<Self> {
        options.model = options.run.model_options(options.model)?;
        options.run.backend = Some(options.run.open_backend(options.backend)?);
        notes.extend(backends::caveat(options.backend));
        let declarations = file.declarations()?;
        let mut this = Self { options, calibration, declarations, dynamic: None, current: None };
        match file.try_open(&this.options.model)? {
            ImportOutcome::Done(model) => {
                this.current = Some(this.start(this.options.model.clone(), *model, notes)?);
                this.calibration = Vec::new();
            }
            ImportOutcome::NeedsShapes(inputs) => this.dynamic = Some((file, inputs)),
        }
        Ok(this)
    }

    /// Runs the model on the samples in `sources`.
    pub fn run(
        &mut self,
        mut sources: Vec<InputData>,
        watcher: &Watcher<'_>,
        notes: &mut Notes,
    ) -> Result<SessionRun> {
        if watcher(0.0, "reading the input").is_break() {
            return Err(Error::interrupted());
        }
        sources.retain(|source| !source.input().is_some_and(|name| self.ignores(name)));
        self.follow_shapes(&sources, notes)?;
        let OpenModel { model, runner, .. } =
            self.current.as_mut().expect("a model is open once its shapes are known");
        let signature = model.signature();
        let input = parts::assemble_input(&sources, &signature, &self.options.reading)?;
        drop(sources);
        notes.extend_from_slice(input.notes());

        let rule = ClassRule::new(&signature, false);
        let (inference, report) = RunReport::measure(runner, model, &input, &rule, watcher)?;
        notes.extend(report.notes());
        Ok(SessionRun { inference, report, interface: self.interface() })
    }

    fn start(&self, read_with: ModelOptions, model: Model, notes: &mut Notes) -> Result<OpenModel> {
        notes.extend_from_slice(model.notes());
        let (mut run, reading) = (self.options.run.clone(), &self.options.reading);
        run.precision = calibrated(run.precision, &self.calibration, reading, &model, notes)?;
        Ok(OpenModel { read_with, model, runner: Runner::new(run)? })
    }

    /// Reads the model again if `sources` have other sizes than it was read for.
    fn follow_shapes(&mut self, sources: &[InputData], notes: &mut Notes) -> Result<()> {
        let Some((file, inputs)) = &self.dynamic else { return Ok(()) };
        let SessionOptions { model: options, reading, .. } = &self.options;
        let options = parts::with_shapes_of(options.clone(), sources, inputs, reading)?;
        if self.current.as_ref().is_none_or(|current| current.read_with != options) {
            let model = file.open(&options)?;
            self.current = Some(self.start(options, model, notes)?);
        }
        Ok(())
    }

    /// Whether the model declares the input `name`, but none of the chosen outputs depends on it.
    fn ignores(&self, name: &str) -> bool {
        let is_needed = match (&self.dynamic, &self.current) {
            (Some((_, inputs)), _) => inputs.iter().any(|input| input.name == name),
            (None, Some(OpenModel { model, .. })) => {
                parts::graph(model).signature.inputs.iter().any(|input| input.name == name)
            }
            (None, None) => true,
        };
        !is_needed && self.declarations.inputs.iter().any(|input| input.name == name)
    }

    /// Until a model with dynamic axes has run, its outputs are as its file declares them.
    pub fn interface(&self) -> Interface {
        let Declarations { inputs, outputs: declared } = &self.declarations;
        let inputs = inputs.iter().map(OnnxPort::declared).collect();
        let Some(OpenModel { model, .. }) = &self.current else {
            let chosen = parts::selected_outputs(&self.options.model);
            let chosen = declared.iter().filter(|x| chosen.is_empty() || chosen.contains(&x.name));
            let outputs = chosen.map(OnnxPort::declared).collect();
            return Interface { inputs, outputs, class_names: Vec::new() };
        };
        let signature = model.signature();
        let ports = parts::ports(&signature);
        let is_relabelled = parts::reveal(&self.options.model) == Some(Reveal::Label);
        let describe = |position: usize| {
            let port = &ports.outputs[position];
            let tensor = declared.iter().find(|x| x.name == port.name && x.element.is_some());
            let tensor = tensor.filter(|_| !is_relabelled);
            tensor.map_or_else(|| OnnxPort::computed(port), OnnxPort::declared)
        };
        let outputs = ports.declared_order().map(describe).collect();
        Interface { inputs, outputs, class_names: signature.class_names().to_vec() }
    }
}
