//! `packshare publish`.

use std::path::PathBuf;

use packshare_model::input::shape_text;
use serde_json::json;

use super::access::{self, AccessArgs};
use super::{CallArgs, block_on, server_label, trust};
use crate::commands::options::{InputArgs, PrecisionArgs};
use crate::output::{terminal, units};
use crate::{Model, Result};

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
    /// The ONNX model
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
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
    let (cluster, mut owner) = args.call.owner()?;
    let model = Model::open(&args.model)?;
    let precision = args.precision.read(&args.reading, &model)?;
    let published = block_on(async {
        match args.access.access() {
            Some(access) => {
                owner.publish_with_access(&args.name, &model, &precision, &access).await
            }
            None => owner.publish(&args.name, &model, &precision).await,
        }
    })?;
    for &(replica, party) in published.missed() {
        let server = server_label(&cluster, replica, party);
        terminal::note(format_args!(
            "{server} was away, and sits out until the model is published again"
        ));
    }
    published.precision_note().into_iter().for_each(terminal::note);
    if args.call.json {
        let (clients, rate) = published.limits();
        let missed = published
            .missed()
            .iter()
            .map(|(replica, party)| json!({ "replica": replica, "party": party }));
        return terminal::print_json(&json!({
            "name": args.name,
            "version": published.version(),
            "parties": cluster.parties(),
            "threshold": cluster.threshold(),
            "input_shape": published.input_shape(),
            "input_limit": published.input_limit(),
            "output_shape": published.output_shape(),
            "precision_note": published.precision_note(),
            "clients": (!clients.is_empty()).then_some(clients),
            "rate": rate.map(|(samples, seconds)| json!({ "samples": samples, "seconds": seconds })),
            "missed": missed.collect::<Vec<_>>(),
        }));
    }
    terminal::print(format_args!(
        "published \"{}\", version {}, to {}\ninput: {}, within ±{}\noutput: {}\naccess: {}",
        args.name,
        published.version(),
        trust(&cluster),
        shape_text(published.input_shape()),
        units::number(published.input_limit()),
        shape_text(published.output_shape()),
        access::describe(&published),
    ))
}
