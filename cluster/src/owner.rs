//! The model owner, who alone sees the weights.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, iter};

use packshare_clear::{Model, Precision, Protocol, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Scalar;
use packshare_model::planner;
use packshare_protocol as protocol;

use crate::access::Policy;
use crate::caller::{Caller, Retries, within};
use crate::connection::Connection;
use crate::name::Name;
use crate::published::PublishReport;
use crate::submit::{Recipients, Upload, submit};
use crate::wire::{Id, Job, Listing, MAX_PLAN, Publication, Refusal, Request, Route, decode_plan};
use crate::{Access, Cluster, Key, PublishedModel};

/// Publishes models to a cluster, and removes them.
pub struct Owner {
    caller: Caller,
}

impl Owner {
    /// An owner that identifies itself by `key`.
    pub fn new(cluster: &Cluster, key: &Key) -> Self {
        Self { caller: Caller::new(cluster, key) }
    }

    /// As [`Client::deadline`](super::Client::deadline).
    #[must_use]
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.caller.set_deadline(deadline);
        self
    }

    /// As [`Client::timeout`](super::Client::timeout).
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.caller.timeout = Some(timeout);
        self
    }

    /// Sends each party the public plan and its shares of the weights. It replaces any model `name`
    /// that is not another owner's, and keeps that model's [`Access`].
    ///
    /// The plan is first tried in the clear. One that is far off is refused, and a lesser doubt
    /// becomes the [`precision_note`](PublishedModel::precision_note).
    ///
    /// In each replica it is all or nothing. If a connection fails at the very end, the model may be
    /// published in spite of the error; publishing again does no harm. Planning blocks the calling
    /// thread.
    pub async fn publish(
        &mut self,
        name: &str,
        model: &Model,
        precision: &Precision,
    ) -> Result<PublishedModel> {
        within(self.caller.timeout, self.share(Name::new(name)?, model, precision, None)).await
    }

    /// As [`publish`](Self::publish), and says anew who may query the model and how often.
    pub async fn publish_with_access(
        &mut self,
        name: &str,
        model: &Model,
        precision: &Precision,
        access: &Access,
    ) -> Result<PublishedModel> {
        let policy = access.resolve(self.caller.cluster())?;
        within(self.caller.timeout, self.share(Name::new(name)?, model, precision, Some(policy)))
            .await
    }

    async fn share(
        &mut self,
        name: Name,
        model: &Model,
        precision: &Precision,
        policy: Option<Policy>,
    ) -> Result<PublishedModel> {
        let scheme = self.caller.cluster().scheme();
        let options = parts::plan_options(model, precision, Protocol::Fused, scheme);
        let (calibration, mut retries) =
            (parts::calibration(model, precision)?, Retries::default());
        loop {
            // Sharing consumes the weights, and planning again is better than holding them twice.
            let planner::Tuned { plan, weights, note, .. } =
                planner::plan_for_serving(parts::graph(model), &options, calibration.as_ref())?;
            let encoded = plan.encode();
            if encoded.len() > MAX_PLAN {
                let problem =
                    format!("the model's plan is over the limit of {} MiB", MAX_PLAN >> 20);
                return Err(Error::new(ErrorKind::Model, problem));
            }
            // From the bytes, as the parties derive it.
            let (_, client_plan) = decode_plan(&encoded)?;
            let routes =
                self.caller.routes(&Request::RouteChange(name.clone()), &mut retries).await?;
            let kept = || routes.iter().find_map(|(_, route)| route.policy.clone());
            let policy = policy.clone().or_else(kept).unwrap_or_default();
            // Every attempt has a new version with new shares, and every replica gets the same ones.
            // Two files of one party with one version are therefore always interchangeable.
            let publication =
                Publication::new(name.clone(), Id::random()?, &encoded, Some(self.caller.key()));
            let listing = Listing::new(publication, &client_plan.encode());
            let report = self.report(note, &routes, &policy);
            let shares = protocol::Owner::new(scheme, &plan, weights, Arc::new(Scalar))?;
            let pieces = shares.map(|piece| Ok(piece?.shares));
            let upload = Upload { plan: Some(&encoded), pieces, output_words: 0 };
            let job = Job::Publish {
                listing: listing.clone(),
                policy,
                plan_bytes: encoded.len(),
                words: plan.weight_words(),
            };
            match submit(recipients(&mut self.caller.replicas, &routes), job, upload, drop).await {
                Ok(_) => {
                    let mut published = PublishedModel::new(listing, client_plan);
                    published.report = report;
                    return Ok(published);
                }
                Err((replica, failure)) => {
                    self.caller.retry(&mut retries, replica, failure).await?
                }
            }
        }
    }

    fn report(
        &self,
        precision_note: Option<String>,
        routes: &[(usize, Route)],
        policy: &Policy,
    ) -> PublishReport {
        let cluster = self.caller.cluster();
        let missed = routes.iter().flat_map(|(replica, route)| {
            let away = (0..cluster.parties()).filter(|party| !route.parties.contains(party));
            away.map(move |party| (replica + 1, party + 1))
        });
        PublishReport {
            precision_note,
            missed: missed.collect(),
            clients: policy.clients.iter().map(|key| cluster.describe(key)).collect(),
            rate: policy.rate.map(|rate| (rate.samples, rate.seconds)),
        }
    }

    /// Deletes the model `name` from every party's store. A spare party that is away deletes it
    /// when it returns.
    pub async fn remove(&mut self, name: &str) -> Result<()> {
        within(self.caller.timeout, self.remove_everywhere(Name::new(name)?)).await
    }

    async fn remove_everywhere(&mut self, name: Name) -> Result<()> {
        let (mut retries, mut replica) = (Retries::default(), 0);
        // An attempt that was interrupted may have taken effect.
        let (mut may_have_existed, mut unknown) = (false, None);
        while replica < self.caller.replicas.len() {
            let routes =
                self.caller.routes(&Request::RouteChange(name.clone()), &mut retries).await?;
            let recipients =
                recipients(&mut self.caller.replicas[replica..], &routes[replica..=replica]);
            let upload = Upload { plan: None, pieces: iter::empty(), output_words: 0 };
            match submit(recipients, Job::Remove { name: name.clone() }, upload, drop).await {
                Ok(_) => may_have_existed = true,
                Err((_, failure))
                    if matches!(failure.refusal(), Some(Refusal::UnknownModel(_))) =>
                {
                    unknown = Some(failure.into_error());
                }
                Err((_, failure)) => {
                    may_have_existed = true;
                    self.caller.retry(&mut retries, replica, failure).await?;
                    continue;
                }
            }
            replica += 1;
        }
        unknown.filter(|_| !may_have_existed).map_or(Ok(()), Err)
    }
}

/// Pairs each replica with its route.
fn recipients<'a>(
    replicas: &'a mut [Vec<Connection>],
    routes: &'a [(usize, Route)],
) -> Vec<Recipients<'a>> {
    let pairs = replicas.iter_mut().zip(routes);
    pairs
        .map(|(connections, (_, route))| Recipients { connections, parties: &route.parties })
        .collect()
}

impl fmt::Debug for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").finish_non_exhaustive()
    }
}
