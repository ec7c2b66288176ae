//! `packshare publish`.

use serde_json::{Value, json};

use super::access::{self, AccessArgs};
use super::{CallArgs, block_on, server_label, trust};
use crate::Result;
use crate::cluster::{Cluster, PublishedModel};
use crate::commands::options::{InputArgs, ModelArgs, PrecisionArgs};
use crate::commands::ports::Ports;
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
    let (cluster, mut owner) = args.call.owner()?;
    let model = args.model.open(None)?;
    let precision = args.precision.read(&args.reading, &model)?;
    let published = block_on(async {
        match args.access.access() {
            Some(access) => {
                owner.publish_with_access(&args.name, &model, &precision, &access).await
            }
            None => owner.publish(&args.name, &model, &precision).await,
        }
    })?;
    notes(&cluster, &published).into_iter().for_each(terminal::note);
    if args.call.json {
        return terminal::print_json(&document(&args.name, &cluster, &published));
    }
    let ports = Ports::new(&published.signature(), &published.input_limits());
    terminal::print(format_args!(
        "published \"{}\", version {}, to {}\n{ports}\naccess: {}",
        args.name,
        published.version(),
        trust(&cluster),
        access::describe(&published),
    ))
}

/// What the owner should know about a publication.
pub fn notes(cluster: &Cluster, published: &PublishedModel) -> Vec<String> {
    let missed = published.missed().iter().map(|&(replica, party)| {
        let server = server_label(cluster, replica, party);
        format!("{server} was away, and sits out until the model is published again")
    });
    missed.chain(published.precision_note().map(String::from)).collect()
}

/// What `--json` prints.
pub fn document(name: &str, cluster: &Cluster, published: &PublishedModel) -> Value {
    let ports = Ports::new(&published.signature(), &published.input_limits());
    let (clients, rate) = published.limits();
    let missed = published
        .missed()
        .iter()
        .map(|(replica, party)| json!({ "replica": replica, "party": party }));
    json!({
        "name": name,
        "version": published.version(),
        "parties": cluster.parties(),
        "threshold": cluster.threshold(),
        "input_shape": published.input_shape(),
        "input_limit": published.input_limit(),
        "output_shape": published.output_shape(),
        "inputs": ports.inputs,
        "outputs": ports.outputs,
        "precision_note": published.precision_note(),
        "clients": (!clients.is_empty()).then_some(clients),
        "rate": rate.map(|(samples, seconds)| json!({ "samples": samples, "seconds": seconds })),
        "missed": missed.collect::<Vec<_>>(),
    })
}
