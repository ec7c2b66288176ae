//! The commands of a deployment, and the options that they share.

pub mod access;
pub mod init;
pub mod keygen;
pub mod publish;
pub mod query;
pub mod remove;
pub mod serve;
pub mod status;

use std::ops::{ControlFlow, RangeInclusive};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use packshare_cluster::{DEADLINES, DEFAULT_DEADLINE};
use packshare_frontend::reports::ErrorReport;
use packshare_frontend::{BlockingCaller, CallOptions, TIMEOUTS};
use serde_json::json;

use crate::Result;
use crate::output::terminal;

/// Which cluster, and as whom.
#[derive(Debug, clap::Args)]
struct Identity {
    /// The cluster file
    #[arg(long, value_name = "FILE")]
    cluster: PathBuf,
    /// Your secret key file
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
}

/// The options of the commands that call the parties.
#[derive(Debug, clap::Args)]
struct CallArgs {
    #[command(flatten)]
    identity: Identity,
    /// Fail this soon when a party stops answering; work in progress may take longer
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT_DEADLINE.as_secs(),
          value_parser = whole_seconds(DEADLINES))]
    deadline: u64,
    /// Fail if the whole command takes longer, waiting in the queue included [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = whole_seconds(TIMEOUTS))]
    timeout: Option<u64>,
    /// Print one JSON document, also for a failure
    #[arg(long)]
    json: bool,
}

impl CallArgs {
    /// Reads both files, and shows any note on them.
    fn caller(&self) -> Result<BlockingCaller> {
        let options = CallOptions {
            cluster: self.identity.cluster.clone(),
            key: self.identity.key.clone(),
            deadline: self.deadline as f64,
            timeout: self.timeout.map(|seconds| seconds as f64),
        };
        let mut notes = Vec::new();
        BlockingCaller::open(&options, &mut notes)
            .inspect(|_| notes.iter().for_each(terminal::note))
    }

    /// Runs `work`. With `--json`, its failure becomes the command's document.
    fn reporting<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().inspect_err(|error| {
            if self.json {
                drop(terminal::print_json(&json!({ "error": ErrorReport(error.clone()) })));
            }
        })
    }
}

fn whole_seconds(allowed: RangeInclusive<Duration>) -> RangedU64ValueParser {
    let least = allowed.start().as_secs_f64().ceil() as u64;
    RangedU64ValueParser::new().range(least..=allowed.end().as_secs())
}

/// The watcher of a call that shows no progress. Ctrl-C ends the whole process.
fn unwatched(_: f64, _: &str) -> ControlFlow<()> {
    ControlFlow::Continue(())
}
