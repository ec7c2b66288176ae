//! An owner's and a client's calls, for a program that has no runtime of its own.

use std::cell::RefCell;
use std::future::poll_fn;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::task::Poll;
use std::time::Duration;

use packshare_clear::{Model, Output, Precision, parts};
use packshare_cluster::parts::{QueryProgress, fetch_answers_for};
use packshare_cluster::{Client, Cluster, DEADLINES, Key, Owner, PublishedModel};
use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};
use packshare_local::Watcher;
use packshare_readers::{self as readers, InputData};
use tokio::runtime::Runtime;

use crate::reports::{ClusterStatus, PublicationReport};
use crate::{AccessOptions, Notes};

const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// The times that a whole call may be limited to.
pub const TIMEOUTS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_hours(365 * 24);

/// Which cluster to call, as whom, and how patiently.
#[derive(Debug, Clone)]
pub struct CallOptions {
    /// The cluster file.
    pub cluster: PathBuf,
    /// The file of the caller's secret key.
    pub key: PathBuf,
    /// The seconds for which a party may stop answering.
    pub deadline: f64,
    /// The seconds that a whole call may take.
    pub timeout: Option<f64>,
}

/// An owner or a client. Any number of threads may call at once, each on connections of its own.
pub struct BlockingCaller {
    cluster: Cluster,
    key: Key,
    deadline: Duration,
    timeout: Option<Duration>,
    /// Connections belong to the runtime that opened them.
    idle: Mutex<Vec<(Client, Runtime)>>,
}

impl BlockingCaller {
    /// Reads both files, and connects to nobody yet.
    pub fn open(options: &CallOptions, notes: &mut Notes) -> Result<Self> {
        let this = Self {
            deadline: seconds("deadline", options.deadline, DEADLINES)?,
            timeout: options.timeout.map(|time| seconds("timeout", time, TIMEOUTS)).transpose()?,
            cluster: Cluster::read(&options.cluster)?,
            key: Key::read(&options.key)?,
            idle: Mutex::default(),
        };
        notes.extend(key_warning(&options.key));
        Ok(this)
    }

    /// The cluster that it calls.
    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// Publishes `model` as `name`.
    pub fn publish(
        &self,
        name: &str,
        model: &Model,
        precision: &Precision,
        access: &AccessOptions,
        watcher: &Watcher<'_>,
    ) -> Result<PublicationReport> {
        let mut owner = self.owner();
        let publishing = async {
            match access.access() {
                Some(access) => owner.publish_with_access(name, model, precision, &access).await,
                None => owner.publish(name, model, precision).await,
            }
        };
        let published =
            block_on(unless_stopped(publishing, || watcher(0.0, "publishing").is_break()))?;
        Ok(PublicationReport::new(name, &self.cluster, &published))
    }

    /// Removes the model `name`.
    pub fn remove(&self, name: &str, watcher: &Watcher<'_>) -> Result<()> {
        block_on(unless_stopped(self.owner().remove(name), || watcher(0.0, "removing").is_break()))
    }

    /// Runs the model `name` on the samples in `sources`, read to suit the version that answers.
    pub fn query(
        &self,
        name: &str,
        sources: &[InputData],
        reading: &readers::Options,
        watcher: &Watcher<'_>,
        notes: &mut Notes,
    ) -> Result<Output> {
        let state = RefCell::new((1, QueryProgress { done: 0, place: None }));
        let read = |model: &PublishedModel| {
            let input = parts::assemble_input(sources, &model.signature(), reading)?;
            state.borrow_mut().0 = input.sample_count();
            Ok(input)
        };
        let is_stopped = || {
            let (samples, now) = *state.borrow();
            watcher(now.done as f64 / samples as f64, &now.activity()).is_break()
        };
        let (answers, input) = self.with_client(async |client| {
            let query = fetch_answers_for(client, name, read, |now| state.borrow_mut().1 = now);
            unless_stopped(query, is_stopped).await
        })?;
        notes.extend_from_slice(input.notes());
        // The client is put away first, so that its connections do not show a result's overflow.
        answers.decode(&input)
    }

    /// Asks every server. With `require_models`, a model that cannot be served counts as a fault.
    pub fn status(&self, require_models: bool, watcher: &Watcher<'_>) -> Result<ClusterStatus> {
        let answers = self.with_client(async |client| {
            let asking = async { Ok(client.status().await) };
            unless_stopped(asking, || watcher(0.0, "asking the parties").is_break()).await
        })?;
        Ok(ClusterStatus::new(&self.cluster, answers, require_models))
    }

    /// A client with no connections yet.
    pub fn client(&self) -> Client {
        let client = Client::new(&self.cluster, &self.key).deadline(self.deadline);
        self.timeout.into_iter().fold(client, Client::timeout)
    }

    fn owner(&self) -> Owner {
        let owner = Owner::new(&self.cluster, &self.key).deadline(self.deadline);
        self.timeout.into_iter().fold(owner, Owner::timeout)
    }

    /// Keeps the client for the next call, unless this one fails: hanging up ends its jobs.
    fn with_client<T>(&self, call: impl AsyncFnOnce(&mut Client) -> Result<T>) -> Result<T> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = idle().pop();
        let (mut client, runtime) = match kept {
            Some(kept) => kept,
            None => (self.client(), runtime()?),
        };
        let outcome = runtime.block_on(call(&mut client));
        match outcome {
            Ok(_) => idle().push((client, runtime)),
            Err(_) => hang_up((client, runtime)),
        }
        outcome
    }
}

impl Drop for BlockingCaller {
    fn drop(&mut self) {
        self.idle.get_mut().unwrap_or_else(PoisonError::into_inner).drain(..).for_each(hang_up);
    }
}

fn hang_up((client, runtime): (Client, Runtime)) {
    drop(client);
    // A name look-up that hangs cannot be cancelled.
    runtime.shutdown_background();
}

/// Runs `work`, and asks `is_stopped` before each of its steps and ten times a second.
async fn unless_stopped<T>(
    work: impl Future<Output = Result<T>>,
    is_stopped: impl Fn() -> bool,
) -> Result<T> {
    let (mut work, mut clock) = (pin!(work), tokio::time::interval(WATCH_INTERVAL));
    poll_fn(|context| {
        while clock.poll_tick(context).is_ready() {}
        if is_stopped() {
            Poll::Ready(Err(Error::interrupted()))
        } else {
            work.as_mut().poll(context)
        }
    })
    .await
}

/// A runtime on the calling thread.
fn runtime() -> Result<Runtime> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let failed = |cause| Error::new(ErrorKind::Network, format!("cannot use the network: {cause}"));
    runtime.map_err(failed)
}

/// Runs `work` on the calling thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(work);
    // A name look-up that hangs cannot be cancelled, and must not outlast the deadline.
    runtime.shutdown_background();
    outcome
}

/// A warning, if others can read the key file.
#[cfg_attr(not(unix), allow(unused_variables))]
pub fn key_warning(key: &Path) -> Option<String> {
    #[cfg(unix)]
    if key.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o004 != 0) {
        return Some(format!(
            "every user may read {}; restrict it with chmod 600",
            printable_path(key)
        ));
    }
    None
}

fn seconds(name: &str, value: f64, allowed: RangeInclusive<Duration>) -> Result<Duration> {
    let (least, most) = (allowed.start().as_secs_f64(), allowed.end().as_secs_f64());
    if (least..=most).contains(&value) {
        return Ok(Duration::from_secs_f64(value));
    }
    let problem = format!("the {name} must be from {least} to {most} seconds, not {value}");
    Err(Error::new(ErrorKind::Settings, problem))
}
