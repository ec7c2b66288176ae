//! `packshare infer`.

use std::path::Path;

use serde::Serialize;

use super::options::{
    ExecutionArgs, InputArgs, ModelArgs, PrecisionArgs, SampleArgs, SampleFile, backend_caveat,
};
use super::reference::Agreement;
use super::results::{ResultArgs, Results};
use super::summary::Summary;
use crate::inference::Job;
use crate::output::{Progress, terminal};
use crate::{Input, Model, Result, Settings};

const EXAMPLES: &str = "\
Examples:
  packshare infer --model model.onnx --input x.npy --output y.npy
  packshare infer --model model.onnx --input photos/ --resize crop --classes names.txt
  packshare infer --model model.onnx --input rows.csv --labels labels.txt --parties 5
  packshare infer --model model.onnx --input x.npy --calibrate typical.npy --per-layer
  packshare infer --model model.onnx --input image=photo.png --input age=age.csv --output all.npz
  packshare infer --model model.onnx --input x.npy --reveal label --rounding exact";

/// Run a model privately, with every role on this machine
///
/// The parties, the model owner and the client talk over loopback TCP, with real preprocessing.
/// One process sees everything, so this protects nobody: it shows the result, its distance from
/// the float reference, and the cost.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    samples: SampleArgs,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    reading: InputArgs,
    #[command(flatten)]
    precision: PrecisionArgs,
}

/// The options that `demo` has too.
#[derive(Debug, clap::Args)]
pub struct RunArgs {
    #[command(flatten)]
    execution: ExecutionArgs,
    /// Print one JSON document
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    results: ResultArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    summary: Summary,
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration_note: Option<&'a str>,
    reference: Agreement,
    #[serde(flatten)]
    results: Results<'a>,
}

pub fn run(args: Args) -> Result<()> {
    let settings = args.run.settings()?;
    args.run.execution.check_reveal(args.model.import.reveal)?;
    let (model, input) = args.model.open_with_input(
        args.run.execution.scheme.memory,
        &args.samples.input,
        &args.reading,
    )?;
    let settings = settings.precision(args.precision.read(&args.reading, &model)?);
    let files = args.samples.input.iter().chain(&args.precision.calibrate);
    let sources: Vec<_> = files.map(SampleFile::path).chain([&*args.model.path]).collect();
    args.run.infer(&model, &input, &settings, &sources)
}

impl RunArgs {
    pub fn settings(&self) -> Result<Settings> {
        let settings = self.execution.settings()?;
        backend_caveat(self.execution.backend).into_iter().for_each(terminal::note);
        Ok(settings)
    }

    /// Runs the model and shows the outcome. `sources` are the files that were read.
    pub fn infer(
        &self,
        model: &Model,
        input: &Input,
        settings: &Settings,
        sources: &[&Path],
    ) -> Result<()> {
        let presenter = self.results.prepare(model.signature(), input, sources)?;
        let mut job = Job::tuned(model, input, settings)?;
        job.note.iter().for_each(terminal::note);
        let expected = job.reference.take().map_or_else(|| model.evaluate(input), Ok)?;
        let progress = Progress::start();
        let inference = job.run(&|fraction, activity| progress.update(fraction, activity))?;
        drop(progress);

        let reference =
            Agreement::new(model, input, settings, &inference, &expected, &presenter.rule)?;
        reference.warning().into_iter().for_each(terminal::note);
        let summary = Summary::new(settings, input.sample_count(), &inference)?;
        let results = presenter.finish(inference.output())?;
        if self.json {
            let calibration_note = inference.calibration_note();
            terminal::print_json(&Document { summary, calibration_note, reference, results })
        } else {
            terminal::print(format_args!("{results}\n{reference}\n\n{summary}"))
        }
    }
}
