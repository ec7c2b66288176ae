//! The commands of a deployment, and the options that they share.

pub mod init;
pub mod keygen;
pub mod publish;
pub mod query;
pub mod remove;
pub mod serve;
pub mod status;

use std::path::PathBuf;
use std::time::Duration;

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
        #[cfg(unix)]
        if let Ok(file) = self.key.metadata()
            && std::os::unix::fs::MetadataExt::mode(&file) & 0o004 != 0
        {
            let path = self.key.display();
            terminal::note(format_args!("every user may read {path}; restrict it with chmod 600"));
        }
        Ok(both)
    }
}

/// The options of the commands that call the parties.
#[derive(Debug, clap::Args)]
struct CallArgs {
    #[command(flatten)]
    identity: Identity,
    /// Fail this soon when a party stops answering; work in progress may take longer
    #[arg(long, alias = "timeout", value_name = "SECONDS", default_value_t = 30,
          value_parser = clap::value_parser!(u64).range(2..=86_400))]
    deadline: u64,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl CallArgs {
    fn client(&self) -> Result<(Cluster, Client)> {
        let (cluster, key) = self.identity.read()?;
        let client = Client::new(&cluster, &key).deadline(Duration::from_secs(self.deadline));
        Ok((cluster, client))
    }

    fn owner(&self) -> Result<(Cluster, Owner)> {
        let (cluster, key) = self.identity.read()?;
        let owner = Owner::new(&cluster, &key).deadline(Duration::from_secs(self.deadline));
        Ok((cluster, owner))
    }
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let failed = |cause| Error::new(ErrorKind::Network, format!("cannot use the network: {cause}"));
    let runtime = runtime.map_err(failed)?;
    let outcome = runtime.block_on(work);
    // A name look-up that hangs cannot be cancelled, and must not outlast the deadline.
    runtime.shutdown_background();
    outcome
}

/// Who is trusted with what.
fn trust(cluster: &Cluster) -> String {
    format!("{} parties, of which {} may collude", cluster.parties(), cluster.threshold())
}
