//! The client, who alone sees its input and the output.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use packshare_clear::{Input, Output};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_plan::ClientPlan;

use crate::caller::{ATTEMPTS, Caller, Retries, within};
use crate::failure::Failure;
use crate::name::Name;
use crate::query::{Answers, Destination, Query, QueryProgress};
use crate::wire::{Id, Listing, Offer, Refusal, Reply, Request, Route};
use crate::{Cluster, Key, PartyStatus, PublishedModel};

/// Queries the models of a cluster. It connects when first used, and again whenever it must.
///
/// One client makes one query at a time; use several for several at once.
pub struct Client {
    caller: Caller,
    known: BTreeMap<Name, PublishedModel>,
}

/// A replica that can answer a query.
struct Candidate {
    replica: usize,
    parties: Vec<usize>,
    load: usize,
    offer: Offer,
}

impl Client {
    /// A client that identifies itself by `key`.
    pub fn new(cluster: &Cluster, key: &Key) -> Self {
        Self { caller: Caller::new(cluster, key), known: BTreeMap::new() }
    }

    /// Sets how soon a call fails when a party stops answering: 30 s by default, and at least 2 s.
    /// A query that waits its turn, or that the parties are working on, may take longer.
    #[must_use]
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.caller.set_deadline(deadline);
        self
    }

    /// Sets the longest that any one call may take in all. There is no such limit by default.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.caller.timeout = Some(timeout);
        self
    }

    /// Each party's state, or why it gave none. Any key of the cluster may ask. With replicas, the
    /// list has all parties of the first, then all of the second, and so on.
    pub async fn status(&mut self) -> Vec<Result<PartyStatus>> {
        self.caller.status().await
    }

    /// The model that is now published as `name`.
    pub async fn model(&mut self, name: &str) -> Result<PublishedModel> {
        let name = Name::new(name)?;
        Ok(within(self.caller.timeout, self.locate(&name, None, &mut Retries::default())).await?.0)
    }

    /// Runs the model `name` on `input`. All samples get the same version of it.
    ///
    /// An input outside the model's range is refused before any share is sent, and an overflow
    /// within the model is an error. If a party is lost and others can stand in for it, the query
    /// goes on from its last finished job.
    pub async fn query(&mut self, name: &str, input: &Input) -> Result<Output> {
        self.fetch_answers(name, |_| Ok(input), |_| ()).await?.0.decode(input)
    }

    /// The part of [`query`](Self::query) that the parties take part in, for an input that `read`
    /// makes to suit the version of the model that answers.
    pub(crate) async fn fetch_answers<I: Borrow<Input>>(
        &mut self,
        name: &str,
        read: impl Fn(&PublishedModel) -> Result<I>,
        progress: impl Fn(QueryProgress),
    ) -> Result<(Answers, I)> {
        let name = Name::new(name)?;
        within(self.caller.timeout, async {
            for _ in 0..ATTEMPTS {
                let mut retries = Retries::default();
                let located = self.locate(&name, None, &mut retries).await?;
                let input = read(&located.0)?;
                let query =
                    self.query_one_version(&name, located, retries, input.borrow(), &progress);
                if let Some(answers) = query.await? {
                    return Ok((answers, input));
                }
            }
            let problem = format!("busy: {name} was replaced {ATTEMPTS} times during the query");
            Err(Error::new(ErrorKind::Busy, problem + "; try again"))
        })
        .await
    }

    /// Gives `None` if the model is replaced before all samples are answered.
    async fn query_one_version(
        &mut self,
        name: &Name,
        (model, mut candidates): (PublishedModel, Vec<Candidate>),
        mut retries: Retries,
        input: &Input,
        progress: &impl Fn(QueryProgress),
    ) -> Result<Option<Answers>> {
        let group = candidates[0].parties.clone();
        let query = Query::new(model, self.caller.cluster().scheme(), &group, input)?;
        // Running out half way would spend the allowance for nothing.
        if let Some(allowance) = candidates[0].offer.allowance {
            allowance.covers(input.sample_count())?;
        }
        let mut last_failures: Vec<Option<Failure>> = vec![None; self.caller.replicas.len()];
        loop {
            // A replica that has refused this query for good is left alone while others remain.
            let refusal = |replica: usize| {
                last_failures[replica].clone().filter(|failure| !failure.is_transient())
            };
            let first = candidates[0].replica;
            candidates.retain(|candidate| refusal(candidate.replica).is_none());
            if let Some(failure) = refusal(first).filter(|_| candidates.is_empty()) {
                return Err(self.caller.error(first, failure));
            }
            candidates.sort_by_key(|candidate| last_failures[candidate.replica].is_some());
            let (left, tried) = (query.samples_left(), candidates.len());
            let mut connections: Vec<_> = self.caller.replicas.iter_mut().map(Some).collect();
            let destinations = candidates.into_iter().filter_map(
                |Candidate { replica, parties, offer, .. }| {
                    Some(Destination {
                        replica,
                        connections: connections[replica].take()?,
                        parties,
                        offer,
                    })
                },
            );
            let failures = query.advance(destinations.collect(), progress).await;
            if query.samples_left() == 0 {
                return query.finish(&group).map(Some);
            }
            if query.samples_left() < left {
                retries = Retries::default();
            }
            for (replica, failure) in failures {
                last_failures[replica] = Some(failure.clone());
                if failure.is_transient() || tried == 1 {
                    self.caller.retry(&mut retries, replica, failure).await?;
                }
            }
            let model;
            (model, candidates) =
                self.locate(name, Some(&query.model.listing), &mut retries).await?;
            if model != query.model {
                return Ok(None);
            }
        }
    }

    /// The model, and the replicas that serve it, the least busy first. Replicas differ while a
    /// model is being published; then the `preferred` publication counts, or else the first replica's.
    async fn locate(
        &mut self,
        name: &Name,
        preferred: Option<&Listing>,
        retries: &mut Retries,
    ) -> Result<(PublishedModel, Vec<Candidate>)> {
        loop {
            let routes = self.caller.routes(&Request::RouteQuery(name.clone()), retries).await?;
            let candidate = |(replica, Route { parties, load, offer, .. })| {
                Some(Candidate { replica, parties, load, offer: offer? })
            };
            let mut candidates: Vec<_> = routes.into_iter().filter_map(candidate).collect();
            let chosen =
                candidates.iter().find(|candidate| Some(&candidate.offer.listing) == preferred);
            let listing = chosen.unwrap_or(&candidates[0]).offer.listing.clone();
            candidates.retain(|candidate| candidate.offer.listing == listing);
            // Clients that ask at the same moment see the same loads, and must not all choose alike.
            let rotation = usize::from(Id::random()?.0[0]) % candidates.len();
            candidates.rotate_left(rotation);
            candidates.sort_by_key(|candidate| candidate.load);
            match self.fetch_client_plan(listing, &candidates[0]).await {
                Ok(model) => return Ok((model, candidates)),
                Err(failure) => self.caller.retry(retries, candidates[0].replica, failure).await?,
            }
        }
    }

    async fn fetch_client_plan(
        &mut self,
        listing: Listing,
        from: &Candidate,
    ) -> Result<PublishedModel, Failure> {
        if let Some(known) =
            self.known.get(&listing.publication.name).filter(|known| known.listing == listing)
        {
            return Ok(known.clone());
        }
        let (party, request) = (from.parties[0], Request::ClientPlan(listing.clone()));
        let encoded = match self.caller.replicas[from.replica][party].ask(&request).await {
            Ok(Reply::ClientPlan(encoded)) if listing.commits_to(&encoded) => encoded,
            Ok(_) => return Err(Failure::unexpected(party)),
            // It has been removed a moment ago, which the next routes will say.
            Err(Failure::Refused { refusal: Refusal::UnknownModel(_), .. }) => {
                return Err(Failure::Refused { party, refusal: Refusal::Replaced });
            }
            Err(failure) => return Err(failure),
        };
        let plan = ClientPlan::decode(&encoded)
            .map_err(|cause| Error::from_cause(ErrorKind::Model, cause))?;
        let model = PublishedModel::new(listing, plan);
        self.known.insert(model.listing.publication.name.clone(), model.clone());
        Ok(model)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
