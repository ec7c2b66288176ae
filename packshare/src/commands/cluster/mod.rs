//! The commands of a deployment, and the options that they share.

pub mod access;
pub mod init;
pub mod keygen;
pub mod publish;
pub mod query;
pub mod remove;
pub mod serve;
pub mod status;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::cluster::{Client, Cluster, Key, Owner};
use crate::output::terminal;
use crate::{Error, ErrorKind, Result};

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

impl Identity {
    fn read(&self) -> Result<(Cluster, Key)> {
        let both = (Cluster::read(&self.cluster)?, Key::read(&self.key)?);
        key_warning(&self.key).into_iter().for_each(terminal::note);
        Ok(both)
    }
}

/// A warning, if others can read the key file.
#[cfg_attr(not(unix), allow(unused_variables))]
pub fn key_warning(key: &Path) -> Option<String> {
    #[cfg(unix)]
    if key.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o004 != 0) {
        return Some(format!("every user may read {}; restrict it with chmod 600", key.display()));
    }
    None
}

/// The options of the commands that call the parties.
#[derive(Debug, clap::Args)]
struct CallArgs {
    #[command(flatten)]
    identity: Identity,
    /// Fail this soon when a party stops answering; work in progress may take longer
    #[arg(long, value_name = "SECONDS", default_value_t = 30,
          value_parser = clap::value_parser!(u64).range(2..=86_400))]
    deadline: u64,
    /// Fail if the whole command takes longer, waiting in the queue included [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=31_536_000))]
    timeout: Option<u64>,
    /// Print one JSON document, also for a failure
    #[arg(long)]
    json: bool,
}

impl CallArgs {
    fn client(&self) -> Result<(Cluster, Client)> {
        let (cluster, key) = self.identity.read()?;
        let client = Client::new(&cluster, &key).deadline(Duration::from_secs(self.deadline));
        Ok((cluster, self.timeout().into_iter().fold(client, Client::timeout)))
    }

    fn owner(&self) -> Result<(Cluster, Owner)> {
        let (cluster, key) = self.identity.read()?;
        let owner = Owner::new(&cluster, &key).deadline(Duration::from_secs(self.deadline));
        Ok((cluster, self.timeout().into_iter().fold(owner, Owner::timeout)))
    }

    fn timeout(&self) -> Option<Duration> {
        self.timeout.map(Duration::from_secs)
    }

    /// Runs `work`. With `--json`, its failure becomes the command's document.
    fn reporting<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().inspect_err(|error| {
            if self.json {
                drop(terminal::print_json(&json!({ "error": error_document(error) })));
            }
        })
    }
}

fn error_document(error: &Error) -> Value {
    json!({
        "message": error.to_string(),
        "kind": format!("{:?}", error.kind()).to_lowercase(),
        "party": error.party(),
        "retryable": error.is_retryable(),
    })
}

/// A runtime on the calling thread.
pub fn runtime() -> Result<Runtime> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let failed = |cause| Error::new(ErrorKind::Network, format!("cannot use the network: {cause}"));
    runtime.map_err(failed)
}

pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(work);
    // A name look-up that hangs cannot be cancelled, and must not outlast the deadline.
    runtime.shutdown_background();
    outcome
}

/// Who is trusted with what.
fn trust(cluster: &Cluster) -> String {
    let mut text =
        format!("{} parties, of which {} may collude", cluster.parties(), cluster.threshold());
    if cluster.spare() > 0 {
        text += &format!(" and {} may be missing", cluster.spare());
    }
    if cluster.replicas() > 1 {
        text += &format!(", in {} replicas", cluster.replicas());
    }
    text
}

/// Both numbers count from 1.
fn server_label(cluster: &Cluster, replica: usize, party: usize) -> String {
    match cluster.replicas() {
        1 => format!("party {party}"),
        _ => format!("party {party} of replica {replica}"),
    }
}
