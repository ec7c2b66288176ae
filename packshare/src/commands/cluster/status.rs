//! `packshare status`.

use super::{CallArgs, unwatched};
use crate::Result;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  packshare status --cluster cluster.toml --key client.key
  packshare status --cluster cluster.toml --key client.key --require-models --json";

/// Show each party's state and backend, and list the models with their pools
///
/// Any key of the cluster may ask. It fails, after showing all that it has learnt, unless every
/// party but the spares is ready in every replica.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("deadline", |deadline| deadline.default_value("10")))]
pub struct Args {
    #[command(flatten)]
    call: CallArgs,
    /// Also fail if some replica cannot serve the current version of some model
    #[arg(long)]
    require_models: bool,
}

pub fn run(args: Args) -> Result<()> {
    let status =
        args.call.reporting(|| args.call.caller()?.status(args.require_models, &unwatched))?;
    if args.call.json {
        terminal::print_json(&status)?
    } else {
        terminal::print(&status)?
    }
    status.verdict()
}
