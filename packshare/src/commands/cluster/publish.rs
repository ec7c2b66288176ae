//! `packshare publish`.

use super::access::AccessArgs;
use super::{CallArgs, unwatched};
use crate::Result;
use crate::commands::options::{InputArgs, ModelArgs, PrecisionArgs};
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  packshare publish --cluster cluster.toml --key owner.key --name digits --model model.onnx
  packshare publish --cluster cluster.toml --key owner.key --name churn --model model.onnx --calibrate typical.csv
  packshare publish --cluster cluster.toml --key owner.key --name churn --model model.onnx --allow sales --rate 1000/day";

/// Give a model to a cluster, as shares from which no party learns the weights
///
/// The layers, their shapes and their scales become public. A model of the same name is replaced,
/// all or nothing, unless it is another owner's.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    call: CallArgs,
    /// The name that clients ask for
    #[arg(long)]
    name: String,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    precision: PrecisionArgs,
    #[command(flatten)]
    reading: InputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

pub fn run(args: Args) -> Result<()> {
    args.call.reporting(|| publish(&args))
}

fn publish(args: &Args) -> Result<()> {
    let caller = args.call.caller()?;
    let model = args.model.open(&args.model.options())?;
    let precision = args.precision.read(&args.reading, &model)?;
    let report =
        caller.publish(&args.name, &model, &precision, &args.access.options(), &unwatched)?;
    report.notes().into_iter().for_each(terminal::note);
    if args.call.json { terminal::print_json(&report) } else { terminal::print(report) }
}
