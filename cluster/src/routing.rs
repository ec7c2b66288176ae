//! Choosing the parties for a job, from what each says about the others.

use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use packshare_net::{NetError, Peer};
use tokio::time::{Instant, timeout_at};

use crate::connection::Connection;
use crate::failure::Failure;
use crate::wire::{Listing, Refusal, Reply, Request, Route};

/// Why a replica cannot take a job, from the most hopeful case to the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Obstacle {
    /// Enough parties are there, and should soon agree.
    Regrouping,
    /// Too many parties are missing.
    Outage,
    /// Too many parties refuse for a reason that will not pass by itself.
    Refusal,
}

/// A route with only the parties to use, or why there is none.
pub(crate) type Routing = Result<Route, (Obstacle, Failure)>;

/// Asks every server for a route, and returns the outcome for each replica.
///
/// It does not wait for a party that it can do without, beyond `grace`. A query can do without all
/// but one group of one replica. A change wants every party that is working with the others.
pub(crate) async fn survey(
    replicas: &mut [Vec<Connection>],
    request: &Request,
    group_size: usize,
    grace: Duration,
) -> Vec<Routing> {
    let (is_query, start) = (matches!(request, Request::RouteQuery(_)), Instant::now());
    let mut all: Vec<_> = (replicas.iter_mut())
        .map(|connections| ReplicaAnswers {
            answers: vec![None; connections.len()],
            overdue: connections.iter_mut().map(|one| one.is_overdue(grace) && is_query).collect(),
            group_size,
            is_query,
        })
        .collect();
    let mut asking: FuturesUnordered<_> = (replicas.iter_mut().flatten())
        .map(|connection| async move {
            let (replica, party) = (connection.replica, connection.party);
            let answer = match connection.ask(request).await {
                Ok(Reply::Route(route)) if route.offer.is_some() == is_query => Ok(route),
                Ok(_) => Err(Failure::unexpected(party)),
                Err(failure) => Err(failure),
            };
            (replica, party, answer)
        })
        .collect();
    let mut until = None;
    loop {
        let next = match until {
            Some(until) => timeout_at(until, asking.next()).await.ok().flatten(),
            None => asking.next().await,
        };
        let Some((replica, party, answer)) = next else { break };
        all[replica].answers[party] = Some(answer);
        let routes: Vec<_> = all.iter().map(ReplicaAnswers::route).collect();
        let suffices = if is_query {
            routes.iter().any(Option::is_some)
        } else {
            routes.iter().all(Option::is_some)
        };
        if suffices
            && all.iter().zip(&routes).all(|(answers, route)| answers.is_final(route.as_ref()))
        {
            break;
        }
        if suffices || all.iter().all(ReplicaAnswers::is_conclusive) {
            until = until.or(Some(Instant::now() + grace));
        }
    }
    all.iter()
        .map(|answers| answers.route().ok_or_else(|| answers.obstacle(start.elapsed())))
        .collect()
}

/// What the parties of one replica have said so far.
struct ReplicaAnswers {
    answers: Vec<Option<Result<Route, Failure>>>,
    /// The parties that have not even answered an earlier request, and are not worth waiting for.
    overdue: Vec<bool>,
    group_size: usize,
    is_query: bool,
}

fn listing(route: &Route) -> Option<&Listing> {
    route.offer.as_ref().map(|offer| &offer.listing)
}

impl ReplicaAnswers {
    fn routes(&self) -> impl Iterator<Item = &Route> {
        self.answers.iter().flatten().flatten()
    }

    fn failures(&self) -> impl Iterator<Item = &Failure> {
        self.answers.iter().flatten().filter_map(|answer| answer.as_ref().err())
    }

    /// A query takes the first parties that will do, since the pool is kept for those.
    fn route(&self) -> Option<Route> {
        if self.routes().count() < self.group_size {
            return None;
        }
        self.routes().find_map(|route| {
            let agrees = |&party: &usize| match &self.answers[party] {
                Some(Ok(other)) => {
                    listing(other) == listing(route) && other.parties.contains(&party)
                }
                _ => false,
            };
            let listed = (0..self.answers.len()).filter(|party| route.parties.contains(party));
            let most = if self.is_query { self.group_size } else { usize::MAX };
            let parties: Vec<_> = listed.filter(agrees).take(most).collect();
            let policy = self.routes().find_map(|route| route.policy.clone());
            (parties.len() >= self.group_size).then(|| Route { parties, policy, ..route.clone() })
        })
    }

    /// Whether no answer that is still worth waiting for could give a better `route`.
    fn is_final(&self, route: Option<&Route>) -> bool {
        let mut awaited = (0..self.answers.len())
            .filter(|&party| self.answers[party].is_none() && !self.overdue[party]);
        let Some(route) = route else { return awaited.next().is_none() };
        let is_listed = |party| self.routes().any(|other| other.parties.contains(&party));
        let is_preferred = |party| !self.is_query || route.parties.last() > Some(&party);
        !awaited.any(|party| is_listed(party) && is_preferred(party))
    }

    /// Whether enough is known to act on, if the remaining parties are slow.
    fn is_conclusive(&self) -> bool {
        self.routes().count() >= self.group_size
            || self.failures().any(|failure| failure.refusal().is_some())
            || self.failures().count() > self.spare()
    }

    fn spare(&self) -> usize {
        self.answers.len() - self.group_size
    }

    fn obstacle(&self, waited: Duration) -> (Obstacle, Failure) {
        let mut lasting = self.failures().filter(|failure| !failure.is_transient());
        let mut unreachable =
            self.failures().filter(|failure| failure.is_transient() && failure.refusal().is_none());
        let (first_lasting, first_unreachable) = (lasting.next(), unreachable.next());
        let lasting = lasting.count() + usize::from(first_lasting.is_some());
        let unreachable = unreachable.count() + usize::from(first_unreachable.is_some());
        match (first_lasting, first_unreachable) {
            (Some(failure), _) if lasting > self.spare() => {
                return (Obstacle::Refusal, failure.clone());
            }
            (_, Some(failure)) if lasting + unreachable > self.spare() => {
                return (Obstacle::Outage, failure.clone());
            }
            _ => {}
        }
        let silent = self.answers.iter().position(Option::is_none);
        let silent = silent
            .map(|party| Failure::from(NetError::Silent { peer: Peer::Party(party), waited }));
        if let Some(silent) = &silent
            && 2 * self.answers.iter().flatten().count() <= self.answers.len()
        {
            return (Obstacle::Regrouping, silent.clone());
        }
        // A party that is cut off misses all the others, while each of them misses only it. So the
        // party that misses the fewest is believed.
        let missed = |failure: &Failure| match failure.refusal() {
            Some(Refusal::Unavailable(missing)) if !missing.is_empty() => Some(missing.len()),
            _ => None,
        };
        let report = self
            .failures()
            .filter(|failure| missed(failure).is_some())
            .min_by_key(|failure| missed(failure));
        if let Some(report) = report.filter(|_| self.routes().next().is_none()) {
            let hopeless = missed(report) > Some(self.spare());
            return (
                if hopeless { Obstacle::Outage } else { Obstacle::Regrouping },
                report.clone(),
            );
        }
        let unexplained = Failure::Refused { party: 0, refusal: Refusal::Interrupted };
        let is_changing =
            self.failures().any(|failure| failure.is_transient() && failure.refusal().is_some());
        let known = first_unreachable.or(report).or(first_lasting).cloned();
        (Obstacle::Regrouping, silent.filter(|_| !is_changing).or(known).unwrap_or(unexplained))
    }
}
