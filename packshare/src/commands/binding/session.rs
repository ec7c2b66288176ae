//! `infer`, for one input after another.

use std::time::Instant;

use packshare_core::Opening;
use packshare_core::classes::ClassRule;
use packshare_onnx::{Declarations, DeclaredInput};
use serde_json::{Value, json};

use super::{ModelFile, Reply, Source, Watcher, outputs, parse, precision, report};
use crate::commands::options::{
    ExecutionArgs, ImportArgs, InputArgs, PrecisionArgs, backend_caveat,
};
use crate::commands::reference::Agreement;
use crate::commands::summary::{Arrangement, Summary};
use crate::{Error, Model, ModelOptions, Result, Reveal, Session, Settings};

#[derive(clap::Args)]
struct SessionArgs {
    #[command(flatten)]
    import: ImportArgs,
    #[command(flatten)]
    execution: ExecutionArgs,
    #[command(flatten)]
    precision: PrecisionArgs,
    #[command(flatten)]
    reading: InputArgs,
    #[arg(long)]
    simulate: bool,
}

/// A [`Session`] that takes its samples unread, and so can follow their dynamic axes.
pub struct FileSession {
    args: SessionArgs,
    settings: Settings,
    calibration: Vec<Source>,
    declarations: Declarations,
    /// The file and its inputs, if each run's samples give the sizes of some axes.
    dynamic: Option<(ModelFile, Vec<DeclaredInput>)>,
    /// The session, with the options that its model was read with.
    current: Option<(ModelOptions, Session)>,
}

impl FileSession {
    /// Reads the model. The reply has its `interface`.
    pub fn open(
        file: ModelFile,
        flags: &[String],
        calibration: Vec<Source>,
    ) -> Result<(Self, Reply)> {
        let args: SessionArgs = parse(flags)?;
        args.execution.check_reveal(args.import.reveal)?;
        let settings = args.execution.settings()?;
        let mut notes = Vec::from_iter(backend_caveat(args.execution.backend));
        let declarations = file.declarations()?;
        let mut this =
            Self { args, settings, calibration, declarations, dynamic: None, current: None };
        let options = this.options();
        match file.try_open(&options)? {
            Opening::Done(model) => {
                this.current = Some((options, this.start(*model, &mut notes)?));
                this.calibration = Vec::new();
            }
            Opening::NeedsShapes(inputs) => this.dynamic = Some((file, inputs)),
        }
        let reply = Reply::new(json!({ "interface": this.interface() }), notes);
        Ok((this, reply))
    }

    /// Runs the model. The reply has the arrays, the `report`, and the `interface` as it is now.
    pub fn run(&mut self, mut sources: Vec<Source>, watcher: &Watcher<'_>) -> Result<Reply> {
        if watcher(0.0, "reading the input").is_break() {
            return Err(Error::interrupted());
        }
        sources.retain(|source| !source.input().is_some_and(|name| self.ignores(name)));
        let mut notes = Vec::new();
        self.follow_shapes(&sources, &mut notes)?;
        let (_, session) =
            self.current.as_mut().expect("a model is open once its shapes are known");
        let signature = session.model().signature();
        let input = self.args.reading.assemble_quietly(&sources, &signature)?;
        drop(sources);
        notes.extend_from_slice(input.notes());

        let start = Instant::now();
        let (inference, expected) = session.run_with_reference(&input, watcher)?;
        let (time, rule) = (start.elapsed(), ClassRule::new(&signature, false));
        let (model, settings, samples) =
            (session.model(), session.settings(), input.sample_count());
        let reference = Agreement::new(model, &input, settings, &inference, &expected, &rule)?;
        notes.extend(inference.calibration_note().map(String::from));
        notes.extend(reference.warning());
        let mut report = if self.args.simulate {
            report::simulated(Arrangement::new(settings, samples)?, time, &reference)
        } else {
            let summary = Summary::quietly(settings, samples, &inference)?;
            notes.extend(summary.warning().map(String::from));
            report::shared(&summary, &reference)
        };
        report["figures"]["simulated"] = json!(self.args.simulate);
        report["figures"]["calibration_note"] = json!(inference.calibration_note());
        let document = json!({ "report": report, "interface": self.interface() });
        Ok(outputs::reply(document, notes, inference.output()))
    }

    fn options(&self) -> ModelOptions {
        self.args.import.options(self.args.execution.scheme.memory)
    }

    fn start(&self, model: Model, notes: &mut Vec<String>) -> Result<Session> {
        let SessionArgs { precision: bits, reading, simulate, .. } = &self.args;
        notes.extend_from_slice(model.notes());
        let precision = precision(bits, &self.calibration, reading, &model, notes)?;
        let settings = self.settings.clone().precision(precision);
        if *simulate { Session::simulated(model, settings) } else { Session::new(model, settings) }
    }

    /// Reads the model again if `sources` have other sizes than it was read for.
    fn follow_shapes(&mut self, sources: &[Source], notes: &mut Vec<String>) -> Result<()> {
        let Some((file, inputs)) = &self.dynamic else { return Ok(()) };
        let options =
            self.options().with_shapes_of(sources, inputs, &self.args.reading.options())?;
        if self.current.as_ref().is_none_or(|(current, _)| *current != options) {
            let session = self.start(file.open(&options)?, notes)?;
            self.current = Some((options, session));
        }
        Ok(())
    }

    /// Whether the model declares the input `name`, but none of the chosen outputs depends on it.
    fn ignores(&self, name: &str) -> bool {
        let is_needed = match (&self.dynamic, &self.current) {
            (Some((_, inputs)), _) => inputs.iter().any(|input| input.name == name),
            (None, Some((_, session))) => {
                session.model().graph.signature.inputs.iter().any(|input| input.name == name)
            }
            (None, None) => true,
        };
        !is_needed && self.declarations.inputs.iter().any(|input| input.name == name)
    }

    /// The inputs that the model declares, the outputs that a run gives, and the names of classes.
    fn interface(&self) -> Value {
        let Declarations { inputs, outputs: declared } = &self.declarations;
        let inputs: Vec<_> = inputs.iter().map(outputs::describe_declared).collect();
        let Some((_, session)) = &self.current else {
            let chosen = &self.args.import.select_outputs;
            let chosen = declared.iter().filter(|x| chosen.is_empty() || chosen.contains(&x.name));
            let chosen: Vec<_> = chosen.map(outputs::describe_declared).collect();
            return json!({ "inputs": inputs, "outputs": chosen, "class_names": [] });
        };
        let signature = session.model().signature();
        let is_relabelled = self.args.import.reveal == Some(Reveal::Label);
        let describe = |position: usize| {
            let port = &signature.ports.outputs[position];
            let tensor = declared.iter().find(|x| x.name == port.name && x.element.is_some());
            let tensor = tensor.filter(|_| !is_relabelled);
            tensor.map_or_else(|| outputs::describe_port(port), outputs::describe_declared)
        };
        let given: Vec<_> = signature.ports.declared_order().map(describe).collect();
        json!({ "inputs": inputs, "outputs": given, "class_names": signature.class_names() })
    }
}
