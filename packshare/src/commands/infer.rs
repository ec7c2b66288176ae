//! `packshare infer`.

use std::path::Path;

use packshare_frontend::reports::RunReport;
use packshare_local::{RunOptions, Runner};
use serde::Serialize;

use super::options::{ExecutionArgs, InputArgs, ModelArgs, PrecisionArgs, SampleArgs, SampleFile};
use super::results::{ResultArgs, Results};
use crate::output::{Progress, terminal};
use crate::{Input, Model, Result};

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
    pub execution: ExecutionArgs,
    /// Print one JSON document
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    results: ResultArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    report: RunReport,
    #[serde(flatten)]
    results: Results<'a>,
}

pub fn run(args: Args) -> Result<()> {
    let mut options = args.run.execution.options()?;
    let model_options = options.model_options(args.model.options())?;
    let (model, input) =
        args.model.open_with_input(model_options, &args.samples.input, &args.reading)?;
    options.precision = args.precision.read(&args.reading, &model)?;
    let files = args.samples.input.iter().chain(&args.precision.calibrate);
    let sources: Vec<_> = files.map(SampleFile::path).chain([&*args.model.path]).collect();
    args.run.infer(&model, &input, options, &sources)
}

impl RunArgs {
    /// Runs the model and shows the outcome. `sources` are the files that were read.
    pub fn infer(
        &self,
        model: &Model,
        input: &Input,
        options: RunOptions,
        sources: &[&Path],
    ) -> Result<()> {
        let presenter = self.results.prepare(model.signature(), input, sources)?;
        let (mut runner, progress) = (Runner::new(options)?, Progress::start());
        let watcher = |fraction, activity: &str| progress.watch(fraction, activity);
        let (inference, report) =
            RunReport::measure(&mut runner, model, input, &presenter.rule, &watcher)?;
        drop((runner, progress));

        report.notes().into_iter().for_each(terminal::note);
        let results = presenter.finish(inference.output())?;
        if self.json {
            terminal::print_json(&Document { report, results })
        } else {
            terminal::print(format_args!("{results}\n{report}"))
        }
    }
}
