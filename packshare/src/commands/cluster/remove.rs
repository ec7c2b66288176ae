//! `packshare remove`.

use serde_json::json;

use super::{CallArgs, unwatched};
use crate::Result;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  packshare remove --cluster cluster.toml --key owner.key --name digits";

/// Delete a model from every party of a cluster
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    call: CallArgs,
    /// The model, as `status` lists it
    #[arg(long)]
    name: String,
}

pub fn run(args: Args) -> Result<()> {
    args.call.reporting(|| remove(&args))
}

fn remove(args: &Args) -> Result<()> {
    args.call.caller()?.remove(&args.name, &unwatched)?;
    if args.call.json {
        terminal::print_json(&json!({ "removed": args.name }))
    } else {
        terminal::print(format_args!("removed \"{}\"", args.name))
    }
}
