//! `publish`, `remove`, `query` and `status`.

use std::cell::RefCell;
use std::future::poll_fn;
use std::path::Path;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::task::Poll;
use std::time::Duration;

use packshare_cluster::QueryProgress;
use serde_json::json;
use tokio::runtime::Runtime;

use super::{ModelFile, Reply, Source, Watcher, outputs, parse, precision};
use crate::cluster::{Client, Cluster, Key, Owner, PublishedModel};
use crate::commands::cluster::access::AccessArgs;
use crate::commands::cluster::status::Overview;
use crate::commands::cluster::{block_on, key_warning, publish, runtime};
use crate::commands::options::{ImportArgs, InputArgs, PrecisionArgs};
use crate::{Error, ErrorKind, Result};

const WATCH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
struct PublishArgs {
    #[command(flatten)]
    import: ImportArgs,
    #[command(flatten)]
    precision: PrecisionArgs,
    #[command(flatten)]
    reading: InputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

/// An owner or a client. Any number of threads may call at once, each on connections of its own.
pub struct Caller {
    cluster: Cluster,
    key: Key,
    deadline: Duration,
    timeout: Option<Duration>,
    /// Connections belong to the runtime that opened them.
    idle: Mutex<Vec<(Client, Runtime)>>,
}

impl Caller {
    /// Reads both files, and connects to nobody yet. The times are in seconds.
    pub fn open(
        cluster: &Path,
        key: &Path,
        deadline: f64,
        timeout: Option<f64>,
    ) -> Result<(Self, Reply)> {
        let this = Self {
            deadline: seconds("deadline", deadline, 2.0, 86_400.0)?,
            timeout: timeout
                .map(|time| seconds("timeout", time, 0.001, 31_536_000.0))
                .transpose()?,
            cluster: Cluster::read(cluster)?,
            key: Key::read(key)?,
            idle: Mutex::default(),
        };
        Ok((this, Reply::new(json!({}), key_warning(key))))
    }

    /// Publishes the model. The reply has what `publish --json` prints.
    pub fn publish(
        &self,
        name: &str,
        file: ModelFile,
        flags: &[String],
        calibration: &[Source],
        watcher: &Watcher<'_>,
    ) -> Result<Reply> {
        let args: PublishArgs = parse(flags)?;
        let model = file.open(&args.import.options(None))?;
        drop(file);
        let mut notes = model.notes().to_vec();
        let precision = precision(&args.precision, calibration, &args.reading, &model, &mut notes)?;
        let mut owner = self.owner();
        let publishing = async {
            match args.access.access() {
                Some(access) => owner.publish_with_access(name, &model, &precision, &access).await,
                None => owner.publish(name, &model, &precision).await,
            }
        };
        let published =
            block_on(unless_stopped(publishing, || watcher(0.0, "publishing").is_break()))?;
        notes.extend(publish::notes(&self.cluster, &published));
        Ok(Reply::new(publish::document(name, &self.cluster, &published), notes))
    }

    /// Removes the model `name`.
    pub fn remove(&self, name: &str, watcher: &Watcher<'_>) -> Result<()> {
        block_on(unless_stopped(self.owner().remove(name), || watcher(0.0, "removing").is_break()))
    }

    /// Runs the model `name`. The reply has the arrays.
    pub fn query(
        &self,
        name: &str,
        sources: &[Source],
        flags: &[String],
        watcher: &Watcher<'_>,
    ) -> Result<Reply> {
        let reading: InputArgs = parse(flags)?;
        let state = RefCell::new((1, QueryProgress { done: 0, place: None }));
        let read = |model: &PublishedModel| {
            let input = reading.assemble_quietly(sources, &model.signature())?;
            state.borrow_mut().0 = input.sample_count();
            Ok(input)
        };
        let is_stopped = || {
            let (samples, now) = *state.borrow();
            watcher(now.done as f64 / samples as f64, &now.activity()).is_break()
        };
        let (answers, input) = self.with_client(async |client| {
            let query = client.fetch_answers_for(name, read, |now| state.borrow_mut().1 = now);
            unless_stopped(query, is_stopped).await
        })?;
        // The client is put away first, so that its connections do not show a result's overflow.
        Ok(outputs::reply(json!({}), input.notes().to_vec(), &answers.decode(&input)?))
    }

    /// The reply has what `status --json` prints.
    pub fn status(&self, require_models: bool, watcher: &Watcher<'_>) -> Result<Reply> {
        let answers = self.with_client(async |client| {
            let asking = async { Ok(client.status().await) };
            unless_stopped(asking, || watcher(0.0, "asking the parties").is_break()).await
        })?;
        Ok(Reply::new(Overview::new(&self.cluster, &answers, require_models).document(), []))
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
            None => {
                let client = Client::new(&self.cluster, &self.key).deadline(self.deadline);
                (self.timeout.into_iter().fold(client, Client::timeout), runtime()?)
            }
        };
        let outcome = runtime.block_on(call(&mut client));
        match outcome {
            Ok(_) => idle().push((client, runtime)),
            Err(_) => hang_up((client, runtime)),
        }
        outcome
    }
}

impl Drop for Caller {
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

fn seconds(name: &str, value: f64, least: f64, most: f64) -> Result<Duration> {
    if (least..=most).contains(&value) {
        return Ok(Duration::from_secs_f64(value));
    }
    let problem = format!("the {name} must be from {least} to {most} seconds, not {value}");
    Err(Error::new(ErrorKind::Settings, problem))
}
