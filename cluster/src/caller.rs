//! What an owner and a client have in common: their connections, and when they give up.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::{Endpoint, PublicKey};
use tokio::time::{Instant, sleep};

use crate::connection::{Connection, Dialler};
use crate::failure::Failure;
use crate::routing::{Obstacle, survey};
use crate::wire::{HEARTBEAT, Reply, Request, Route};
use crate::{Cluster, Key, PartyStatus};

/// How soon a call fails when a party stops answering, unless the caller says.
pub const DEFAULT_DEADLINE: Duration = Duration::from_secs(30);
/// The deadlines that can be kept. Any other counts as the nearest of these.
pub const DEADLINES: RangeInclusive<Duration> =
    HEARTBEAT.saturating_mul(2)..=Duration::from_hours(24);
/// How long too many parties may be missing before a call fails. They may be starting up.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(3);
/// How long a call may fail to make progress while enough parties are there.
const REGROUPING_PATIENCE: Duration = Duration::from_secs(15);
/// However long its attempts take, a call makes this many before it runs out of patience.
pub(crate) const ATTEMPTS: u32 = 5;
/// How long a query waits for a party that it can do without. It doubles while that proves wrong.
const QUERY_GRACE: Duration = Duration::from_millis(250);
/// An owner waits longer, since a party that it leaves out cannot serve the model.
const CHANGE_GRACE: Duration = Duration::from_secs(2);

pub(crate) struct Caller {
    dialler: Arc<Dialler>,
    /// By replica, and then by party.
    pub replicas: Vec<Vec<Connection>>,
    /// The longest that a whole call may take.
    pub timeout: Option<Duration>,
}

/// The failures since a call last made progress.
#[derive(Default)]
pub(crate) struct Retries {
    failures: u32,
    since: Option<Instant>,
}

impl Retries {
    /// Counts a failure, and pauses if there is to be another attempt.
    async fn allow_another(&mut self) -> bool {
        self.failures += 1;
        let since = *self.since.get_or_insert_with(Instant::now);
        let allowed = self.failures < ATTEMPTS || since.elapsed() < REGROUPING_PATIENCE;
        if allowed {
            sleep(Duration::from_millis(5 << self.failures.min(5))).await;
        }
        allowed
    }
}

impl Caller {
    pub fn new(cluster: &Cluster, key: &Key) -> Self {
        Self::with_deadline(cluster.clone(), Endpoint::new(&key.0, Vec::new()), DEFAULT_DEADLINE)
    }

    fn with_deadline(cluster: Cluster, endpoint: Endpoint, deadline: Duration) -> Self {
        // Giving up a little early keeps the whole call, with its other steps, within the deadline.
        let silence = deadline.clamp(*DEADLINES.start(), *DEADLINES.end()).mul_f64(0.9);
        let (replicas, parties) = (cluster.replicas(), cluster.parties());
        let dialler = Arc::new(Dialler { cluster, endpoint, silence });
        let replica = |replica| {
            (0..parties)
                .map(|party| Connection::new(Arc::clone(&dialler), replica, party))
                .collect()
        };
        Self { replicas: (0..replicas).map(replica).collect(), dialler, timeout: None }
    }

    pub fn set_deadline(&mut self, deadline: Duration) {
        let (cluster, endpoint) = (self.cluster().clone(), self.dialler.endpoint.clone());
        *self = Self { timeout: self.timeout, ..Self::with_deadline(cluster, endpoint, deadline) };
    }

    pub fn cluster(&self) -> &Cluster {
        &self.dialler.cluster
    }

    pub fn key(&self) -> PublicKey {
        self.dialler.endpoint.key()
    }

    fn outage_patience(&self) -> Duration {
        OUTAGE_PATIENCE.min(self.dialler.silence / 2)
    }

    /// The error for a failure in `replica`.
    pub fn error(&self, replica: usize, failure: Failure) -> Error {
        let error = failure.into_error();
        if self.replicas.len() == 1 {
            return error;
        }
        let message = format!("replica {}: {error}", replica + 1);
        error.with_message(message)
    }

    pub async fn status(&mut self) -> Vec<Result<PartyStatus>> {
        let (until, limit) = (Instant::now() + self.outage_patience(), self.timeout);
        let asked = self.replicas.iter_mut().flatten().map(|connection| {
            within(limit, async move {
                loop {
                    match connection.ask(&Request::Status).await {
                        Ok(Reply::Status(status)) => return Ok(status),
                        Ok(_) => return Err(Failure::unexpected(connection.party).into_error()),
                        Err(failure) if failure.is_transient() && Instant::now() < until => {
                            sleep(HEARTBEAT / 10).await
                        }
                        Err(failure) => return Err(failure.into_error()),
                    }
                }
            })
        });
        join_all(asked).await
    }

    /// The replicas that can take a job, with their routes. It waits for at least one in the case
    /// of a query, and for all of them in the case of a change.
    pub async fn routes(
        &mut self,
        request: &Request,
        retries: &mut Retries,
    ) -> Result<Vec<(usize, Route)>> {
        let is_query = matches!(request, Request::RouteQuery(_));
        let mut grace = if is_query { QUERY_GRACE } else { CHANGE_GRACE };
        let (group_size, mut outage_since) = (self.cluster().group_size(), None);
        loop {
            let start = Instant::now();
            let (mut routes, mut obstacles) = (Vec::new(), Vec::new());
            for (replica, routing) in
                (0..).zip(survey(&mut self.replicas, request, group_size, grace).await)
            {
                match routing {
                    Ok(route) => routes.push((replica, route)),
                    Err((obstacle, failure)) => obstacles.push((obstacle, replica, failure)),
                }
            }
            obstacles.sort_by_key(|&(obstacle, ..)| obstacle);
            let decisive = match is_query {
                true => obstacles.into_iter().next().filter(|_| routes.is_empty()),
                false => obstacles.pop(),
            };
            let Some((obstacle, replica, failure)) = decisive else { return Ok(routes) };
            if failure.is_silence() {
                grace = (2 * grace).min(self.dialler.silence);
            }
            outage_since = (obstacle == Obstacle::Outage).then(|| outage_since.unwrap_or(start));
            let hopeless = obstacle == Obstacle::Refusal
                || outage_since.is_some_and(|since| since.elapsed() > self.outage_patience());
            if hopeless || !retries.allow_another().await {
                return Err(self.error(replica, failure));
            }
        }
    }

    /// Pauses before another attempt at a job that failed in `replica`, or gives up.
    pub async fn retry(
        &mut self,
        retries: &mut Retries,
        replica: usize,
        failure: Failure,
    ) -> Result<()> {
        // With nobody to stand in for a silent party, another attempt would double the deadline.
        let has_stand_ins = self.cluster().spare() > 0 || self.replicas.len() > 1;
        let may_pass = failure.is_transient() && (has_stand_ins || !failure.is_silence());
        if may_pass && retries.allow_another().await {
            Ok(())
        } else {
            Err(self.error(replica, failure))
        }
    }
}

/// Runs `call`, for no longer than `limit` if there is one.
pub async fn within<T>(
    limit: Option<Duration>,
    call: impl Future<Output = Result<T>>,
) -> Result<T> {
    let Some(limit) = limit else { return call.await };
    tokio::time::timeout(limit, call).await.map_err(|cause| {
        let message =
            format!("the call did not finish within its timeout of {limit:?}; allow it more time");
        Error::new(ErrorKind::Network, message).with_source(cause)
    })?
}
